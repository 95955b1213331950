"""DuckDB connections that stay offline, and the safe ways to put a user's text in SQL."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock
from uuid import uuid4

import duckdb
import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.schemas.errors import SmeImpactError

Connection = duckdb.DuckDBPyConnection
_BATCH_ROWS = 250_000
_OPENING = Lock()


def connect(database: Path | str = ":memory:", **settings: str | int) -> Connection:
    config: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        **settings,
    }
    connection = duckdb.connect(database, config=config)
    connection.execute("SET enable_progress_bar = false")
    return connection


@cache
def _in_memory() -> Connection:
    # Its cache would keep every file that is read in memory.
    return connect(temp_directory="", enable_external_file_cache="false")


def cursor() -> Connection:
    """For work that fits in memory and creates no table. A database takes far longer to start."""
    with _OPENING:
        return _in_memory().cursor().execute("SET enable_progress_bar = false")


@contextmanager
def spilling(scratch: Path | None, budget: Budget) -> Iterator[Connection]:
    """For joins and sorts of any size: what exceeds the budget goes to `scratch`."""
    try:
        with cursor() if scratch is None else _within(scratch, budget) as duck:
            yield duck
    except (duckdb.Error, OSError) as error:  # Arrow reports a later batch's fault as OSError.
        if "Out of Memory" in str(error):
            raise SmeImpactError("Out of memory. Raise --memory or SME_IMPACT_MEMORY.") from error
        raise


def _within(scratch: Path, budget: Budget) -> Connection:
    return connect(
        temp_directory=str(scratch / f"spill-{uuid4().hex}"),
        enable_external_file_cache="false",
        memory_limit=f"{budget.sql_bytes}B",
        threads=budget.workers,
    )


def batches(relation: duckdb.DuckDBPyRelation) -> Iterator[pl.DataFrame]:
    """An answer that may not fit in memory. An empty one is still a frame."""
    reader = relation.to_arrow_reader(_BATCH_ROWS)
    frames = map(pl.DataFrame, reader)
    yield next(frames, pl.DataFrame(reader.schema.empty_table()))
    yield from frames


def scan(paths: Sequence[str | Path], options: str = "") -> str:
    """SQL that reads these Parquet files.

    They go in one string, not a list of a thousand: DuckDB copies a view's parts for each comment.
    """
    separator, together = "|", "".join(map(str, paths))
    while separator in together:
        separator += "|"
    files = file_literal(separator.join(map(str, paths)))
    if len(paths) > 1:
        files = f"string_split({files}, '{separator}')"
    return f"read_parquet({files}, hive_partitioning = false{options})"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def file_literal(path: Path | str) -> str:
    """A path that names one file, even if it holds characters that DuckDB takes for a glob."""
    return literal(re.sub(r"[*?\[]", r"[\g<0>]", str(path)))
