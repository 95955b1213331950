"""The cells of an xlsx file, a row at a time.

Libraries that return columns drop what decides a figure: whether a cell is a number or text, is
shown as a percentage, is an error, or is a formula never calculated. So this reads the XML.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from posixpath import join, normpath
from xml.etree.ElementTree import Element, iterparse, parse
from zipfile import ZipFile

from sme_impact.flows.intake.headers import units_in
from sme_impact.transforms.validation.dates import from_serial

_BUILT_IN_FORMATS = {
    **dict.fromkeys(("9", "10"), "0%"),
    **dict.fromkeys(("14", "15", "16", "17", "22"), "yyyy-mm-dd"),
}
_LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]')
_CURRENCY = re.compile(r"\[\$([^\]-]*)[^\]]*\]|([€$£¥]|\b(?:USD|GBP|CHF)\b)")


@dataclass(frozen=True)
class Style:
    """What a number format says of its cells."""

    date: bool = False
    percent: bool = False  # 0.45 is shown as 45%.
    percent_sign: bool = False  # 45 is shown as 45%.
    currency: str = ""
    digits: int = 0  # With zeros in front, as in 00123.
    size: str | None = None  # 12 is shown as 12 k€.
    commas: int = 0  # With one, 12000 is shown as 12.

    @classmethod
    def of(cls, pattern: str) -> "Style":
        pattern = pattern.split(";")[0]
        codes = _LITERAL.sub("", pattern)
        marks = (found[1] or found[2] for found in _CURRENCY.finditer(re.sub("_.", "", pattern)))
        words = units_in(re.sub(r'["\\]|[_*].|\[\$|[-\]#0?,.]', "", pattern))
        scaling = re.search(r"[#0?](,+)(?![,#0?])", codes)
        return cls(
            date=re.search("[dy]", codes.lower().replace("standard", "")) is not None,
            percent="%" in codes,
            percent_sign="%" in pattern and "%" not in codes,
            currency=next(filter(None, marks), "").strip(),
            digits=codes.count("0") if re.fullmatch("[0 ]+", codes) else 0,
            size=next((unit for unit in words if unit in ("thousands", "millions")), None),
            commas=len(scaling[1]) if scaling else 0,
        )


PLAIN = Style()
Cell = str | tuple[float, Style]


class Workbook:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        links = self._root("xl/_rels/workbook.xml.rels")
        parts = {
            link.get("Id"): normpath(join("/xl", link.get("Target", "")))[1:] for link in links
        }
        by_type = {link.get("Type", "").rpartition("/")[2]: parts[link.get("Id")] for link in links}
        book = self._root("xl/workbook.xml")
        self._space = book.tag.removesuffix("workbook")
        self.sheets = {
            sheet.get("name", ""): parts[link]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        self._since_1904 = _is_set(book, "workbookPr", "date1904")
        # Programs that cannot calculate store 0 for each formula, and ask Excel to work them out.
        self._uncalculated = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._strings = self._shared_strings(by_type.get("sharedStrings"))
        self._styles = self._number_styles(by_type.get("styles"))
        # Of the last sheet that was read to its end.
        self.hidden_rows = 0
        self.merged: list[str] = []

    def _root(self, part: str) -> Element:
        with self._archive.open(part) as file:
            return parse(file).getroot()

    def _shared_strings(self, part: str | None) -> list[str]:
        strings = []
        if part in self._archive.NameToInfo:
            with self._archive.open(str(part)) as file:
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
        if part not in self._archive.NameToInfo:
            return {}
        root = self._root(str(part))
        patterns = _BUILT_IN_FORMATS | {
            each.get("numFmtId", ""): each.get("formatCode", "")
            for each in root.iterfind("{*}numFmts/{*}numFmt")
        }
        return {
            str(place): Style.of(patterns[number])
            for place, each in enumerate(root.iterfind("{*}cellXfs/{*}xf"))
            if (number := each.get("numFmtId", "")) in patterns
        }

    def rows(self, sheet: str) -> Iterator[tuple[int, dict[int, Cell]]]:
        """The number of each row that holds something, and its cells by place."""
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
                cell = self._number(float(value), self._styles.get(element.get("s"), PLAIN))
            else:
                cell = {"0": "false", "1": "true"}.get(value, value) if kind == "b" else value
            if cell:
                cells[place] = cell
        return cells

    def _is_uncalculated(self, kind: str, value: str | None) -> bool:
        return (not value and kind != "str") or (self._uncalculated and value == "0")

    def _number(self, value: float, style: Style) -> Cell:
        if style.date and 0 <= value < 2_958_466:  # Up to the year 9999.
            moment = from_serial(value, since_1904=self._since_1904)
            return str(moment).removesuffix(" 00:00:00")
        return value, style


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(each.get(flag) in ("1", "true") for each in book.iterfind("{*}" + tag))


@cache
def _place(letters: str) -> int:
    """Column A is 0, and AA is 26."""
    return sum((ord(each) - 64) * 26**power for power, each in enumerate(letters[::-1])) - 1
