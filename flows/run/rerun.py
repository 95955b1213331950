"""Repeat a stored run from what its folder holds, out of sight, and compare the figures."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.flows.duck import Connection, identifier, literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import replacing
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.manifest import kept_sources
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse.analyses import changing_analyses, later_folder
from sme_impact.flows.warehouse.dates.records import open_run
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun
from sme_impact.flows.warehouse.verify import lost_files
from sme_impact.schemas.errors import CheckFailed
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
        max_rejected=stored.manifest.max_rejected,
        report=settings.report,
        budget=Budget.of(settings.memory),
        banks=stored.banks,
        rules_date=stored.manifest.rules_date,
        review=lambda _: ([], [note]),
    )
    with TemporaryDirectory(prefix="sme-impact-") as scratch:
        again = pipeline.publish(request, Path(scratch), runner)
        _tell_versions(stored, again)
        _keep_reports(again, stored)
        tables = runner.step(agreement, stored, again, Path(scratch), request.budget)
    if different := ", ".join(tables.filter(outcome=DIFFERENT)["table"]):
        then, now = stored.manifest.version, again.manifest.version
        release = f"The release differs too: {then} made it, and this is {now}. " * (then != now)
        raise CheckFailed(
            f"The repeat differs from run {stored.run_id} in {different}. {release}"
            "Its manifest lists the versions that made it: repeat it with those.",
            tables,
        )
    return tables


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
    """One row for each table of `stored`. Columns and flags that it lacks are not compared."""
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
    scans = [scan(stored.paths(table)), _as_known(again, table, stored.manifest.flags)]
    rows, rows_again = (_number(connection, f"SELECT count(*) FROM {each}") for each in scans)
    if not types.items() <= again.listing.columns[table].items():
        return rows, rows_again, rows, DIFFERENT
    digest = f"SELECT coalesce(sum({_hash(list(types))}), 0) FROM "
    if _number(connection, digest + scans[0]) == _number(connection, digest + scans[1]):
        return rows, rows_again, 0, IDENTICAL
    differing = _number(connection, _count_differing(scans, types))
    return rows, rows_again, differing, DIFFERENT if differing else EQUAL


def _as_known(run: StoredRun, table: str, flags: Sequence[str]) -> str:
    """A table of the repeat, with only the flags that the stored run's version had."""
    rows, known = scan(run.paths(table)), f"[{', '.join(map(literal, flags))}]"
    if table == "results":
        kept = f"list_filter(flags, lambda flag: flag IN {known})"
        return f"(SELECT * REPLACE ({kept} AS flags) FROM {rows})"
    return f"(FROM {rows} WHERE flag IN {known})" if table == "assumptions" else rows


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
