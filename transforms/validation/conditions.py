"""The conditions of a layout's [when] and [set_aside]: a code, "> 90", or "*" for any value."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from sme_impact.schemas.inputs.layout import Value
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.transforms.validation.dates import is_null_date
from sme_impact.transforms.validation.words import as_text, code_key, flag_of, says_nothing

ANY = "*"

_FIGURE = re.compile(r"(>?) ?(-?\d+(?:[ ,.]\d{3}(?!\d))*)(\+?)")


def meets(cell: str, condition: str) -> bool:
    if code_key(cell) == code_key(condition):
        return True
    if condition == ANY:
        is_zero = re.fullmatch(r"[\W0]*", cell)
        return not (is_zero or says_nothing(cell) or is_null_date(cell) or flag_of(cell) is False)
    limit, figure = re.fullmatch(r"> ?(\d+)", condition), _FIGURE.search(cell)
    if not (limit and figure):
        return False
    # Of a band such as 91-180, its start counts; and "90+" is over 90.
    whole = int(re.sub(r"[.,]000$|[ ,.]", "", figure[2]))
    return whole + bool(figure[1] or figure[3]) > int(limit[1])


def where_met(cells: pl.Series, outcomes: Mapping[str, str]) -> pl.Series:
    """For each cell, the outcome of its own code, or else of the first condition that it meets."""
    by_code = {code_key(condition): outcome for condition, outcome in outcomes.items()}
    general = [condition for condition in outcomes if condition.startswith((ANY, ">"))]

    def outcome(cell: str) -> str | None:
        met = (outcomes[condition] for condition in general if meets(cell, condition))
        return by_code.get(code_key(cell), next(met, None))

    text = as_text(cells).fill_null("")
    found = {cell: outcome(cell) for cell in text.unique()}
    return text.replace_strict(found, return_dtype=pl.String) if found else text


def rows_set_aside(
    frame: pl.DataFrame, rules: Mapping[str, Sequence[Value]], headers: Sequence[str]
) -> pl.DataFrame:
    """The line and `reason` of each row that meets a rule. The `rules` are by place."""
    reasons = (
        where_met(frame[place], {str(key): f'"{headers[int(place)]}" is "{key}"' for key in keys})
        for place, keys in rules.items()
    )
    return frame.select(LINE, reason=pl.coalesce(*reasons)).drop_nulls()
