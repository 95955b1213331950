"""Packed files: gzip, bzip2 and xz around one file, and zip around any number."""

import bz2
import gzip
import lzma
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import BadZipFile, ZipFile

from sme_impact.flows.files import is_companion, is_temporary
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.raw import limit_unpacked

_BLOCK = 1 << 20
_PACKERS: dict[str, tuple[bytes, Callable[[Path], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_DAMAGE = (EOFError, OSError, BadZipFile, zlib.error, lzma.LZMAError)


@contextmanager
def _unpacking(name: str, form: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if getattr(error, "errno", None):  # A full disk is no fault of the file.
            raise
        raise DataRefused(
            f"{name} is a truncated or damaged {form} file ({error}). Ask for the file again."
        ) from error


def unpacked(path: Path, head: bytes, name: str, scratch: Path) -> Path:
    """The file itself, unless it is packed."""
    for form, (signature, opener) in _PACKERS.items():
        if re.match(signature, head):
            target = scratch_file(scratch, ".unpacked")
            with _unpacking(name, form), opener(path) as packed, target.open("wb") as file:
                while block := packed.read(_BLOCK):
                    file.write(block)
                    limit_unpacked(name, file.tell(), path.stat().st_size)
            return target
    return path


@contextmanager
def open_zip(path: Path, name: str) -> Iterator[ZipFile]:
    """Python never unpacks more of a member than its stated size, so the limit is tried first."""
    with _unpacking(name, "xlsx or zip"), ZipFile(path) as archive:
        members = archive.infolist()
        limit_unpacked(name, sum(each.file_size for each in members), path.stat().st_size)
        if any(each.flag_bits & 1 for each in members):
            raise DataRefused(f"{name} is locked by a password. Unpack it.")
        for each in members:  # Some Windows programs put \ between folders.
            each.filename = each.filename.replace("\\", "/")
            archive.NameToInfo[each.filename] = each
        yield archive


def unzip(archive: ZipFile, name: str, scratch: Path) -> dict[str, Path]:
    """The files that a folder would give, by their names. No name is used as a path."""
    members = {}
    for member in sorted(archive.infolist(), key=lambda each: each.filename):
        inner = PurePosixPath(member.filename)
        if member.is_dir() or is_companion(inner) or any(map(is_temporary, map(Path, inner.parts))):
            continue
        if str(inner) in members:
            raise DataRefused(f"{name} holds two files named {inner}. Keep one.")
        members[str(inner)] = target = scratch_file(scratch, ".unpacked")
        try:
            with archive.open(member) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except NotImplementedError as error:
            raise DataRefused(
                f"{name} is packed in a way that we cannot read. Unpack it."
            ) from error
    if not members:
        raise DataRefused(f"{name} is a zip archive with no table in it. Ask for the file again.")
    return members
