"""Publishing is all or nothing: a run is built out of sight, then renamed into place."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.files import close_to_others, files_in, needing_space, sha256, sync
from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse import staging
from sme_impact.flows.warehouse.catalog import mend_catalog, write_catalog
from sme_impact.flows.warehouse.runs.listing import refuse_odd_name
from sme_impact.flows.warehouse.runs.stored import MANIFEST, StoredRun
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.outputs.manifest import Manifest


@contextmanager
def exclusive(out: Path) -> Iterator[None]:
    """Be the only writer of runs in `out`. The system frees the lock however this process ends."""
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file. Name a folder with --out.")
    refuse_odd_name(out)
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".run.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        tell(f"Another run is writing to {out}. Waiting for it to end.")
        lock.acquire()
    try:
        # With the lock held, whatever is staged belongs to a run that was killed.
        staging.clear(out)
        with needing_space(out, "nothing was published"):
            yield
    finally:
        try:
            staging.clear(out)
        finally:
            lock.release()


def files_of(folder: Path) -> list[str]:
    """A run's files other than its manifest, named from its folder."""
    return [name for name in files_in(folder) if name != MANIFEST]


def as_stored(record: dict[str, Any]) -> bytes:
    """A manifest's text. It ends with its own hash, which no list of files inside it can hold."""
    content = {key: value for key, value in record.items() if key != "checksum"}
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return json.dumps({**content, "checksum": checksum}, indent=1).encode() + b"\n"


def write_manifest(folder: Path, manifest: Manifest) -> StoredRun:
    text = json.dumps(manifest.model_dump(mode="json"), ensure_ascii=False)
    (folder / MANIFEST).write_bytes(as_stored(json.loads(legible(text))))  # It quotes file names.
    return StoredRun(folder)


def amend_manifest(draft: StoredRun, **fields: Any) -> StoredRun:
    return write_manifest(draft.folder, draft.manifest.model_copy(update=fields))


def seal(draft: StoredRun, executor: Executor) -> dict[str, str]:
    """Hash the files whose hash the draft lacks, and have all of them reach the disk."""
    names, known = files_of(draft.folder), draft.manifest.outputs
    hashes = executor(_seal_file, [(draft.folder / name, known.get(name)) for name in names])
    return dict(zip(names, hashes, strict=True))


def _seal_file(file: tuple[Path, str | None]) -> str:
    path, known = file
    sync(path)
    return known or sha256(path)


def rename_into_place(staged: StoredRun) -> StoredRun:
    published = staged.out / "runs" / staged.run_id
    published.parent.mkdir(exist_ok=True)
    readers = staged.readers
    for path in (staged.folder, *staged.folder.rglob("*")):
        # An earlier run keeps its readers. Here, the folder guards a file that they share.
        if path.is_dir() or path.stat().st_nlink == 1:
            close_to_others(path, readers)
    for path in (staged.folder / MANIFEST, staged.folder, *staged.folder.rglob("*/")):
        sync(path)
    if published.parent.stat().st_dev != staged.folder.stat().st_dev:
        raise UsageError(
            f"{published.parent} is on another disk than {staged.out}, so no run can be renamed "
            "into it. Move or link the whole results folder instead."
        )
    staged.folder.rename(published)
    try:
        sync(published.parent)
        write_catalog(staged.out)
    except BaseException:
        # A run that reports failure, or was interrupted, must not be the latest.
        published.rename(staged.folder)
        mend_catalog(staged.out)
        raise
    return StoredRun(published)
