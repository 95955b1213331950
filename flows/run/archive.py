"""`--each-date`: a run for each reference date of an archive, unless that date is unchanged."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from sme_impact.flows.config.layouts import layout_file
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.intake.reference_dates import reference_dates
from sme_impact.flows.intake.sources.source import Source
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.run.announce import announce
from sme_impact.flows.run.inputs import fingerprint
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse import staging
from sme_impact.flows.warehouse.catalog import mend_catalog
from sme_impact.flows.warehouse.dates.records import Records, read_records
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.verify import lost_files
from sme_impact.reports.notices import missing_warning
from sme_impact.reports.wording import counted, listed
from sme_impact.schemas.errors import DataRefused, StillWritten
from sme_impact.transforms.intake.doubts import Unresolved


def assess_each_date(
    runner: Runner,
    registers: Sequence[str | Path],
    out: Path,
    settings: Settings,
    kind: str,
    build: Callable[[Request], StoredRun],
) -> tuple[StoredRun, bool]:
    """The run of the last date, and whether any was made. The caller holds `exclusive(out)`.

    A date that is refused does not hold up the others. It is raised once they are done.
    """
    requests = dict(requests_by_date(registers, settings, kind))
    records = read_records(out)
    runs: dict[date, StoredRun] = {}
    made, refusals = [], {}
    for day, request in requests.items():
        if (last := records.last_load(day)) and is_unchanged(last, request, records):
            runs[day] = last
            continue
        try:
            runner.begin_again()
            runs[day] = run = build(request)
        except StillWritten:
            raise
        except DataRefused as refusal:
            refusals[day] = refusal
            staging.clear(out)  # The next date takes its number, and may start in the same second.
            continue
        made.append(day)
        rows = run.manifest.rows
        counts = f"{counted(int(rows.read), 'row')}, {rows.rejected:,} rejected"
        tell(f"{day}: run {run.run_id}: {counts}.")
        if day != max(requests):  # Whoever called shows the last date's.
            for warning in run.manifest.warnings:
                warn(f"{day}: {warning}")
    runner.begin_again()
    if same := [str(day) for day in runs if day not in made]:
        tell(f"Unchanged, so not run again: {listed(same, most=12)}.")
        mend_catalog(out)
    records = read_records(out)
    for day, run in runs.items():
        if day in made:
            announce(run, records)
        elif missing := records.missing_banks(run):
            warn(f"{day}: {missing_warning(missing)}")
    if refusals:
        each = (f"At {day}: {refusal}" for day, refusal in refusals.items())
        done = f"{counted(len(refusals), 'date')} of {len(requests)} refused. The others stand."
        if len(refusals) > 1:
            done += " refused/ has the lists of the last one alone."
        raise DataRefused("\n".join([done, *each]))
    return runs[max(runs)], bool(made)


def is_unchanged(run: StoredRun, request: Request, records: Records) -> bool:
    """Whether a new run would give the same figures, and have the same standing."""
    if run.manifest.fingerprint != fingerprint(request):
        return False
    if request.of_record and records.holder(run) not in (run, None):
        return False
    droppable = records.droppable(request.drop_banks, records.holder(run))
    return not (droppable.intersection(records.missing_banks(run)) or lost_files(run))


def requests_by_date(
    registers: Sequence[str | Path], settings: Settings, kind: str
) -> Iterator[tuple[date, Request]]:
    """Each date's files are found anew, so that their names do not depend on the other dates'."""
    whole = settings.request(registers, kind)
    apart = [source for source in whole.sources if source.beside is None]
    files: dict[date, list[Source]] = defaultdict(list)
    try:
        dates = reference_dates(apart, whole.budget)
    except Unresolved as first:
        raise whole.adviser.all_doubts(first) from None
    for source, days in zip(apart, dates, strict=True):
        for day in days or [_named_date(source)]:
            files[day].append(source)
    for day, sources in sorted(files.items()):
        loans, linked = (
            [path for source in sources if source.holds == holds for path in source.paths]
            for holds in ("register", "protections")
        )
        if not loans:
            warn(f"{sources[0].name} has protections at {day}, a date that no register has.")
            continue
        dated = replace(settings, as_of=day, protections=linked, each_date=False)
        if settings.layout and layout_file(settings.layout) not in {s.layout_path for s in sources}:
            dated = replace(dated, layout=None)  # It is for the files of other dates.
        yield day, replace(dated.request(loans, kind), each_date=True)


def _named_date(source: Source) -> date:
    if source.named_day is None:
        raise DataRefused(
            f"{source.name} has no reference date. Put it in a folder such as 2025-12-31 or "
            "2025Q4, or give it a column as_of."
        )
    return source.named_day
