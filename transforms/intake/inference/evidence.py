"""What a column's cells show of how it is written."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.identifiers import POOLING, notable
from sme_impact.transforms.validation import numbers
from sme_impact.transforms.validation.numbers import finite
from sme_impact.transforms.validation.traits import Traits, date_traits, size_traits, text_traits
from sme_impact.transforms.validation.words import as_text

_FIGURES = (*UNITS, "count")
# Such as "36 months".
SPAN = r"^\s*([0-9]+(?:[.,][0-9]{1,2})?)\s*([^\W\d]+)\s*$"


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
        return (text := as_text(cells)), date_traits(text), None
    if name in POOLING or kind == "boolean":
        return cells, {}, None
    if cells.dtype.is_numeric():
        traits = size_traits(finite(cells.cast(pl.Float64)) * sign, kind)
        if cells.dtype == pl.Float32:
            traits["single"] = cells.is_not_null()
        return cells, traits, None
    text = as_text(cells)
    traits, values, decimal = text_traits(text, kind, spec.layout.file.decimal, sign)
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
    largest = 1 if kind == "rate" and name not in spec.layout.units else 1e13
    if name in spec.layout.signs or (values < 0).any() or (values > largest).any():
        return False
    return values.null_count() == text.null_count()
