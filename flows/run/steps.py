"""The steps of a run. Each is a plain function and, under Prefect, one task.

They hand each other paths and sums, never rows.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from operator import call
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.bank_totals import added_up
from sme_impact.flows.execution.workers import Executor, Runner, in_threads
from sme_impact.flows.files import close_to_others, discard, write_parquet
from sme_impact.flows.intake import register
from sme_impact.flows.intake.datasets import at_every_date, read_dataset
from sme_impact.flows.intake.read import refuse_faults
from sme_impact.flows.intake.register import in_bundles
from sme_impact.flows.run.announce import bank_warnings
from sme_impact.flows.run.given_back import require_all_given
from sme_impact.flows.run.manifest import Kept, draft_manifest, keep_dataset, keep_source
from sme_impact.flows.run.partitions import Partitions, Store, Stored, Validated, plan_partitions
from sme_impact.flows.run.rejects import write_refused, write_rejects
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse import publishing
from sme_impact.flows.warehouse.dates.records import read_records
from sme_impact.flows.warehouse.dates.standing import judge
from sme_impact.flows.warehouse.keeping import analysis_columns, write_analysis
from sme_impact.flows.warehouse.proof import inconsistencies
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.commands import refusal
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused, SmeImpactError
from sme_impact.schemas.inputs.datasets import BANKS
from sme_impact.schemas.outputs.manifest import Findings, KeptDataset
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.transforms.intake.doubts import Unresolved
from sme_impact.transforms.summaries.tables import Tally, conclude
from sme_impact.transforms.validation.rejects import (
    grounds_to_refuse,
    reject_causes,
)
from sme_impact.transforms.weigh import Context


@dataclass(eq=False)
class Job:
    """What the steps work with, then what each leaves for the next.

    With no `folder` nothing is kept, as in a check. With no `scratch` nothing is even written.
    """

    request: Request
    runner: Runner
    scratch: Path | None = None
    folder: Path | None = None
    store: Store | None = None
    started_at: datetime = field(default_factory=lambda: datetime.now(UTC))

    executor: Executor = field(init=False)
    kept: list[Kept] = field(init=False)
    kept_datasets: dict[str, KeptDataset] = field(init=False)
    banks: pl.DataFrame | None = None
    intake: register.Intake = field(init=False)
    partitions: Partitions = field(init=False)
    keys: list[Stored] = field(init=False)
    links: list[Stored] = field(init=False)
    read: pl.DataFrame = field(init=False)  # Rows and amounts, by file.
    context: Context = field(init=False)
    tallies: list[Tally] = field(init=False)
    causes: pl.DataFrame = field(init=False)  # Of the rejects.
    findings: Findings = field(init=False)
    run: StoredRun = field(init=False)


def take_steps(job: Job) -> Job:
    request, stored = job.request, job.folder is not None
    steps = (
        (keep, stored),
        (load, True),
        (validate, True),
        (check_across_rows, True),
        (weigh, True),
        (reject, stored),
        (summarise, True),
        (review, stored and request.review),
        (report, stored and request.report),
        (publish, stored),
    )
    with job.runner.workers(request.budget, request.dask, job.folder) as job.executor:
        for step, applies in steps:
            if applies:
                job.runner.step(step, job)
    return job


def keep(job: Job) -> None:
    """Copy the inputs into the run's folder. Other machines may not see the originals."""
    assert job.folder
    assert job.scratch
    job.kept = in_threads(partial(keep_source, job.folder), [*enumerate(job.request.sources, 1)])
    given = job.request.datasets
    job.kept_datasets = {
        each.name: KeptDataset(files=keep_dataset(job.folder, each.name, files))
        for each, files in given.items()
    }
    copies = {
        each: [job.folder / file.kept for file in job.kept_datasets[each.name].files]
        for each in given
    }
    job.request = replace(job.request, sources=[each.source for each in job.kept], datasets=copies)
    job.scratch.mkdir()
    for folder in (job.folder, job.scratch):
        close_to_others(folder, StoredRun(job.folder).readers)


def load(job: Job) -> None:
    """Read the files, and decide how each column is written."""
    request, scratch = job.request, job.scratch and job.scratch / "load"
    if scratch:
        scratch.mkdir()
    try:
        job.intake = register.load(
            request.sources,
            scratch,
            as_of=request.as_of,
            budget=request.budget,
            executor=job.executor,
        )
    except Unresolved as first:
        raise request.adviser.all_doubts(first) from None
    require_all_given(job.intake, request)
    if files := request.datasets.get(BANKS):
        job.banks = read_dataset(BANKS, files[0], request.rules, job.intake.as_of)


def validate(job: Job) -> None:
    """Check each row on its own, and send it to the partition of its group or borrower."""
    job.partitions = plan_partitions(job.intake, job.request.budget, job.scratch)
    done, linked = _validate_parts(job)
    job.read = pl.concat(each.sums for each in (*done, *linked))
    job.keys, job.links = [each.left for each in done], [each.left for each in linked]
    of_banks = (
        {} if job.banks is None else dict(job.banks["bank_id", "approach"].drop_nulls().rows())
    )
    if of_banks or any(each.has_approaches for each in done):
        job.partitions.approaches = of_banks
    # Free the memory and the disk as soon as they have served.
    job.intake = replace(job.intake, parts=[], link_parts=[])
    if job.scratch:
        discard(job.scratch / "load")


def _validate_parts(job: Job) -> tuple[list[Validated], list[Validated]]:
    """Those of the registers and those of the protections, together so that no worker waits."""
    loans, links = (
        [partial(work, *numbered) for numbered in enumerate(in_bundles(parts))]
        for work, parts in (
            (job.partitions.validate_part, job.intake.parts),
            (job.partitions.validate_links, job.intake.link_parts),
        )
    )
    done = job.executor(call, loans + links)
    return done[: len(loans)], done[len(loans) :]


def check_across_rows(job: Job) -> None:
    """Find repeated identifiers and borrowers in two groups, and join protections to loans."""
    parts = job.partitions.find_conflicts(job.keys, job.request.budget)
    for part, keys in zip(parts, job.executor(job.partitions.mark_conflicts, parts), strict=True):
        job.keys[part] = keys
    if job.links:
        job.partitions.place_links(job.keys, job.links, job.request.budget)
        job.executor(job.partitions.send_links, range(len(job.links)))
    job.keys, job.links = [], []


def weigh(job: Job) -> None:
    """Split retail from corporate, compute the risk weights, and store the results."""
    partitions, request = job.partitions, job.request
    scales = {source.scale.name: source.scale for source in request.sources}
    actual = partitions.approaches is not None
    context = Context(request.rules, scales, job.intake.as_of, None, request.rules_date, actual)
    if request.rules.needs_bank_totals:
        totals = job.executor(partial(partitions.bank_totals, context), partitions.numbers)
        context = replace(context, banks=added_up(totals))
    done = job.executor(partial(partitions.weigh_partition, context, job.store), partitions.numbers)
    job.context = context
    job.tallies, job.causes = [sums for sums, _ in done], pl.concat(causes for _, causes in done)


def reject(job: Job) -> None:
    """List the rejected rows, and refuse the run if they are too many."""
    assert job.folder
    assert job.scratch
    request, names = job.request, [reading.name for reading in job.intake.files]
    if grounds := grounds_to_refuse(job.read, job.causes, request.max_rejected):
        rejects = write_refused(job.scratch, StoredRun(job.folder).out, names, request.budget)
        causes = reject_causes(job.causes)
        words = refusal(grounds, causes, request.max_rejected, rejects)
        raise DataRefused("\n".join([words, *request.adviser.on_rejects(causes)]))
    write_rejects(job.scratch, job.folder, names, request.budget)


def summarise(job: Job) -> None:
    """Add up the summary tables, and account for every row."""
    request, sums = job.request, (job.read, job.causes, job.tallies)
    job.findings = conclude(job.intake.files, *sums, job.context, request.max_rejected)
    if job.banks is not None:
        unlisted = set(job.findings.tables["summary"]["bank_id"]) - set(job.banks["bank_id"])
        if unlisted:
            path = request.datasets[BANKS][0]
            late = at_every_date(BANKS, path, request.rules).filter(
                pl.col("bank_id").is_in(unlisted), pl.col("approach") != "sa"
            )
            rows = late.unique("bank_id", keep="last", maintain_order=True)
            faults = [
                f"line {line}: {bank} uses {approach} at {day}, and has no row at "
                f"{job.intake.as_of}. Add one: its approach is enough."
                for line, bank, approach, day in rows["line", "bank_id", "approach", "as_of"].rows()
            ]
            refuse_faults(path, faults)
            job.findings.warnings.append(
                f"{path.name} has no row for {listed(sorted(unlisted))}. "
                "Write each bank_id as the register does."
            )
    if job.folder:
        for name, table in job.findings.tables.items():
            stored = TABLES[name].checked(table).with_columns(run_id=pl.lit(job.folder.name))
            write_parquet(stored, job.folder / f"{name}.parquet")
        for debris in job.folder.glob("*/.*.unfinished"):  # Of a Dask worker that died.
            debris.unlink()
        manifest = draft_manifest(
            request, job.folder, job.started_at, job.kept, job.kept_datasets, job.findings
        )
        job.run = _with_standing(publishing.write_manifest(job.folder, manifest), request)


def _with_standing(draft: StoredRun, request: Request) -> StoredRun:
    records = read_records(draft.out)
    standing = judge(
        draft,
        records,
        each_date=request.each_date,
        insist=request.of_record,
        drop=request.drop_banks,
    )
    warnings = [*draft.manifest.warnings, *bank_warnings(draft, standing, records, request)]
    return publishing.amend_manifest(draft, standing=standing, warnings=warnings)


def review(job: Job) -> None:
    """Let the command add its own analyses and warnings, ahead of the report."""
    assert job.request.review
    outcomes, warnings = job.request.review(job.run)
    for outcome in outcomes:
        write_analysis(job.run, outcome)
    job.run = publishing.amend_manifest(job.run, warnings=[*job.run.manifest.warnings, *warnings])


def report(job: Job) -> None:
    """Write the HTML page and the workbook."""
    from sme_impact.flows.report import read_report, write_reports  # Charts are slow to import.

    write_reports(read_report(job.run), job.run.folder)


def publish(job: Job) -> None:
    """Hash every file, prove the totals, complete the manifest, and rename the run into place."""
    draft, seconds = job.run, job.runner.seconds
    copies = {file.kept: file.sha256 for each in draft.manifest.inputs for file in each.files}
    outputs = publishing.seal(draft.folder, copies, job.executor)
    if wrong := inconsistencies(publishing.amend_manifest(draft, outputs=outputs)):
        faults = "; ".join(f"{table} is {fault}" for table, fault in wrong.items())
        raise SmeImpactError(
            f"Nothing was published, since {faults}. "
            f"Make sure that nothing else writes to {draft.folder.parent}, and run again."
        )
    elapsed = (datetime.now(UTC) - job.started_at).total_seconds()
    sealed = publishing.amend_manifest(
        draft,
        outputs=outputs,
        seconds={**seconds, "publish": round(max(0, elapsed - sum(seconds.values())), 3)},
        columns=draft.manifest.columns | analysis_columns(draft.folder),
    )
    job.run = publishing.rename_into_place(sealed)
