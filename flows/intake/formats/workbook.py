"""A workbook: find the sheet and its header, and write each cell as text that cannot be misread."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import ZipFile

import polars as pl

from sme_impact.flows.intake.formats import raw
from sme_impact.flows.intake.formats.archives import open_zip
from sme_impact.flows.intake.formats.books.cells import Book, Cell
from sme_impact.flows.intake.formats.books.ods import Ods
from sme_impact.flows.intake.formats.books.package import main_part
from sme_impact.flows.intake.formats.books.xls import DAMAGE, Xls
from sme_impact.flows.intake.formats.books.xlsb import Xlsb
from sme_impact.flows.intake.formats.books.xlsx import Xlsx
from sme_impact.flows.intake.formats.raw import RawPart, RawTable, Row
from sme_impact.flows.intake.formats.typed_files import choose, unread
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.validation.numbers import typed

# Rows are held as Python objects until a part is full.
_PART_CELLS = 1_000_000
_POWERS: dict[str | None, int] = {"cents": -2, "thousands": 3, "millions": 6}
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
def _opened(path: Path, name: str) -> Iterator[Book]:
    try:
        if _signature(path) == _XLS:
            yield Xls(path)
        else:
            with open_zip(path, name) as archive:
                yield _zipped_book(archive, name)
    except _DAMAGE as error:
        raise DataRefused(
            f"{name} is a truncated or damaged workbook, is locked by a password, or is another "
            f"kind of document. Ask for it again, with no password. ({error})"
        ) from error


def _zipped_book(archive: ZipFile, name: str) -> Book:
    main = main_part(archive)
    if main and not main.startswith(("word/", "ppt/")):
        return (Xlsb if main.endswith(".bin") else Xlsx)(archive, main)
    if "mimetype" in archive.NameToInfo and b"spreadsheet" in archive.read("mimetype"):
        return Ods(archive)
    raise DataRefused(f"{name} is a text document or slides. Save its table as CSV or xlsx.")


def open_workbook(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    with _opened(path, spec.name) as book:
        heads = _heads(book, spec)
        if not heads and spec.layout.file.header_row:
            raise raw.no_header(spec)
        sheet = choose({name: rows[-1][1] for name, rows in heads.items()}, spec, "sheet")
        table = _read_sheet(book, sheet, heads[sheet], spec, scratch, max_rows)
    table.warnings += unread(list(heads), sheet, "sheet")
    return table


def sheet_headers(path: Path, spec: TableSpec) -> dict[str, list[str]]:
    with _opened(path, spec.name) as book:
        return {name: rows[-1][1] for name, rows in _heads(book, spec).items()}


def _heads(book: Book, spec: TableSpec) -> dict[str, list[Row]]:
    """Each sheet's rows, down to its header."""
    heads = {}
    for sheet in book.sheets:
        first = islice(book.rows(sheet), raw.HEAD_ROWS + (spec.layout.file.header_row or 0))
        rows = [
            (line, [_shown(cells.get(place, "")) for place in range(max(cells) + 1)])
            for line, cells in first
        ]
        if (at := raw.find_header(rows, spec)) is not None:
            heads[sheet] = rows[: at + 1]
    return heads


def _read_sheet(
    book: Book, sheet: str, head: list[Row], spec: TableSpec, scratch: Path, max_rows: int
) -> RawTable:
    header_line, headers = head[-1][0], raw.tidy(head[-1][1])
    figures, unchanged = spec.figures(headers), spec.unchanged(headers)
    rows = (row for row in book.rows(sheet) if row[0] > header_line)
    parts: list[RawPart] = []
    worded: set[int] = set()  # Places with anything but plain numbers.
    fractional: set[int] = set()
    formats: dict[int, str] = {}
    last = header_line
    while some := list(islice(rows, max(1, min(max_rows, _PART_CELLS // len(headers))))):
        width = max(len(headers), *(max(cells) + 1 for _, cells in some))
        raw.limit_columns(spec.name, width)
        headers += [""] * (width - len(headers))
        last = some[-1][0]
        columns = [pl.Series(LINE, [line for line, _ in some])]
        for place in range(width):
            cells = [row.get(place) for _, row in some]
            if place in figures:
                unit = figures[place] or ("percent" if _all_percent(cells) else None)
                texts = [cell and _figure(cell, unit) for cell in cells]
                columns.append(pl.Series(str(place), texts, pl.String))
                styles = (cell[1] for cell in cells if isinstance(cell, tuple))
                if unknown := next((style.unknown for style in styles if style.unknown), None):
                    formats.setdefault(place, unknown)
            if place not in figures or place in unchanged:
                name = AS_WRITTEN.format(place) if place in figures else str(place)
                texts = [cell and _shown(cell) for cell in cells]
                columns.append(pl.Series(name, texts, pl.String))
                for cell in filter(None, cells):
                    if isinstance(cell, str) or cell[1].digits > 1:
                        worded.add(place)
                        break
                    if cell[0] % 1 or abs(cell[0]) >= 1e15:
                        fractional.add(place)
        parts.append(raw.stage(raw.without_empty_rows(pl.DataFrame(columns)), scratch))
    return RawTable(
        form=f'{book.form}, sheet "{sheet}", header on row {header_line}',
        headers=headers,
        parts=[raw.Ready(partial(_widened, part, len(headers))) for part in parts],
        titles=raw.titles(head[:-1]),
        warnings=list(_warnings(book, header_line)),
        formats=formats,
        lines=last,
        numbers={
            str(place): pl.Float64() if place in fractional else pl.Int64()
            for place in range(len(headers))
            if place not in worded and (place not in figures or place in unchanged)
        },
    )


def _widened(part: RawPart, width: int) -> pl.DataFrame:
    """A sheet's later rows may have turned out to be wider."""
    return complete(part.read(), {str(place): Column("text", "") for place in range(width)})


def _digits(value: float) -> str:
    """Excel keeps 15 digits, so a longer whole number is written as the rounded one that it is."""
    if abs(value) >= 1e15:
        return f"{value:.14e}"
    return str(int(value)) if value.is_integer() else repr(value)


def _shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else _digits(cell[0]).zfill(cell[1].digits)


def _all_percent(cells: list[Cell | None]) -> bool:
    """Whether text such as "45%" stands among numbers that are all shown in the same way."""
    return any(isinstance(cell, str) and "%" in cell for cell in cells) and all(
        cell[1].percent for cell in cells if isinstance(cell, tuple)
    )


def _figure(cell: Cell, unit: str | None) -> str:
    if isinstance(cell, str):
        return cell
    value, style = cell
    # The cell holds a fraction, so it must not be divided again for being in a percent column.
    if style.percent and unit == "percent":
        return typed(f"{Decimal(repr(value)).scaleb(2):f}") + "%"
    # A size, in the format or the header, is that of the figure as the sheet shows it.
    size = style.unit or unit
    if (style.unit or style.commas) and size in _POWERS:
        power = _POWERS[size] - 3 * style.commas - _POWERS.get(unit, 0)
        value = float(Decimal(repr(value)).scaleb(power))
    elif style.unit == "basis_points":
        return typed(f"{Decimal(repr(value)).scaleb(-2):f}") + "%"
    elif style.unit:
        return f"{_digits(value)} {style.unit}"
    return style.currency + typed(_digits(value)) + "%" * style.percent_sign


def _warnings(book: Book, header_line: int) -> Iterator[str]:
    if book.hidden_rows:
        yield f"Hidden or filtered rows were read like the others: {book.hidden_rows:,} of them."
    for cells in book.merged:
        lines = [int(line) for line in re.findall(r"\d+", cells)]
        if header_line < min(lines, default=0) < max(lines, default=0):
            yield f"Merged cells, such as {cells}, give their value to their first row only."
            return
