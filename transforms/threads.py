"""Weigh one partition under several rule sets at a time."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import polars as pl

Version = TypeVar("Version")
Sums = TypeVar("Sums")

_FEW_ROWS = 30_000


def each_version(
    rows: pl.DataFrame, work: Callable[[Version], Sums], versions: Iterable[Version]
) -> list[Sums]:
    """Two at once for few rows, which are mostly a run's only partition and leave a core idle.

    For many, that would double the memory.
    """
    if rows.height > _FEW_ROWS:
        return list(map(work, versions))
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(work, versions))
