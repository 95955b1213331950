"""Read what was worked out from a run and kept, and tell whether it still holds.

One made while the run was being built lies in the run's own folder. Later ones go to
`analyses/RUN_ID/`, since a published run never changes.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl
from filelock import FileLock

from sme_impact.flows.files import file_fault, parquet_files, scan_parquet, sha256
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.file_sets import (
    HASHES,
    READY,
    finish_replacing,
    hashes_in,
    listed_in,
)
from sme_impact.flows.warehouse.old_formats.analyses import basis_of_old
from sme_impact.flows.warehouse.runs.listing import run_number
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.outcome import Basis, Outcome

MASKED = "pseudonyms"  # Under a run's later folder. It holds what may be passed on, and no more.
_UNREADABLE = (pl.exceptions.PolarsError, OSError, KeyError, ValueError)


def later_folder(run: StoredRun) -> Path:
    return run.out / "analyses" / run.run_id


@contextmanager
def changing_analyses(out: Path) -> Iterator[None]:
    """Be the only one who writes or removes later analyses."""
    with FileLock(out / ".analyses.lock"):
        yield


def finish_interrupted(out: Path, run_id: str = "*") -> bool:
    """Complete what a killed command had begun to put in place, if we may. Says if it did."""
    with suppress(OSError):
        if interrupted := list(out.glob(f"analyses/{run_id}/{READY}")):
            with changing_analyses(out):
                for ready in interrupted:
                    finish_replacing(ready.parent)
            return True
    return False


def kept_files(run: StoredRun) -> dict[str, Path]:
    """By table. One made later takes the place of the run's own of the same name."""
    return _tables_in(run.folder / "analyses") | later_tables(run)


def later_tables(run: StoredRun) -> dict[str, Path]:
    return _tables_in(later_folder(run))


def _tables_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in parquet_files(folder)}


def kept_with(run: StoredRun, file: str) -> set[str]:
    """The tables of the one call that made this later file."""
    sets = map(hashes_in, later_folder(run).glob(f"*{HASHES}"))
    return {Path(name).stem for name in next((each for each in sets if file in each), [file])}


def basis_of(run: StoredRun, path: Path, records: Records) -> Basis | None:
    """None if the file cannot be read."""
    try:
        metadata = _metadata(path)
        if "basis" in metadata:
            return Basis.model_validate_json(metadata["basis"])
        so_far = (each for each in records.runs if run_number(each) <= run_number(run.run_id))
        return basis_of_old(path.stem, json.loads(metadata["about"]), so_far)
    except _UNREADABLE:
        return None


def read_kept(path: Path) -> Outcome:
    """One table, with its `about`."""
    return Outcome(
        scan_parquet(path).drop("run_id").collect(), about=json.loads(_metadata(path)["about"])
    )


def _metadata(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return pl.read_parquet_metadata(file)


def later_faults(run: StoredRun) -> dict[str, str]:
    """By file, the later tables that are `missing`, `altered`, `unreadable` or `unlisted`."""
    folder = later_folder(run)
    hashes = {n: digest for n, digest in listed_in(folder).items() if n.endswith(".parquet")}
    faults = {name: file_fault(folder / name, digest) for name, digest in hashes.items()}
    for path in (path for path in parquet_files(folder) if path.name not in hashes):
        try:  # One with no basis is an old release's, or a user's own.
            faults[path.name] = "unlisted" if "basis" in _metadata(path) else None
        except _UNREADABLE:
            faults[path.name] = "unreadable"
    return {name: fault for name, fault in faults.items() if fault}


def runs_replaced(run: StoredRun, basis: Basis, records: Records) -> str:
    """In words, which of the runs that it rests on would be others today."""
    days = {
        str(each.listing.as_of)
        for choice, used in basis.runs.items()
        for each in records.chosen(run, choice)
        if each.run_id not in used
    }
    return f"a new run of {listed(sorted(days), most=6)} has been loaded" if days else ""


def files_changed(basis: Basis) -> list[str]:
    """A file that has gone says nothing against the figures: the folder may have been moved."""
    changed = []
    for name, digest in basis.files.items():
        with suppress(OSError):
            if sha256(Path(name)) != digest:
                changed.append(Path(name).name)
    return changed


def why_out_of_date(run: StoredRun, basis: Basis, records: Records) -> str:
    """Files count for the latest run alone: one that changes later is about a later date."""
    if run == records.latest and files_changed(basis):
        return "a file that it read has changed"
    return runs_replaced(run, basis, records)


def out_of_date(run: StoredRun, records: Records) -> dict[str, Basis]:
    """By table. It opens few files, since the catalog asks this of every run."""
    before = records.date_before(run)
    # A run's own movement rests on the date before, and on no file.
    own_may_be = before and run_number(before.run_id) > run_number(run.run_id)
    found = {}
    for table, path in (kept_files(run) if own_may_be else later_tables(run)).items():
        if (basis := basis_of(run, path, records)) and why_out_of_date(run, basis, records):
            found[table] = basis
    return found
