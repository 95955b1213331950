"""Why RWA moved between two stored runs."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.movement.pairing import pair
from sme_impact.flows.analyses.movement.walk import Walk
from sme_impact.flows.analyses.other_runs import date_before, named_run
from sme_impact.flows.analyses.reweighing import by_column
from sme_impact.flows.files import scratch_folder
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.listing import run_number
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.movement import show
from sme_impact.reports.wording import Note, euros
from sme_impact.schemas.analyses.movement import BORROWER, CLOSING, MOVEMENT_TABLES, OPENING
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.transforms.movement.tables import steps_by

_MOST_MOVERS = 10_000
_MOST_VALUES = 50_000  # Of --by.


@analysis("Why RWA moved", keeps=MOVEMENT_TABLES, show=show, order=10)
def compare(
    run: StoredRun,
    *,
    before: Annotated[
        str | int | date | None, Option("The opening run. Default: the date before.", "RUN")
    ] = None,
    by: Annotated[
        str | None,
        Option(
            "The steps of each bank, segment, borrower that moved most, or value of any "
            "column of results.",
            "COLUMN",
        ),
    ] = None,
    top: Annotated[int, Option("How many borrowers to list.", "N")] = 10,
) -> Outcome:
    """Say why RWA moved between two runs, one change at a time."""
    if not 1 <= top <= _MOST_MOVERS:
        raise UsageError(f"--top takes a number from 1 to {_MOST_MOVERS:,}, not {top}.")
    return movement(_previous(run) if before is None else named_run(run, before), run, by, top)


def movement(before: StoredRun, after: StoredRun, by: str | None = None, top: int = 10) -> Outcome:
    column = (
        None if by == "borrower" else by_column(before, by) and by_column(after, by, _MOST_VALUES)
    )
    with scratch_folder() as scratch:
        pairing = pair(before, after, scratch, int(top))
        ledger = Walk(before, after, pairing, column).ledger()
    segments = steps_by(ledger, "bank_id", "segment")
    borrowers = pairing.movers.join(
        steps_by(ledger.drop_nulls("mover"), "mover"), on="mover", maintain_order="left_right"
    ).select(*BORROWER, "approach", "step", "rwa")
    about = {
        "before": _described(before),
        "after": _described(after),
        "notes": list(_notes(before, after, pairing.doubtful, segments)),
    }
    tables = {"movement": segments, "movement_borrowers": borrowers}
    if column is None:
        return Outcome(borrowers if by else steps_by(ledger), tables, about, by)
    key = BY if BY in ledger.columns else column
    return Outcome(steps_by(ledger, key).rename({key: BY}), tables, about, column)


def steps_of_banks(before: StoredRun, after: StoredRun, column: str | None) -> pl.DataFrame:
    """The steps of each bank and, under BY, of each value of any `column`."""
    with scratch_folder() as scratch:
        ledger = Walk(before, after, pair(before, after, scratch, 1), column).ledger()
    return steps_by(ledger, "bank_id", BY) if column else steps_by(ledger, "bank_id")


def _previous(run: StoredRun) -> StoredRun:
    """A what-if opens with its date's run of record, and that with the date before."""
    records = records_with(run)
    if (holder := records.holder(run)) and holder != run:
        return named_run(run, holder.run_id)
    if before := date_before(run):
        return before
    run_ids, day = list(records.runs), run.listing.as_of
    for run_id in reversed(run_ids[: run_ids.index(run.run_id)]):
        if records.runs[run_id].listing.as_of in (None, day) or not day:
            return named_run(run, run_id)
    later = f" To compare a later run with it, give --run {run_number(run_ids[-1])}."
    raise UsageError(
        f"There is only one run in {run.out} up to {run.run_id}. Make another, or name the "
        f"opening run with --before.{later if run_ids[-1] != run.run_id else ''}"
    )


def _described(run: StoredRun) -> Mapping[str, object]:
    record = run.record
    return {"rules": run.rules.name, **{k: record[k] for k in ("run_id", "as_of", "overrides")}}


def _notes(
    before: StoredRun, after: StoredRun, doubtful: list[str], steps: pl.DataFrame
) -> Iterator[Note]:
    runs = {OPENING: before, CLOSING: after}
    opened, closed = before.manifest.as_of, after.manifest.as_of
    if opened and closed and opened > closed:
        yield Note(
            f"This runs backwards, from {opened} to {closed}: `new` loans are those that ended, "
            "and defaults show as cures. To go forwards, name the runs by date: "
            f"`sme-impact compare {closed} {opened}`"
        )
    if doubtful:
        yield Note(
            "Identifiers that were generated from file and line cannot match across runs, so the "
            "whole change of such loans is the step `unmatched`. To see why they moved, add a "
            "column exposure_id to the registers of these banks",
            doubtful,
        )
    for name, other, step in ((OPENING, after, "ended"), (CLOSING, before, "new")):
        if banks := runs[name].bank_ids - other.bank_ids:
            yield Note(f"Banks that only the {name} run weighed (see `{step}`)", sorted(banks))
    if steps.filter(col("rwa").abs() >= 0.005, step="restated").height:
        yield Note(
            "Weighing the stored registers again does not give the stored RWA: the difference is "
            f"the step `restated`. The runs were made by versions {before.manifest.version} and "
            f"{after.manifest.version}. For an earlier one, `sme-impact rerun` says what has been "
            "corrected since; else check them with `sme-impact verify`"
        )
    if len(given := [name for name, run in runs.items() if run.manifest.actual]) == 1:
        yield Note(f"Only the {given[0]} run was given approaches, so `actual` is left out")
    covering = [name for name, run in runs.items() if run.rules.covers_expected_loss]
    if before.rules.irb and after.rules.irb and len(covering) == 1:
        yield Note(
            f"Only the {covering[0]} run's IRB weights include expected loss, which is part of the "
            "step `rules`. `sme-impact regimes` shows a like basis"
        )
    for name, run in runs.items():
        outside = run.table("summary").filter(segment="out_of_scope", approach="sa")
        if exposure := float(outside["exposure"].sum()):
            yield Note(
                f"The {name} run leaves {euros(exposure)} of exposure out of "
                "scope. Such loans count as no RWA"
            )
