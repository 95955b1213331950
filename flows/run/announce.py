"""Tell the user which banks a new run redid or lacks, and what it replaced or why not."""

from collections.abc import Iterator

from sme_impact.flows.messages import tell, warn
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.runs.listing import run_number
from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.reports.kinds import under
from sme_impact.reports.notices import missing_warning
from sme_impact.reports.wording import counted, fine_euros, listed
from sme_impact.schemas.outputs.manifest import Standing


def bank_warnings(
    draft: StoredRun, standing: Standing, records: Records, request: Request
) -> Iterator[str]:
    """The banks that are missing, and each --drop-bank that does not do what it may seem to."""
    drop = set(request.drop_banks)
    if standing.missing_banks:
        yield missing_warning(standing.missing_banks)
    if not request.each_date and (kept := sorted(drop & draft.bank_ids)):
        yield f"--drop-bank removes no rows: the files still hold {listed(kept)}."
    if past := sorted(drop.intersection(standing.missing_banks)):
        yield (
            f"--drop-bank takes no bank out of a past date, and this one has {listed(past)}. "
            "If that is what you mean, also give --of-record."
        )
    if drop and not request.each_date:
        known = draft.bank_ids.union(*map(records.banks_due, records.runs.values()))
        known = known.union(*(each.dropped_banks for each in records.standings.values()))
        if strangers := sorted(drop - known):
            yield f"--drop-bank names {listed(strangers)}, which no run here has."


def announce(run: StoredRun, records: Records) -> None:
    _tell_redone(run, records)
    standing, day = records.standings[run.run_id], run.listing.as_of
    naming = f"Name it with --run {run_number(run.run_id)}"
    if (holder := records.holder(run)) and holder != run:
        tell(
            f"Run {run.run_id} does not replace the run of record of {day}, since "
            f"{standing.why_not}. {naming}. To put it in that run's place, give --of-record."
        )
    elif not day and records.latest != run:
        tell(f"Run {run.run_id} has no reference date, so it is not the latest. {naming}.")
    elif before := records.date_before(run):
        _against_date_before(run, before, records)
    for old in (records.runs[run_id] for run_id in standing.supersedes):
        if old.listing.as_of == day:
            gone = sorted(records.banks_due(old).intersection(standing.dropped_banks))
            without = f", without {listed(gone)}" if gone else ""
            tell(f"Run {run.run_id} supersedes {old.run_id} at {day}{without}{_moves(old, run)}.")


def _tell_redone(run: StoredRun, records: Records) -> None:
    """Not for a date's first run, of which nobody expects otherwise."""
    reused = run.bank_ids & {bank for shard in run.manifest.reused for bank in shard.banks}
    same_date = (each for each in records.runs.values() if each.listing.as_of == run.listing.as_of)
    if reused or any(each != run for each in same_date):
        redone = sorted(run.bank_ids - reused)
        banks = f"{counted(len(redone), 'bank')}: {listed(redone)}" if redone else "no bank"
        tell(f"Run {run.run_id} redid {banks}. It reused {len(reused) or 'none'}.")


def _against_date_before(run: StoredRun, before: StoredRun, records: Records) -> None:
    """A date's first run is of record, whatever it holds."""
    standing, then = records.standings[run.run_id], before.listing.as_of
    stands = f"Run {run.run_id} is of record for {run.listing.as_of}"
    if standing.another_book:
        warn(f"{stands}, and shares no loan with {then}. Check that it is the same book.")
    if records.came_first(run):
        tell(f"{stands} until that date has a run that is no what-if.")
    elif not standing.whole_folder and run.listing.rules.name != before.listing.rules.name:
        tell(f"{stands}. It is under {run.rules.name}, and {then} under {before.rules.name}.")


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
