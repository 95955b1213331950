"""An Excel workbook: find the sheet and its header, and write each cell as text that cannot be
misread."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import polars as pl

from sme_impact.flows.intake.formats import raw
from sme_impact.flows.intake.formats.raw import RawPart, RawTable, Row
from sme_impact.flows.intake.formats.typed_files import choose, unread
from sme_impact.flows.intake.formats.xlsx import Cell, Workbook
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.validation.numbers import typed

# Rows are held as Python objects until a part is full.
_PART_CELLS = 1_000_000
_POWERS: dict[str | None, int] = {"thousands": 3, "millions": 6}
_DAMAGE = (BadZipFile, zlib.error, EOFError, ParseError, LookupError, ValueError, RuntimeError)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Workbook]:
    try:
        with ZipFile(path) as archive:
            unpacked = sum(each.file_size for each in archive.infolist())
            raw.limit_unpacked(name, unpacked, path.stat().st_size)
            if "xl/workbook.xml" not in archive.NameToInfo:
                raise DataRefused(
                    f"{name} is a zip archive, or a spreadsheet that is not xlsx. Unpack it, or "
                    "save it as xlsx or CSV."
                )
            yield Workbook(archive)
    except _DAMAGE as error:
        raise DataRefused(
            f"{name} is a truncated or damaged xlsx file. Ask for it again. ({error})"
        ) from error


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


def _heads(book: Workbook, spec: TableSpec) -> dict[str, list[Row]]:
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
    book: Workbook, sheet: str, head: list[Row], spec: TableSpec, scratch: Path, max_rows: int
) -> RawTable:
    header_line, headers = head[-1][0], raw.tidy(head[-1][1])
    figures, unchanged = spec.figures(headers), spec.unchanged(headers)
    rows = (row for row in book.rows(sheet) if row[0] > header_line)
    parts: list[RawPart] = []
    worded: set[int] = set()  # Places with anything but plain numbers.
    fractional: set[int] = set()
    while some := list(islice(rows, max(1, min(max_rows, _PART_CELLS // len(headers))))):
        width = max(len(headers), *(max(cells) + 1 for _, cells in some))
        raw.limit_columns(spec.name, width)
        headers += [""] * (width - len(headers))
        columns = [pl.Series(LINE, [line for line, _ in some])]
        for place in range(width):
            cells = [row.get(place) for _, row in some]
            if place in figures:
                unit = figures[place] or ("percent" if _all_percent(cells) else None)
                texts = [cell and _figure(cell, unit) for cell in cells]
                columns.append(pl.Series(str(place), texts, pl.String))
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
        form=f'Excel workbook, sheet "{sheet}", header on row {header_line}',
        headers=headers,
        parts=[raw.Ready(partial(_widened, part, len(headers))) for part in parts],
        titles=raw.titles(head[:-1]),
        warnings=list(_warnings(book, header_line)),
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
    if (style.size or style.commas) and (size := style.size or unit) in _POWERS:
        power = _POWERS[size] - 3 * style.commas - _POWERS.get(unit, 0)
        value = float(Decimal(repr(value)).scaleb(power))
    return style.currency + typed(_digits(value)) + "%" * style.percent_sign


def _warnings(book: Workbook, header_line: int) -> Iterator[str]:
    if book.hidden_rows:
        yield f"Hidden or filtered rows were read like the others: {book.hidden_rows:,} of them."
    for cells in book.merged:
        lines = [int(line) for line in re.findall(r"\d+", cells)]
        if header_line < min(lines, default=0) < max(lines, default=0):
            yield f"Merged cells, such as {cells}, give their value to their first row only."
            return
