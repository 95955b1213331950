"""Look at every row of one part of a file, and note what its cells show of how it is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sme_impact.flows.execution.budget import size_of
from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.formats.scratch import stage
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import LINE, MALFORMED, Field
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.inference.evidence import (
    Evidence,
    cells_to_compare,
    find_traits,
    is_examined,
    is_faultless,
)
from sme_impact.transforms.intake.inference.footer import Footer, find_footer
from sme_impact.transforms.intake.inference.unread import distinct_cells
from sme_impact.transforms.intake.raw import FEW_ROWS, SMALL_FILE, SMALL_FILES, RawPart, Ready
from sme_impact.transforms.shards.grouping import batched
from sme_impact.transforms.validation.cells import is_plain, recoded
from sme_impact.transforms.validation.conditions import rows_set_aside
from sme_impact.transforms.validation.words import as_text, is_absent, is_among

MOST_DATES = 400
_OUTLIERS = ("above one", "high", "above 25", "thousands", "long", "very long", "over two years")


@dataclass(frozen=True)
class Assignment:
    raw_part: RawPart
    spec: TableSpec
    places: dict[str, int]
    headers: list[str]
    dated: list[int]
    unread: list[int]
    scratch: Path | None
    held_size: float  # A part may wait in memory if its rows take at most so many bytes each.
    first: bool
    last: bool
    lines: int  # Of its file, if they are known.

    @property
    def small(self) -> bool:
        return 0 < self.lines <= SMALL_FILE

    def goes_with(self, other: "Assignment") -> bool:
        alike = (self.places, self.spec) == (other.places, replace(other.spec, name=self.spec.name))
        return self.small and other.small and alike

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
    unread: dict[int, list[str]] = field(default_factory=dict)  # Distinct cells, by place.
    aside: pl.DataFrame | None = None  # The line and reason of each row that the layout sets aside.
    banks: pl.Series | None = None  # The distinct cells of any column bank_id.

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
            *(part, file.spec, file.places, file.table.headers, file.dated, file.unread),
            scratch=scratch,
            held_size=held_size,
            first=at == 1,
            last=at == len(file.table.parts),
            lines=file.table.lines,
        )
        for file in files
        for at, part in enumerate(file.table.parts, 1)
    ]
    batches = batched(
        jobs, lambda b: b[0].goes_with(b[-1]) and sum(job.lines for job in b) <= SMALL_FILES
    )
    surveys = chain.from_iterable(executor(survey, batches))
    return [[*islice(surveys, len(file.table.parts))] for file in files]


class _Read(NamedTuple):
    """A part under survey. `sound` are its rows that are loans; `parsed` its columns of numbers."""

    job: Assignment
    frame: pl.DataFrame
    sound: pl.DataFrame
    found: Survey
    parsed: dict[str, pl.Series]


def survey(jobs: Sequence[Assignment]) -> list[Survey]:
    """Of parts that go together. Each has the survey that it would have had alone."""
    parts = [_read(job) for job in jobs]
    for _, group in groupby(parts, lambda part: part.found.dtypes):
        alike = list(group)
        for name in jobs[0].places:
            _examine(name, alike)
    for job, frame, _, found, parsed in parts:
        staged = frame.with_columns(**parsed) if parsed else frame
        if size_of(staged) <= job.held_size * staged.height:
            found.staged = Ready(staged.clone)
        elif job.scratch and not job.raw_part.cheap:
            found.staged = stage(staged, job.scratch)
    return [part.found for part in parts]


def _read(job: Assignment) -> _Read:
    frame = job.raw_part.read()
    footer = find_footer(frame, job.spec, job.telling_places, job.headers, first=job.first)
    found = Survey(
        job.raw_part, job.raw_part, frame.height, size_of(frame), footer, dict(frame.schema)
    )
    sound = frame.filter(~pl.col(LINE).is_in(list(footer.reasons))) if footer.reasons else frame
    if MALFORMED in sound.columns and sound[MALFORMED].count():
        sound = sound.filter(pl.col(MALFORMED).is_null())
    if rules := job.spec.placed("set_aside", job.headers):
        found.aside = rows_set_aside(sound, rules, job.headers)
        sound = sound.filter(~pl.col(LINE).is_in(found.aside[LINE].implode()))
    unnamed = (str(place) for place, header in enumerate(job.headers) if not header)
    filled = (place for place in unnamed if sound[place].count())  # A sheet may have thousands.
    found.used = {place for place in filled if (~is_among(as_text(sound[place]), [""])).any()}
    found.unread = {at: distinct_cells(sound[str(at)]) for at in job.unread}
    if "bank_id" in job.places:
        found.banks = frame[str(job.places["bank_id"])].unique()
    for place in [*job.dated, job.places[AS_OF]] if AS_OF in job.places else job.dated:
        found.dates[place] = _dates(frame, sound, place, job, footer)
    return _Read(job, frame, sound, found, {})


def dates_at(place: int, surveys: Sequence[Survey]) -> list[str]:
    return sorted({text for each in surveys for text in each.dates.get(place, ())})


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


def _examine(name: str, parts: Sequence[_Read]) -> None:
    """Gather a column's evidence. Its traits are found for all the parts at once."""
    spec, place = parts[0].job.spec, str(parts[0].job.places[name])
    if not is_examined(name, spec) or not is_plain(parts[0].found.dtypes[place]):
        return
    stacked = pl.concat([part.sound[place] for part in parts], rechunk=True)
    cells, traits, parsed = find_traits(name, recoded(stacked, spec.layout.values.get(name)), spec)
    start = 0
    for part in parts:
        job, found, lines = part.job, part.found, part.sound[LINE]
        own = {trait: marks.slice(start, len(lines)) for trait, marks in traits.items()}
        text = cells.slice(start, len(lines))
        values = parsed[0].slice(start, len(lines)) if parsed else None
        start += len(lines)
        if job.last and (foot := found.footer.foot) and foot[-1].kind != "facility":
            # What may be a total still shows how numbers are written, but not how large they are.
            others = lines != foot[-1].line
            own |= {trait: own[trait] & others for trait in _OUTLIERS if trait in own}
        evidence = found.evidence[name] = Evidence(cells=cells_to_compare(name, text, values, spec))
        evidence.note(own, text, lines)
        if (
            parsed
            and _may_stage(name, part)
            and is_faultless(name, text, parsed[0], evidence, spec)
        ):
            part.parsed[place], found.parsed[name] = parsed


def _may_stage(name: str, part: _Read) -> bool:
    """Whether a column's numbers can stand for its text, and are worth it."""
    job = part.job
    alone = [*job.places.values()].count(job.places[name]) == 1 and not job.spec.is_carried(name)
    is_large = not job.small and part.frame.height > FEW_ROWS
    return alone and is_large and part.sound is part.frame and not job.raw_part.cheap
