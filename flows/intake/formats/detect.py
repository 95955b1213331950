"""Open a file by what it holds. Its name may lie: banks save text as .xls and workbooks as .csv."""

import math
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath

from sme_impact.flows.files import portable
from sme_impact.flows.intake.formats.archives import open_zip, unpacked, unzip
from sme_impact.flows.intake.formats.delimited import open_delimited
from sme_impact.flows.intake.formats.json_lines import is_array, open_json_array, open_json_lines
from sme_impact.flows.intake.formats.many_files import column_folders, is_one_of_many, open_many
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.flows.intake.formats.statistical import open_statistical, statistical_form
from sme_impact.flows.intake.formats.text_files import as_utf8
from sme_impact.flows.intake.formats.typed_files import (
    choose,
    open_arrow,
    open_duckdb,
    open_parquet,
    unread,
)
from sme_impact.flows.intake.formats.workbook import is_workbook, open_workbook
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.transforms.intake.doubts import Unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import RawTable

_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"SQLite format": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBase table",
    rb"ORC.{0,300}\0": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"FEA1": "a Feather file of version 1",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"(RD[ABX]\d\n)?X\n\0\0\0": "an R data file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"-----BEGIN PGP": "encrypted with PGP",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard",
    rb"\x04\x22\x4d\x18": "packed with LZ4",
}
_ENCODINGS = {"cp1252": "Windows-1252"}


def open_files(
    files: Mapping[str, Path], spec: TableSpec, scratch: Path, max_rows: int
) -> RawTable:
    """One table, from one file or from many, by their paths in its folder."""
    (name, path), *others = files.items()
    if not others and not column_folders(PurePath(name)).parts:
        return open_file(path, spec, scratch, max_rows)
    return open_many(files, spec, partial(open_file, scratch=scratch, max_rows=max_rows))


def open_file(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    if (members := zipped_files(path, spec.name, scratch)) is not None:
        return _open_zip(members, spec, scratch, max_rows)
    if any(portable(part) != part for part in path.parts[1:]):  # DuckDB could not open it.
        path = Path(shutil.copyfile(path, scratch_file(scratch, ".copy")))
    path = unpacked(path, _head(path), spec.name, scratch)
    head = _head(path)

    if head.startswith(b"PAR1"):
        return open_parquet(path, spec, max_rows)
    if head.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return open_arrow(path, spec, scratch, max_rows)
    if head[8:12] == b"DUCK" and b"\0" in head[:32]:
        return open_duckdb(path, spec, scratch, max_rows)
    if is_workbook(path, spec.name):
        return open_workbook(path, spec, scratch, max_rows)
    if form := statistical_form(head):
        return open_statistical(path, form, spec, scratch, max_rows)
    for signature, what in _FOREIGN.items():
        if re.match(signature, head, re.DOTALL):
            raise _foreign(spec.name, what)
    if is_array(head):
        path, _ = as_utf8(path, spec, scratch, longest_line=math.inf)
        return open_json_array(path, spec, scratch, max_rows)

    path, encoding = as_utf8(path, spec, scratch)
    text = _head(path)[:1000].removeprefix(b"\xef\xbb\xbf")
    start = b"".join(text.split()).lower()
    if start.startswith((b"<?xml", b"<html", b"<!doctype", b"<table")):
        raise _foreign(spec.name, "a web page or XML")
    if re.match(rb'\s*\{\s*\n\s*"', text):
        raise _foreign(spec.name, "JSON, but neither an array of objects nor an object a line")
    if re.match(rb'((#|//|```).*\n)*\s*\{\s*"', text):
        table = open_json_lines(path, spec, max_rows)
    else:
        table = open_delimited(path, spec, scratch, max_rows)
    return replace(table, form=f"{_ENCODINGS.get(encoding, encoding.upper())} {table.form}")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def zipped_files(path: Path, name: str, scratch: Path) -> dict[str, Path] | None:
    """The files of a zip archive, unpacked; or None for anything else, a workbook included."""
    if not _is_archive(path, name):
        return None
    with open_zip(path, name) as archive:
        members = unzip(archive, name, scratch)
    for inner, member in members.items():
        if _is_archive(member, inner):
            raise DataRefused(f"{name} holds another archive, {inner}. Unpack it.")
    return members


def _is_archive(path: Path, name: str) -> bool:
    return _head(path).startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(path, name)


def _open_zip(members: dict[str, Path], spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    """Files that do not make up one table are chosen among, as sheets are."""
    if len(members) == 1 or all(is_one_of_many(PurePath(name)) for name in members):
        table = open_files(members, spec, scratch, max_rows)
        return replace(table, form=f"zip archive of {table.form}")
    sheet = spec.layout.file.sheet
    inner = spec.on_sheet(None) if sheet in members else spec
    tables = {
        name: open_file(path, replace(inner, name=f"{spec.name}/{name}"), scratch, max_rows)
        for name, path in members.items()
        if sheet not in members or name == sheet
    }
    try:
        chosen = choose(
            {name: tables[name].headers for name in tables}, spec.on_sheet(None), "file"
        )
    except Unresolved as doubt:
        raise doubt.adding("To read them all, unpack the archive.") from None
    table = tables[chosen]
    table.warnings += unread(list(members), chosen, "file")
    return replace(table, form=f'zip archive, file "{chosen}": {table.form}')


def _foreign(name: str, what: str) -> DataRefused:
    return DataRefused(f"{name} is {what}. Save it as CSV, xlsx, Parquet or JSON Lines.")
