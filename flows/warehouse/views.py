"""The tables that analysts see: views of the files that the manifests list."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import duckdb

from sme_impact.flows.duck import Connection, identifier, literal, scan
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.dates import corrections, last_of_each_date
from sme_impact.flows.warehouse.old_formats.views import ViewColumn, own_view, shared_view
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.outputs.tables import RUN_DATE, RUN_ID, RUNS, TABLES
from sme_impact.schemas.table import Columns, Table

Shape = tuple[ViewColumn, ...]

ALL_RUNS = "All runs."  # By these words a catalog of any release is known as ours.
_EACH_DATE = "The last run of each reference date."
_UNION = " UNION ALL BY NAME "
# A union costs the square of its parts. A column named after its date makes one every night.
_MOST_SHAPES = 20


def create_views(connection: Connection, runs: Sequence[StoredRun], shown: StoredRun) -> None:
    """Schema `main` shows one run; `history` shows them all, and `by_date` each date's last."""
    connection.execute("CREATE SCHEMA history; CREATE SCHEMA by_date")
    dated = last_of_each_date(runs)
    _create_runs(connection, runs, dated)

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
        shape, meanings = own_view(name, run.listing.columns[name])
        select = f"SELECT {_listed(shape)} FROM {scan(_paths([run], name))}"
        comments = _comments((each.name for each in shape), TABLES[name].columns) | meanings
        _create(connection, name, select, TABLES[name].meaning, comments)


def _over_runs(shapes: Mapping[Shape, list[str]], table: Table) -> tuple[str, dict[str, str]]:
    names = ["run_id", *(each.name for shape in shapes for each in shape)]
    return _UNION.join(_selects(shapes, _of_mixed_type(shapes))), _comments(names, table.columns)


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


def create_analysis_views(connection: Connection, runs: Sequence[StoredRun], out: Path) -> None:
    """Schema `analyses`: for each run, the last table that was kept under each name."""
    connection.execute("CREATE SCHEMA analyses")
    for name, select in _analyses(runs, out):
        table = analysis_tables().get(name, Table("Kept by another release.", {}))
        meaning = f"{table.meaning} The last that was kept for each run."
        view = f"analyses.{identifier(name)}"
        comments = _comments(["run_id", *table.columns], table.columns)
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
            f"A file of {view} is missing or damaged. `sme-impact verify` names it; "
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


def _paths(runs: Iterable[StoredRun], table: str) -> list[str]:
    return [f"{run.folder}/{name}" for run in runs for name in run.files[table]]


def _by_shape(runs: Sequence[StoredRun], table: str) -> dict[Shape, list[str]]:
    """Files of one shape make one scan, which opens only the first. `union_by_name` opens all."""
    alike = defaultdict(list)
    for run in reversed(runs):
        if table in run.files:
            alike[tuple(run.listing.columns[table].items())].append(run)
    return {shared_view(table, dict(each)): _paths(group, table) for each, group in alike.items()}


def _of_mixed_type(shapes: Iterable[Shape]) -> set[str]:
    types = defaultdict(set)
    for shape in shapes:
        for name, kind, _ in shape:
            types[name.lower()].add(kind)
    return {name for name, kinds in types.items() if len(kinds - {'"NULL"'}) > 1}


def _selects(shapes: Mapping[Shape, list[str]], as_text: Collection[str] = ()) -> list[str]:
    if len(shapes) <= _MOST_SHAPES:
        return [
            f"SELECT run_id, {_listed(shape, as_text)} FROM {scan(paths)}"
            for shape, paths in shapes.items()
        ]
    # Only files whose columns are renamed alike may share a scan.
    alike: dict[Shape, list[str]] = defaultdict(list)
    for shape, paths in shapes.items():
        alike[tuple(each for each in shape if each.sql != identifier(each.name))] += paths
    return [_in_any_shape(paths, renamed) for renamed, paths in alike.items()]


def _listed(shape: Shape, as_text: Collection[str] = ()) -> str:
    def selected(column: ViewColumn) -> str:
        sql = f"CAST({column.sql} AS VARCHAR)" if column.name.lower() in as_text else column.sql
        return sql if sql == identifier(column.name) else f"{sql} AS {identifier(column.name)}"

    return ", ".join(map(selected, shape))


def _in_any_shape(paths: Sequence[str | Path], renamed: Shape = ()) -> str:
    files = scan(paths, ", union_by_name = true")
    gone = ", ".join(["run_id", *(each.sql for each in renamed if each.is_stored)])
    added = f", {_listed(renamed)}" if renamed else ""
    return f"SELECT run_id, * EXCLUDE ({gone}){added} FROM {files}"


def _analyses(runs: Sequence[StoredRun], out: Path) -> Iterator[tuple[str, str]]:
    """One made later takes the place of the run's own of the same name."""
    published = {run.run_id for run in runs}
    later: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted((out / "analyses").glob("*/[!.]*.parquet")):
        if path.parent.name in published:
            later[path.stem][path.parent.name] = path
    own = {table for run in runs for table in run.files if table.startswith("analyses/")}
    for name in sorted(later.keys() | {table.removeprefix("analyses/") for table in own}):
        standing = [run for run in runs if run.run_id not in later[name]]
        selects = _selects(_by_shape(standing, f"analyses/{name}"))
        if paths := list(later[name].values()):
            selects.append(_in_any_shape(paths))
        yield name, _UNION.join(selects)


def _create_runs(
    connection: Connection, runs: Sequence[StoredRun], dated: Sequence[StoredRun]
) -> None:
    types = {"started_at": "TIMESTAMP", "as_of": "DATE", "superseded": "BOOLEAN"}
    columns = {
        name: types.get(name, "BIGINT" if column.kind == "count" else "VARCHAR")
        for name, column in RUNS.columns.items()
    }
    rows = literal(json.dumps(runs_rows(runs)))
    comments = _comments(columns, RUNS.columns)
    parsed = f"from_json({rows}, {literal(json.dumps([columns]))})"
    create = f"CREATE TABLE runs AS SELECT unnest({parsed}, recursive := true)"
    described = f"COMMENT ON TABLE runs IS {literal(RUNS.meaning)}"
    connection.execute(
        ";".join(["BEGIN", create, described, *_commenting("runs", comments), "COMMIT"])
    )
    _create(connection, "history.runs", "SELECT * FROM main.runs", RUNS.meaning, comments)
    listed = literal(" ".join(run.run_id for run in dated))
    last = f"FROM main.runs WHERE run_id IN string_split({listed}, ' ') ORDER BY as_of"
    _create(connection, "by_date.runs", last, _EACH_DATE, comments)


def runs_rows(runs: Sequence[StoredRun]) -> list[dict[str, object]]:
    superseded = corrections(runs)
    return [{**_described(run), "superseded": run in superseded} for run in runs]


def _described(run: StoredRun) -> dict[str, object]:
    listing = run.listing
    return {
        "run_id": run.run_id,
        "kind": listing.kind,
        "started_at": listing.started_at.isoformat(" ")[:19],
        "as_of": listing.as_of and str(listing.as_of),
        "rules": listing.rules.name,
        "overrides": json.dumps(listing.overrides, ensure_ascii=False),
        **{f"rows_{fate}": count for fate, count in listing.rows},
    }
