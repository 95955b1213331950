"""Look at every row of one part of a file, and note what its cells show of how it is written."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.budget import size_of
from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.formats.raw import RawPart, Ready, stage
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.binding import OpenFile
from sme_impact.flows.intake.inference.footer import (
    Footer,
    find_footer,
)
from sme_impact.flows.intake.inference.identifiers import POOLING, notable
from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.reading import ISO, LINE, MALFORMED, Field
from sme_impact.schemas.table import Kind
from sme_impact.transforms.validation import numbers
from sme_impact.transforms.validation.cells import is_plain, recoded
from sme_impact.transforms.validation.dates import (
    DAY_FIRST,
    LATE_EVENING,
    MONTH_FIRST,
    is_null_date,
    parse_date,
)
from sme_impact.transforms.validation.numbers import finite
from sme_impact.transforms.validation.words import as_text, is_absent, is_among

# For each trait, which cells have it.
Traits = dict[str, pl.Series]

_FIGURES = (*UNITS, "count")
MOST_DATES = 400
# Such as "36 months".
SPAN = r"^\s*([0-9]+(?:[.,][0-9]{1,2})?)\s*([^\W\d]+)\s*$"
_OUTLIERS = ("above one", "long", "over two years")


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


@dataclass(frozen=True)
class Assignment:
    raw_part: RawPart
    spec: TableSpec
    places: dict[str, int]
    headers: list[str]
    dated: list[int]
    scratch: Path | None
    held_size: float  # A part may wait in memory if its rows take at most so many bytes each.
    first: bool
    last: bool

    @property
    def telling_places(self) -> dict[str, int]:
        """Those that tell a loan from a total or a note. No carried column does."""
        spec = self.spec
        return {
            name: place
            for name, place in self.places.items()
            if name in spec.table.required or not (spec.is_carried(name) or name in spec.table.own)
        }


@dataclass
class Survey:
    """`used` are the unnamed places that hold something.

    To spare parsing them twice, `staged` holds the columns in `parsed` as numbers, each read with
    the decimal mark that this part suggested. For each place that may hold reference dates,
    `dates` has each spelling's first line and its number of rows.
    """

    original: RawPart
    staged: RawPart
    rows: int
    size: int  # In bytes.
    footer: Footer
    dtypes: dict[str, pl.DataType]
    used: set[str] = field(default_factory=set)
    evidence: dict[str, Evidence] = field(default_factory=dict)
    parsed: dict[str, str] = field(default_factory=dict)
    dates: dict[int, dict[str, tuple[int, int]]] = field(default_factory=dict)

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


def survey_files(
    files: Sequence[OpenFile], scratch: Path | None, executor: Executor, held_bytes: int = 0
) -> list[list[Survey]]:
    held_size = held_bytes / max(1, sum(file.table.lines for file in files))
    jobs = [
        Assignment(
            part,
            file.spec,
            file.places,
            file.table.headers,
            file.dated,
            scratch,
            held_size,
            at == 1,
            at == last,
        )
        for file in files
        for last in [len(file.table.parts)]
        for at, part in enumerate(file.table.parts, 1)
    ]
    surveys = iter(executor(survey, jobs))
    return [[*islice(surveys, len(file.table.parts))] for file in files]


def survey(job: Assignment) -> Survey:
    frame = job.raw_part.read()
    footer = find_footer(frame, job.spec, job.telling_places, job.headers, first=job.first)
    found = Survey(
        job.raw_part, job.raw_part, frame.height, size_of(frame), footer, dict(frame.schema)
    )
    sound = frame.filter(~pl.col(LINE).is_in(list(footer.reasons))) if footer.reasons else frame
    if MALFORMED in sound.columns and sound[MALFORMED].count():
        sound = sound.filter(pl.col(MALFORMED).is_null())
    found.used = {
        place for place in _unnamed(job) if (~is_among(as_text(sound[place]), [""])).any()
    }
    for place in _dated(job):
        found.dates[place] = _dates(frame, sound, place, job, footer)
    staging, numbers = not job.raw_part.cheap, {}
    for name, place in job.places.items():
        parsed = _examine(name, sound, job, found)
        alone = [*job.places.values()].count(place) == 1 and not job.spec.is_carried(name)
        if parsed and staging and sound is frame and alone:
            numbers[str(place)], found.parsed[name] = parsed
    frame = frame.with_columns(**numbers)
    if size_of(frame) <= job.held_size * frame.height:
        found.staged = Ready(frame.clone)
    elif staging and job.scratch:
        found.staged = stage(frame, job.scratch)
    return found


def dates_at(place: int, surveys: Sequence[Survey]) -> list[str]:
    return sorted({text for each in surveys for text in each.dates.get(place, ())})


def _dated(job: Assignment) -> list[int]:
    return [*job.dated, job.places[AS_OF]] if AS_OF in job.places else job.dated


def _dates(
    frame: pl.DataFrame, sound: pl.DataFrame, place: int, job: Assignment, footer: Footer
) -> dict[str, tuple[int, int]]:
    """Only loans show which dates there are, but every row at one of them is counted."""
    if not is_plain(frame.schema[str(place)]):
        return {}
    codes = job.spec.layout.values.get(AS_OF)
    rows = frame.select(LINE, cell=recoded(frame[str(place)], codes)).drop_nulls()
    notes = [row.line for row in footer.foot if row.kind in ("note", "labelled total")]
    is_loan = ~pl.col(LINE).is_in(notes)
    if sound is not frame:
        is_loan &= pl.col(LINE).is_in(sound[LINE].implode())
    seen = rows.group_by("cell").agg(pl.first(LINE), pl.len(), loans=is_loan.any()).filter("loans")
    seen = seen.with_columns(cell=as_text(seen["cell"]))
    seen = seen.filter(~is_absent(seen["cell"])).head(MOST_DATES + 1)
    return {text: (line, count) for text, line, count, _ in seen.rows()}


def _unnamed(job: Assignment) -> list[str]:
    return [str(place) for place, header in enumerate(job.headers) if not header]


def _is_examined(name: str, spec: TableSpec) -> bool:
    return name in (AS_OF, *POOLING) or spec.columns[name].kind in (*_FIGURES, "date", "boolean")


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
    sign = layout.signs.get(name, 1)
    if name == AS_OF or kind == "date":
        traits = date_traits(cells := as_text(cells))
    elif name in POOLING:
        traits, evidence.cells = {}, notable(as_text(cells))
    elif kind == "boolean":
        traits = {}
        if cells.dtype != pl.Boolean:
            evidence.cells = Counter(as_text(cells.unique().drop_nulls().head(20)))
    elif cells.dtype.is_numeric():
        traits = size_traits(finite(cells.cast(pl.Float64)) * sign, kind)
        if cells.dtype == pl.Float32:
            traits["single"] = cells.is_not_null()
    else:
        cells = as_text(cells)
        traits, values, decimal = text_traits(cells, kind, layout.file.decimal, sign)
        parsed = values, decimal
        if kind == "years" and values.null_count() > cells.null_count():
            evidence.cells = Counter(cells.filter(cells.str.contains(SPAN)).unique())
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
    if name in spec.layout.signs or (values < 0).any() or (values > largest).any():
        return False
    return values.null_count() == text.null_count()
