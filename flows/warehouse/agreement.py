"""Whether two runs hold the same figures, row for row, whatever the rows' order."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.duck import Connection, identifier, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.outputs.tables import TABLES

# Another processor or a later library may round a logarithm's last digit the other way.
TOLERANCE = 1e-9
IDENTICAL, EQUAL, DIFFERENT = "identical", "equal to 9 digits", "different"

_WORDING = {"rejects": "reason", "reject_causes": "reason", "assumptions": "meaning"}
_SCHEMA = {"table": str, "rows": int, "rows_again": int, "rows_differing": int, "outcome": str}


def agreement(stored: StoredRun, again: StoredRun, scratch: Path, budget: Budget) -> pl.DataFrame:
    """One row for each table of `stored`. Columns that only `again` has are not compared."""
    with spilling(scratch, budget) as connection:
        rows = [
            (name, *_compare(connection, name, stored, again))
            for name in TABLES
            if name in stored.files
        ]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def _compare(
    connection: Connection, table: str, stored: StoredRun, again: StoredRun
) -> tuple[int, int, int, str]:
    types = dict(stored.listing.columns[table])
    types.pop(_WORDING.get(table, ""), None)
    scans = [scan(run.paths(table)) for run in (stored, again)]
    rows, rows_again = (_number(connection, f"SELECT count(*) FROM {each}") for each in scans)
    if not types.items() <= again.listing.columns[table].items():
        return rows, rows_again, rows, DIFFERENT
    digest = f"SELECT coalesce(sum({_hash(list(types))}), 0) FROM "
    if _number(connection, digest + scans[0]) == _number(connection, digest + scans[1]):
        return rows, rows_again, 0, IDENTICAL
    differing = _number(connection, _count_differing(scans, types))
    return rows, rows_again, differing, DIFFERENT if differing else EQUAL


def _count_differing(scans: Sequence[str], types: dict[str, str]) -> str:
    """Rows pair up by all that is exact: text, counts and flags. Then their figures must agree."""
    figures = [identifier(name) for name, kind in types.items() if kind == "DOUBLE"]
    key = _hash([name for name, kind in types.items() if kind != "DOUBLE"])
    listed = f"[{', '.join(figures)}]"
    a, b = (
        f"(SELECT key, figures, row_number() OVER (PARTITION BY key ORDER BY figures) AS place"
        f" FROM (SELECT {key} AS key, {listed} AS figures FROM {each}))"
        for each in scans
    )
    pairs = [(f"a.figures[{n}]", f"b.figures[{n}]") for n in range(1, len(figures) + 1)]
    agree = " AND ".join(
        f"({x} IS NOT DISTINCT FROM {y} OR abs({x} - {y}) <= {TOLERANCE} * greatest(abs({x}), 1))"
        for x, y in pairs
    )
    return (
        f"SELECT count(*) FROM {a} AS a FULL JOIN {b} AS b ON a.key = b.key AND a.place = b.place"
        f" WHERE a.key IS NULL OR b.key IS NULL OR ({agree}) IS NOT TRUE"
    )


def _hash(names: Sequence[str]) -> str:
    return f"hash({', '.join(map(identifier, names))})"


def _number(connection: Connection, sql: str) -> int:
    return int(connection.execute(sql).fetchall()[0][0])
