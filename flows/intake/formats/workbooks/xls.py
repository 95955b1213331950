"""The cells of an Excel 97-2003 file."""

import io
from pathlib import Path

import xlrd

from sme_impact.flows.intake.formats.workbooks.cells import (
    BUILT_IN_FORMATS,
    ERRORS,
    PLAIN,
    Cell,
    Rows,
    Workbook,
    style_of,
)

DAMAGE = (xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError)
# xlrd spells these with $, though Excel shows the currency of whoever opens the file.
_OF_THE_LOCALE = (5, 6, 7, 8, 42, 44)


class Xls(Workbook):
    form = "Excel 97-2003 workbook"

    def __init__(self, path: Path) -> None:
        self._book = book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            logfile=io.StringIO(),
            formatting_info=True,
            ragged_rows=True,
        )
        self.sheets = dict.fromkeys(book.sheet_names())
        self.since_1904 = bool(book.datemode)
        stated = {each.format_key: each.format_str for each in book.format_list}
        known = {key: each.format_str for key, each in book.format_map.items()}
        patterns = known | dict.fromkeys(_OF_THE_LOCALE) | BUILT_IN_FORMATS | stated
        self._styles = {
            place: style_of(pattern)
            for place, each in enumerate(book.xf_list)
            if (pattern := patterns.get(each.format_key))
        }

    def rows(self, sheet: str) -> Rows:
        table = self._book.sheet_by_name(sheet)
        self.hidden_rows = 0
        self.merged = [
            (top + 1, left, end, right - 1) for top, end, left, right in table.merged_cells
        ]
        for at in range(table.nrows):
            row = enumerate(map(self._cell, table.row(at)))
            if cells := {place: cell for place, cell in row if cell}:
                self.hidden_rows += at in table.rowinfo_map and table.rowinfo_map[at].hidden
                yield at + 1, cells

    def _cell(self, cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return self.number(float(cell.value), self._styles.get(cell.xf_index, PLAIN))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return "true" if cell.value else "false"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ERRORS.get(cell.value, "#ERROR!")
        return str(cell.value)
