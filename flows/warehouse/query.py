"""Run an analyst's SQL, which can read the results and change nothing."""

import json
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from sme_impact.flows.duck import Connection, batches, connect, file_literal, identifier, literal
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import out_of_date
from sme_impact.flows.warehouse.catalog import mend_catalog
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.views import (
    DAMAGED,
    create_analysis_views,
    create_own_views,
    create_views,
)
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import SmeImpactError, UsageError
from sme_impact.schemas.outputs.tables import TABLES

Node = dict[str, Any]  # Of a statement, as DuckDB parses it.

_FOR_MORE = "For more, open impact.duckdb in a DuckDB client."
_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# Among the others, some run SQL that they are given as text.
_READING_FUNCTIONS = re.compile(
    r"(read|parquet|duckdb|pragma|pg|histogram)(_\w+)?"
    r"|range|generate_series|unnest|repeat|glob|json_each|json_tree"
)
# Polars has no such types, or shows them as bytes.
_AS_TEXT = (
    "INTERVAL",
    "UUID",
    "BIT",
    "UNION",
    "BIGNUM",
    "BLOB",
    "MAP",
    "VARIANT",
    "TIME WITH",
    "UHUGEINT",
)
# DuckDB has these dates and times. Python has not, and Polars fails as it shows them.
_OUT_OF_RANGE = r"infinity|\(BC\)|\d{5}-\d\d-\d\d|24:00:00"


def query(sql: str, shown: StoredRun) -> Iterator[pl.DataFrame]:
    """The answer, in one batch or more. Views are built afresh, so a moved folder works at once."""
    mend_catalog(shown.out)
    with closing(connect(temp_directory="")) as connection:
        try:
            spans_runs = any(map(_spans_runs, _nodes_of_reading(connection, sql)))
            runs = [shown]
            if spans_runs:
                records = records_with(shown)
                runs = list(records.runs.values())
                create_views(connection, records, shown)
                create_analysis_views(connection, records)
                if stale := [name for name in out_of_date(shown, records) if name in sql.lower()]:
                    warn(
                        f"This run's {listed(stale)} is out of date, and so in schema `outdated`, "
                        "not `analyses`. Repeat the command that made it."
                    )
            else:
                create_own_views(connection, shown, [n for n in TABLES if n in sql.lower()])
            _confine(connection, shown.out, runs)
            yield from _interruptible(connection, _batches(connection.sql(_bare(sql))))
        except duckdb.CatalogException as error:
            raise UsageError(f"{error}\nThe tables are {', '.join(TABLES)} and runs.") from error
        except (duckdb.ParserException, duckdb.BinderException) as error:
            raise UsageError(str(error)) from error
        except RecursionError as error:
            raise UsageError(f"The statement is nested too deeply. {_FOR_MORE}") from error
        except duckdb.PermissionException as error:
            raise UsageError(f"query reads the results alone. {_FOR_MORE}") from error
        except (duckdb.Error, OSError) as error:  # Arrow reports a later batch's fault as OSError.
            if DAMAGED in str(error):
                raise SmeImpactError(str(error)) from error
            for table in shown.files:  # DuckDB seldom says that a file is at fault, or which.
                for path in shown.paths(table):
                    shown.require_intact(path)
            if type(error) in (duckdb.Error, duckdb.IOException) or str(shown.out) in str(error):
                raise SmeImpactError(f"{error}\nRun `sme-impact verify`.") from error
            raise UsageError(str(error)) from error


def _nodes_of_reading(connection: Connection, sql: str) -> list[Node]:
    """A SELECT may hold a COPY in its WITH clause, so look at every part of it."""
    kinds = [statement.type for statement in connection.extract_statements(sql)]
    if kinds == [duckdb.StatementType.SELECT]:
        [(text,)] = connection.execute(f"SELECT json_serialize_sql({literal(sql)})").fetchall()
        tree = json.loads(text)
        nodes = list(_nodes(tree))
        if not tree["error"] and all(map(_only_reads, nodes)):
            return nodes
    raise UsageError(
        "query takes one statement that only reads: SELECT, DESCRIBE, SUMMARIZE, SHOW, or PIVOT "
        f"with its values listed after IN. To save an answer, redirect --format csv. {_FOR_MORE}"
    )


def _nodes(tree: Node) -> Iterator[Node]:
    waiting: list[Any] = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            waiting.extend(node)
        elif isinstance(node, dict):
            yield node
            waiting.extend(node.values())


def _only_reads(node: Node) -> bool:
    kind = str(node.get("type"))
    if kind == "TABLE_FUNCTION":
        name = node["function"].get("function_name", "")
        return _READING_FUNCTIONS.fullmatch(name.lower()) is not None
    return kind in _READING_NODES or not kind.endswith("_NODE")


def _spans_runs(node: Node) -> bool:
    """Whether it may look beyond one run's tables. If none does, no other manifest is read."""
    if node.get("type") == "BASE_TABLE":
        return bool(node["schema_name"]) or node["table_name"].lower() not in TABLES
    return node.get("type") in ("TABLE_FUNCTION", "SHOW_REF")


def _bare(sql: str) -> str:
    """Without its semicolons, since DuckDB puts the text in brackets to select from it."""
    text = bytearray(sql.encode())
    for start, _ in duckdb.tokenize(sql):
        if text[start : start + 1] == b";":
            text[start] = ord(" ")
    return f"{text.decode()}\n"


def _confine(connection: Connection, out: Path, runs: Sequence[StoredRun]) -> None:
    """A second guard: no other file, no network, no extension."""
    archived = [run.folder for run in runs if run.folder.is_symlink()]  # DuckDB follows links.
    allowed = (out / "runs", out / "analyses", *archived)
    folders = ", ".join(spell(folder) for folder in allowed for spell in (literal, file_literal))
    connection.execute(
        f"SET allowed_directories = [{folders}];"
        "SET enable_external_access = false; SET lock_configuration = true"
    )


def _interruptible(
    connection: Connection, answer: Iterator[pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """DuckDB is deaf to Ctrl-C while it fetches, so let another thread do the fetching."""
    with ThreadPoolExecutor(1) as pool:
        try:
            while (batch := pool.submit(next, answer, None).result()) is not None:
                yield batch
        finally:
            connection.interrupt()


def _batches(relation: duckdb.DuckDBPyRelation) -> Iterator[pl.DataFrame]:
    selected: dict[str, str] = {}
    for place, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1):
        while name.lower() in selected:  # A JSON object cannot have two columns of one name.
            name = f"{name}_{place}"
        cast = "::VARCHAR" if any(odd in str(kind) for odd in _AS_TEXT) else ""
        selected[name.lower()] = f"#{place}{cast} AS {identifier(name)}"
        if not cast and re.search(r"\b(DATE|TIME)", str(kind)):
            fault = literal(
                f"Column {name} holds a date or time that is infinite or out of Python's range. "
                f"Select it as text: {identifier(name)}::VARCHAR."
            )
            is_odd = f"regexp_matches(#{place}::VARCHAR, '{_OUT_OF_RANGE}')"
            relation = relation.filter(f"CASE WHEN {is_odd} THEN error({fault}) ELSE true END")
    return batches(relation.project(", ".join(selected.values())))
