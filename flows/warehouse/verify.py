"""Find what has been altered, lost or added in a published run and its analyses."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import files_in, is_temporary
from sme_impact.flows.messages import warn
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.analyses import (
    MASKED,
    finish_interrupted,
    later_faults,
    later_folder,
)
from sme_impact.flows.warehouse.file_sets import (
    DRAFT,
    HASHES,
    READY,
    hashes_in,
    is_edited,
    listed_in,
)
from sme_impact.flows.warehouse.old_formats.analyses import UNLISTED_DOCUMENTS
from sme_impact.flows.warehouse.proof import inconsistencies
from sme_impact.flows.warehouse.publishing import as_stored, files_of
from sme_impact.flows.warehouse.runs.listing import pruned_numbers, run_number
from sme_impact.flows.warehouse.runs.stored import MANIFEST, DamagedRun, StoredRun
from sme_impact.reports.wording import counted, legible
from sme_impact.schemas.errors import CheckFailed

_CURES = {
    "inconsistent": "Do not use its figures: run its inputs again.",
    "unreadable": "Have its owner verify it: a copy of an input has only the original's readers.",
}
_RESTORE = "Restore the files from a backup, and move added ones elsewhere."
_REPEAT = "Repeat the command that made it."
# What the system, Excel or a killed write leaves. It is nobody's work.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|(~\$|\._).+|\.\w{32}\.unfinished")
# Written again at will, so no hash of them is kept.
_PAGES = re.compile(rf"((rerun|{MASKED})/)?(report\.(html|xlsx)|brief\.html)|({DRAFT}|{READY})/.+")


def verify(runs: Sequence[StoredRun]) -> pl.DataFrame:
    """The runs' faults, which is no row at all: any fault raises `CheckFailed`."""
    for before, after in _gaps(runs):
        warn(f"A run is missing between {before} and {after}. `prune` leaves no such gap.")
    faults = []
    for run in runs:
        finish_interrupted(run.out, run.run_id)
        later = {f"analyses/{run.run_id}/{n}": fault for n, fault in later_faults(run).items()}
        faults += [(run.run_id, *fault) for fault in (faults_of(run) | later).items()]
    table = pl.DataFrame(faults, dict.fromkeys(("run_id", "file", "fault"), str), orient="row")
    if faults:
        run_id, file, fault = faults[0]
        is_later = file.startswith(f"analyses/{run_id}/")
        raise CheckFailed(
            f"The check failed for {table['run_id'].n_unique()} of {counted(len(runs), 'run')}, "
            f"first where {file} is {fault}. "
            + (_REPEAT if is_later else _CURES.get(fault.split()[0], _RESTORE)),
            table,
        )
    return table


def faults_of(run: StoredRun) -> dict[str, str]:
    """By file: `altered`, `missing`, `unreadable` or `added`. By table: `inconsistent`."""
    try:
        manifest = run.manifest
    except DamagedRun:
        return {MANIFEST: "altered" if (run.folder / MANIFEST).exists() else "missing"}
    if is_manifest_altered(run):
        return {MANIFEST: "altered"}  # So its hashes prove nothing.
    listed = manifest.outputs
    found = in_threads(run.fault, list(listed))
    # Opening the workbook or browsing the folder leaves a temporary file.
    added = (n for n in files_of(run.folder) if n not in listed and not is_temporary(Path(n)))
    faults = {name: fault for name, fault in zip(listed, found, strict=True) if fault}
    return (faults or inconsistencies(run)) | dict.fromkeys(map(legible, added), "added")


def is_manifest_altered(run: StoredRun) -> bool:
    text = run.manifest_text()
    return run.manifest.run_id != run.run_id or text != as_stored(json.loads(text))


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
    for folder, ours in ((run.folder, listed), (later, _own_later_files(later))):
        for path in (folder, *folder.rglob("*")):
            if path.resolve() != path.parent.resolve() / path.name:  # Windows' junctions too.
                return f"{path} is a link to {path.resolve()}"
            is_ours = path.relative_to(folder).as_posix() in ours or _LITTER.fullmatch(path.name)
            if path.is_file() and not is_ours:
                return f"sme-impact did not write {path}"
    return None


def _own_later_files(folder: Path) -> set[str]:
    hashes = listed_in(folder)
    unlisted = {*UNLISTED_DOCUMENTS, *(f"{name}.parquet" for name in analysis_tables())}

    def is_ours(name: str) -> bool:
        if name in hashes:
            return not is_edited(folder / name, hashes[name])
        is_listing = name.endswith(HASHES) and hashes_in(folder / name)
        return bool(name in unlisted or is_listing or _PAGES.fullmatch(name))

    return set(filter(is_ours, files_in(folder)))


def _gaps(runs: Sequence[StoredRun]) -> list[tuple[str, str]]:
    """Neighbours with a run missing between them, which pruning would not explain."""
    pruned = pruned_numbers(runs[0].out) if runs else set()
    return [
        (earlier.run_id, later.run_id)
        for earlier, later in pairwise(runs)
        if not pruned.issuperset(range(run_number(earlier.run_id) + 1, run_number(later.run_id)))
        and not reason_to_spare(earlier)
    ]
