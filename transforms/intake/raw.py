"""A file's table before its cells are parsed, and the limits on what is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE, MALFORMED, SetAside
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.validation.words import SPACES

MOST_COLUMNS = 2_000
LONGEST_LINE = 1_000_000
# A packed file may unpack to this many times its size, or to the floor if that is more.
MOST_PACKING, UNPACKED_FLOOR = 200, 200_000_000
# The header is looked for among this many rows.
HEAD_ROWS = 100
# So few rows cost less to go through than any call to a library does.
FEW_ROWS = 500
# Files of up to so many rows are examined and checked together, up to so many in all.
SMALL_FILE, SMALL_FILES = 5_000, 50_000

Row = tuple[int, list[str]]


class RawPart(Protocol):
    """Some rows of a file. It is small and picklable."""

    @property
    def cheap(self) -> bool:
        """Whether to read it again costs less than to keep a copy."""

    @property
    def read(self) -> Callable[[], pl.DataFrame]: ...


@dataclass(frozen=True)
class Ready:
    """Rows that are cheap to get, by a function that is picklable unless they are in memory."""

    read: Callable[[], pl.DataFrame]
    cheap = True


@dataclass(frozen=True)
class Edited:
    """A part whose rows go through a picklable function as they are read."""

    part: RawPart
    edit: Callable[[pl.DataFrame], pl.DataFrame]

    @property
    def cheap(self) -> bool:
        return self.part.cheap

    def read(self) -> pl.DataFrame:
        return self.edit(self.part.read())


def places_of(frame: pl.DataFrame) -> list[str]:
    return [name for name in frame.columns if name.isdigit()]


def blank(frame: pl.DataFrame, place: str) -> pl.Expr:
    if frame.schema[place] == pl.String:
        return pl.col(place).str.contains(f"^[{SPACES}]*$").fill_null(True)
    return pl.col(place).is_null()


def without_empty_rows(frame: pl.DataFrame) -> pl.DataFrame:
    empty = frame.filter(pl.col(MALFORMED).is_null()) if MALFORMED in frame.columns else frame
    # A column at a time, since the fullest leaves almost nothing for the others.
    for place in sorted(places_of(frame), key=lambda place: frame[place].null_count()):
        empty = empty.filter(blank(frame, place))
        if empty.is_empty():
            return frame
    return frame.filter(~pl.col(LINE).is_in(empty[LINE].implode()))


@dataclass
class RawTable:
    """`form` says in words how the file is saved; `titles` is the text above its header.

    `numbers` has the file's own type of each place that is read as another, as numbers are as text.
    `formats` has the text of cell formats that was not understood. `head` is a few first rows, if
    they cost less to read than a part. `lines` is the last row's.
    """

    form: str
    headers: list[str]
    parts: list[RawPart]
    titles: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    numbers: dict[str, pl.DataType] = field(default_factory=dict)
    formats: dict[int, str] = field(default_factory=dict)
    merged: dict[int, int] = field(default_factory=dict)  # By place, the first line that is so.
    head: RawPart | None = None
    lines: int = 0


class EmptyFile(DataRefused):
    """No fault in one of a table's many files."""


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first, first + frame.height).alias(LINE))


def common_type(dtypes: Sequence[pl.DataType]) -> pl.DataType:
    """For a column whose parts differ: one that loses nothing."""
    found = {dtype for dtype in dtypes if dtype != pl.Null}
    if len(found) == 1:
        return found.pop()
    if found and all(dtype.is_signed_integer() for dtype in found):
        return pl.Int64()
    return pl.Float64() if found and all(dtype.is_numeric() for dtype in found) else pl.String()


def rows_frame(lines: Sequence[int], rows: Sequence[Sequence[str]], width: int) -> pl.DataFrame:
    """A raw frame from rows of `width` cells each."""
    cells = [(line, *[cell or None for cell in row]) for line, row in zip(lines, rows, strict=True)]
    schema = {LINE: pl.Int64()} | {str(place): pl.String() for place in range(width)}
    return pl.DataFrame(cells, schema, orient="row")


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip(SPACES)) for cell in cells)


def tidy(headers: Sequence[str]) -> list[str]:
    return [" ".join(header.strip(SPACES).split()) for header in headers]


def numbered_header(place: int) -> str:
    return f"column_{place + 1}"


def headed(rows: list[Row], spec: TableSpec) -> list[Row]:
    """A table's first rows. If the layout says that it has no header, it gets one on line 0."""
    if spec.layout.file.header_row != 0:
        return rows
    width = max((len(cells) for _, cells in rows), default=0)
    return [(0, [numbered_header(place) for place in range(width)]), *rows]


def find_header(rows: Sequence[Row], spec: TableSpec) -> int | None:
    """The place of the header among a table's first rows, or None if they are all empty."""
    if (line := spec.layout.file.header_row) is not None:
        return next((at for at, row in enumerate(rows) if row[0] == line and filled(row[1])), None)
    if rows:
        found, width = spec.score(rows[0][1][:MOST_COLUMNS]), len(rows[0][1])
        # Where most columns have names of their own, so few of ours show a full row to be it.
        if found > (True, max(2, width // 2)) or (
            spec.table.others and found[0] and filled(rows[0][1]) > 2
        ):
            return 0
    scores = [spec.score(cells[:MOST_COLUMNS]) for _, cells in rows]
    if scores and max(scores)[0]:
        # Not simply the best: a second table's header would make titles of the first one's rows.
        enough = min(max(scores), (True, max(scores)[1] // 2 + 1))
        return next(at for at, score in enumerate(scores) if score >= enough)
    # The file will be refused, with its headers listed: they are likeliest in the first full row.
    widths = [filled(cells) for _, cells in rows]
    nearly_full = max(2, max(widths, default=0) - 1)  # R and pandas leave one header empty.
    first = next((at for at, width in enumerate(widths) if width >= nearly_full), None)
    return widths.index(1) if first is None and any(widths) else first


def no_header(spec: TableSpec) -> DataRefused:
    if not (line := spec.layout.file.header_row):
        return EmptyFile(f"{spec.name} is empty. Ask for the file again.")
    doubt = f"the layout puts the header on line {line}, which is empty."
    return unresolved(spec.name, doubt, setting("file", "header_row", 1))


def titles(rows: Sequence[Row]) -> list[str]:
    return [" ".join(tidy(cells)).strip() for _, cells in rows if filled(cells)]


def limit_columns(name: str, count: int) -> None:
    if count > MOST_COLUMNS:
        raise DataRefused(
            f"{name} has {count:,} columns; the limit is {MOST_COLUMNS:,}. Keep those that matter."
        )


def limit_unpacked(name: str, unpacked: int, packed: int) -> None:
    if unpacked > max(UNPACKED_FLOOR, MOST_PACKING * packed):
        raise DataRefused(
            f"{name} unpacks to more than {MOST_PACKING} times its size, which is past the limit. "
            "If it is a register, send it as plain CSV."
        )
