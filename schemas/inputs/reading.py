"""How a file is read: the plan for all its parts, and the account that a manifest keeps."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import polars as pl
from pydantic import BaseModel

from sme_impact.schemas.inputs.layout import Layout, Value
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.score_model import ScoreModel
from sme_impact.schemas.table import Table

# A raw frame names its columns by their place ("0", "1", ...), so that no header reaches SQL or
# an expression. It also has LINE, and may have MALFORMED: why a row could not be cut into cells.
LINE, MALFORMED = "line", "malformed"
# A workbook or JSON words a figure so that it cannot be misread. If its place is also carried, the
# frame has the cells as they are under this name.
AS_WRITTEN = "written {}"

Holds = Literal["register", "protections"]

ISO = "%Y-%m-%d"


@dataclass(frozen=True)
class Field:
    """Where a column is in the raw frame, and how it is written. A constant has no place."""

    place: str | None
    header: str | None = None
    constant: Value | None = None
    unit: str | None = None
    decimal: str = "."
    date_format: str = ISO
    # What the header says, as in "drawn (EUR)". It overrides the row's currency.
    currency: str | None = None
    # Whether any cell has a percent or currency sign. If none has, no part need look.
    signs: bool = False
    # Cells whose meaning only the whole column shows, and what to read in their place.
    swaps: dict[str, str | None] = field(default_factory=dict)


@dataclass
class Plan:
    """`carried` gives the name and type, in its shard, of each other place and own column."""

    file: str
    table: Table
    layout: Layout
    fields: dict[str, Field]
    carried: dict[str, tuple[str, pl.DataType]] = field(default_factory=dict)
    # The layout's [when], by place: for each condition, the values that it sets.
    when: dict[str, dict[str, dict[str, Value]]] = field(default_factory=dict)
    scale: RatingScale | None = None
    score_model: ScoreModel | None = None
    as_of: date | None = None
    needs_grade: bool = False  # Whether a firm with no rating of any kind is at fault.

    @property
    def only_carried(self) -> list[str]:
        """The names of the columns that are not read."""
        read = {*self.fields, *(field.place for field in self.fields.values())}
        return [name for place, (name, _) in self.carried.items() if place not in read]


class SetAside(BaseModel):
    """A row that is not weighed, such as a total. One entry may stand for many `rows`."""

    line: int
    reason: str
    drawn: float | None = None
    rows: int = 1
    by_layout: bool = False  # Then it is an exposure, which no figure includes.

    @property
    def in_words(self) -> str:
        more = f" and {self.rows - 1:,} more" if self.rows > 1 else ""
        return f"Set aside: line {self.line}{more} ({self.reason})."


class ColumnReading(BaseModel):
    """`column` is None for a carried column, and `header` for a layout's constant."""

    header: str | None
    column: str | None
    how: str
    unit: str | None = None
    currency: str | None = None  # That of its header, which overrides the row's.


class FileReading(BaseModel):
    name: str
    holds: Holds = "register"
    form: str = ""
    rows: int
    set_aside: list[SetAside] = []
    columns: list[ColumnReading] = []
    warnings: list[str] = []
    generated_ids: bool = False
    assumes_euros: bool = False  # Whether nothing says what currency its amounts are in.
    banks: list[str] = []  # Those that its rows name, rejected ones included.
    as_of: date | None = None  # The file's own.
    named_day: date | None = None  # The date in its name, or in its folder's.

    @property
    def bank_column(self) -> ColumnReading | None:
        """None if the file and its layout name no bank."""
        return next((each for each in self.columns if each.column == "bank_id"), None)
