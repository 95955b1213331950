"""The cells of an OpenDocument spreadsheet."""

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from sme_impact.flows.intake.formats.workbooks.cells import (
    MOST_PLACES,
    PLAIN,
    Cell,
    PastLimit,
    Rows,
    Style,
    Workbook,
    style_of,
)

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}"
    for space in ("office", "table", "text", "style", "datastyle")
)
_LIBRE_OFFICE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


class Ods(Workbook):
    form = "OpenDocument spreadsheet"

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self.sheets: dict[str, None] = {}
        self._named: dict[str | None, Element] = {}  # Styles, and their number formats.
        self._styles: dict[str | None, Style] = {}
        for part in {"styles.xml"} & set(archive.namelist()) | {"content.xml"}:
            for event, element in self._events(part):
                if event == "start" and element.tag == _TABLE + "table":
                    self.sheets[element.get(_TABLE + "name", "")] = None
                elif (
                    element.tag.startswith(_NUMBER)
                    or element.get(_STYLE + "family") == "table-cell"
                ):
                    self._named[element.get(_STYLE + "name", "")] = element

    def _events(self, part: str) -> Iterator[tuple[str, Element]]:
        with self._archive.open(part) as file:
            held = 0  # Tags since the last row, which stay in memory.
            for event, element in iterparse(file, ("start", "end")):
                yield event, element
                if event == "end" and element.tag == _TABLE + "table-row":
                    element.clear()
                    held = 0
                elif (held := held + 1) > 1_000_000:
                    raise PastLimit("its styles, or one row, have more than 1,000,000 tags")

    def _style(self, name: str | None) -> Style:
        if name not in self._styles:
            self._styles[name] = PLAIN  # In case it is its own parent.
            if (style := self._named.get(name)) is not None:
                number = self._named.get(style.get(_STYLE + "data-style-name"))
                self._styles[name] = (
                    self._style(style.get(_STYLE + "parent-style-name"))
                    if number is None
                    else style_of(self._pattern(number))
                )
        return self._styles[name]

    def _pattern(self, number: Element) -> str:
        """As Excel would write it. Of a format with conditions, the first is for positive cells."""
        for condition in number.findall(_STYLE + "map")[:1]:
            number = self._named.get(condition.get(_STYLE + "apply-style-name"), number)
        is_percent, pattern = number.tag == _NUMBER + "percentage-style", ""
        for piece in number:
            if piece.tag == _NUMBER + "number":
                zeros = "0" * min(int(piece.get(_NUMBER + "min-integer-digits", 1)), 30) or "#"
                is_whole = piece.get(_NUMBER + "decimal-places", "0") == "0"
                commas = (len(piece.get(_NUMBER + "display-factor", "1")) - 1) // 3
                pattern += zeros + ("" if is_whole else ".0") + "," * commas
            elif piece.tag in (_NUMBER + "text", _NUMBER + "currency-symbol"):
                pattern += '"{}"'.format((piece.text or "").replace('"', ""))
        return f"{pattern}%" if is_percent else pattern

    def rows(self, sheet: str) -> Rows:
        self.hidden_rows, self.merged = 0, []
        usual: list[str | None] = []  # The style of each column's cells.
        line, inside = 1, False
        for event, element in self._events("content.xml"):
            if element.tag == _TABLE + "table":
                if inside:
                    return
                inside = event == "start" and element.get(_TABLE + "name") == sheet
            elif inside and event == "end" and element.tag == _TABLE + "table-column":
                times = min(_times(element, "columns-repeated"), MOST_PLACES - len(usual))
                usual += [element.get(_TABLE + "default-cell-style-name")] * times
            elif inside and event == "end" and element.tag == _TABLE + "table-row":
                times = _times(element, "rows-repeated")
                if cells := self._cells(element, line, usual):
                    hidden = element.get(_TABLE + "visibility", "visible") != "visible"
                    self.hidden_rows += times * hidden
                    yield from ((line + copy, cells) for copy in range(times))
                line += times

    def _cells(self, row: Element, line: int, usual: list[str | None]) -> dict[int, Cell]:
        cells: dict[int, Cell] = {}
        start, of_row = 0, row.get(_TABLE + "default-cell-style-name")
        for element in row:
            end = start + _times(element, "columns-repeated")
            if (
                len(element)
                or element.get(_OFFICE + "value-type")
                or element.get(_TABLE + "formula")
            ):
                for place in range(start, min(end, MOST_PLACES)):
                    of_column = usual[place] if place < len(usual) else None
                    style = self._style(element.get(_TABLE + "style-name") or of_row or of_column)
                    if cell := _cell(element, style):
                        cells[place] = cell
                if (rows := _times(element, "rows-spanned")) > 1:
                    right = start + _times(element, "columns-spanned") - 1
                    self.merged.append((line, start, line + rows - 1, right))
            start = end
        return cells


def _times(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _cell(element: Element, style: Style) -> Cell:
    kind = element.get(_LIBRE_OFFICE + "value-type") or element.get(_OFFICE + "value-type")
    if kind in ("float", "percentage", "currency"):
        if kind == "percentage" and not style.percent:
            style = replace(style, percent=True, percent_sign=False)
        if kind == "currency" and (code := element.get(_OFFICE + "currency")):
            style = replace(style, currency=code)
        return float(element.attrib[_OFFICE + "value"]), style
    if kind == "date":
        return element.attrib[_OFFICE + "date-value"].replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return element.attrib[_OFFICE + "boolean-value"]
    paragraphs = element.findall(_TEXT + "p")
    if not (kind or paragraphs) and (formula := element.get(_TABLE + "formula")):
        return "=" + formula.partition("=")[2]
    return "\n".join(map(_text, paragraphs)) or element.get(_OFFICE + "string-value", "")


def _text(element: Element) -> str:
    spacing = {
        "s": " " * min(int(element.get(_TEXT + "c", 1)), 999),
        "tab": "\t",
        "line-break": "\n",
    }
    own = spacing.get(element.tag.removeprefix(_TEXT), element.text or "")
    return own + "".join(_text(child) + (child.tail or "") for child in element)
