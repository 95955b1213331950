"""From a memory limit to the size of a partition, the number in flight, and DuckDB's share."""

import os
import re
from dataclasses import dataclass
from typing import Self

from sme_impact.schemas.errors import UsageError

DEFAULT_MEMORY = "2GB"

# Measured by benchmarks/speed.py: the interpreter with its libraries, and one row in flight.
_FIXED_BYTES = 400_000_000
_ROW_BYTES = 2_000
# What that allows for, and what each further column adds.
_USUAL_COLUMNS, _COLUMN_BYTES = 25, 64
_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS = 25_000, 250_000, 400_000
_LEAST_FOR_SQL = 150_000_000
_UNITS = {"mb": 10**6, "gb": 10**9, "mib": 2**20, "gib": 2**30}


@dataclass(frozen=True)
class Budget:
    """`max_rows` bounds a part of a file, and a partition of borrowers."""

    max_rows: int = _USUAL_ROWS
    workers: int = 2
    sql_bytes: int = 800_000_000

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
        return cls(min(rows // workers, _MOST_ROWS), workers, max(free // 2, _LEAST_FOR_SQL))


def narrowed(max_rows: int, columns: int) -> int:
    """A partition of wide rows holds fewer of them."""
    row_bytes = _ROW_BYTES + _COLUMN_BYTES * max(0, columns - _USUAL_COLUMNS)
    return max(1, max_rows * _ROW_BYTES // row_bytes)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
