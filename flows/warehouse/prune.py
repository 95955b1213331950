"""Remove the oldest runs, or the superseded ones, when asked to."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date
from itertools import takewhile
from pathlib import Path

from sme_impact.flows.files import discard
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.catalog import write_catalog
from sme_impact.flows.warehouse.dates import corrections, last_of_each_date
from sme_impact.flows.warehouse.publishing import exclusive
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun, existing_runs, run_date
from sme_impact.flows.warehouse.staging import PRUNED
from sme_impact.flows.warehouse.verify import PRUNED_LIST, lost_files, reason_to_spare
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import SmeImpactError


def prunable(
    out: Path, keep: int, before: date | None, *, superseded: bool = False
) -> list[StoredRun]:
    """The oldest runs that are neither among the last `keep` nor as recent as `before`.

    With `superseded`, only those of them that a later run has corrected.
    """
    runs = existing_runs(out)
    old = runs[: -max(keep, 1)]
    old = list(takewhile(lambda run: before is None or run_date(run.run_id) < before, old))
    if old and (lost := lost_files(runs[-1])):
        raise SmeImpactError(
            f"Nothing is pruned while the latest run, {runs[-1].run_id}, is damaged ({lost[0]}): "
            "an older one may be the last that is whole. Restore it, or make a new run."
        )
    readable = [run for run in runs if _is_readable(run)]
    if superseded:
        corrected = corrections(readable)
        old = [run for run in old if run in corrected]
        damaged = {later for later in {corrected[run] for run in old} if lost_files(later)}
        for run in (run for run in old if corrected[run] in damaged):
            warn(f"Run {run.run_id} stays: its correction {corrected[run].run_id} is damaged.")
        old = [run for run in old if corrected[run] not in damaged]
    spared = {run: reason for run in old if (reason := reason_to_spare(run))}
    for run, reason in spared.items():
        warn(f"Run {run.run_id} is not pruned, since {reason}. Move or remove that by hand.")
    old = [run for run in old if run not in spared]
    _warn_of_lost_dates(readable, set(old))
    return old


def _is_readable(run: StoredRun) -> bool:
    with suppress(DamagedRun):
        return bool(run.listing)
    return False


def _warn_of_lost_dates(runs: Sequence[StoredRun], going: Collection[StoredRun]) -> None:
    """Runs go in the order in which they were made, which need not be that of their dates."""
    if lost := [str(run.listing.as_of) for run in last_of_each_date(runs) if run in going]:
        warn(
            f"This takes the only run that is left for {listed(lost)}. `trend`, `migration` and "
            "`backtest` need past dates: `prune --superseded` takes none."
        )


def prune(
    out: Path, keep: int, before: date | None, *, superseded: bool = False
) -> list[StoredRun]:
    """It frees space before it needs any, so it works on a full disk."""
    existing_runs(out)  # A mistyped --out must not create a folder.
    with exclusive(out):
        old = prunable(out, keep, before, superseded=superseded)
        try:
            for run in old:
                # Out of sight first: no reader meets half a run, even if we are killed.
                if not (discard(later_folder(run)) and discard(run.folder.rename(out / PRUNED))):
                    raise SmeImpactError(
                        f"Pruning stopped at run {run.run_id}, which could not be removed in full. "
                        "Mend what the warning names, and prune again."
                    )
                if superseded:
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
