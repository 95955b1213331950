"""The tables that analysts see: views of the files that the manifests list."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import duckdb

from sme_impact.flows.duck import Connection, identifier, literal, scan
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.analyses import later_tables, out_of_date
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.old_formats.views import ViewColumn, own_view, shared_view
from sme_impact.flows.warehouse.runs.listing import RUN_ID as STORED_RUN_ID
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.outputs.tables import RUN_DATE, RUN_ID, RUNS, TABLES
from sme_impact.schemas.table import Columns, Table
from sme_impact.transforms.shards.columns import AS_UNDER_SA, NO_APPROACH, UNDER_OWN

Shape = tuple[ViewColumn, ...]  # What a view shows of some files.
Types = tuple[tuple[str, str], ...]  # Columns, each with its DuckDB type.
Kept = dict[StoredRun, Path | None]  # Each run's later file of a table, or None for its own.

ALL_RUNS = "All runs."  # By these words a catalog of any release is known as ours.
DAMAGED = "is missing or damaged"  # An error that a view raises can carry nothing but words.
_EACH_DATE = "The run of record of each reference date."
_UNION = " UNION ALL BY NAME "
# A union costs the square of its parts. A column named after its date makes one every night.
_MOST_SHAPES = 100
_PATH = " path"  # Of each row's file. No header starts with a space.
_RUN_ID = f"""regexp_extract("{_PATH}", '.*\\D({STORED_RUN_ID.pattern})', 1) AS run_id"""
_NO_APPROACH = {
    **{name: f"({identifier(same)})" for name, same in AS_UNDER_SA.items()},
    "approach_used": "'sa'",
    "el_actual": "NULL::DOUBLE",
    "flags": f"list_prepend('{NO_APPROACH}', flags)",
}


def create_views(connection: Connection, records: Records, shown: StoredRun) -> None:
    """Schema `main` shows one run; `history` shows them all, and `by_date` those of record."""
    connection.execute("CREATE SCHEMA history; CREATE SCHEMA by_date")
    runs, dated = list(records.runs.values()), records.by_date
    _create_runs(connection, records)

    def create_all(name: str) -> None:
        with connection.cursor() as own:
            create_own_views(own, shown, [name])
            _create_over_runs(own, name, runs, dated)

    in_threads(create_all, list(TABLES))  # Each comment is a statement, and there are hundreds.


def _create_over_runs(
    connection: Connection, name: str, runs: Sequence[StoredRun], dated: Sequence[StoredRun]
) -> None:
    if shapes := _by_shape(runs, name):
        select, comments = _over_runs(shapes, TABLES[name])
        meaning = f"{TABLES[name].meaning} {ALL_RUNS}"
        _create(connection, f"history.{name}", select, meaning, comments)
        if last := _by_shape(dated, name):
            _create_by_date(connection, name, last)
        else:
            connection.execute(_empty_by_date(name, next(iter(shapes))))


def create_own_views(connection: Connection, run: StoredRun, names: Iterable[str]) -> None:
    for name in (name for name in names if name in run.files):
        shown, meanings = own_view(name, run.listing.columns[name])
        comments = _comments((each.name for each in shown), TABLES[name].columns) | meanings
        _create(connection, name, rows_of(run, name), TABLES[name].meaning, comments)


def rows_of(run: StoredRun, table: str) -> str:
    """SQL for a table of one run, whatever its format and however its shards differ."""
    shown, _ = own_view(table, run.listing.columns[table])
    shapes = (
        _by_shape([run], table) if table in run.listing.variants else {shown: _paths(run, table)}
    )
    return f"SELECT {', '.join(identifier(each.name) for each in shown)} FROM {_union(shapes)}"


def _over_runs(shapes: Mapping[Shape, list[str]], table: Table) -> tuple[str, dict[str, str]]:
    comments = _comments((each.name for shape in shapes for each in shape), table.columns)
    select = f"SELECT {_RUN_ID}, {', '.join(map(identifier, comments))} FROM {_union(shapes)}"
    return select, {"run_id": RUN_ID.meaning} | comments


def _empty_by_date(name: str, shape: Shape) -> str:
    """It opens no file and has no comments, which would slow every run that has no date."""
    types = {"as_of": "DATE", "run_id": "VARCHAR"}
    types |= {each.name: each.type for each in shape if each.name in TABLES[name].columns}
    columns = ", ".join(f"NULL::{kind} AS {identifier(column)}" for column, kind in types.items())
    return f"CREATE VIEW by_date.{name} AS SELECT {columns} LIMIT 0"


def _create_by_date(connection: Connection, name: str, shapes: Mapping[Shape, list[str]]) -> None:
    view, meaning = f"by_date.{name}", f"{TABLES[name].meaning} {_EACH_DATE}"
    rows, comments = _over_runs(shapes, TABLES[name])
    # A file's own column of that name gives way, as it does to any other of ours.
    own = next((column for column in comments if column.lower() == "as_of"), None)
    renamed = " RENAME (as_of AS input_as_of)" if own else ""
    select = (
        f"SELECT dates.as_of, found.*{renamed} FROM ({rows}) AS found"
        " JOIN (SELECT run_id, as_of FROM by_date.runs) AS dates USING (run_id)"
    )
    comments |= {own or "as_of": RUN_DATE.meaning}
    _create(connection, view, select, meaning, comments)


def create_analysis_views(connection: Connection, records: Records) -> None:
    """For each run, the last table kept under each name: in `analyses`, or else in `outdated`."""
    connection.execute("CREATE SCHEMA analyses; CREATE SCHEMA outdated")
    for name, (current, outdated) in _kept(records).items():
        table = analysis_tables().get(name, Table("Kept by another release.", {}))
        comments = _comments(["run_id", *table.columns], table.columns)
        select = _of_kept(name, current) or f"FROM ({_of_kept(name, outdated)}) LIMIT 0"
        meaning = f"{table.meaning} The last that was kept for each run, if it is up to date."
        _create(
            connection, f"analyses.{identifier(name)}", select, meaning, comments, optional=True
        )
        if outdated:
            meaning = f"{table.meaning} A run or a file that it rests on has changed."
            view, select = f"outdated.{identifier(name)}", _of_kept(name, outdated)
            _create(connection, view, select, meaning, comments, optional=True)


def _create(
    connection: Connection,
    view: str,
    select: str,
    meaning: str,
    comments: Mapping[str, str],
    *,
    optional: bool = False,
) -> None:
    """`comments` are by column. If they are `optional`, the view may lack some."""
    try:
        connection.execute(f"BEGIN; CREATE VIEW {view} AS {select}")
        present = connection.sql(f"FROM {view}").columns if optional else comments
        found = {name: comment for name, comment in comments.items() if name in present}
        described = f"COMMENT ON VIEW {view} IS {literal(meaning)}"
        connection.execute(";".join([described, *_commenting(view, found)]))
    except duckdb.Error:
        # A damaged file spoils its own table, with a clear error, and no other.
        fault = literal(
            f"A file of {view} {DAMAGED}. `sme-impact verify` names it; "
            "once it is restored, run `sme-impact catalog`."
        )
        columns = ", ".join(f"error({fault}) AS {identifier(name)}" for name in comments)
        connection.execute(f"ROLLBACK; CREATE VIEW {view} AS SELECT {columns} WHERE error({fault})")
    else:
        connection.execute("COMMIT")


def _comments(names: Iterable[str], columns: Columns) -> dict[str, str]:
    known = {"run_id": RUN_ID, **columns}
    distinct = {name.lower(): name for name in names}.values()
    return {
        name: known[name].meaning if name in known else "Carried from the register, untouched."
        for name in distinct
    }


def _commenting(table: str, comments: Mapping[str, str]) -> Iterator[str]:
    for name, comment in comments.items():
        yield f"COMMENT ON COLUMN {table}.{identifier(name)} IS {literal(comment)}"


def _paths(run: StoredRun, table: str) -> list[str]:
    return [f"{run.folder}/{name}" for name in run.files[table]]


def _by_shape(runs: Sequence[StoredRun], table: str) -> dict[Shape, list[str]]:
    """Files of one shape make one scan, which opens only the first. `union_by_name` opens all."""
    alike: dict[tuple[Types, Types | None], list[str]] = defaultdict(list)
    for run in (run for run in reversed(runs) if table in run.files):
        shown = tuple(run.listing.columns[table].items())
        if table not in run.listing.variants:
            alike[shown, None] += _paths(run, table)
        for own in run.listing.variants.get(table, ()):
            alike[shown, tuple(own.columns.items())] += [f"{run.folder}/{n}" for n in own.files]
    found: dict[Shape, list[str]] = defaultdict(list)
    for (shown, stored), paths in alike.items():
        view = shared_view(table, dict(shown))
        found[view if stored is None else tuple(_of_shard(table, view, dict(stored)))] += paths
    return found


def _of_shard(table: str, shown: Shape, own: Mapping[str, str]) -> Iterator[ViewColumn]:
    """`own` are those of a shard's columns that may differ from the run's."""
    stored = {name.lower(): name for name in own}
    lacks_approach = "approach_used" not in own and any(c.name in UNDER_OWN for c in shown)
    for column in shown:
        if column.name not in TABLES[table].columns:
            if name := stored.get(column.name.lower()):
                yield ViewColumn(column.name, own[name], identifier(name))
        elif lacks_approach and column.name in _NO_APPROACH:
            yield column._replace(sql=_NO_APPROACH[column.name])
        else:
            yield column


def _of_mixed_type(shapes: Iterable[Shape]) -> set[str]:
    types = defaultdict(set)
    for shape in shapes:
        for name, kind, _ in shape:
            types[name.lower()].add(kind)
    return {name for name, kinds in types.items() if len(kinds - {'"NULL"'}) > 1}


def _union(shapes: Mapping[Shape, list[str]]) -> str:
    """Every stored column, under the name and type that it is shown with; and _PATH."""
    if len(shapes) <= _MOST_SHAPES:
        as_text = _of_mixed_type(shapes)
        selects = [_select(shape, paths, as_text) for shape, paths in shapes.items()]
    else:  # Only files whose columns are changed alike may share a scan.
        alike: dict[Shape, list[str]] = defaultdict(list)
        for shape, paths in shapes.items():
            alike[tuple(each for each in shape if each.sql != identifier(each.name))] += paths
        selects = [_select(*each, options=", union_by_name = true") for each in alike.items()]
    return f"({_UNION.join(selects)})"


def _select(
    shape: Shape, paths: Sequence[str], as_text: Collection[str] = (), options: str = ""
) -> str:
    """It names only what it changes, since DuckDB copies a view's parts for each comment."""
    gone, same, changed = set(), set(), []
    for column in shape:
        sql = f"CAST({column.sql} AS VARCHAR)" if column.name.lower() in as_text else column.sql
        if sql == identifier(column.name):
            same.add(sql)
        else:
            changed.append(f"{sql} AS {identifier(column.name)}")
            if column.is_stored or column.name == "flags":
                gone.add(column.sql if column.is_stored else identifier("flags"))
    star = f"* EXCLUDE ({', '.join(sorted(gone - same))})" if gone - same else "*"
    files = scan(paths, f", filename = {literal(_PATH)}{options}")
    return f"SELECT {', '.join([star, *changed])} FROM {files}"


def _kept(records: Records) -> dict[str, tuple[Kept, Kept]]:
    """By table: those that are up to date, and the others."""
    found: dict[str, tuple[Kept, Kept]] = defaultdict(lambda: ({}, {}))
    for run in records.runs.values():
        own = (name.removeprefix("analyses/") for name in run.files if "analyses/" in name)
        stale = out_of_date(run, records)
        for name, path in (dict.fromkeys(own) | later_tables(run)).items():
            current, outdated = found[name]
            (outdated if name in stale else current)[run] = path
    return found


def _of_kept(name: str, kept: Kept) -> str:
    own = [run for run, path in kept.items() if path is None]
    shapes = _by_shape(own, f"analyses/{name}")
    selects = [_over_runs(shapes, Table("", {}))[0]] if shapes else []
    if later := [path for path in kept.values() if path]:
        selects.append(f"FROM {scan(later, ', union_by_name = true')}")
    return _UNION.join(selects)


def _create_runs(connection: Connection, records: Records) -> None:
    types = {"started_at": "TIMESTAMP", "as_of": "DATE"}
    types |= dict.fromkeys(("superseded", "of_record"), "BOOLEAN")
    columns = {
        name: types.get(name, "BIGINT" if column.kind == "count" else "VARCHAR")
        for name, column in RUNS.columns.items()
    }
    rows = literal(json.dumps(runs_rows(records)))
    comments = _comments(columns, RUNS.columns)
    parsed = f"from_json({rows}, {literal(json.dumps([columns]))})"
    create = f"CREATE TABLE runs AS SELECT unnest({parsed}, recursive := true)"
    described = f"COMMENT ON TABLE runs IS {literal(RUNS.meaning)}"
    connection.execute(
        ";".join(["BEGIN", create, described, *_commenting("runs", comments), "COMMIT"])
    )
    _create(connection, "history.runs", "SELECT * FROM main.runs", RUNS.meaning, comments)
    last = "FROM main.runs WHERE of_record ORDER BY as_of"
    _create(connection, "by_date.runs", last, _EACH_DATE, comments)


def runs_rows(records: Records) -> list[dict[str, object]]:
    return [_described(run, records) for run in records.runs.values()]


def _described(run: StoredRun, records: Records) -> dict[str, object]:
    listing = run.listing
    return {
        "run_id": run.run_id,
        "kind": listing.kind,
        "started_at": listing.started_at.isoformat(" ")[:19],
        "as_of": listing.as_of and str(listing.as_of),
        "rules": listing.rules.name,
        "overrides": json.dumps(listing.overrides, ensure_ascii=False),
        **{f"rows_{fate}": count for fate, count in listing.rows},
        "superseded": run.run_id in records.superseded,
        "of_record": records.holder(run) == run,
        "missing_banks": ", ".join(records.missing_banks(run)) or None,
    }
