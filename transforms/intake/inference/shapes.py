"""What a column's cells look like, so that a header which they contradict is not believed."""

import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cached_property

import polars as pl

from sme_impact.schemas.inputs.layout import AS_OF, MONEY
from sme_impact.schemas.table import Kind
from sme_impact.transforms.intake.raw import HEAD_ROWS, RawTable
from sme_impact.transforms.validation import words
from sme_impact.transforms.validation.cells import is_plain
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date, parse_period
from sme_impact.transforms.validation.numbers import CURRENCY_MARKS, numbers


class Shape(Enum):
    NOTHING = auto()
    ZEROS = auto()
    BITS = auto()
    YES_NO = auto()
    DATES = auto()
    CURRENCIES = auto()
    SMALL_NUMBERS = auto()  # From 0 to 100.
    NUMBERS = auto()
    WORDS = auto()
    CODES = auto()  # Anything else.


DESCRIBED = {
    Shape.BITS: "only 0 and 1",
    Shape.YES_NO: "yes and no",
    Shape.DATES: "dates",
    Shape.CURRENCIES: "currencies",
    Shape.SMALL_NUMBERS: "numbers up to 100",
    Shape.NUMBERS: "numbers",
    Shape.WORDS: "words",
}
_FIGURES = {Shape.SMALL_NUMBERS, Shape.NUMBERS}
_DATA = {*_FIGURES, Shape.ZEROS, Shape.BITS, Shape.DATES}
_TEXTS = {Shape.WORDS, Shape.CODES}
_NO_FIGURES = {Shape.YES_NO, Shape.CURRENCIES, Shape.WORDS}
# By a column's name, or else its kind: the shapes that speak for a header, and those against it.
_EXPECTED: dict[str, tuple[set[Shape], set[Shape]]] = {
    **dict.fromkeys(MONEY, (_FIGURES, {*_NO_FIGURES, Shape.BITS, Shape.DATES})),
    "rate": ({Shape.SMALL_NUMBERS}, {*_NO_FIGURES, Shape.DATES}),
    "weight": (_FIGURES, {*_NO_FIGURES, Shape.DATES}),
    **dict.fromkeys(
        ("slot", "stage", "hqla_level"), ({Shape.SMALL_NUMBERS, Shape.BITS, *_TEXTS}, {Shape.DATES})
    ),
    "days_past_due": (_FIGURES, {*_NO_FIGURES, Shape.DATES, Shape.CODES}),
    "interest_rate": ({Shape.SMALL_NUMBERS}, {*_NO_FIGURES, Shape.DATES, Shape.CODES}),
    "repayment": (_TEXTS, _DATA),
    "years": ({*_FIGURES, Shape.DATES, Shape.CODES}, _NO_FIGURES),
    "boolean": ({Shape.BITS, Shape.YES_NO}, {Shape.DATES, Shape.CURRENCIES, Shape.NUMBERS}),
    "choice": (_TEXTS, {Shape.DATES, Shape.CURRENCIES}),
    "text": (_FIGURES | _TEXTS, {Shape.DATES}),
    "group_id": (_FIGURES | _TEXTS, {Shape.DATES, Shape.YES_NO}),
    "rating": ({Shape.SMALL_NUMBERS, *_TEXTS}, {Shape.DATES}),
    "external_rating": (_TEXTS, {Shape.DATES}),
    "currency": ({Shape.CURRENCIES}, {Shape.DATES, Shape.YES_NO}),
    **dict.fromkeys((AS_OF, "date"), ({Shape.DATES}, {Shape.YES_NO, Shape.CURRENCIES, Shape.BITS})),
}
_FLAGS = {words.code_key(word) for word in (*words.BOOLEANS, *words.DEFAULT_STATUSES, "s")}
# A total, or a row of units, may be among the cells.
_MOST = 0.8


class Shapes:
    """Looks at a table's first rows, and further only while they leave a question open."""

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self._known: dict[tuple[int, bool], tuple[Shape, pl.Series]] = {}

    @cached_property
    def _head(self) -> list[pl.DataFrame]:
        first = [self.table.head] if self.table.head else self.table.parts[:1]
        return [part.read().head(2 * HEAD_ROWS) for part in first]

    def _frames(self, thorough: bool) -> Iterator[pl.DataFrame]:
        yield from self._head
        if thorough:
            yield from (part.read() for part in self.table.parts)

    def _look(self, place: int, thorough: bool) -> tuple[Shape, pl.Series]:
        if (place, thorough) not in self._known:
            shape, cells = Shape.NOTHING, pl.Series([], dtype=pl.String)
            for at, frame in enumerate(self._frames(thorough)):
                more = _filled(frame[str(place)])
                cells = more if at < 2 else pl.concat([cells, more])  # The head is in a part too.
                if (shape := _shape(cells)) not in (Shape.NOTHING, Shape.ZEROS, Shape.BITS):
                    break
            self._known[place, thorough] = shape, cells
        return self._known[place, thorough]

    def first_cells(self, place: int) -> pl.Series:
        """Some that are filled, as text."""
        cells = _first(self._head, place, 2 * HEAD_ROWS)
        return cells if len(cells) else self._look(place, thorough=True)[1]

    def against(self, place: int, name: str, kind: Kind) -> Shape | None:
        """The shape of cells that cannot be this column's."""
        _, wrong = _EXPECTED.get(name) or _EXPECTED.get(kind, (set(), set()))
        shape, _ = self._look(place, thorough=False)
        if Shape.BITS in wrong or (shape is Shape.NOTHING and kind == "boolean"):
            shape, _ = self._look(place, thorough=True)
        is_compact = shape is Shape.DATES and self.first_cells(place).str.contains(r"^\d+$").all()
        return shape if shape in wrong and not (is_compact and kind == "text") else None

    def speak_for(self, place: int, name: str, kind: Kind) -> bool:
        right, _ = _EXPECTED.get(name) or _EXPECTED.get(kind, (_FIGURES, set()))
        shape, _ = self._look(place, thorough=False)
        if shape in (Shape.NOTHING, Shape.ZEROS):
            shape, _ = self._look(place, thorough=True)
        return shape in right or (name == AS_OF and self.are_periods(place))

    def are_small(self, place: int) -> bool:
        return self._look(place, thorough=True)[0] is Shape.SMALL_NUMBERS

    def are_flags(self, place: int) -> bool:
        """Only 0 and 1, with some 0."""
        shape, cells = self._look(place, thorough=True)
        return shape in (Shape.ZEROS, Shape.BITS) and "0" in map(words.code_key, cells.unique())

    def headers_are_data(self) -> bool:
        """Whether each column of figures or dates is headed by one."""
        headers = self.table.headers
        # Years, or a form's codes such as 0010, may head columns of amounts.
        if all(re.fullmatch(r"(19|20|0\d)\d\d|\W*([^\W\d].*)?", header) for header in headers):
            return False
        sorts = [
            (_shape(pl.Series([header])) in _DATA, self._look(place, thorough=False)[0] in _DATA)
            for place, header in enumerate(headers)
            if not words.says_nothing(header)
        ]
        return any(own for own, _ in sorts) and all(own for own, below in sorts if below)

    def are_periods(self, place: int) -> bool:
        """Dates, months, quarters or years."""
        return _mostly(_first(self._head, place, 20), _reads_as(parse_period))


def _first(head: list[pl.DataFrame], place: int, rows: int) -> pl.Series:
    return _filled(head[0][str(place)].head(rows)) if head else pl.Series([], dtype=pl.String)


def _filled(cells: pl.Series) -> pl.Series:
    """A few cells as text. Zeros say little, so they come last."""
    if not is_plain(cells.dtype):
        return pl.Series([], dtype=pl.String)
    text = words.as_text(cells).drop_nulls()
    if len(text) <= 2 * HEAD_ROWS:
        kept = [cell.strip(words.SPACES) for cell in text if not words.says_nothing(cell)]
        return pl.Series(kept, dtype=pl.String)
    text = text.filter(~words.is_absent(text)).str.strip_chars(words.SPACES)
    if len(text) <= 2 * HEAD_ROWS:
        return text
    is_bit = text.str.contains(r"^[01]([.,]0+)?(e0)?$")
    return text.filter(~is_bit).head(2 * HEAD_ROWS).append(text.filter(is_bit).unique())


def _reads_as(parse: Callable[[str, str], object]) -> Callable[[str], object]:
    return lambda cell: parse(cell, DAY_FIRST) or parse(cell, MONTH_FIRST)


def _mostly(cells: pl.Series, test: Callable[[str], object]) -> bool:
    some = cells.head(20).to_list()
    return bool(some) and sum(bool(test(cell)) for cell in some) >= _MOST * len(some)


def _shape(cells: pl.Series) -> Shape:
    if cells.is_empty():
        return Shape.NOTHING
    keys = {words.code_key(cell) for cell in cells.unique()}
    if keys <= {"0", "1"}:
        return Shape.ZEROS if "1" not in keys else Shape.BITS if len(cells) > 1 else Shape.NUMBERS
    if keys <= _FLAGS:
        return Shape.YES_NO
    values = numbers(cells, ".").fill_null(numbers(cells, ",")).drop_nulls()
    is_date = _reads_as(parse_date)
    if len(values) >= _MOST * len(cells):
        if len(cells) > 1 and all(len(cell) == 8 and is_date(cell) for cell in cells):
            return Shape.DATES
        return Shape.SMALL_NUMBERS if values.is_between(0, 100).all() else Shape.NUMBERS
    if _mostly(cells, is_date):
        return Shape.DATES
    if _mostly(cells, lambda cell: cell.upper() in CURRENCY_MARKS or cell in CURRENCY_MARKS):
        return Shape.CURRENCIES
    # An error or a formula is a figure that went wrong.
    return Shape.WORDS if _mostly(cells, re.compile(r"[^\d#=]+").fullmatch) else Shape.CODES
