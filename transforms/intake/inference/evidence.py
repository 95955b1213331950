"""What a column's cells show of how it is written. No cell's traits depend on another's."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import polars as pl

from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.reading import ISO
from sme_impact.schemas.rules.figures import HIGHEST_WEIGHT
from sme_impact.schemas.table import Kind
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.identifiers import POOLING, notable
from sme_impact.transforms.validation import numbers
from sme_impact.transforms.validation.dates import (
    DAY_FIRST,
    LATE_EVENING,
    MONTH_FIRST,
    is_null_date,
    parse_date,
    parse_period,
)
from sme_impact.transforms.validation.numbers import finite
from sme_impact.transforms.validation.words import as_text

_FIGURES = (*UNITS, "count")
# Fewer values than this say little about a column's unit.
ENOUGH = 20
# Such as "36 months".
SPAN = r"^\s*([0-9]+(?:[.,][0-9]{1,2})?)\s*([^\W\d]+)\s*$"

# For each trait, which cells have it. Of "magnitude", each has a measure.
Traits = dict[str, pl.Series]


@dataclass
class Evidence:
    """How many of a column's cells have each trait, and the first that has it: (line, text).

    `cells` counts those that must be judged together, such as the commonest identifiers.
    """

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    cells: Counter[str] = field(default_factory=Counter)

    def note(self, traits: Traits, cells: pl.Series, lines: pl.Series) -> None:
        for trait, found in traits.items():
            if count := int(found.sum()):
                first = int(found.arg_max() or 0)
                self.counts[trait] = count
                self.examples[trait] = lines[first], as_text(cells.slice(first, 1))[0]

    def add(self, later: "Evidence") -> None:
        self.counts += later.counts
        self.examples = later.examples | self.examples
        self.cells += later.cells

    def example(self, trait: str) -> str:
        line, text = self.examples[trait]
        return f'"{text.strip().replace(numbers.TYPED, "")[:40]}" on line {line}'

    def share(self, trait: str, of: str = "positive") -> float:
        return self.counts[trait] / max(self.counts[of], 1)


def is_examined(name: str, spec: TableSpec) -> bool:
    return name in (AS_OF, *POOLING) or spec.columns[name].kind in (*_FIGURES, "date", "boolean")


def find_traits(
    name: str, cells: pl.Series, spec: TableSpec
) -> tuple[pl.Series, Traits, tuple[pl.Series, str] | None]:
    """The cells as they were judged; their traits; and for text, its numbers and decimal mark."""
    kind, sign = spec.columns[name].kind, spec.layout.signs.get(name, 1)
    if name == AS_OF or kind == "date":
        return (text := as_text(cells)), _date_traits(text), None
    if name in POOLING or kind == "boolean":
        return cells, {}, None
    if cells.dtype.is_numeric():
        traits = _size_traits(finite(cells.cast(pl.Float64)) * sign, kind)
        if cells.dtype == pl.Float32:
            traits["single"] = cells.is_not_null()
        return cells, traits, None
    text = as_text(cells)
    traits, values, decimal = _text_traits(text, kind, spec.layout.file.decimal, sign)
    return text, traits, (values, decimal)


def cells_to_compare(
    name: str, cells: pl.Series, values: pl.Series | None, spec: TableSpec
) -> Counter[str]:
    """The cells that must be judged together. `values` are their numbers, if they are text."""
    kind = spec.columns[name].kind
    if name in POOLING:
        return notable(as_text(cells))
    if kind == "boolean" and cells.dtype != pl.Boolean:
        return Counter(as_text(cells.unique().drop_nulls().head(20)))
    if kind == "years" and values is not None and values.null_count() > cells.null_count():
        return Counter(cells.filter(cells.str.contains(SPAN)).unique())
    return Counter()


def is_faultless(
    name: str, text: pl.Series, values: pl.Series, evidence: Evidence, spec: TableSpec
) -> bool:
    """Whether nothing will need the text again: a sign to apply, or a cell to quote in a reject."""
    kind, counts = spec.columns[name].kind, evidence.counts
    if name in spec.layout.values or counts["%"]:
        return False
    if counts["marked"] != (counts["in EUR"] if kind == "amount" else 0):
        return False
    largest = 1 if kind in ("rate", "weight") and name not in spec.layout.units else 1e13
    if name in spec.layout.signs or (values < 0).any() or (values > largest).any():
        return False
    return values.null_count() == text.null_count()


def _text_traits(
    text: pl.Series, kind: Kind, stated: str | None, sign: int = 1
) -> tuple[Traits, pl.Series, str]:
    """The traits of figures held as text; and their values, by the likelier decimal mark."""
    plain = text.cast(pl.Float64, strict=False)
    is_plain = plain.null_count() == text.null_count()
    traits = numbers.decimal_marks(text, plain if is_plain else None)
    decimal = stated or max(".,", key=lambda mark: traits[mark].sum() if traits else 0)
    values = finite(plain) if is_plain and decimal == "." else numbers.numbers(text, decimal)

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
            traits |= _date_traits(text.set(is_number, None))
        if numbers.has_currency(text):
            marks = numbers.currencies(text)
            traits["$1,234"] = text.str.contains(r"[$£]\s*[1-9][0-9]{0,2},[0-9]{3}\s*$")
            traits["marked"] = is_number & marks.is_not_null()
            for code in marks.filter(is_number).drop_nulls().unique():
                traits[f"in {code}"] = is_number & (marks == code)
    return traits | _size_traits(sizes if sign == 1 else -sizes, kind), values, decimal


def _size_traits(values: pl.Series, kind: Kind) -> Traits:
    value = pl.col("value")
    positive = value > 0
    traits = {"positive": positive}
    if kind == "rate":
        traits["above one"] = (value > 1) & (value <= 100)
        traits["high"] = (value > 0.3) & (value != 1)
        traits["rather high"] = (value > 0.1) & (value != 1)
    elif kind == "weight":
        traits["above one"] = value > HIGHEST_WEIGHT  # Too high for a fraction, as for a rate.
    elif kind == "ratio":
        traits["above one"] = value > 1
        traits["high"] = value > 0.25
        traits["above 25"] = value > 25
        traits["thousands"] = value > 2500
    elif kind == "years":
        traits["serial"] = value > 30_000
        traits["calendar year"] = value.is_between(2000, 2080)
        traits["days"] = value > 360
        traits["long"] = value > 35
        traits["very long"] = value > 40
        traits["broken"] = value % 1 != 0
        traits["fives"] = positive & (value % 5 == 0)
        traits["oddly long"] = (value >= 24) & ~traits["fives"]
        traits["over two years"] = value >= 24
        traits["short"] = positive & (value <= 5)
        traits["quarters"] = positive & (value % 3 == 0)
        traits["several quarters"] = traits["quarters"] & (value >= 12)
        traits["half-years"] = positive & (value % 6 == 0) & (value != 30)
    elif kind == "amount":
        traits["negative"] = value <= -0.01
        traits["tiny"] = positive & (value <= 10)
        traits["magnitude"] = (10 * value.clip(1).log10()).cast(pl.UInt32)  # In tenths of a digit.
        # Euros have two decimals, and thousands up to five. More are left by a conversion.
        traits["sub-cent"] = (
            (value < 10_000) & (value.round(2) != value) & (value.round(5) == value)
        )
    return values.to_frame("value").select(**traits).to_dict()


def _date_traits(text: pl.Series) -> Traits:
    """Which cells are dates, and which of those only with the day, or the month, first."""
    found = defaultdict(list)
    for cell in text.drop_nulls().unique():
        plain, day, month = (parse_date(cell, order) for order in (ISO, DAY_FIRST, MONTH_FIRST))
        if day or month or parse_period(cell, ISO):
            found["date"].append(cell)
        if is_null_date(cell):
            found["null date"].append(cell)
        elif re.search(LATE_EVENING, cell):
            found["late"].append(cell)
        if not plain and day and day == month:
            found["same in either order"].append(cell)
        if not plain and day != month:
            trait = "either order" if day and month else DAY_FIRST if day else MONTH_FIRST
            found[trait].append(cell)
    return {trait: text.is_in(cells) for trait, cells in found.items()}
