"""Assess an inbox unattended: once it is at rest, and only if something has changed."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import polars as pl
from typing_extensions import TypedDict  # Pydantic needs this one before Python 3.12.

from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.orchestration import inbox as arrivals
from sme_impact.flows.orchestration.night_analyses import Analyses, add_analyses, check_analyses
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.archive import assess_each_date
from sme_impact.flows.run.manifest import fingerprint, hashes_of
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse.catalog import mend_catalog
from sme_impact.flows.warehouse.dates import date_before, last_of_each_date
from sme_impact.flows.warehouse.publishing import exclusive
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun, all_runs, open_run, readable_runs
from sme_impact.flows.warehouse.verify import lost_files
from sme_impact.reports.wording import euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError, resume_interruption
from sme_impact.schemas.outputs.results import APPROACHES

KIND = "nightly"


class Night(TypedDict):
    """The parameters of `nightly`. Rules and layouts are read afresh each night."""

    inbox: Path
    out: Path
    settings: Settings
    settle: float
    warn_move: float
    analyses: Analyses


def check_night(
    inbox: Path, out: Path, settings: Settings, settle: float, warn_move: float, analyses: Analyses
) -> None:
    """Find a wrong call now, not at two in the morning."""
    if not inbox.is_dir():
        raise UsageError(f"There is no folder {inbox}. Check the path; for one file, use `run`.")
    if inbox.resolve().is_relative_to(out.resolve() / "runs") or inbox.resolve() == out.resolve():
        raise UsageError("The inbox and the results need a folder each. Give another --out.")
    if not (0 <= settle < math.inf and warn_move >= 0):
        raise UsageError("--settle and --warn-move each need a number, from 0 up.")
    settings.check()
    check_analyses(analyses)


def nightly(
    runner: Runner,
    inbox: Path,
    out: Path,
    settings: Settings,
    settle: float,
    warn_move: float,
    analyses: Analyses,
) -> StoredRun | None:
    """The new run, or None if the latest run already has these figures."""
    check_night(inbox, out, settings, settle, warn_move, analyses)
    run = _assess(runner, inbox, out, settings, settle, warn_move)
    if analyses:
        # A correction of an earlier date changes what the last date's history shows.
        again = settings.each_date and run is not None
        dated = last_of_each_date(readable_runs(out)) if settings.each_date else []
        last = dated[-1] if dated else run or open_run(out)
        add_analyses(runner, last, analyses, report=settings.report, again=again)
    return run


def _assess(
    runner: Runner, inbox: Path, out: Path, settings: Settings, settle: float, warn_move: float
) -> StoredRun | None:
    with exclusive(out):
        if out.resolve().is_relative_to(inbox.resolve()):
            (out / "runs").mkdir(exist_ok=True)  # Marks it as results, not registers.
        settled, warnings = runner.step(arrivals.settle, inbox, out, settle)

        def review(draft: StoredRun) -> tuple[list[Outcome], list[str]]:
            analyses, movements = _since_last_night(draft, warn_move, settings.each_date)
            arrivals.require_unchanged(settled, inbox)
            return analyses, warnings + movements

        def build(request: Request) -> StoredRun:
            return pipeline.build(replace(request, review=review), out, runner)

        try:
            request = settings.request([inbox], KIND)
            arrivals.require_nothing_new(settled, inbox, out)
            if settings.each_date:
                last, is_new = assess_each_date(runner, [inbox], out, settings, KIND, build)
                return last if is_new else None
            if not runner.step(unchanged, request, out):
                return build(request)
        except (DataRefused, UsageError):
            arrivals.require_unchanged(settled, inbox)  # Half a file would explain the refusal.
            raise
        mend_catalog(out)
        for warning in warnings:
            warn(warning)
        latest = open_run(out).run_id
        tell(f"Inputs, layouts, rules and version are unchanged since {latest}: no new run.")
        return None


def unchanged(request: Request, out: Path) -> bool:
    """Analysts see the latest run, so a night that follows another command's run makes its own."""
    with suppress(DamagedRun):
        for latest in all_runs(out)[-1:]:
            now = (KIND, fingerprint(request, hashes_of(request.sources)))
            if now == (latest.manifest.kind, latest.manifest.fingerprint):
                return not lost_files(latest)
    return False


def _since_last_night(
    draft: StoredRun, warn_move: float, each_date: bool
) -> tuple[list[Outcome], list[str]]:
    from sme_impact.flows.analyses.movement.compare import movement

    analyses: list[Outcome] = []
    warnings: list[str] = []
    if before := date_before(draft) if each_date else _last_night(draft.out, warnings.append):
        try:
            warnings.extend(_bank_warnings(before, draft, warn_move))
            if lost := lost_files(before):
                raise DamagedRun(before.folder, lost[0])
            analyses = [movement(before, draft)]
        except Exception as error:  # Whatever ails the comparison, tonight's figures stand.
            resume_interruption(error)
            warnings.append(f"This run could not be compared with {before.run_id}: {error}")
    return analyses, warnings


def _last_night(out: Path, complain: Callable[[str], None]) -> StoredRun | None:
    for run in reversed(all_runs(out)):
        try:
            if run.listing.kind == KIND:
                return run
        except DamagedRun as damage:
            complain(f"{damage} This run is not compared with it.")
    return None


def _bank_warnings(before: StoredRun, after: StoredRun, warn_move: float) -> Iterator[str]:
    exposures = _exposures(after)
    for bank, then in _exposures(before).items():
        now = exposures.get(bank)
        if now is None:
            yield f"Bank {bank} is missing. It had {euros(then)} of exposure in {before.run_id}."
        elif abs(now - then) > warn_move * then + 0.005:  # Half a cent: exactly the share is fine.
            share = f" by {percent(abs(now - then) / then, 1)}" if then else ""
            yield (
                f"The exposure of bank {bank} {'rose' if now > then else 'fell'}{share}, from "
                f"{euros(then)} in {before.run_id} to {euros(now)}."
            )


def _exposures(run: StoredRun) -> dict[str, float]:
    summary = run.table("summary").filter(approach=APPROACHES[0])
    return dict(summary.group_by("bank_id").agg(pl.sum("exposure")).sort("bank_id").rows())
