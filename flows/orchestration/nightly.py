"""Assess an inbox unattended: once it is at rest, and only if something has changed."""

import math
from collections.abc import Iterator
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
from sme_impact.flows.run.announce import announce
from sme_impact.flows.run.archive import assess_each_date, is_unchanged
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse.catalog import mend_catalog
from sme_impact.flows.warehouse.dates.records import read_records, records_with
from sme_impact.flows.warehouse.publishing import exclusive
from sme_impact.flows.warehouse.runs.listing import all_runs, run_number
from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.reports.notices import missing_warning
from sme_impact.reports.wording import euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError, resume_interruption
from sme_impact.schemas.outputs.manifest import NIGHTLY
from sme_impact.schemas.outputs.results import APPROACHES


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
    records = read_records(out)
    shown = records.latest if settings.each_date else records.last_night or records.latest
    add_analyses(runner, records.holder(shown) or shown, records, analyses, report=settings.report)
    return run


def _assess(
    runner: Runner, inbox: Path, out: Path, settings: Settings, settle: float, warn_move: float
) -> StoredRun | None:
    with exclusive(out):
        if out.resolve().is_relative_to(inbox.resolve()):
            (out / "runs").mkdir(exist_ok=True)  # Marks it as results, not registers.
        settled, warnings = runner.step(arrivals.settle, inbox, out, settle)

        def review(draft: StoredRun) -> tuple[list[Outcome], list[str]]:
            analyses, movements = _since_before(draft, warn_move, settings.each_date)
            arrivals.require_unchanged(settled, inbox)
            return analyses, warnings + movements

        def build(request: Request) -> StoredRun:
            return pipeline.build(replace(request, review=review), out, runner)

        try:
            request = settings.request([inbox], NIGHTLY)
            arrivals.require_nothing_new(settled, inbox, out)
            if settings.each_date:
                last, is_new = assess_each_date(runner, [inbox], out, settings, NIGHTLY, build)
                return last if is_new else None
            if (same := runner.step(unchanged, request, out)) is None:
                published = build(request)
                announce(published, records_with(published))
                return published
        except (DataRefused, UsageError):
            arrivals.require_unchanged(settled, inbox)  # Half a file would explain the refusal.
            raise
        mend_catalog(out)
        if missing := records_with(same).missing_banks(same):
            warnings.append(missing_warning(missing))
        for warning in warnings:
            warn(warning)
        tell(f"Inputs, layouts, rules and version are unchanged since {same.run_id}: no new run.")
        return None


def unchanged(request: Request, out: Path) -> StoredRun | None:
    """Last night's run, if it serves. Not if a later run has taken its place before analysts."""
    records = read_records(out)
    if (last := records.last_night) is None or not all_runs(out)[-1].is_readable:
        return None
    shown = records.holder(last) or records.latest
    with suppress(DamagedRun):
        if run_number(shown.run_id) <= run_number(last.run_id):
            return last if is_unchanged(last, request, records) else None
    return None


def _since_before(
    draft: StoredRun, warn_move: float, each_date: bool
) -> tuple[list[Outcome], list[str]]:
    """Against the date before or, if the date is the same or there is none, against last night."""
    from sme_impact.flows.analyses.movement.compare import compare

    records, day = read_records(draft.out), draft.listing.as_of
    before, night = records.date_before(draft), records.last_night
    is_by_date = each_date or (before and not (night and night.listing.as_of == day))
    if (before := before if is_by_date else night) is None:
        return [], []
    warnings: list[str] = []
    try:
        warnings.extend(_bank_warnings(before, draft, warn_move))
        # With no `before`, it follows the date before through any correction.
        is_default = is_by_date and records_with(draft).holder(draft) == draft
        return [compare.worked_out(draft, before=None if is_default else before.run_id)], warnings
    except Exception as error:  # Whatever ails the comparison, tonight's figures stand.
        resume_interruption(error)
        return [], [*warnings, f"This run could not be compared with {before.run_id}: {error}"]


def _bank_warnings(before: StoredRun, after: StoredRun, warn_move: float) -> Iterator[str]:
    exposures = _exposures(after)
    for bank, then in _exposures(before).items():
        now = exposures.get(bank, then)  # A missing bank has a warning of its own.
        if abs(now - then) > warn_move * then + 0.005:  # Half a cent: exactly the share is fine.
            share = f" by {percent(abs(now - then) / then, 1)}" if then else ""
            yield (
                f"The exposure of bank {bank} {'rose' if now > then else 'fell'}{share}, from "
                f"{euros(then)} in {before.run_id} to {euros(now)}."
            )


def _exposures(run: StoredRun) -> dict[str, float]:
    summary = run.table("summary").filter(approach=APPROACHES[0])
    return dict(summary.group_by("bank_id").agg(pl.sum("exposure")).sort("bank_id").rows())
