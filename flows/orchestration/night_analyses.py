"""The analyses that a night adds. They follow its run's publication, so none can lose the run."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sme_impact.flows import registry
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.refresh import is_kept, refresh, to_work_out
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.errors import SmeImpactError, UsageError, resume_interruption

# Each one's name, with its keywords.
Analyses = Mapping[str, Mapping[str, Any]]


def check_analyses(analyses: Analyses) -> None:
    for name, options in analyses.items():
        _keywords(name, options)


def _keywords(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the analysis's own types: a schedule's have travelled as JSON."""
    declared = registry.all_analyses()
    if name not in declared:
        close = get_close_matches(name, declared, n=1)
        known = ", ".join(registry.analyses())
        cure = f"Did you mean {close[0]}?" if close else f"There are: {known}."
        raise UsageError(f"There is no analysis {name}. {cure}")
    analysis = declared[name].load()
    if not analysis.keeps:
        raise UsageError(f"A night cannot add {name}, which keeps no table. Drop it from analyses.")
    _, *parameters = inspect.signature(analysis.work).parameters.values()
    kinds = {each.name: each.annotation for each in parameters}
    for each in parameters:
        if each.default is each.empty and each.name not in options:
            raise UsageError(
                f"The night's {name} needs {each.name.rstrip('_')}. "
                f"Give it under [{name.replace('_', '-')}] in the project file."
            )
    keywords = {}
    for option, value in options.items():
        if option not in kinds:
            raise UsageError(f"{name} has no option {option}. It has: {', '.join(kinds)}.")
        try:
            keywords[option] = TypeAdapter(kinds[option]).validate_python(value)
        except ValidationError as error:
            raise UsageError(f"{name}.{option}: {error.errors()[0]['msg']}.") from None
    return keywords


def add_analyses(
    runner: Runner, run: StoredRun, records: Records, analyses: Analyses, *, report: bool
) -> None:
    """Add to `run` those that it lacks as they are asked for, and mend every date's stale ones."""
    added = [
        name
        for name, options in analyses.items()
        if not is_kept(run, name, _keywords(name, options), records)
        and _attempt(runner, run, name, partial(_add, name, options))
    ]
    if added:
        tell(f"Added to {run.run_id}: {', '.join(added)}.")
    for each in dict.fromkeys([*records.by_date, run]):
        is_stale = bool(to_work_out(each, records))
        if is_stale:
            _attempt(runner, each, "refresh", partial(refresh, records=records))
        if report and (is_stale or (added and each == run)):
            _attempt(runner, each, "report", _report)


def _add(name: str, options: Mapping[str, Any], run: StoredRun) -> None:
    analysis = registry.analyses()[name].load()
    for note in analysis.notes(analysis(run, **_keywords(name, options))):
        tell(f"Note on {name}: {note}")


def _report(run: StoredRun) -> None:
    from sme_impact.flows.report import report_again  # Charts are slow to import.

    tell(f"The report with the analyses: {report_again(run)}")


def _attempt(runner: Runner, run: StoredRun, name: str, work: Callable[[StoredRun], None]) -> bool:
    """As a step that never fails, so that the next is still tried."""

    def step() -> bool:
        try:
            work(run)
        except Exception as error:
            resume_interruption(error)
            cause = error if isinstance(error, SmeImpactError | OSError) else repr(error)
            warn(f"Run {run.run_id} stands, but the night's {name} failed: {cause}")
            if runner.under_prefect:
                from prefect import get_run_logger

                # The cause may quote a register.
                get_run_logger().error("%s failed. The night's own output says why.", name)
            return False
        return True

    step.__name__ = name
    return runner.step(step)
