"""CSV and its kin: find the separator and the header, then read a part at a time."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import duckdb
import polars as pl

from sme_impact.flows.duck import cursor, file_literal, literal
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.flows.intake.formats.text_files import TextPart, cut, last_line, too_long
from sme_impact.reports.wording import counted
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import MALFORMED
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import RawTable, Row

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}

# How many rows are held as Python objects at a time.
_PYTHON_ROWS = 10_000

csv.field_size_limit(max(csv.field_size_limit(), raw.LONGEST_LINE))


def open_delimited(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    """`path` is in UTF-8."""
    with path.open(encoding="utf-8", newline="") as file:
        head = list(islice(file, 2 * raw.HEAD_ROWS + (spec.layout.file.header_row or 0)))
    mark = len(codecs.BOM_UTF8) if head and head[0].startswith("\ufeff") else 0
    head[:1] = [line.removeprefix("\ufeff") for line in head[:1]]
    stated = re.match(r'"?sep=([ -~\t])', head[0], re.IGNORECASE) if head else None
    given = spec.layout.file.separator or (stated and stated[1])

    present = [each for each in _SEPARATORS if any(each in line for line in head)]
    # In a file of one column, a comma is part of a number: read it with another separator too.
    candidates = [given] if given else [*present, ";"] if present in ([], [","]) else present
    readings = {each: raw.headed(_first_rows(head, each), spec) for each in candidates}
    places = {each: raw.find_header(rows, spec) for each, rows in readings.items()}
    found = {each: at for each, at in places.items() if at is not None}
    if not found:
        raise raw.no_header(spec)

    def merit(separator: str) -> tuple[bool, int, int, int]:
        rows = readings[separator]
        cells = rows[found[separator]][1]
        alike = sum(len(row) == len(cells) for _, row in rows)
        return *spec.score(cells[: raw.MOST_COLUMNS]), len(cells), alike

    separator = max(found, key=merit)
    rows, at = readings[separator], found[separator]
    line, headers = rows[at]
    raw.limit_columns(spec.name, len(headers))
    width = _width(headers, rows[at + 1 :])
    above = rows[at + 1][0] - 1 if at + 1 < len(rows) else len(head)
    start = mark + len("".join(head[:above]).encode())
    text_parts = cut(
        path, spec.name, start=start, line=above + 1, rows=max_rows, separator=separator.encode()
    )
    first = {line: cells for line, cells in rows[at + 1 :] if len(cells) == width}
    return RawTable(
        form=f"text separated by {_SEPARATORS.get(separator, repr(separator))}, "
        + (f"header on line {line}" if line else "no header"),
        headers=raw.tidy([*headers, *[""] * width][:width]),
        parts=[_Lines(text_part, spec.name, separator, width, scratch) for text_part in text_parts],
        titles=raw.titles(rows[bool(stated) : at]),
        lines=last_line(text_parts) or line,
        head=raw.Ready(partial(raw.rows_frame, [*first], [*first.values()], width)),
    )


def _first_rows(head: list[str], separator: str) -> list[Row]:
    reader = csv.reader(head, delimiter=separator, skipinitialspace=separator != " ")
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:  # Another separator may do better; if not, the rows will name the fault.
        rows.append((line, []))
    return rows


def _width(headers: list[str], rows: Sequence[Row]) -> int:
    """How many cells make a row. Some programs end the header, or each row, with a separator."""
    named = max(place for place, header in enumerate(headers, 1) if raw.filled([header]))
    widths = Counter(
        len(cells)
        for _, cells in rows
        if len(cells) >= named
        and (raw.filled(cells[:1]) or raw.filled(cells))  # Spares a look at a thousand cells.
        and not raw.filled(cells[len(headers) :])
    )
    # One row in which 1,5 was split in two also ends with a spare, empty cell.
    usual, seen = widths.most_common(1)[0] if widths else (0, 0)
    return usual if seen > 0.9 * widths.total() and len(headers) not in widths else len(headers)


@dataclass(frozen=True)
class _Lines:
    text_part: TextPart
    name: str
    separator: str
    width: int
    scratch: Path
    cheap = False

    def read(self) -> pl.DataFrame:
        data = self.text_part.bytes()
        frame = self._regular(data) if self.text_part.lines > raw.FEW_ROWS else None
        return raw.without_empty_rows(self._irregular(data) if frame is None else frame)

    def _regular(self, data: bytes) -> pl.DataFrame | None:
        """DuckDB reads a part in which every line is one whole row."""
        path = scratch_file(self.scratch, ".csv")
        path.write_bytes(data)
        columns = ", ".join(f"'{place}': 'VARCHAR'" for place in range(self.width))
        query = f"""
            FROM read_csv({file_literal(path)}, columns = {{{columns}}}, header = false,
                auto_detect = false, delim = {literal(self.separator)}, quote = '"', escape = '"',
                strict_mode = true, hive_partitioning = false, max_line_size = {raw.LONGEST_LINE})
        """
        try:
            with cursor() as duck:
                frame = pl.DataFrame(duck.sql(query))
        except (duckdb.InvalidInputException, pl.exceptions.ComputeError):
            return None
        finally:
            path.unlink()
        if frame.height != self.text_part.lines or not self._all_cells_kept(data, frame):
            return None
        first = self.text_part.line
        return raw.numbered(frame, first)

    def _all_cells_kept(self, data: bytes, frame: pl.DataFrame) -> bool:
        """DuckDB forgives spare empty cells at a row's end, which may be a row that has shifted."""
        spare = data.count(self.separator.encode()) - frame.height * (self.width - 1)
        if spare and b'"' in data:
            quoted = pl.all().str.count_matches(self.separator, literal=True).sum()
            spare -= sum(frame.select(quoted).row(0))
        return spare == 0

    def _irregular(self, data: bytes) -> pl.DataFrame:
        """Empty lines, quoted line breaks and rows of the wrong width: follow them one by one."""
        rows = self._rows(data.removesuffix(b"\x1a").decode())
        groups = iter(lambda: list(islice(rows, _PYTHON_ROWS)), [])
        ended = data.endswith((b"\n", b"\r"))
        return pl.concat([self._frame(some, ended) for some in groups] or [self._frame([], ended)])

    def _frame(self, some: list[Row], ended: bool) -> pl.DataFrame:
        lines, rows, faults = [], [], []
        for line, cells in some:
            fault = None
            if len(cells) != self.width:
                if not raw.filled(cells):
                    continue
                fault = f"the row has {counted(len(cells), 'cell')} instead of {self.width}"
                is_last = line == self.text_part.line + self.text_part.lines - 1
                if is_last and not ended and self._is_cut_short(cells):
                    raise DataRefused(
                        f"{self.name} looks truncated: it stops in the middle of line {line}, "
                        f"where {fault}. Ask for the file again."
                    )
                cells = (cells + [""] * self.width)[: self.width]
            lines.append(line)
            rows.append(cells)
            faults.append(fault)
        frame = raw.rows_frame(lines, rows, self.width)
        return frame.hstack([pl.Series(MALFORMED, faults, pl.String)])

    def _is_cut_short(self, cells: list[str]) -> bool:
        is_note = len(cells) == 1 and " " in cells[0].strip()
        return len(cells) < self.width and not is_note and "total" not in cells[0].lower()

    def _rows(self, text: str) -> Iterator[Row]:
        separator = self.separator
        padded = separator != " " and f'{separator} "' in text
        source = io.StringIO(text, newline="")
        reader = csv.reader(source, delimiter=separator, skipinitialspace=padded, strict=True)
        line, start = self.text_part.line, 0
        while True:
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                cells = self._stray_quotes(text[start : source.tell()], line, error)
            yield line, cells
            line, start = self.text_part.line + reader.line_num, source.tell()

    def _stray_quotes(self, text: str, line: int, error: csv.Error) -> list[str]:
        """A row such as `1,"Le Relais" SARL,200` is plain enough. One that runs on is not."""
        if len(text.splitlines()) == 1 and text.count('"') % 2 == 0:
            return next(csv.reader([text], delimiter=self.separator))
        if "limit" in str(error) and len(text.splitlines()) == 1:
            raise too_long(self.name)
        raise DataRefused(
            f"{self.name}, line {line}: a quotation mark opens a cell and nothing closes it. "
            "The file is truncated, or that mark should be removed."
        )
