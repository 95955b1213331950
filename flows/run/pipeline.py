"""The three ways through `steps.py`: publish a run, check files, or assess a table in memory."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import Executor, Runner
from sme_impact.flows.files import scratch_folder
from sme_impact.flows.run import steps
from sme_impact.flows.run.announce import announce
from sme_impact.flows.run.archive import assess_each_date
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.run.shards.partitions import Store
from sme_impact.flows.run.shards.storing import empty, store_part
from sme_impact.flows.warehouse import publishing, staging
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.outputs.manifest import Findings
from sme_impact.schemas.outputs.tables import PARTITIONED
from sme_impact.transforms.shards.columns import not_given
from sme_impact.transforms.summaries.sums import Sums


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
    folder, scratch = staging.stage(out, started_at), staging.new_scratch(out)
    with runner.workers(request.budget, request.dask, folder) as executor:
        kept = runner.step(steps.keep, request, folder, scratch)
        loaded = runner.step(steps.load, kept.inputs.request, scratch, executor, kept)
        sums = _weigh(loaded, runner, scratch, partial(store_part, folder, scratch), executor)
        runner.step(steps.reject, loaded, sums, folder, scratch)
        draft = runner.step(steps.summarise, kept, loaded, sums, folder, started_at)
        if request.review:
            draft = runner.step(steps.review, draft, request.review)
        if request.report:
            runner.step(steps.report, draft)
        return runner.step(steps.publish, draft, runner.seconds, executor)


def examine(request: Request, runner: Runner) -> Findings:
    """All that a run would find, with nothing kept and nothing refused for its rejects."""
    with scratch_folder() as scratch:
        return _findings(request, runner, scratch, None)


def in_memory(request: Request) -> tuple[Findings, dict[str, pl.DataFrame]]:
    """The findings, with the tables that have a row for each loan. No file is written."""
    tables = {name: empty(name) for name in (*PARTITIONED, "rejects")}

    def store(table: str, _: str, rows: pl.DataFrame) -> None:
        tables[table] = rows  # One register is one shard, in one partition.

    findings = _findings(request, Runner(), None, store)
    results, hidden = tables["results"], not_given(findings.readings, actual=findings.actual)
    shown = [name for name in results.columns if name not in hidden]
    return findings, tables | {"results": pl.DataFrame([results[name] for name in shown])}


def _findings(
    request: Request, runner: Runner, scratch: Path | None, store: Store | None
) -> Findings:
    with runner.workers(request.budget, None, None) as executor:
        loaded = runner.step(steps.load, request, scratch, executor)
        return steps.findings_of(loaded, _weigh(loaded, runner, scratch, store, executor))


def _weigh(
    loaded: steps.Loaded,
    runner: Runner,
    scratch: Path | None,
    store: Store | None,
    executor: Executor,
) -> Sums:
    validated = runner.step(steps.validate, loaded, scratch, executor)
    runner.step(steps.check_across_rows, validated, executor)
    return runner.step(steps.weigh, loaded, validated, store, executor)
