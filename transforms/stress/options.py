"""Read the options of `stress` that are written as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from polars import col

from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import as_texts

_MOST_VALUES = 101
_FORM = "as in retail.limit=500000:2000000:250000 (from, to, step) or lgd=0.35,0.45,0.55"
MINIMUM = "minimum"


def parse_cuts(given: Sequence[str] | float | Mapping[str, float] | None) -> object:
    if not isinstance(given, Sequence):
        return dict(given) if isinstance(given, Mapping) else given
    pairs = [cut.rpartition("=") for cut in ([given] if isinstance(given, str) else given)]
    try:
        return {kind.strip() or "all": float(share) for kind, _, share in pairs} or None
    except ValueError:
        raise UsageError("--collateral-cut takes a fraction, as in 0.3 or property=0.3.") from None


def parse_where(where: Sequence[str] | Mapping[str, object]) -> dict[str, Any]:
    if isinstance(where, Mapping):
        return {name: as_texts(values) for name, values in where.items()}
    sliced: dict[str, list[str]] = {}
    for given in [where] if isinstance(where, str) else where:
        name, equals, value = given.partition("=")
        if not equals:
            raise UsageError(f"--where takes COLUMN=VALUE, as in segment=retail, not {given!r}.")
        sliced.setdefault(name.strip(), []).append(value.strip())
    return sliced


def parse_sweep(request: str) -> tuple[str, list[float]]:
    name, _, written = (part.strip() for part in request.partition("="))
    try:
        numbers = [float(part) for part in written.split(":" if ":" in written else ",")]
        if not all(map(math.isfinite, numbers)):
            raise ValueError
        if ":" in written:
            low, high, step = numbers
            if not (low < high and step > 0):
                raise ValueError
            steps = int(min((high - low) / step + 1e-9, _MOST_VALUES))
            numbers = [round(low + step * taken, 12) for taken in range(steps + 1)]
    except ValueError:
        raise UsageError(
            f"--sweep takes a name and its values, {_FORM}; not {request!r}."
        ) from None
    values = sorted(set(numbers))
    if not 2 <= len(values) <= _MOST_VALUES:
        raise UsageError(f"A sweep takes from 2 to {_MOST_VALUES} values, {_FORM}.")
    return name.replace("-", "_"), [int(value) if value.is_integer() else value for value in values]


def parse_level(text: str) -> pl.Expr:
    try:
        number = float(text.removesuffix("x"))
    except ValueError:
        number = math.nan
    relative = text.endswith("x")
    # A bare 1.5 or 0.08 is a multiple or a ratio that lost its sign, never a sum of euros.
    if not (0 if relative else 100) < number < math.inf:
        raise UsageError(
            f"--reverse does not understand {text!r}. Give a multiple of each bank's capital "
            f"(1.5x), a sum above €100 (25000000), or `{MINIMUM}` with --banks."
        )
    return (col("capital_with_el") * number if relative else pl.lit(number)).alias("level")
