"""Look at every row of one part of a file, and note what its cells show of how it is written."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from sme_impact.flows.intake.formats.raw import RawPart, stage
from sme_impact.flows.intake.formats.typed_files import ParquetRows
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.footer import (
    Footer,
    find_footer,
    main_place,
    may_be_totals,
    telling_place,
)
from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.reading import ISO, LINE, MALFORMED, Field
from sme_impact.schemas.table import Kind
from sme_impact.transforms.validation import numbers
from sme_impact.transforms.validation.cells import is_plain, recoded
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date
from sme_impact.transforms.validation.numbers import finite
from sme_impact.transforms.validation.words import ABSENT, as_text, is_among

# For each trait, which cells have it.
Traits = dict[str, pl.Series]

_FIGURES = (*UNITS, "count")
_MOST_DATES = 20
_OUTLIERS = ("above one", "long", "over two years")


@dataclass
class Evidence:
    """How many of a column's cells have each trait, and the first that has it: (line, text)."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    dates: set[str] = field(default_factory=set)

    def note(self, traits: Traits, cells: pl.Series, lines: pl.Series) -> None:
        for trait, found in traits.items():
            if count := int(found.sum()):
                first = int(found.arg_max() or 0)
                self.counts[trait] = count
                self.examples[trait] = lines[first], as_text(cells.slice(first, 1))[0]

    def add(self, later: "Evidence") -> None:
        self.counts += later.counts
        self.examples = later.examples | self.examples
        self.dates |= later.dates

    def example(self, trait: str) -> str:
        line, text = self.examples[trait]
        return f'"{text.strip().replace(numbers.TYPED, "")[:40]}" on line {line}'

    def share(self, trait: str, of: str = "positive") -> float:
        return self.counts[trait] / max(self.counts[of], 1)


def text_traits(text: pl.Series, kind: Kind, stated: str | None) -> tuple[Traits, pl.Series, str]:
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
    return traits | size_traits(sizes, kind), values, decimal


def size_traits(values: pl.Series, kind: Kind) -> Traits:
    value = pl.col("value")
    positive = value > 0
    traits = {"positive": positive}
    if kind == "rate":
        traits["above one"] = (value > 1) & (value <= 100)
        traits["high"] = (value > 0.3) & (value != 1)
        traits["rather high"] = (value > 0.1) & (value != 1)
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
        if not plain and day and day == month:
            found.setdefault("same in either order", []).append(cell)
        if not plain and day != month:
            trait = "either order" if day and month else DAY_FIRST if day else MONTH_FIRST
            found.setdefault(trait, []).append(cell)
    return {trait: text.is_in(cells) for trait, cells in found.items()}


@dataclass(frozen=True)
class Assignment:
    raw_part: RawPart
    spec: TableSpec
    places: dict[str, int]
    headers: list[str]
    scratch: Path | None
    first: bool
    last: bool

    @property
    def telling_places(self) -> dict[str, int]:
        """Those that tell a loan from a total or a note. No carried column does."""
        carried = self.spec.table.also_carried
        return {name: place for name, place in self.places.items() if name not in carried}


@dataclass
class Survey:
    """`used` are the unnamed places that hold something.

    To spare parsing them twice, `staged` holds the columns in `parsed` as numbers, each read with
    the decimal mark that this part suggested.
    """

    original: RawPart
    staged: RawPart
    rows: int
    footer: Footer
    dtypes: dict[str, pl.DataType]
    used: set[str] = field(default_factory=set)
    evidence: dict[str, Evidence] = field(default_factory=dict)
    parsed: dict[str, str] = field(default_factory=dict)

    def raw_part(self, fields: dict[str, Field]) -> RawPart:
        """The staged part, unless the file as a whole decided otherwise than it assumed."""
        for name, decimal in self.parsed.items():
            counts, decided = self.evidence[name].counts, fields[name]
            in_euros = decided.currency == "EUR" or "currency" not in fields
            if (
                (decided.decimal != decimal and any(counts[mark] for mark in ".,?"))
                or (counts["marked"] and not in_euros)
                or decided.unit == "date"
            ):
                return self.original
        return self.staged


def survey(job: Assignment) -> Survey:
    frame = _read(job)
    footer = find_footer(frame, job.spec, job.telling_places, job.headers, first=job.first)
    found = Survey(job.raw_part, job.raw_part, frame.height, footer, dict(frame.schema))
    sound = frame.filter(~pl.col(LINE).is_in(list(footer.reasons))) if footer.reasons else frame
    if MALFORMED in sound.columns and sound[MALFORMED].count():
        sound = sound.filter(pl.col(MALFORMED).is_null())
    found.used = {
        place for place in _unnamed(job) if (~is_among(as_text(sound[place]), [""])).any()
    }
    staging, numbers = not job.raw_part.cheap, {}
    for name, place in job.places.items():
        parsed = _examine(name, sound, job, found)
        alone = [*job.places.values()].count(place) == 1 and name in job.telling_places
        if parsed and staging and sound is frame and alone:
            numbers[str(place)], found.parsed[name] = parsed
    if staging and job.scratch:
        found.staged = stage(frame.with_columns(**numbers), job.scratch)
    return found


def _unnamed(job: Assignment) -> list[str]:
    return [str(place) for place, header in enumerate(job.headers) if not header]


def _is_examined(name: str, spec: TableSpec) -> bool:
    return name in (AS_OF, "group_id", "borrower_id") or spec.columns[name].kind in _FIGURES


def _read(job: Assignment) -> pl.DataFrame:
    """Of a Parquet file, most columns need not be read yet."""
    telling = telling_place(job.spec, job.telling_places)
    if isinstance(job.raw_part, ParquetRows) and telling and not job.last:
        examined = [str(at) for name, at in job.places.items() if _is_examined(name, job.spec)]
        frame = job.raw_part.read(
            {*examined, *_unnamed(job), telling, main_place(job.telling_places)}
        )
        if may_be_totals(frame, telling).is_empty():
            return frame
    return job.raw_part.read()


def _examine(
    name: str, rows: pl.DataFrame, job: Assignment, found: Survey
) -> tuple[pl.Series, str] | None:
    """Gather a column's evidence. Returns its numbers and decimal mark, if they say it all."""
    if not _is_examined(name, job.spec) or not is_plain(rows.schema[str(job.places[name])]):
        return None
    layout, kind = job.spec.layout, job.spec.columns[name].kind
    cells = recoded(rows[str(job.places[name])], layout.values.get(name))
    evidence = found.evidence[name] = Evidence()
    parsed = None
    if name == AS_OF:
        cells = as_text(cells)
        traits = date_traits(cells)
        distinct = cells.unique().drop_nulls()
        evidence.dates = set(distinct.filter(~is_among(distinct, ABSENT)).sort().head(_MOST_DATES))
    elif name in ("group_id", "borrower_id"):
        traits = {"zero": as_text(cells) == "0", "filled": cells.is_not_null()}
    elif cells.dtype.is_numeric():
        traits = size_traits(finite(cells.cast(pl.Float64)), kind)
        if cells.dtype == pl.Float32:
            traits["single"] = cells.is_not_null()
    else:
        cells = as_text(cells)
        traits, values, decimal = text_traits(cells, kind, layout.file.decimal)
        parsed = values, decimal
    if job.last and (foot := found.footer.foot) and foot[-1].kind != "facility":
        # What may be a total still shows how numbers are written, but not how large they are.
        others = rows[LINE] != foot[-1].line
        traits |= {trait: traits[trait] & others for trait in _OUTLIERS if trait in traits}
    evidence.note(traits, cells, rows[LINE])
    return parsed if parsed and _is_faultless(name, cells, parsed[0], evidence, job.spec) else None


def _is_faultless(
    name: str, text: pl.Series, values: pl.Series, evidence: Evidence, spec: TableSpec
) -> bool:
    """Whether nothing will need the text again: a sign to apply, or a cell to quote in a reject."""
    kind, counts = spec.columns[name].kind, evidence.counts
    if name in spec.layout.values or counts["%"]:
        return False
    if counts["marked"] != (counts["in EUR"] if kind == "amount" else 0):
        return False
    largest = 1 if kind == "rate" and name not in spec.layout.units else 1e13
    if (values < 0).any() or (values > largest).any():
        return False
    return values.null_count() == text.null_count()
