"""Open a file by what it holds. Its name may lie: banks save text as .xls and workbooks as .csv."""

import math
import re
import shutil
from pathlib import Path

from sme_impact.flows.files import portable
from sme_impact.flows.intake.formats.delimited import open_delimited
from sme_impact.flows.intake.formats.json_array import as_lines, is_array
from sme_impact.flows.intake.formats.json_lines import open_json_lines
from sme_impact.flows.intake.formats.raw import RawTable, scratch_file
from sme_impact.flows.intake.formats.text_files import as_utf8, blocks, gunzip
from sme_impact.flows.intake.formats.typed_files import open_duckdb, open_parquet
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.schemas.errors import DataRefused, UsageError

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel 97-2003 workbook, or one locked by a password",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "an Arrow file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}
_ENCODINGS = {"cp1252": "Windows-1252"}


def open_file(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    name = spec.name
    try:
        head = next(blocks(path), b"")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if any(portable(part) != part for part in path.parts[1:]):  # DuckDB could not open it.
        path = Path(shutil.copyfile(path, scratch_file(scratch, ".copy")))
    if head.startswith(b"\x1f\x8b"):
        path = gunzip(path, name, scratch)
        head = next(blocks(path), b"")

    if head.startswith(b"PAR1"):
        return open_parquet(path, spec, max_rows)
    if head[8:12] == b"DUCK" and b"\0" in head[:32]:
        return open_duckdb(path, spec, scratch, max_rows)
    if head.startswith(b"PK\x03\x04"):
        from sme_impact.flows.intake.formats.workbook import open_workbook

        return open_workbook(path, spec, scratch, max_rows)
    for signature, what in _FOREIGN.items():
        if head.startswith(signature):
            raise _foreign(name, what)

    if is_array(head):
        path, _ = as_utf8(path, spec, scratch, longest_line=math.inf)
        table = open_json_lines(as_lines(path, name, scratch), spec, max_rows)
        table.form = "JSON array"
        return table

    path, encoding = as_utf8(path, spec, scratch)
    text = next(blocks(path), b"")[:1000].removeprefix(b"\xef\xbb\xbf")
    start = b"".join(text.split()).lower()
    if start.startswith((b"<?xml", b"<html", b"<!doctype", b"<table")):
        raise _foreign(name, "a web page or XML")
    if re.match(rb'((#|//|```).*\n)*\s*\{\s*"', text):
        table = open_json_lines(path, spec, max_rows)
    else:
        table = open_delimited(path, spec, scratch, max_rows)
    table.form = f"{_ENCODINGS.get(encoding, encoding.upper())} {table.form}"
    return table


def _foreign(name: str, what: str) -> DataRefused:
    return DataRefused(f"{name} is {what}. Save it as CSV, xlsx, Parquet or JSON Lines.")
