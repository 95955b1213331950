"""The cells of an xlsx file."""

import re
from functools import cache
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from sme_impact.flows.intake.formats.books.cells import (
    BUILT_IN_FORMATS,
    PLAIN,
    Book,
    Cell,
    Rows,
    Style,
    style_of,
)
from sme_impact.flows.intake.formats.books.package import links_of, root_of


class Xlsx(Book):
    form = "Excel workbook"

    def __init__(self, archive: ZipFile, main: str) -> None:
        self._archive = archive
        links, book = links_of(archive, main), root_of(archive, main)
        self._space = book.tag.removesuffix("workbook")
        self.sheets: dict[str, str] = {
            sheet.get("name", ""): links[link]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link
        }
        self.since_1904 = _is_set(book, "workbookPr", "date1904")
        # Programs that cannot calculate store 0 for each formula, and ask Excel to work them out.
        self._uncalculated = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._strings = self._shared_strings(links.get("sharedStrings"))
        self._styles = self._number_styles(links.get("styles"))

    def _shared_strings(self, part: str | None) -> list[str]:
        strings = []
        if part is not None:
            with self._archive.open(part) as file:
                for _, element in iterparse(file):
                    if element.tag == self._space + "si":
                        strings.append(self._text(element))
                        element.clear()
        return strings

    def _text(self, element: Element) -> str:
        tag = self._space + "t"
        runs = element.findall(self._space + "r")
        text = "".join(run.findtext(tag) or "" for run in (element, *runs))
        if "_x" in text:
            text = re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)
        return text

    def _number_styles(self, part: str | None) -> dict[str | None, Style]:
        if part is None:
            return {}
        root = root_of(self._archive, part)
        patterns = {str(number): pattern for number, pattern in BUILT_IN_FORMATS.items()} | {
            each.get("numFmtId", ""): each.get("formatCode", "")
            for each in root.iterfind("{*}numFmts/{*}numFmt")
        }
        styles: dict[str | None, Style] = {
            str(place): style_of(patterns.get(each.get("numFmtId", ""), ""))
            for place, each in enumerate(root.iterfind("{*}cellXfs/{*}xf"))
        }
        return styles | {None: styles.get("0", PLAIN)}

    def rows(self, sheet: str) -> Rows:
        self.hidden_rows, self.merged = 0, []
        row_tag, merge_tag, line = self._space + "row", self._space + "mergeCell", 0
        with self._archive.open(self.sheets[sheet]) as file:
            for _, element in iterparse(file):
                if element.tag == row_tag:
                    line = int(element.get("r") or line + 1)
                    if cells := self._cells(element):
                        self.hidden_rows += element.get("hidden") in ("1", "true")
                        yield line, cells
                    element.clear()
                elif element.tag == merge_tag:
                    self.merged.append(element.get("ref", ""))

    def _cells(self, row: Element) -> dict[int, Cell]:
        cells: dict[int, Cell] = {}
        place, value_tag = -1, self._space + "v"
        for element in row:
            reference = element.get("r")
            place = _place(reference.rstrip("0123456789")) if reference else place + 1
            kind, value = element.get("t", "n"), element.findtext(value_tag)
            cell: Cell
            if kind == "s" and value:
                cell = self._strings[int(value)]
            elif kind == "inlineStr":
                cell = "".join(map(self._text, element))
            elif len(element) > (value is not None) and self._is_uncalculated(kind, value):
                cell = "=" + (element.findtext(self._space + "f") or "formula")
            elif not value:
                continue
            elif kind == "n":
                cell = self.number(float(value), self._styles.get(element.get("s"), PLAIN))
            else:
                cell = {"0": "false", "1": "true"}.get(value, value) if kind == "b" else value
            if cell:
                cells[place] = cell
        return cells

    def _is_uncalculated(self, kind: str, value: str | None) -> bool:
        """Only a formula that gives text may have given nothing, and then it has an empty value."""
        is_empty = value is None or (not value and kind != "str")
        return is_empty or (self._uncalculated and value == "0")


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(each.get(flag) in ("1", "true") for each in book.iterfind("{*}" + tag))


@cache
def _place(letters: str) -> int:
    """Column A is 0, and AA is 26."""
    return sum((ord(each) - 64) * 26**power for power, each in enumerate(letters[::-1])) - 1
