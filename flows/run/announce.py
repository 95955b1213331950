"""Tell the user what a new run replaced, or why it replaced nothing."""

from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun, run_number
from sme_impact.reports.kinds import under
from sme_impact.reports.wording import fine_euros


def announce(run: StoredRun, records: Records) -> None:
    standing, day = records.standings[run.run_id], run.listing.as_of
    naming = f"Name it with --run {run_number(run.run_id)}"
    if (holder := records.holder(run)) and holder != run:
        tell(
            f"Run {run.run_id} does not replace the run of record of {day}, since "
            f"{standing.why_not}. {naming}, or run again with --of-record."
        )
    elif not day and records.latest != run:
        tell(f"Run {run.run_id} has no reference date, so it is not the latest. {naming}.")
    for old in (records.runs[run_id] for run_id in standing.supersedes):
        if old.listing.as_of == day:
            tell(f"Run {run.run_id} supersedes {old.run_id} at {day}{_moves(old, run)}.")


def _moves(before: StoredRun, after: StoredRun) -> str:
    try:
        approach = next(each for each in after.approaches if each in before.approaches)
        then, now = (run.table("summary").filter(approach=approach) for run in (before, after))
    except DamagedRun:
        return ""
    exposure, rwa = (
        f"from {fine_euros(float(then[name].sum()))} to {fine_euros(float(now[name].sum()))}"
        for name in ("exposure", "rwa")
    )
    return f": exposure goes {exposure}, and RWA {under(approach)} {rwa}"
