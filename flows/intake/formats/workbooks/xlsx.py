"""The cells of an xlsx file."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

import polars as pl
from polars import col

from sme_impact.flows.intake.formats.workbooks import plain_xml
from sme_impact.flows.intake.formats.workbooks.cells import (
    BUILT_IN_FORMATS,
    PLAIN,
    Block,
    Cell,
    Rows,
    Style,
    Workbook,
    style_of,
)
from sme_impact.flows.intake.formats.workbooks.package import links_of, root_of
from sme_impact.schemas.inputs.reading import LINE

_BOOLEANS = {"0": "false", "1": "true"}


class Xlsx(Workbook):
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
        if part is None:
            return []
        with suppress(plain_xml.Unusual):
            return list(map(_decoded, plain_xml.shared_texts(self._archive.read(part))))
        strings = []
        with self._archive.open(part) as file:
            for _, element in iterparse(file):
                if element.tag == self._space + "si":
                    strings.append(self._text(element))
                    element.clear()
        return strings

    def _text(self, element: Element) -> str:
        tag = self._space + "t"
        text = element.findtext(tag) or ""
        for run in element.findall(self._space + "r"):
            text += run.findtext(tag) or ""
        return _decoded(text)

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
                    self.merged += _ranges(element.get("ref", ""))

    def blocks(self, sheet: str) -> Iterator[Block]:
        self.hidden_rows, self.merged, done, last = 0, [], 0, 0
        strings = pl.Series(self._strings, dtype=pl.String)
        try:
            with self._archive.open(self.sheets[sheet]) as file:
                for text in plain_xml.chunks(file):
                    if text.startswith(plain_xml.END):
                        self.merged = _ranges(" ".join(re.findall(r'<mergeCell ref="[^"]*', text)))
                    elif (
                        block := self._block(plain_xml.cells_of(text), strings, last)
                    ) is not None:
                        lines = set(block.cells[LINE].unique())
                        self.hidden_rows += len(lines & plain_xml.hidden_lines(text))
                        done, last = done + len(lines), max(lines)
                        yield block
        except (plain_xml.Unusual, pl.exceptions.PolarsError):
            yield from self.in_blocks(islice(self.rows(sheet), done, None))

    def _block(self, found: pl.DataFrame, strings: pl.Series, after: int) -> Block | None:
        """Plain cells, as `_cells` would read them. They must come in order, below line `after`."""
        if found.is_empty():
            return None
        kind, value = col("kind"), col("value")
        places = {letters: _place(letters) for letters in found["letters"].unique()}
        styles = {key: self._styles.get(key, PLAIN) for key in found["style"].unique()}
        coded = found["value"].filter(found["value"].str.contains("_x", literal=True)).unique()
        own = found.select(
            pl.when(kind == "inlineStr")
            .then(value.replace({text: _decoded(text) for text in coded}))
            .when(kind == "b")
            .then(value.replace(_BOOLEANS))
            .when(kind != "n")
            .then(value)
        ).to_series()
        # `gather` points to a shared text, where `when` would copy it for every cell.
        shared = pl.when(kind == "s").then(value).cast(pl.UInt32).cast(pl.Int64) + len(own)
        text_place = shared.fill_null(pl.int_range(len(own)))
        cells = found.select(
            LINE,
            place=col("letters").replace_strict(places, return_dtype=pl.Int64),
            text=pl.lit(own.append(strings).rechunk()).gather(text_place),
            number=pl.when(kind == "n").then(value).cast(pl.Float64),
            style=col("style").replace_strict(
                [*styles], range(len(styles)), return_dtype=pl.UInt32
            ),
        )
        order = cells[LINE] * (max(places.values()) + 1) + cells["place"]
        zeros = self._uncalculated and (found["value"].filter(found["formula"]) == "0").any()
        if zeros or cells[LINE][0] <= after or (order.diff() <= 0).any():
            raise plain_xml.Unusual
        self.count(len(cells), int(cells["text"].str.len_bytes().cast(pl.Int64).sum()))
        cells = self._with_dates(cells, [*styles.values()]).filter(col("text").ne_missing(""))
        return (
            Block(cells.with_columns(row=col(LINE).rle_id()), [*styles.values()])
            if len(cells)
            else None
        )

    def _with_dates(self, cells: pl.DataFrame, styles: list[Style]) -> pl.DataFrame:
        for at in (at for at, style in enumerate(styles) if style.date):
            serial = pl.when(col("style") == at).then("number")
            serials = cells.select(serial).to_series().drop_nulls().unique()
            days = {n: day for n in serials if isinstance(day := self.number(n, styles[at]), str)}
            shown = serial.replace_strict(days, default=None, return_dtype=pl.String)
            cells = cells.with_columns(text=pl.coalesce("text", shown))
        return cells.with_columns(number=pl.when(col("text").is_null()).then("number"))

    def _cells(self, row: Element) -> dict[int, Cell]:
        cells: dict[int, Cell] = {}
        place, value_tag = -1, self._space + "v"
        for element in row.findall(self._space + "c"):
            reference = element.get("r")
            place = _place(reference.rstrip("0123456789")) if reference else place + 1
            kind, value = element.get("t", "n"), element.findtext(value_tag)
            cell: Cell
            if kind == "s" and value:
                if int(value) < 0:
                    raise IndexError(f"cell {reference} has no such text")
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
                cell = _BOOLEANS.get(value, value) if kind == "b" else value
            if cell:
                cells[place] = cell
        return cells

    def _is_uncalculated(self, kind: str, value: str | None) -> bool:
        """Only a formula that gives text may have given nothing, and then it has an empty value."""
        is_empty = value is None or (not value and kind != "str")
        return is_empty or (self._uncalculated and value == "0")


def _decoded(text: str) -> str:
    """Excel writes a control character as _x000D_."""
    if "_x" not in text:
        return text
    return re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)


def _ranges(text: str) -> list[tuple[int, int, int, int]]:
    found = re.findall(r"([A-Z]+)(\d+):([A-Z]+)(\d+)", text)
    return [(int(top), _place(left), int(end), _place(right)) for left, top, right, end in found]


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(each.get(flag) in ("1", "true") for each in book.iterfind("{*}" + tag))


@cache
def _place(letters: str) -> int:
    """Column A is 0, and AA is 26."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"no column is named {letters[:20]}")
    return sum((ord(each) - 64) * 26**power for power, each in enumerate(letters[::-1])) - 1
