"""What every kind of workbook gives: cells, and what their number formats say."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import polars as pl

from sme_impact.schemas.inputs.reading import LINE
from sme_impact.transforms.intake.units import currency_in, units_in, without_units
from sme_impact.transforms.validation.dates import from_serial
from sme_impact.transforms.validation.numbers import CURRENCY_MARKS

# The formats that Excel knows by number, and that say something. From 27 on they are Asia's.
BUILT_IN_FORMATS = {
    **dict.fromkeys((9, 10, 67, 68), "0%"),
    **dict.fromkeys((14, 15, 16, 17, 22, 27, 28, 29, 30, 31, 34, 35, 36), "yyyy-mm-dd"),
    **dict.fromkeys((*range(50, 59), 71, 72, 73, 74, 77, 81), "yyyy-mm-dd"),
}
MOST_PLACES = 16_384  # A sheet has no more columns.
# Of the binary formats, xls and xlsb.
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}

# Text in quotes, after a backslash or in [$...]; then padding, colours and conditions.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]')
_FIRST_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
_CODES = re.compile(r"(?i)general|standard|e[-+][0#]+|[#0?@]")
_FRANCS = {"Fr": "CHF", "SFr": "CHF", "fr": "CHF"}


class PastLimit(Exception):
    """A few bytes of a workbook can ask for any amount of memory."""


@dataclass(frozen=True)
class Style:
    """What a number format says of its cells."""

    date: bool = False
    percent: bool = False  # 0.45 is shown as 45%.
    percent_sign: bool = False  # 45 is shown as 45%.
    currency: str = ""
    digits: int = 0  # With zeros in front, as in 00123.
    unit: str | None = None  # 12 is shown as 12 k€, or as 12 months.
    commas: int = 0  # With one, 12000 is shown as 12.
    unknown: str = ""  # Its text, if not all of that is understood.


@cache
def style_of(pattern: str) -> Style:
    if len(pattern) > 1000:  # Excel allows 255 letters.
        return Style(unknown=f"{pattern[:20]}...")
    pattern = _FIRST_SECTION.findall(pattern)[0]
    codes = _LITERAL.sub("", pattern)
    if re.search("[dy]", _CODES.sub("", codes).lower()) and not re.search(r"(?<![.0])[#0?]", codes):
        return Style(date=True)
    # Between the literals are the codes, and the signs that need no quotes.
    pieces = _LITERAL.split(pattern)
    pieces[::4] = [_CODES.sub(" ", re.sub("[.,%]", "", piece)) for piece in pieces[::4]]
    text = " ".join("".join(filter(None, pieces)).split()).strip("-+ ")
    scaling = re.search(r"[#0?](,+)(?![,#0?])", codes)
    commas = len(scaling[1]) if scaling else 0
    words = _FRANCS.get(text.strip("."), text.replace("лв.", "лв"))
    # In "$0K" or "0.0,,M", a letter stands for the size.
    words = re.sub(r"^(\W*)(?i:k)(\W*)$", r"\1 thousands \2", words)
    if commas:
        words = re.sub(r"(?i)^(\W*)(?:t|mm?|mn|mio|bn?|mrd|md)(\W*)$", r"\1\2", words)
    units = [unit for unit in units_in(words) if unit not in ("units", "percent")]
    rest = {unicodedata.category(sign) for sign in without_units(words).replace("‰", "0")}
    is_unknown = len(set(units)) > 1 or any(kind[0] in "LN" or kind == "Sc" for kind in rest)
    currency = currency_in(words) or ""
    return Style(
        percent="%" in codes,
        percent_sign="percent" in units_in(words) and "%" not in codes,
        # A bare $ suits any dollar.
        currency="$" if currency == CURRENCY_MARKS["$"] and "US" not in words else currency,
        digits=codes.count("0") if re.fullmatch("[0 ]+", codes) else 0,
        unit=next(iter(units), None),
        commas=commas,
        unknown=text if is_unknown else "",
    )


PLAIN = Style()
Cell = str | tuple[float, Style]
Rows = Iterator[tuple[int, dict[int, Cell]]]

# Some whole rows, a cell a row: a `text`, or a `number` with its place in the block's styles.
CELLS = pl.Schema(
    {"row": pl.UInt32, LINE: pl.Int64, "place": pl.Int64}
    | {"text": pl.String, "number": pl.Float64, "style": pl.UInt32}
)
_BLOCK_CELLS = 500_000


class Block(NamedTuple):
    cells: pl.DataFrame
    styles: list[Style]


class Workbook:
    """`hidden_rows` and `merged` are of the last sheet read to its end."""

    form: str
    sheets: Mapping[str, object]
    since_1904 = False
    hidden_rows = 0
    merged: list[tuple[int, int, int, int]]  # The first line and place of each, and the last.
    spare_letters = math.inf

    def rows(self, sheet: str) -> Rows:
        """The number of each row that holds something, and its cells by place."""
        raise NotImplementedError

    def blocks(self, sheet: str) -> Iterator[Block]:
        """The same cells, in tables."""
        return self.in_blocks(self.rows(sheet))

    def in_blocks(self, rows: Rows) -> Iterator[Block]:
        rows = self.counted(rows)
        for first in rows:
            some, size = [first], 0
            while size < _BLOCK_CELLS and (more := next(rows, None)):
                some.append(more)
                size += len(more[1])
            styles: dict[Style, int] = {}
            cells = [
                (row, line, place, cell, None, None)
                if isinstance(cell, str)
                else (row, line, place, None, cell[0], styles.setdefault(cell[1], len(styles)))
                for row, (line, found) in enumerate(some)
                for place, cell in found.items()
            ]
            yield Block(pl.DataFrame(cells, CELLS, orient="row"), list(styles))

    def counted(self, rows: Rows) -> Rows:
        for line, cells in rows:
            texts = (cell for cell in cells.values() if isinstance(cell, str))
            self.count(len(cells), sum(map(len, texts)))
            yield line, cells

    def count(self, cells: int, letters: int) -> None:
        """A workbook stores a text or a row once, however often it is repeated."""
        self.spare_letters -= 10 * cells + letters
        if self.spare_letters < 0:
            raise PastLimit("its cells hold far more than a file of its size should")

    def number(self, value: float, style: Style) -> Cell:
        if style.date and 0 <= value < 2_958_466:  # Up to the year 9999.
            return str(from_serial(value, since_1904=self.since_1904)).removesuffix(" 00:00:00")
        return value, style
