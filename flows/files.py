"""Copying, hashing, writing and removing files."""

import errno
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from io import BytesIO
from itertools import count
from operator import and_
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory, gettempdir
from typing import Any
from uuid import uuid4

import polars as pl

from sme_impact.flows.messages import warn
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import SmeImpactError, UsageError, is_disk_full

ANYONE = 0o044  # As readers: the read bits for group and others.

_BLOCK = 4 * 2**20
_SCRATCH = "sme-impact-"
_TEMPORARY = re.compile(
    r"^\.|^~\$|^#.*#$|~$|\.(tmp|temp|part|partial|filepart|crdownload|download|sw[pox]|bak|lock|lck)$"
    r"|^(thumbs\.db|desktop\.ini|__MACOSX)$",
    re.IGNORECASE,
)
# What travels with registers and cannot be one. Anything else is read, or refused by name.
_COMPANION = re.compile(
    r"\.(toml|md|pdf|docx?|log|wal|sha256|md5|crc|sig|asc)$|^(readme|lisez-?moi)(\.txt)?$"
    r"|^_(SUCCESS|(common_)?metadata|(started|committed)_\w+)$|_\$folder\$$",
    re.IGNORECASE,
)


def is_companion(path: PurePath) -> bool:
    return _COMPANION.search(path.name) is not None


def is_temporary(path: Path) -> bool:
    """Hidden files, editors' locks and backups, and transfers under way."""
    return _TEMPORARY.search(path.name) is not None


def files_in(folder: Path) -> list[str]:
    """At any depth, named from the folder."""
    # On a share, macOS gives each file a twin named `._NAME`.
    files = (path for path in folder.rglob("*") if path.is_file() and path.name[:2] != "._")
    return sorted(path.relative_to(folder).as_posix() for path in files)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_fault(path: Path, digest: str) -> str | None:
    """Whether a file that had this hash is `missing`, `unreadable` or `altered`."""
    try:
        if not path.is_file():
            return "missing"
        return None if sha256(path) == digest else "altered"
    except OSError:
        return "unreadable"


def portable(name: str) -> str:
    """A file's name as DuckDB can open it. It takes a backslash for a folder's end anywhere."""
    return legible(name).replace("\\", "%5C")


def copy_hashed(original: Path, copy: Path) -> str:
    """Copy a file for no more readers than it has. Gives the SHA-256 of the very bytes copied."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    opener = partial(os.open, mode=0o600 | readers_in(copy.parent, original))
    with original.open("rb") as source, open(copy, "xb", opener=opener) as target:
        while block := source.read(_BLOCK):
            digest.update(block)
            target.write(block)
    return digest.hexdigest()


def hard_link(earlier: Path, path: Path, readers: int) -> bool:
    """Make `path` a second name of an earlier run's file, if the disk can. Says if it did.

    Both names have the same rights, so not unless those are what a new file would get.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        theirs, ours = earlier.stat(), path.parent.stat()
        rights = (theirs.st_uid, theirs.st_gid, theirs.st_mode & ANYONE)
        if rights == (ours.st_uid, ours.st_gid, readers):
            with replacing(path) as unfinished:
                unfinished.hardlink_to(earlier.resolve())
            return True
    return False


def readers_in(folder: Path, original: Path) -> int:
    """The read bits, for group and others, that a user's figures may have in `folder`."""
    folder, original = folder.resolve(), original.resolve()
    readers, group = ANYONE, folder.stat().st_gid
    # A closed folder guards the original too, unless it guards the copy as well.
    for path in (original, *(each for each in original.parents if each not in folder.parents)):
        status = path.stat()
        allowed = (status.st_mode if path == original else status.st_mode << 2) & ANYONE
        if allowed != ANYONE:
            readers &= allowed & 0o040 if status.st_gid == group else 0
    return readers


def readers_of(files: Iterable[Path]) -> int:
    """The read bits, for group and others, that all these files of ours have."""
    return reduce(and_, (file.stat().st_mode for file in files), ANYONE)


def close_to_others(path: Path, readers: int) -> None:
    """Take all rights to a file or folder from whoever is not among the `readers`."""
    if readers != ANYONE:
        path.chmod(path.stat().st_mode & (0o7700 | readers | readers >> 1 | readers >> 2))


def discard(path: Path) -> bool:
    """Remove a file or folder of ours, or warn that it stays. A link is never followed."""
    try:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif os.path.lexists(path):
            path.unlink()
    except OSError as error:
        warn(f"{path} could not be removed: {error.strerror or error}. Remove it by hand.")
        return False
    return True


def set_aside(path: Path) -> Path:
    """Free a name that we need, from a file that may be somebody's work."""
    names = (path.with_stem(f"{path.stem}-kept-{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    warn(f"{path} may hold your own work, so it was not overwritten: it is now {kept.name}.")
    return kept


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, would survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network and shared file systems cannot be asked, above all of a folder.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)


@contextmanager
def needing_space(folder: Path, outcome: str) -> Iterator[None]:
    """Around work that writes to `folder`: if its disk fills, say which, and what came of it."""
    try:
        yield
    except Exception as error:
        if not is_disk_full(error):
            raise
        if re.fullmatch(rf"{_SCRATCH}\w{{8}}", folder.name) and folder.parent == Path(gettempdir()):
            raise SmeImpactError(
                f"The temporary folder {folder.parent} is full. "
                "Free some space there, or set TMPDIR to a folder that has more."
            ) from error
        raise SmeImpactError(
            f"The disk that holds {folder} is full, so {outcome}. "
            "Free some space (`sme-impact prune` removes old runs) and run again."
        ) from error


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder under TMPDIR, for as long as it is needed."""
    with TemporaryDirectory(prefix=_SCRATCH) as name, needing_space(Path(name), "work stopped"):
        yield Path(name)


@contextmanager
def replacing(path: Path, readers: int = ANYONE) -> Iterator[Path]:
    """Give a path to write, which then becomes `path` in one step: no reader sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{uuid4().hex}.unfinished")
    try:
        if readers != ANYONE:
            unfinished.touch(mode=0o600 | readers)
        yield unfinished
        try:
            unfinished.replace(path)
        except PermissionError as error:  # Windows lets nobody replace a file that is open.
            cause = "Access is denied, or another program has it open"
            raise PermissionError(error.errno, cause, str(path)) from error
    finally:
        discard(unfinished)


def write_new(path: Path, text: str) -> None:
    """For a file that people go on to edit: one that holds anything else is never replaced."""
    if path.exists() and not (path.is_file() and path.read_bytes() in (b"", text.encode())):
        raise UsageError(f"{path} exists, with other figures. Choose another name, or remove it.")
    with replacing(path) as unfinished:
        unfinished.write_bytes(text.encode())


def as_parquet(frame: pl.DataFrame, **options: Any) -> memoryview:
    """For us to write: Polars may report a full disk as a fault in the file's format."""
    content = BytesIO()
    frame.write_parquet(content, **options)
    return content.getbuffer()


def write_parquet(frame: pl.DataFrame, path: Path) -> None:
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        whole = max(1, frame.height)  # One row group is smaller than several, and sooner written.
        file.write(as_parquet(frame, compression="zstd", compression_level=1, row_group_size=whole))
        if hasattr(os, "posix_fadvise"):  # Starts the disk on it now, which `sync` would wait for.
            with suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def parquet_files(folder: Path) -> list[Path]:
    """Not the hidden ones: on a share, macOS gives each file a twin named `._NAME`."""
    return sorted(folder.glob("[!.]*.parquet"))


def scan_parquet(path: Path) -> pl.LazyFrame:
    """A folder's name may hold `[`, `*` or `=`, which Polars would otherwise interpret."""
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def require_svg(path: Path) -> None:
    if path.suffix.lower() != ".svg":
        raise UsageError(f"The chart is SVG, so {path} must end in .svg.")


def write_svg(path: Path, svg: str) -> None:
    require_svg(path)
    with needing_space(path, "no chart was written"), replacing(path) as unfinished:
        unfinished.write_text(svg, encoding="utf-8")
