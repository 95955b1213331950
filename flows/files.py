"""Copying, hashing and writing files."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import polars as pl

_BLOCK = 4 * 2**20
_TEMPORARY = re.compile(
    r"^\.|^~\$|^#.*#$|~$|\.(tmp|temp|part|partial|filepart|crdownload|download|sw[pox]|bak|lock|lck)$"
    r"|^(thumbs\.db|desktop\.ini|__MACOSX)$",
    re.IGNORECASE,
)


def is_temporary(path: Path) -> bool:
    """Hidden files, editors' locks and backups, and transfers under way."""
    return _TEMPORARY.search(path.name) is not None


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def copy_hashed(original: Path, copy: Path) -> str:
    """Copy a file, and return the SHA-256 of the very bytes that were copied."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with original.open("rb") as source, copy.open("wb") as target:
        while block := source.read(_BLOCK):
            digest.update(block)
            target.write(block)
    return digest.hexdigest()


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, would survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write, which then becomes `path` in one step: no reader sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{uuid4().hex}.unfinished")
    try:
        yield unfinished
        unfinished.replace(path)
    finally:
        with suppress(OSError):
            unfinished.unlink()


def write_parquet(frame: pl.DataFrame, path: Path) -> None:
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        frame.write_parquet(file, compression="zstd", compression_level=1)
        if hasattr(os, "posix_fadvise"):  # Starts the disk on it now, which `sync` would wait for.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_parquet(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """A folder's name may hold `[`, `*` or `=`, which Polars would otherwise interpret."""
    return pl.read_parquet(path, columns=columns, glob=False, hive_partitioning=False)
