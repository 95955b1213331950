"""Repeat a stored run from what its folder holds, out of sight, and compare the figures."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.flows.duck import Connection, identifier, literal, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import replacing
from sme_impact.flows.intake.sources.source import Source
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.inputs import kept_datasets, kept_sources
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse.analyses import changing_analyses, later_folder
from sme_impact.flows.warehouse.dates.records import open_run
from sme_impact.flows.warehouse.old_formats.corrections import reasons
from sme_impact.flows.warehouse.old_formats.results import is_of_this_release
from sme_impact.flows.warehouse.old_formats.views import comparable
from sme_impact.flows.warehouse.runs.stored import MANIFEST, DamagedRun, StoredRun
from sme_impact.flows.warehouse.verify import lost_files
from sme_impact.flows.warehouse.views import rows_of
from sme_impact.schemas.errors import CheckFailed, DataRefused, SmeImpactError, UsageError
from sme_impact.schemas.inputs.layout import UNITS
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.schemas.outputs.tables import TABLES

# Another processor or a later library may round a logarithm's last digit the other way.
TOLERANCE = 1e-9
IDENTICAL, EQUAL, DIFFERENT = "identical", "equal to 9 digits", "different"

_WORDING = {"rejects": "reason", "reject_causes": "reason", "assumptions": "meaning"}
_SCHEMA = {"table": str, "rows": int, "rows_again": int, "rows_differing": int, "outcome": str}


def rerun(runner: Runner, run: str, out: Path, settings: Settings) -> pl.DataFrame:
    """How each table of the repeat agrees with the stored one. A difference raises.

    It works in a temporary folder, so it needs no right to write to the results.
    """
    stored = open_run(out, run)
    if lost := lost_files(stored):
        raise DamagedRun(stored.folder, lost[0])
    note = f"This repeats run {stored.run_id}. It is not published."
    request = Request(
        sources=kept_sources(stored),
        rules=stored.rules,
        kind="rerun",
        as_of=stored.manifest.as_of_given,
        # Rows that only this release rejects are a difference to show, not a ground to refuse.
        max_rejected=stored.manifest.max_rejected if is_of_this_release(stored) else 1,
        report=settings.report,
        budget=Budget.of(settings.memory),
        datasets=kept_datasets(stored),
        rules_date=stored.manifest.rules_date,
        review=lambda _: ([], [note]),
    )
    with TemporaryDirectory(prefix="sme-impact-") as scratch:
        again = _repeat(stored, request, Path(scratch), runner)
        _tell_versions(stored, again)
        _keep_reports(again, stored)
        tables = runner.step(agreement, stored, again, Path(scratch), request.budget)
        if different := ", ".join(tables.filter(outcome=DIFFERENT)["table"]):
            lines = [f"The repeat differs from run {stored.run_id} in {different}."]
            raise CheckFailed(
                "\n".join(lines + _why(stored, again, Path(scratch), request)), tables
            )
    return tables


def _repeat(stored: StoredRun, request: Request, scratch: Path, runner: Runner) -> StoredRun:
    if is_of_this_release(stored):
        return pipeline.publish(request, scratch, runner)
    with suppress(DataRefused, UsageError):
        return pipeline.publish(request, scratch / "first", runner)
    runner.begin_again()
    readings = {each.name: each.reading for each in stored.manifest.inputs}
    sources = [_as_then(source, readings[source.name]) for source in request.sources]
    try:
        again = pipeline.publish(replace(request, sources=sources), scratch / "second", runner)
    except (DataRefused, UsageError) as refusal:
        raise SmeImpactError(
            f"Run {stored.run_id} cannot be repeated: release {stored.manifest.version} let pass "
            "what this one refuses, so its figures may be wrong. Resolve this, and "
            f"{_run_again(stored)}\n{refusal}"
        ) from refusal
    tell("This release has doubts about the run's files, so it took the columns that the run did.")
    return again


def _as_then(source: Source, reading: FileReading) -> Source:
    """With a layout that reads the columns as the run did, and no other."""
    if source.layout.file.format:
        return source
    spec, read = source.spec, {each.column: each.header or "" for each in reading.columns}
    columns = {name: read.get(name, "") for name in spec.columns if name not in spec.table.own}
    units = {
        each.column: each.unit or next(iter(UNITS[kind]))
        for each in reading.columns
        if each.column in spec.columns and (kind := spec.columns[each.column].kind) in UNITS
    }
    then = {
        "columns": columns | source.layout.columns,
        "units": units | source.layout.units,
        "ignore": {each.header: True for each in reading.columns if each.header},
        "file": source.layout.file.model_copy(update={"check_totals": False}),
    }
    layout = source.layout.model_copy(update=then)
    return source.model_copy(update={"layout": layout})


def _why(stored: StoredRun, again: StoredRun, scratch: Path, request: Request) -> list[str]:
    if is_of_this_release(stored):
        return ["Its manifest lists the versions that made it: repeat it with those."]
    with spilling(scratch, request.budget) as connection:
        found = [f"- {reason}" for reason in reasons(connection, stored, again)]
    return [
        f"Release {stored.manifest.version} made it, and this is {again.manifest.version}.",
        *found,
        "CHANGELOG.md lists every correction. The stored run stays as it is: to replace it, "
        + _run_again(stored),
    ]


def _run_again(stored: StoredRun) -> str:
    return (
        "repeat the command that made it. If a file has gone or changed, first put its copy back: "
        f"{stored.folder / MANIFEST} says where each was (original) and where its copy is (kept)."
    )


def _tell_versions(run: StoredRun, again: StoredRun) -> None:
    then, now = (
        {"sme-impact": each.manifest.version, **each.manifest.libraries} for each in (run, again)
    )
    changed = [f"{n} {then[n]}, now {now[n]}" for n in then if now.get(n, then[n]) != then[n]]
    if changed:
        tell(f"The run was made with {'; '.join(changed)}.")


def _keep_reports(again: StoredRun, stored: StoredRun) -> None:
    reports, folder = sorted(again.folder.glob("report.*")), later_folder(stored) / "rerun"
    try:
        for report in reports:
            with changing_analyses(stored.out):
                stored.require_unpruned()
                with replacing(folder / report.name, stored.readers) as unfinished:
                    shutil.copyfile(report, unfinished)
    except OSError as error:
        warn(f"The reports were not kept in {folder}: {error.strerror or error}.")
    else:
        if reports:
            tell(f"The repeat's reports are in {folder}.")


def agreement(stored: StoredRun, again: StoredRun, scratch: Path, budget: Budget) -> pl.DataFrame:
    """One row for each table of `stored`. Each release has its own flags, which are no figures."""
    names = [name for name in TABLES if name in stored.files]
    if not is_of_this_release(stored):
        names.remove("assumptions")
    with spilling(scratch, budget) as connection:
        rows = [(name, *_compare(connection, name, stored, again)) for name in names]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def _compare(
    connection: Connection, table: str, stored: StoredRun, again: StoredRun
) -> tuple[int, int, int, str]:
    types, repeated = dict(stored.listing.columns[table]), again.listing.columns[table]
    scans = [f"({rows_of(run, table)})" for run in (stored, again)]
    if not is_of_this_release(stored):
        types = comparable(table, types, repeated)
        if not stored.manifest.actual and table != "results" and "approach" in types:
            scans[1] = f"(FROM {scans[1]} WHERE approach <> {literal(ACTUAL)})"
    types.pop(_WORDING.get(table, ""), None)
    rows, rows_again = (_number(connection, f"SELECT count(*) FROM {each}") for each in scans)
    if not types.items() <= repeated.items():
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
