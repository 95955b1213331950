"""A workbook: find the sheet and its header, and lay its cells out as a table."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import ZipFile

import polars as pl

from sme_impact.flows.intake.formats.archives import open_zip
from sme_impact.flows.intake.formats.scratch import stage
from sme_impact.flows.intake.formats.typed_files import choose, unread
from sme_impact.flows.intake.formats.workbooks.cells import MOST_PLACES, Block, PastLimit, Workbook
from sme_impact.flows.intake.formats.workbooks.ods import Ods
from sme_impact.flows.intake.formats.workbooks.package import main_part
from sme_impact.flows.intake.formats.workbooks.texts import SheetColumn, shown
from sme_impact.flows.intake.formats.workbooks.xls import DAMAGE, Xls
from sme_impact.flows.intake.formats.workbooks.xlsb import Xlsb
from sme_impact.flows.intake.formats.workbooks.xlsx import Xlsx
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import RawPart, RawTable, Row
from sme_impact.transforms.slices import spread

_DAMAGE = (ParseError, LookupError, ValueError, RuntimeError, struct.error, *DAMAGE)
_XLS, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_workbook(path: Path, name: str) -> bool:
    """Or another office document, which will be refused as such."""
    if _signature(path) != _ZIP:
        return _signature(path) == _XLS
    with open_zip(path, name) as archive:
        return bool({"_rels/.rels", "xl/workbook.xml", "content.xml"} & set(archive.namelist()))


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Workbook]:
    try:
        with nullcontext() if _signature(path) == _XLS else open_zip(path, name) as archive:
            workbook = _zipped_workbook(archive, name) if archive else Xls(path)
            workbook.spare_letters = max(raw.UNPACKED_FLOOR, raw.MOST_PACKING * path.stat().st_size)
            yield workbook
    except PastLimit as error:
        raise DataRefused(
            f"{name} is past the limit: {error}. Save its table alone, or as CSV."
        ) from error
    except _DAMAGE as error:
        raise DataRefused(
            f"{name} is a truncated or damaged workbook, is locked by a password, or is another "
            f"kind of document. Ask for it again, with no password. ({error})"
        ) from error


def _zipped_workbook(archive: ZipFile, name: str) -> Workbook:
    main = main_part(archive)
    if main and not main.startswith(("word/", "ppt/")):
        return (Xlsb if main.endswith(".bin") else Xlsx)(archive, main)
    if "mimetype" in archive.NameToInfo and b"spreadsheet" in archive.read("mimetype"):
        return Ods(archive)
    raise DataRefused(f"{name} is a text document or slides. Save its table as CSV or xlsx.")


def open_workbook(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    with _opened(path, spec.name) as workbook:
        heads = _heads(workbook, spec)
        if not heads and spec.layout.file.header_row:
            raise raw.no_header(spec)
        sheet = choose({name: rows[-1][1] for name, rows in heads.items()}, spec, "sheet")
        table = _read_sheet(workbook, sheet, heads[sheet], spec, scratch, max_rows)
    table.warnings += unread(list(heads), sheet, "sheet")
    return table


def sheet_headers(path: Path, spec: TableSpec) -> dict[str, list[str]]:
    with _opened(path, spec.name) as workbook:
        return {name: rows[-1][1] for name, rows in _heads(workbook, spec).items()}


def _heads(workbook: Workbook, spec: TableSpec) -> dict[str, list[Row]]:
    """Each sheet's rows, down to its header."""
    heads, most = {}, raw.HEAD_ROWS + (spec.layout.file.header_row or 0)
    for sheet in workbook.sheets:
        rows = [
            (line, [shown(cells.get(at, "")) for at in range(min(max(cells) + 1, MOST_PLACES))])
            for line, cells in workbook.counted(islice(workbook.rows(sheet), most))
        ]
        if (at := raw.find_header(rows := raw.headed(rows, spec), spec)) is not None:
            heads[sheet] = rows[: at + 1]
    return heads


def _read_sheet(
    workbook: Workbook, sheet: str, head: list[Row], spec: TableSpec, scratch: Path, max_rows: int
) -> RawTable:
    header_line, headers = head[-1][0], raw.tidy(head[-1][1])
    figures, unchanged = spec.figures(headers), spec.unchanged(headers)
    parts: list[RawPart] = []
    worded: set[int] = set()  # Places with anything but plain numbers.
    fractional: set[int] = set()
    formats: dict[int, str] = {}
    last = header_line
    for block in workbook.blocks(sheet):
        lines, found = _columns(block, header_line, headers, spec.name)
        headers += [""] * (max(found) + 1 - len(headers))
        columns = {LINE: lines}
        for place, column in found.items():
            if place in figures:
                columns[str(place)] = column.as_figures(figures[place])
                if unknown := next((each.unknown for each in column.used if each.unknown), None):
                    formats.setdefault(place, unknown)
            if place not in figures or place in unchanged:
                name = AS_WRITTEN.format(place) if place in figures else str(place)
                columns[name] = column.as_shown()
                if column.is_worded:
                    worded.add(place)
                elif column.is_fractional:
                    fractional.add(place)
        for rows in pl.DataFrame(columns).iter_slices(max_rows):
            last = rows[LINE][-1]
            parts.append(stage(raw.without_empty_rows(rows), scratch))
    hidden = workbook.hidden_rows
    return RawTable(
        form=f'{workbook.form}, sheet "{sheet}", header on row {header_line}',
        headers=headers,
        parts=[raw.Edited(part, partial(_widened, len(headers))) for part in parts],
        titles=raw.titles(head[:-1]),
        warnings=[f"Hidden or filtered rows were read like the others: {hidden:,} of them."]
        if hidden
        else [],
        merged={
            left: top
            for top, left, bottom, right in workbook.merged
            if header_line < top < bottom and left == right
        },
        formats=formats,
        lines=last,
        numbers={
            str(place): pl.Float64() if place in fractional else pl.Int64()
            for place in range(len(headers))
            if place not in worded and (place not in figures or place in unchanged)
        },
    )


def _columns(
    block: Block, below: int, headers: list[str], name: str
) -> tuple[pl.Series, dict[int, SheetColumn]]:
    """The lines of the rows `below` the header, and each place that has a header or a cell."""
    cells = block.cells.filter(pl.col(LINE) > below).with_columns(pl.col("row").rle_id())
    lines = cells.filter(pl.col("row").is_first_distinct())[LINE]
    by_place = cells.drop(LINE).partition_by("place", as_dict=True)
    places = {at for at, header in enumerate(headers) if header} | {at for (at,) in by_place}
    raw.limit_columns(name, max(places) + 1)
    if len(lines) * len(places) > 20_000_000:
        raise PastLimit(f"its cells are scattered over {len(places):,} columns, nearly all empty")
    columns = {}
    for place in sorted(places):
        own = by_place.get((place,), cells.clear())
        rows = spread(own.select("text", "number", "style"), own["row"], len(lines))
        columns[place] = SheetColumn(rows, block.styles)
    return lines, columns


def _widened(width: int, rows: pl.DataFrame) -> pl.DataFrame:
    """With its empty columns. A constant takes no memory."""
    places = [str(place) for place in range(width)]
    rows = complete(rows, dict.fromkeys(places, Column("text", "")))
    return rows.select(LINE, *places, pl.exclude(LINE, *places))
