"""The three ways through `steps.py`: publish a run, check files, or assess a table in memory."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import scratch_folder, write_parquet
from sme_impact.flows.run.announce import announce
from sme_impact.flows.run.archive import assess_each_date
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.run.steps import Job, take_steps
from sme_impact.flows.warehouse import publishing, staging
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.outputs.manifest import Findings
from sme_impact.schemas.outputs.tables import PARTITIONED


def run(
    runner: Runner, registers: Sequence[str | Path], out: Path, settings: Settings
) -> StoredRun:
    """Assess the registers and publish the run in `out`, or raise and publish nothing."""
    if not settings.each_date:
        published = publish(settings.request(registers), out, runner)
        announce(published, records_with(published))
        return published
    settings.request(registers)  # A wrong call must not create a folder.
    with publishing.exclusive(out):
        one = partial(build, out=out, runner=runner)
        return assess_each_date(runner, registers, out, settings, "run", one)[0]


def publish(request: Request, out: Path, runner: Runner) -> StoredRun:
    with publishing.exclusive(out):
        return build(request, out, runner)


def build(request: Request, out: Path, runner: Runner) -> StoredRun:
    """`publish`, for a caller that already holds `exclusive(out)`."""
    started_at = datetime.now(UTC)
    folder = staging.stage(out, started_at)
    scratch = staging.new_scratch(out)
    store = partial(_write_partition, folder, scratch)
    return take_steps(Job(request, runner, scratch, folder, store, started_at)).run


def examine(request: Request, runner: Runner) -> Findings:
    """All that a run would find, with nothing kept and nothing refused for its rejects."""
    with scratch_folder() as scratch:
        return take_steps(Job(request, runner, scratch)).findings


def in_memory(request: Request) -> tuple[Findings, dict[str, pl.DataFrame]]:
    """The findings, with the tables that have a row for each loan. No file is written."""
    tables: dict[str, pl.DataFrame] = {}

    return take_steps(
        Job(request, Runner(), store=lambda _, found: tables.update(found))
    ).findings, tables


def _write_partition(
    folder: Path, scratch: Path, number: int, tables: dict[str, pl.DataFrame]
) -> None:
    run_id = pl.lit(folder.name, pl.Enum([folder.name]))
    for name in PARTITIONED:
        if tables[name].height or number == 0 or name == "results":
            path = folder / name / f"part-{number:05}.parquet"
            write_parquet(tables[name].with_columns(run_id=run_id), path)
    if tables["rejects"].height:
        write_parquet(tables["rejects"], scratch / "rejects" / f"{number}.parquet")
