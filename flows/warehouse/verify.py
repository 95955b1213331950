"""Find what has been altered, lost or added in a published run."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import is_temporary
from sme_impact.flows.messages import warn
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.lists import RECONCILED, own_lists
from sme_impact.flows.warehouse.proof import inconsistencies
from sme_impact.flows.warehouse.publishing import as_stored, files_of
from sme_impact.flows.warehouse.runs import MANIFEST, RUN_ID, DamagedRun, StoredRun, run_number
from sme_impact.reports.wording import counted, legible
from sme_impact.schemas.analyses.templates import TEMPLATE_NAMES
from sme_impact.schemas.errors import CheckFailed

PRUNED_LIST = "pruned.txt"  # The superseded runs that were pruned, which explain gaps.

_CURES = {
    "inconsistent": "Do not use its figures: run its inputs again.",
    "unreadable": "Have its owner verify it: a copy of an input has only the original's readers.",
}
_RESTORE = "Restore the files from a backup, and move added ones elsewhere."
# What the system, Excel or a killed write leaves. It is nobody's work.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|(~\$|\._).+|\.\w{32}\.unfinished")
_SHOWN = (
    "report.html",
    "report.xlsx",
    "brief.html",
    "rerun/report.html",
    "rerun/report.xlsx",
    "stress_sweep.svg",
)


def verify(runs: Sequence[StoredRun]) -> pl.DataFrame:
    """The runs' faults, which is no row at all: any fault raises `CheckFailed`."""
    for earlier, later in _gaps(runs):
        warn(f"A run is missing between {earlier} and {later}. `prune` leaves no such gap.")
    faults = [(run.run_id, *fault) for run in runs for fault in faults_of(run).items()]
    table = pl.DataFrame(faults, dict.fromkeys(("run_id", "file", "fault"), str), orient="row")
    if faults:
        raise CheckFailed(
            f"The check failed for {table['run_id'].n_unique()} of {counted(len(runs), 'run')}, "
            f"first where {faults[0][1]} is {faults[0][2]}. "
            + _CURES.get(faults[0][2].split()[0], _RESTORE),
            table,
        )
    return table


def faults_of(run: StoredRun) -> dict[str, str]:
    """By file: `altered`, `missing`, `unreadable` or `added`. By table: `inconsistent`."""
    try:
        manifest = run.manifest
    except DamagedRun:
        return {MANIFEST: "altered" if (run.folder / MANIFEST).exists() else "missing"}
    text = run.manifest_text()
    if text != as_stored(json.loads(text)) or manifest.run_id != run.run_id:
        return {MANIFEST: "altered"}  # So its hashes prove nothing.
    listed = manifest.outputs
    found = in_threads(run.fault, list(listed))
    # Opening the workbook or browsing the folder leaves a temporary file.
    added = (n for n in files_of(run.folder) if n not in listed and not is_temporary(Path(n)))
    faults = {name: fault for name, fault in zip(listed, found, strict=True) if fault}
    return (faults or inconsistencies(run)) | dict.fromkeys(map(legible, added), "added")


def lost_files(run: StoredRun) -> list[str]:
    """The faults that spoil the run, in words. No figure is read from an added file."""
    return [f"{name} is {fault}" for name, fault in faults_of(run).items() if fault != "added"]


def reason_to_spare(run: StoredRun) -> str | None:
    """Why `prune` must leave this run: with its analyses, it is not just what we wrote."""
    later = later_folder(run)
    try:
        listed = {MANIFEST, *run.listing.outputs}
    except DamagedRun:
        return f"its {MANIFEST} cannot tell which files are its own"
    kept = {*_SHOWN, *(f"{name}.parquet" for name in analysis_tables())}
    kept |= {RECONCILED, *(f"reconcile/{name}" for name in own_lists(later / RECONCILED))}
    kept |= {f"{name}.xlsx" for name in TEMPLATE_NAMES}
    for folder, ours in ((run.folder, listed), (later, kept)):
        for path in (folder, *folder.rglob("*")):
            if path.resolve() != path.parent.resolve() / path.name:  # Windows' junctions too.
                return f"{path} is a link to {path.resolve()}"
            is_ours = path.relative_to(folder).as_posix() in ours or _LITTER.fullmatch(path.name)
            if path.is_file() and not is_ours:
                return f"sme-impact did not write {path}"
    return None


def _gaps(runs: Sequence[StoredRun]) -> list[tuple[str, str]]:
    """Neighbours with a run missing between them, which pruning would not explain."""
    lists = (run.out / PRUNED_LIST for run in runs[:1])
    text = "".join(path.read_text("utf-8", "replace") for path in lists if path.is_file())
    pruned = set(map(run_number, RUN_ID.findall(text)))
    return [
        (earlier.run_id, later.run_id)
        for earlier, later in pairwise(runs)
        if not pruned.issuperset(range(run_number(earlier.run_id) + 1, run_number(later.run_id)))
        and not reason_to_spare(earlier)
    ]
