"""The runs that an analysis reads beside its own. Each choice is noted in its basis."""

from datetime import date

from sme_impact.flows.basis import note_runs
from sme_impact.flows.warehouse.dates.records import open_run, records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import DATE_BEFORE, DATES_SO_FAR
from sme_impact.schemas.errors import UsageError


def named_run(run: StoredRun, wanted: str | int | date) -> StoredRun:
    other = open_run(run.out, wanted)
    note_runs(str(wanted)[:10] if str(wanted)[4:5] == "-" else other.run_id, [other.run_id])
    return other


def date_before(run: StoredRun) -> StoredRun | None:
    """The run of record of the date that precedes this run's."""
    if before := records_with(run).date_before(run):
        note_runs(DATE_BEFORE, [before.run_id])
    return before


def dated_runs(run: StoredRun) -> dict[date, StoredRun]:
    """The run of record of each date in this run's folder, the oldest date first."""
    records = records_with(run)
    if not records.of_record:
        raise UsageError(
            f"No run in {run.out} has a reference date. Load an archive with "
            "`sme-impact run FOLDER --each-date`, or give each run --as-of."
        )
    for choice in (DATES_SO_FAR, *map(str, records.of_record)):
        note_runs(choice, (each.run_id for each in records.chosen(run, choice)))
    return dict(sorted(records.of_record.items()))
