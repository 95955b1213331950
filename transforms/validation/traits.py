"""What each cell shows of how its column is written. No cell's traits depend on another's."""

import re

import polars as pl

from sme_impact.schemas.inputs.reading import ISO
from sme_impact.schemas.table import Kind
from sme_impact.transforms.validation import numbers
from sme_impact.transforms.validation.dates import (
    DAY_FIRST,
    LATE_EVENING,
    MONTH_FIRST,
    is_null_date,
    parse_date,
)

# For each trait, which cells have it.
Traits = dict[str, pl.Series]


def text_traits(
    text: pl.Series, kind: Kind, stated: str | None, sign: int = 1
) -> tuple[Traits, pl.Series, str]:
    """The traits of figures held as text; and their values, by the likelier decimal mark."""
    plain = text.cast(pl.Float64, strict=False)
    is_plain = plain.null_count() == text.null_count()
    traits = numbers.decimal_marks(text, plain if is_plain else None)
    decimal = stated or max(".,", key=lambda mark: traits[mark].sum() if traits else 0)
    values = (
        numbers.finite(plain) if is_plain and decimal == "." else numbers.numbers(text, decimal)
    )

    # Sizes only show what is plausible, so for them each cell has the mark that suits it.
    sizes = values
    if traits:
        traits["?,"] = traits["?"] & (traits["?"].any() and text.str.contains(",", literal=True))
        suited = {",": traits["?,"], ".": traits["?"] & ~traits["?,"]}
        other = "," if decimal == "." else "."
        if len(rows := (suited[other] | traits[other]).arg_true()):
            sizes = values.clone().scatter(rows, numbers.numbers(text.gather(rows), other))
    if not is_plain:
        is_number = sizes.is_not_null()
        if (signed := text.str.contains("%", literal=True)).any():
            traits["%"] = is_number & signed
            sizes = sizes.set(traits["%"].fill_null(False), None)
        if kind == "years" and sizes.null_count() > text.null_count():
            traits |= date_traits(text.set(is_number, None))
        if numbers.has_currency(text):
            marks = numbers.currencies(text)
            traits["$1,234"] = text.str.contains(r"[$£]\s*[1-9][0-9]{0,2},[0-9]{3}\s*$")
            traits["marked"] = is_number & marks.is_not_null()
            for code in marks.filter(is_number).drop_nulls().unique():
                traits[f"in {code}"] = is_number & (marks == code)
    return traits | size_traits(sizes if sign == 1 else -sizes, kind), values, decimal


def size_traits(values: pl.Series, kind: Kind) -> Traits:
    value = pl.col("value")
    positive = value > 0
    traits = {"positive": positive}
    if kind == "rate":
        traits["above one"] = (value > 1) & (value <= 100)
        traits["high"] = (value > 0.3) & (value != 1)
        traits["rather high"] = (value > 0.1) & (value != 1)
    elif kind == "ratio":
        traits["above one"] = value > 1
        traits["high"] = value > 0.25
        traits["above 25"] = value > 25
        traits["thousands"] = value > 2500
    elif kind == "years":
        traits["serial"] = value > 30_000
        traits["days"] = value > 360
        traits["long"] = value > 35
        traits["over two years"] = value >= 24
        traits["short"] = positive & (value <= 5)
        traits["quarters"] = positive & (value % 3 == 0)
        traits["several quarters"] = traits["quarters"] & (value >= 12)
        traits["half-years"] = positive & (value % 6 == 0) & (value != 30)
    elif kind == "amount":
        cents = value * 100
        traits["negative"] = value < 0
        traits["tiny"] = positive & (value <= 10)
        traits["small"] = positive & (value < 1000)
        traits["modest"] = positive & (value < 100_000)
        traits["sub-cent"] = (cents.round() - cents).abs() > 1e-4 + value.abs() * 1e-13
    return values.to_frame("value").select(**traits).to_dict()


def date_traits(text: pl.Series) -> Traits:
    """Which cells are dates, and which of those only with the day, or the month, first."""
    found: dict[str, list[str]] = {}
    for cell in text.drop_nulls().unique():
        plain, day, month = (parse_date(cell, order) for order in (ISO, DAY_FIRST, MONTH_FIRST))
        if day or month:
            found.setdefault("date", []).append(cell)
        if is_null_date(cell):
            found.setdefault("null date", []).append(cell)
        elif re.search(LATE_EVENING, cell):
            found.setdefault("late", []).append(cell)
        if not plain and day and day == month:
            found.setdefault("same in either order", []).append(cell)
        if not plain and day != month:
            trait = "either order" if day and month else DAY_FIRST if day else MONTH_FIRST
            found.setdefault(trait, []).append(cell)
    return {trait: text.is_in(cells) for trait, cells in found.items()}
