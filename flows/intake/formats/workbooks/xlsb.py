"""The cells of an xlsb file. The records are those of Microsoft's [MS-XLSB], section 2.3."""

from collections.abc import Iterator
from io import BufferedReader
from struct import pack, unpack, unpack_from
from typing import IO, cast
from zipfile import ZipFile

from sme_impact.flows.intake.formats.workbooks.cells import (
    BUILT_IN_FORMATS,
    ERRORS,
    PLAIN,
    Cell,
    Rows,
    Style,
    Workbook,
    style_of,
)
from sme_impact.flows.intake.formats.workbooks.package import links_of

_ROW, _SHARED_TEXT, _FORMAT, _STYLE, _END_OF_CELLS = 0, 19, 44, 47, 146
_PROPERTIES, _SHEET, _MERGED, _CELL_STYLES, _END_OF_CELL_STYLES = 153, 156, 176, 617, 618
# A formula's record starts like that of the value that it gave.
_BLANK, _SHORT_NUMBER, _SHARED, _RICH_TEXT = 1, 2, 7, 62
_ERROR, _BOOLEAN, _NUMBER, _TEXT = (3, 11), (4, 10), (5, 9), (6, 8)
# The same as records 1 to 7, for the next place, which they do not state.
_IN_NEXT_PLACE = range(12, 19)


class Xlsb(Workbook):
    form = "Excel binary workbook"

    def __init__(self, archive: ZipFile, main: str) -> None:
        self._archive = archive
        links = links_of(archive, main)
        self.sheets: dict[str, str] = {}
        for kind, record in self._records(main):
            if kind == _PROPERTIES:
                self.since_1904 = bool(record[0] & 1)
            elif kind == _SHEET and record[8:12] != b"\xff" * 4:  # Else it has no part.
                link = _text(record, 8)
                self.sheets[_text(record, 12 + 2 * len(link))] = links[link]
        shared = self._records(links.get("sharedStrings"))
        self._strings = [_text(record, 1) for kind, record in shared if kind == _SHARED_TEXT]
        self._styles = dict(enumerate(self._number_styles(links.get("styles"))))

    def _records(self, part: str | None) -> Iterator[tuple[int, bytes]]:
        if part is not None:
            with BufferedReader(cast("BufferedReader", self._archive.open(part))) as file:
                while file.peek(1):
                    kind = _whole_number(file)
                    yield kind, file.read(_whole_number(file))

    def _number_styles(self, part: str | None) -> Iterator[Style]:
        patterns, of_cells = dict(BUILT_IN_FORMATS), False
        for kind, record in self._records(part):
            if kind == _FORMAT:
                patterns[unpack_from("<H", record)[0]] = _text(record, 2)
            elif kind in (_CELL_STYLES, _END_OF_CELL_STYLES):
                of_cells = kind == _CELL_STYLES
            elif kind == _STYLE and of_cells:
                yield style_of(patterns.get(unpack_from("<H", record, 2)[0], ""))

    def rows(self, sheet: str) -> Rows:
        self.hidden_rows, self.merged = 0, []
        cells: dict[int, Cell] = {}
        line, place, hidden = 0, -1, False
        for kind, record in self._records(self.sheets[sheet]):
            if kind in _IN_NEXT_PLACE:
                kind, record = kind - 11, pack("<I", place + 1) + record
            if _BLANK <= kind <= 11 or kind == _RICH_TEXT:
                place, style = unpack_from("<II", record)
                if cell := self._cell(kind, record, self._styles.get(style & 0xFFFFFF, PLAIN)):
                    cells[place] = cell
            elif kind in (_ROW, _END_OF_CELLS):
                if cells:
                    self.hidden_rows += hidden
                    yield line, cells
                cells, place = {}, -1
                if kind == _ROW:
                    line, hidden = unpack_from("<I", record)[0] + 1, bool(record[11] & 0x10)
            elif kind == _MERGED:
                top, bottom, left, right = unpack_from("<IIII", record)
                self.merged.append((top + 1, left, bottom + 1, right))
        if cells:
            raise EOFError("the sheet stops in the middle of a row")

    def _cell(self, kind: int, record: bytes, style: Style) -> Cell:
        if kind in _NUMBER:
            return self.number(unpack_from("<d", record, 8)[0], style)
        if kind == _SHORT_NUMBER:  # 30 bits of a whole number or a double, perhaps in hundredths.
            (bits,) = unpack_from("<i", record, 8)
            value = bits >> 2 if bits & 2 else unpack("<d", pack("<ii", 0, bits & ~3))[0]
            return self.number(value / (100 if bits & 1 else 1), style)
        if kind == _SHARED:
            return self._strings[int(unpack_from("<I", record, 8)[0])]
        if kind in _BOOLEAN:
            return "true" if record[8] else "false"
        if kind in _ERROR:
            return ERRORS.get(record[8], "#ERROR!")
        return "" if kind == _BLANK else _text(record, 8 if kind in _TEXT else 9)


def _whole_number(file: IO[bytes]) -> int:
    """Seven bits a byte, the lowest first. The eighth says that more follow."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = file.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


def _text(record: bytes, at: int) -> str:
    (letters,) = unpack_from("<I", record, at)
    return record[at + 4 : at + 4 + 2 * letters].decode("utf-16-le", errors="replace")
