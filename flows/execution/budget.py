"""From a memory limit to the size of a partition, the number in flight, and DuckDB's share."""

import os
import re
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Self

from sme_impact.schemas.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

DEFAULT_MEMORY = "2GB"

# Measured by benchmarks/speed.py: the interpreter with its libraries, and one row in flight.
_FIXED_BYTES = 400_000_000
_ROW_BYTES = 2_000
_LINK_BYTES = 1_300  # A protection on a loan, with its tranches.
# Those allow for a row of this size as it is read. Each further byte is copied a few times.
_USUAL_SIZE, _COPIES = 400, 4
CELL_BYTES = 16  # The most that Polars takes for a cell, besides its text.
_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS = 25_000, 250_000, 400_000
_WORTH_SHARING = 50_000  # Fewer rows than these are weighed sooner by one worker.
_LEAST_FOR_SQL = 150_000_000
_UNITS = {"mb": 10**6, "gb": 10**9, "mib": 2**20, "gib": 2**30}


@dataclass(frozen=True)
class Budget:
    """`max_rows` bounds a part of a file, and a partition of borrowers.

    Rows may wait in memory between steps, rather than on disk, if they take at most `held_bytes`.
    """

    max_rows: int = _USUAL_ROWS
    workers: int = 2
    sql_bytes: int = 800_000_000
    held_bytes: int = 0

    @classmethod
    def of(cls, memory: str | None) -> Self:
        memory = memory or os.environ.get("SME_IMPACT_MEMORY") or DEFAULT_MEMORY
        size = re.fullmatch(r"(\d+(?:\.\d+)?) ?([mg]i?b)", memory.strip().lower())
        if not size:
            raise UsageError(f"--memory needs a size such as 2GB or 800MB, not {memory!r}.")
        free = int(float(size[1]) * _UNITS[size[2]]) - _FIXED_BYTES
        rows = free // _ROW_BYTES
        if rows < _FEWEST_ROWS:
            raise UsageError(f"A run cannot fit in {memory}. Give --memory at least 500MB.")
        workers = max(1, min(cores(), rows // _USUAL_ROWS))
        sql_bytes = max(free // 2, _LEAST_FOR_SQL)
        return cls(min(rows // workers, _MOST_ROWS), workers, sql_bytes, free // 3)

    def partition_size(self, rows: int, held_bytes: int = 0) -> int:
        """The rows of each partition, for so many in all, while `held_bytes` wait in memory."""
        most = max(self.max_rows // 2, self.max_rows - held_bytes // (self.workers * _ROW_BYTES))
        count = max(1, ceil(rows / most))
        if count > 1 or rows > _WORTH_SHARING:
            count += -count % self.workers  # So that no worker idles through the last round.
        return max(1, ceil(rows / count))


def as_rows(loans: int, links: int, row_size: float) -> int:
    """The plain loans that take as much memory as these, while they are weighed."""
    return ceil((loans + links * _LINK_BYTES // _ROW_BYTES) * _bulk(row_size))


def narrowed(max_rows: int, row_size: float) -> int:
    """A part holds fewer rows if they are large: many columns, or long text."""
    return max(1, int(max_rows / _bulk(row_size)))


def _bulk(row_size: float) -> float:
    return 1 + _COPIES * max(0, row_size - _USUAL_SIZE) / _ROW_BYTES


def size_of(rows: "pl.DataFrame") -> int:
    """In bytes. Polars' own estimate counts a string's text, but not the cell that points to it."""
    texts = sum(dtype.to_python() is str for dtype in rows.dtypes)
    return int(rows.estimated_size()) + CELL_BYTES * texts * rows.height


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
