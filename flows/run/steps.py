"""The steps of a run. Each is a plain function and, under Prefect, one task.

They hand each other paths and sums, never rows. `pipeline.py` takes them in order.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from operator import call
from pathlib import Path
from time import perf_counter

from sme_impact.flows.execution.bank_totals import added_up
from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.files import close_to_others, discard, write_parquet
from sme_impact.flows.intake import register
from sme_impact.flows.run.announce import bank_warnings
from sme_impact.flows.run.datasets import Datasets
from sme_impact.flows.run.given_back import require_all_given
from sme_impact.flows.run.inputs import Inputs, keep_inputs
from sme_impact.flows.run.manifest import draft_manifest
from sme_impact.flows.run.rejects import write_refused, write_rejects
from sme_impact.flows.run.request import Request, Review
from sme_impact.flows.run.shards.partitions import Partitions, Store, Stored
from sme_impact.flows.run.shards.planning import NewShard, form_shards
from sme_impact.flows.run.shards.reuse import Keys, Reused, copy_rejects, find_reusable, take_over
from sme_impact.flows.run.shards.storing import store_shards
from sme_impact.flows.warehouse import publishing
from sme_impact.flows.warehouse.dates.records import read_records
from sme_impact.flows.warehouse.dates.standing import judge
from sme_impact.flows.warehouse.keeping import analysis_columns, write_analysis
from sme_impact.flows.warehouse.proof import inconsistencies
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.commands import refusal
from sme_impact.schemas.errors import DataRefused, SmeImpactError
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Accounts, Findings
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.transforms.intake.doubts import Unresolved
from sme_impact.transforms.summaries.sums import Sums, has_approaches, together
from sme_impact.transforms.summaries.tables import conclude
from sme_impact.transforms.validation.rejects import grounds_to_refuse, reject_causes
from sme_impact.transforms.weigh import Context


@dataclass(frozen=True)
class Kept:
    inputs: Inputs
    datasets: Datasets
    keys: Keys
    reusable: list[Reused]


@dataclass(frozen=True)
class Loaded:
    request: Request
    datasets: Datasets
    as_of: date | None
    readings: dict[str, list[FileReading]]  # Of every source, in order.
    accounts: dict[Dataset, Accounts]
    intake: register.Intake  # Only the sources of the `new` shards.
    new: list[NewShard]
    reused: list[Reused]

    @property
    def files(self) -> list[FileReading]:
        return [reading for own in self.readings.values() for reading in own]

    def context(self, *, actual: bool) -> Context:
        request = self.request
        scales = {source.scale.name: source.scale for source in request.sources if source.scale}
        return Context(request.rules, scales, self.as_of, None, request.rules_date, actual)


@dataclass(frozen=True)
class Validated:
    partitions: Partitions
    read: list[Sums]
    keys: list[Stored]  # Of each part's loans.
    claims: list[Stored]  # Of each part's protections.


def keep(request: Request, folder: Path, scratch: Path) -> Kept:
    """Copy the inputs into the run's folder, and find the shards that earlier runs have of them."""
    inputs, draft = keep_inputs(request, folder), StoredRun(folder)
    scratch.mkdir()
    for each in (folder, scratch):
        close_to_others(each, draft.readers)
    datasets = Datasets(inputs.request)
    keys = Keys(inputs, datasets)
    return Kept(inputs, datasets, keys, find_reusable(draft.out, inputs, keys))


def load(
    request: Request, scratch: Path | None, executor: Executor, kept: Kept | None = None
) -> Loaded:
    """Read the files that are not reused, and decide how each column is written."""
    reused, datasets = (kept.reusable, kept.datasets) if kept else ([], Datasets(request))
    while True:
        known = {source: own for each in reused for source, own in each.readings.items()}
        intake = _load_others(request, known, scratch, executor)
        # Only now is it known which banks the other files hold, and the run's date.
        banks = {bank for file in intake.parsed for bank in file.reading.banks}
        still = [
            each
            for each in reused
            if banks.isdisjoint(each.shard.banks) and each.run.manifest.as_of == intake.as_of
        ]
        if len(still) == len(reused):
            break
        reused = still
        intake.files.clear()  # They are read again, with the files that they share a bank with.
    known |= {source: [file.reading for file in own] for source, own in intake.files.items()}
    readings = {source.name: known[source.name] for source in request.sources}
    require_all_given(intake, request)
    new = form_shards(intake.files, {name: number for number, name in enumerate(readings, 1)})
    accounts = datasets.accounts(intake.as_of)
    return Loaded(request, datasets, intake.as_of, readings, accounts, intake, new, reused)


def _load_others(
    request: Request, known: dict[str, list[FileReading]], scratch: Path | None, executor: Executor
) -> register.Intake:
    if scratch := scratch and scratch / "load":
        scratch.mkdir(exist_ok=True)
    try:
        return register.load(
            [source for source in request.sources if source.name not in known],
            scratch,
            as_of=request.as_of,
            budget=request.budget,
            executor=executor,
            others=[reading for own in known.values() for reading in own],
        )
    except Unresolved as first:
        raise request.adviser.all_doubts(first) from None


def validate(loaded: Loaded, scratch: Path | None, executor: Executor) -> Validated:
    """Check each row on its own, and send it to the partition of its group or borrower."""
    intake = loaded.intake
    partitions = Partitions(loaded.new, intake, loaded.request.budget, scratch)
    loans, links = (
        [partial(work, *numbered) for numbered in enumerate(register.in_bundles(parts))]
        for work, parts in (
            (partitions.validate_part, intake.parts("register")),
            (partitions.validate_links, intake.parts("protections")),
        )
    )
    done = executor(call, loans + links)  # Together, so that no worker waits.
    read, left = [{"read": sums} for sums, _ in done], [keys for _, keys in done]
    # Free the memory and the disk as soon as they have served.
    intake.files.clear()
    if scratch:
        discard(scratch / "load")
    return Validated(partitions, read, left[: len(loans)], left[len(loans) :])


def check_across_rows(validated: Validated, executor: Executor) -> None:
    """Find repeated identifiers and borrowers in two groups, and join protections to loans."""
    partitions, keys, claims = validated.partitions, validated.keys, validated.claims
    parts = partitions.find_conflicts(keys) if keys else []
    for part, marked in zip(parts, executor(partitions.mark_conflicts, parts), strict=True):
        keys[part] = marked
    if claims:
        partitions.place_links(keys, claims)
        executor(partitions.send_links, range(len(claims)))
    keys.clear()
    claims.clear()


def weigh(loaded: Loaded, validated: Validated, store: Store | None, executor: Executor) -> Sums:
    """Split retail from corporate, compute the risk weights, and store the results."""
    partitions, context = validated.partitions, loaded.context(actual=True)
    approaches = loaded.datasets.approaches(loaded.as_of)
    # A partition that holds whole banks totals them itself.
    if context.rules.needs_bank_totals and partitions.splits_banks:
        totals = executor(partial(partitions.bank_totals, context, approaches), partitions.numbers)
        context = replace(context, banks=added_up(totals))
    weighed = executor(partial(partitions.weigh, context, approaches, store), partitions.numbers)
    reused = (each.run.sums(each.shard) for each in loaded.reused)
    return together([*validated.read, *weighed, *reused])


def reject(loaded: Loaded, sums: Sums, folder: Path, scratch: Path) -> None:
    """List the rejected rows, and refuse the run if they are too many."""
    request, names = loaded.request, [reading.name for reading in loaded.files]
    copy_rejects(loaded.reused, scratch / "rejects")
    if grounds := grounds_to_refuse(sums["read"], sums["causes"], request.max_rejected):
        rejects = write_refused(scratch, StoredRun(folder).out, names, request.budget)
        causes = reject_causes(sums["causes"])
        words = refusal(grounds, causes, request.max_rejected, rejects)
        raise DataRefused("\n".join([words, *request.adviser.on_rejects(causes)]))
    write_rejects(scratch, folder, names, request.budget)


def findings_of(loaded: Loaded, sums: Sums) -> Findings:
    actual = bool(loaded.datasets.approaches(loaded.as_of)) or has_approaches(sums)
    context = loaded.context(actual=actual)
    findings = conclude(loaded.files, sums, context, loaded.request.max_rejected)
    banks = findings.tables["summary"]["bank_id"].to_list()
    loaded.datasets.refuse_lost_banks(set(banks), loaded.as_of)
    findings.warnings.extend(loaded.datasets.unlisted_banks(banks, loaded.as_of))
    return findings


def summarise(
    kept: Kept, loaded: Loaded, sums: Sums, folder: Path, started_at: datetime
) -> StoredRun:
    """Add up the summary tables, account for every row, and draft the manifest."""
    findings, draft = findings_of(loaded, sums), StoredRun(folder)
    for name, table in findings.tables.items():
        write_parquet(TABLES[name].checked(table), folder / f"{name}.parquet")
    for debris in folder.glob("*/.*.unfinished"):  # Of a Dask worker that died.
        debris.unlink()
    keys = [
        kept.keys.of(new.sources, new.banks, loaded.as_of) if new.is_reusable else ""
        for new in loaded.new
    ]
    shards = store_shards(loaded.new, keys, sums, folder)
    hashes: dict[str, str] = {}
    for reused in loaded.reused:
        shard, of_files = take_over(reused, kept.inputs, draft)
        shards.append(shard)
        hashes |= of_files
    manifest = draft_manifest(
        folder, started_at, kept.inputs, loaded.readings, loaded.accounts, findings, shards, hashes
    )
    return _with_standing(publishing.write_manifest(folder, manifest), loaded.request)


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


def review(draft: StoredRun, reviewer: Review) -> StoredRun:
    """Let the command add its own analyses and warnings, ahead of the report."""
    outcomes, warnings = reviewer(draft)
    for outcome in outcomes:
        write_analysis(draft, outcome)
    return publishing.amend_manifest(draft, warnings=[*draft.manifest.warnings, *warnings])


def report(draft: StoredRun) -> None:
    """Write the HTML page and the workbook."""
    from sme_impact.flows.report import read_report, write_reports  # Many runs need none of it.

    write_reports(read_report(draft), draft.folder)


def publish(draft: StoredRun, seconds: dict[str, float], executor: Executor) -> StoredRun:
    """Hash every file, prove the totals, complete the manifest, and rename the run into place."""
    began = perf_counter()
    manifest, outputs = draft.manifest, publishing.seal(draft, executor)
    if wrong := inconsistencies(publishing.amend_manifest(draft, outputs=outputs), manifest.reused):
        faults = "; ".join(f"{table} is {fault}" for table, fault in wrong.items())
        raise SmeImpactError(
            f"Nothing was published, since {faults}. "
            f"Make sure that nothing else writes to {draft.folder.parent}, and run again."
        )
    sealed = publishing.amend_manifest(
        draft,
        outputs=outputs,
        seconds={**seconds, "publish": round(perf_counter() - began, 3)},
        columns=manifest.columns | analysis_columns(draft.folder),
    )
    return publishing.rename_into_place(sealed)
