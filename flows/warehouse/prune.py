"""Remove the oldest runs, when asked to."""

import shutil
from datetime import date
from itertools import takewhile
from pathlib import Path

from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.catalog import write_catalog
from sme_impact.flows.warehouse.publishing import STAGING, exclusive
from sme_impact.flows.warehouse.runs import StoredRun, existing_runs, run_date
from sme_impact.flows.warehouse.verify import lost_files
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
    return old


def prune(out: Path, keep: int, before: date | None) -> list[StoredRun]:
    """It frees space before it needs any, so it works on a full disk."""
    existing_runs(out)  # A mistyped --out must not create a folder.
    with exclusive(out):
        old = prunable(out, keep, before)
        try:
            for run in old:
                if later_folder(run).exists():
                    shutil.rmtree(later_folder(run))
                # Out of sight first: no reader meets half a run, even if we are killed.
                shutil.rmtree(run.folder.rename(out / STAGING))
        finally:
            if old:
                _update_catalog(out)
    return old


def _update_catalog(out: Path) -> None:
    try:
        write_catalog(out)
    except (OSError, SmeImpactError) as error:
        warn(f"The catalog still lists pruned runs ({error}). Run `sme-impact catalog`.")
