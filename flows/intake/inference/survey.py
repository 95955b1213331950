"""Look at every row of one piece of a file, and leave it cheap to read again."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from sme_impact.flows.intake.formats.raw import RawPart, stage
from sme_impact.flows.intake.formats.typed_files import ParquetRows
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.evidence import (
    Evidence,
    date_traits,
    size_traits,
    text_traits,
)
from sme_impact.flows.intake.inference.footer import (
    Footer,
    find_footer,
    may_be_totals,
    telling_place,
)
from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.plan import LINE, MALFORMED, Field
from sme_impact.transforms.validation.cells import recoded
from sme_impact.transforms.validation.numbers import finite
from sme_impact.transforms.validation.words import ABSENT, as_text, is_among

_MOST_DATES = 20
_OUTLIERS = ("above one", "long", "over two years")


@dataclass(frozen=True)
class Assignment:
    raw_part: RawPart
    spec: TableSpec
    places: dict[str, int]
    headers: list[str]
    scratch: Path | None
    first: bool
    last: bool


@dataclass
class Survey:
    """`used` are the unnamed places that hold something.

    To spare parsing them twice, `staged` holds the columns in `parsed` as numbers, each read with
    the decimal mark that this piece suggested.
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
        """The staged piece, unless the file as a whole decided otherwise than it assumed."""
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
    footer = find_footer(frame, job.spec, job.places, job.headers, first=job.first)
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
        if parsed and staging and sound is frame and [*job.places.values()].count(place) == 1:
            numbers[str(place)], found.parsed[name] = parsed
    if staging and job.scratch:
        found.staged = stage(frame.with_columns(**numbers), job.scratch)
    return found


def _unnamed(job: Assignment) -> list[str]:
    return [str(place) for place, header in enumerate(job.headers) if not header]


def _is_examined(name: str, spec: TableSpec) -> bool:
    return name in (AS_OF, "group_id", "borrower_id") or spec.columns[name].kind in (
        *UNITS,
        "count",
    )


def _read(job: Assignment) -> pl.DataFrame:
    """Of a Parquet file, most columns need not be read yet."""
    telling = telling_place(job.spec, job.places)
    if isinstance(job.raw_part, ParquetRows) and telling and not job.last:
        examined = [str(at) for name, at in job.places.items() if _is_examined(name, job.spec)]
        frame = job.raw_part.read({*examined, *_unnamed(job), telling})
        if may_be_totals(frame, telling).is_empty():
            return frame
    return job.raw_part.read()


def _examine(
    name: str, rows: pl.DataFrame, job: Assignment, found: Survey
) -> tuple[pl.Series, str] | None:
    """Gather a column's evidence. Returns its numbers and decimal mark, if they say it all."""
    if not _is_examined(name, job.spec):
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
