"""The kinds of figure that a rule set holds, each with the range that makes sense for it."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

HIGHEST_WEIGHT = 12.5  # At a ratio of 8%, the capital then equals the exposure.


class Section(BaseModel):
    """One table of a rule file. A figure of None means that there is no such rule."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _check(value: Any, fits: Callable[[float], bool], expected: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError(f"{value!r} is not a number. Give {expected}.")
    if not fits(float(value)):
        raise ValueError(f"{value} is out of range. Give {expected}.")
    return value


def within(low: float, high: float, expected: str) -> BeforeValidator:
    return BeforeValidator(lambda value: _check(value, lambda x: low <= x <= high, expected))


def _euros(value: Any) -> Any:
    return _check(value, lambda x: x == 0 or 1e3 <= x <= 1e15, "euros in full, such as 1500000")


def _phased(most: float, expected: str) -> BeforeValidator:
    """Checked here, because pydantic would report a fault once for each form."""

    def check(value: Any) -> Any:
        if isinstance(value, dict) and not (value and all(_YEAR.fullmatch(str(y)) for y in value)):
            raise ValueError("give a share for each year, such as {2025 = 0.5, 2030 = 0.725}.")
        for figure in value.values() if isinstance(value, dict) else [value]:
            _check(figure, lambda x: 0 <= x <= most, expected)
        return value

    return BeforeValidator(check)


_YEAR = re.compile(r"(19|20|21)\d\d")
_FRACTION = "a fraction from 0 to 1, such as 0.45 for 45%"
_WEIGHT = "a fraction from 0 to 12.5, such as 0.75 for 75%"

Share = Annotated[float, within(0, 1, _FRACTION)]
Weight = Annotated[float, within(0, HIGHEST_WEIGHT, _WEIGHT)]
Factor = Annotated[float, within(0.1, 5, "a multiplier from 0.1 to 5, such as 1.06")]
Number = Annotated[float, within(0.01, 1000, "a number from 0.01 to 1000")]
Year = Annotated[int, Field(ge=1988, le=2200)]
Years = Annotated[float, within(0, 30, "years, from 0 to 30")]
Euros = Annotated[float, BeforeValidator(_euros)]

# Figures that may be phased in: each year's holds from its 1 January.
Phased = Annotated[float | dict[int, float], _phased(1, _FRACTION)]
PhasedWeight = Annotated[float | dict[int, float], _phased(HIGHEST_WEIGHT, _WEIGHT)]


def in_force(figure: float | dict[int, float], as_of: date | None) -> float:
    """With no date, a transition is over. Before it starts, its first figure holds."""
    if not isinstance(figure, dict):
        return figure
    begun = [year for year in figure if as_of is None or year <= as_of.year]
    return figure[max(begun, default=min(figure))]


def lasts(until: int | None, as_of: date | None) -> bool:
    """Whether a transition that ends with that year still runs. With no date, it is over."""
    return until is not None and as_of is not None and as_of.year <= until
