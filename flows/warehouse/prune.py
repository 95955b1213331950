"""Remove the oldest runs, when asked to."""

from datetime import date
from itertools import takewhile
from pathlib import Path

from sme_impact.flows.files import discard
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.catalog import write_catalog
from sme_impact.flows.warehouse.publishing import exclusive
from sme_impact.flows.warehouse.runs import StoredRun, existing_runs, run_date
from sme_impact.flows.warehouse.staging import PRUNED
from sme_impact.flows.warehouse.verify import lost_files, reason_to_spare
from sme_impact.schemas.errors import SmeImpactError


def prunable(out: Path, keep: int, before: date | None) -> list[StoredRun]:
    """The oldest runs that are neither among the last `keep` nor as recent as `before`."""
    runs = existing_runs(out)
    old = runs[: -max(keep, 1)]
    old = list(takewhile(lambda run: before is None or run_date(run.run_id) < before, old))
    if old and (lost := lost_files(runs[-1])):
        raise SmeImpactError(
            f"Nothing is pruned while the latest run, {runs[-1].run_id}, is damaged ({lost[0]}): "
            "an older one may be the last that is whole. Restore it, or make a new run."
        )
    spared = {run: reason for run in old if (reason := reason_to_spare(run))}
    for run, reason in spared.items():
        warn(f"Run {run.run_id} is not pruned, since {reason}. Move or remove that by hand.")
    return [run for run in old if run not in spared]


def prune(out: Path, keep: int, before: date | None) -> list[StoredRun]:
    """It frees space before it needs any, so it works on a full disk."""
    existing_runs(out)  # A mistyped --out must not create a folder.
    with exclusive(out):
        old = prunable(out, keep, before)
        try:
            for run in old:
                # Out of sight first: no reader meets half a run, even if we are killed.
                if not (discard(later_folder(run)) and discard(run.folder.rename(out / PRUNED))):
                    raise SmeImpactError(
                        f"Pruning stopped at run {run.run_id}, which could not be removed in full. "
                        "Mend what the warning names, and prune again."
                    )
        finally:
            if old:
                _update_catalog(out)
    return old


def _update_catalog(out: Path) -> None:
    try:
        write_catalog(out)
    except (OSError, SmeImpactError) as error:
        warn(f"The catalog still lists pruned runs ({error}). Run `sme-impact catalog`.")
