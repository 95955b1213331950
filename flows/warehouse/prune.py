"""Remove the oldest dates, or the superseded runs, when asked to."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from sme_impact.flows.files import discard
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import changing_analyses, later_folder
from sme_impact.flows.warehouse.catalog import write_catalog
from sme_impact.flows.warehouse.dates.books import books_lacking
from sme_impact.flows.warehouse.dates.records import Records, find_run, read_records
from sme_impact.flows.warehouse.publishing import exclusive
from sme_impact.flows.warehouse.runs.listing import PRUNED_LIST, existing_runs, run_date
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.staging import PRUNED
from sme_impact.flows.warehouse.verify import lost_files, reason_to_spare
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import SmeImpactError


def prunable(
    out: Path, keep: int | None, before: date | None, *, superseded: bool = False
) -> list[StoredRun]:
    """The runs that each given condition allows to go, but never the latest.

    `keep` spares the last dates, `before` the runs begun since, and `superseded` all that are not.
    """
    latest, records = find_run(out, None), read_records(out)
    if (lost := lost_files(latest)) and len(existing_runs(out)) > 1:
        raise SmeImpactError(
            f"Nothing is pruned while the latest run, {latest.run_id}, is damaged ({lost[0]}): "
            "an older one may be the last that is whole. Restore it, or make a new run."
        )
    old = [
        run
        for run in (_older_than_last(keep, records) if keep else records.runs.values())
        if run != latest
        and (before is None or run_date(run.run_id) < before)
        and (not superseded or run.run_id in records.superseded)
    ]
    spared = dict(_needed(old, records, superseded=superseded))
    for run, reason in spared.items():
        warn(f"Run {run.run_id} is not pruned, since {reason}.")
    old = [run for run in old if run not in spared]
    if lost := [str(run.listing.as_of) for run in records.by_date if run in old]:
        warn(
            f"This takes the run of record of {listed(lost)}. `trend`, `migration` and "
            "`backtest` need past dates: `prune --superseded` takes none."
        )
    return old


def _older_than_last(keep: int, records: Records) -> list[StoredRun]:
    """Those before the last `keep` dates. The last `keep` runs that have no date stay too."""
    runs = records.runs.values()
    days = sorted({run.listing.as_of for run in runs if run.listing.as_of})[-keep:]
    undated = [run for run in runs if not run.listing.as_of][-keep:]
    return [run for run in runs if run.listing.as_of not in days and run not in undated]


def _needed(
    old: Sequence[StoredRun], records: Records, *, superseded: bool
) -> Iterator[tuple[StoredRun, str]]:
    """Those that must stay all the same, each with the reason."""
    going = set(old)
    after = Records([run for run in records.runs.values() if run not in going])
    unseated = {
        run.run_id for run in records.by_date if run not in going and after.holder(run) != run
    }
    for run in old:
        later = records.superseded.get(run.run_id) if superseded else None
        if reason := reason_to_spare(run):
            yield run, f"{reason}. Move or remove that by hand"
        elif later and lost_files(later):
            yield run, f"its correction {later.run_id} is damaged"
        elif later and (gone := sorted(run.bank_ids - later.bank_ids)):
            yield run, f"its correction {later.run_id} lacks {listed(gone)}"
        elif later and not later.listing.standing and books_lacking(later, run):
            yield run, f"{later.run_id} has files of the same names, but other loans"
        elif unseated.intersection(records.standings[run.run_id].of_record):
            yield run, "it completed the load that makes other dates' runs those of record"


def prune(
    out: Path, keep: int | None, before: date | None, *, superseded: bool = False
) -> list[StoredRun]:
    """It frees space before it needs any, so it works on a full disk."""
    existing_runs(out)  # A mistyped --out must not create a folder.
    with exclusive(out), changing_analyses(out):
        old = prunable(out, keep, before, superseded=superseded)
        try:
            for run in old:
                # Out of sight first: no reader meets half a run, even if we are killed.
                if not (discard(later_folder(run)) and discard(run.folder.rename(out / PRUNED))):
                    raise SmeImpactError(
                        f"Pruning stopped at run {run.run_id}, which could not be removed in full. "
                        "Mend what the warning names, and prune again."
                    )
                with (out / PRUNED_LIST).open("a", encoding="utf-8") as pruned:
                    pruned.write(f"{run.run_id}\n")
        finally:
            if old:
                _update_catalog(out)
    return old


def _update_catalog(out: Path) -> None:
    try:
        write_catalog(out)
    except (OSError, SmeImpactError) as error:
        warn(f"The catalog still lists pruned runs ({error}). Run `sme-impact catalog`.")
