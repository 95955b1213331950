"""PDs against the defaults that followed."""

from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.history.cohorts import Cohorts, require_members
from sme_impact.flows.analyses.history.migration import Bands
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition
from sme_impact.flows.files import write_new
from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.history import scale_notes, scale_text, show_backtest
from sme_impact.reports.wording import Note, counted, listed
from sme_impact.schemas.analyses.history import BACKTEST
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.option import Option
from sme_impact.transforms.history import backtest as testing
from sme_impact.transforms.history.cohorts import grades_in_order, without_overlap
from sme_impact.transforms.history.other_pds import irb_approach

_CORRELATED = (
    "The test takes defaults to be independent. They are not, so it rejects too often in a bad year"
)


@analysis("PDs put to the test", keeps={"backtest": BACKTEST}, show=show_backtest, order=54)
def backtest(
    run: StoredRun,
    *,
    by: By = None,
    bands: Bands = False,
    write_scale: Annotated[
        Path | str | None,
        Option("Write a rating scale, .csv or .toml, from the observed rates.", "FILE"),
    ] = None,
) -> Outcome:
    """Test PDs against observed defaults, and give the RWA at the observed rates."""
    cohorts = Cohorts(run)
    newest = cohorts.runs[max(cohorts.runs)]
    cohorts.by = column = by_column(newest, by)
    starts = without_overlap(cohorts.starts)
    everyone = pl.concat(map(cohorts.members, starts), how="vertical_relaxed")
    grade, scale = cohorts.grading(bands)
    everyone = everyone.with_columns(grade=grade).cast({pl.Enum: pl.String})
    members, notes = everyone.drop_nulls("pd"), [*cohorts.notes]
    if write_scale is not None:
        notes += _write_scale(Path(write_scale), everyone, scale, listed(list(map(str, starts))))
    else:
        require_members(members.height, starts)
    if unrated := everyone.filter(col("pd").is_null())["defaulted"].to_list():
        text = f"{counted(len(unrated), 'borrower')} had no PD, and are not tested"
        notes.append(Note(f"{text}. Of them, {sum(unrated):,} defaulted"))

    keys, context = ["grade", BY] if column else ["grade"], context_of(newest)
    tests = [testing.tested(members, key) for key in keys]

    def tally(rows: pl.DataFrame) -> list[pl.DataFrame]:
        return [testing.tally_rwa(rows, test, grade, context) for test in tests]

    tallies = each_partition(newest, tally, by=column)
    tables = dict(zip(keys, map(testing.with_rwa, tests, zip(*tallies, strict=True)), strict=True))
    table = kept = tables["grade"].sort(col("grade").cast(pl.Enum(grades_in_order(scale))))
    if column:
        table = tables[BY].sort(BY).insert_column(1, pl.lit("all").alias("grade"))
    if any(each.filter(testing.TOO_LOW).height for each in tables.values()):
        notes.insert(0, Note(_CORRELATED))
    whole = testing.tested(members.with_columns(grade=pl.lit("all")), "grade").to_dicts()
    about = {
        "cohorts": list(map(str, starts)),
        "whole": next(iter(whole), None),
        "approach": irb_approach(context.actual),
        "as_of": str(max(cohorts.runs)),
        "notes": notes,
    }
    return Outcome(table, {"backtest": kept}, about, column)


def _write_scale(
    path: Path, members: pl.DataFrame, scale: RatingScale | None, starts: str
) -> list[Note]:
    graded = members.drop_nulls("scale")
    if scale is None or graded.is_empty():
        raise UsageError(
            "A scale needs grades: a column rating, on one scale for all banks, and no --bands."
        )
    grades = testing.long_run_scale(graded, scale)
    write_new(path, scale_text(grades, starts, as_toml=path.suffix.lower() == ".toml"))
    tell(f"Wrote {path}. To use it, name it as rating_scale under [file] in a layout.")
    return scale_notes(grades, graded)
