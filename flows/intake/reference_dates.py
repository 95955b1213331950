"""Which reference dates a run's registers hold, so that each can be assessed on its own."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.intake.inference.snapshots import days_of
from sme_impact.flows.intake.inference.survey import survey_files
from sme_impact.flows.intake.register import open_source
from sme_impact.flows.intake.sources.source import Source
from sme_impact.schemas.inputs.layout import AS_OF


def reference_dates(sources: Sequence[Source], budget: Budget) -> list[list[date]]:
    """Those in each source's cells or layout, oldest first. Any serves as `load`'s `as_of`."""
    return in_threads(lambda source: _dates(source, budget), sources)


def _dates(source: Source, budget: Budget) -> list[date]:
    with TemporaryDirectory(prefix="sme-impact-") as folder:
        if source.layout.file.format == "anacredit":
            from sme_impact.flows.intake.anacredit.register import report_dates

            return report_dates(source.paths, source.spec, Path(folder), budget)
        [file] = open_source(source, Path(folder), None, budget)
        if AS_OF not in file.places and not file.dated:  # No cell could give one.
            return days_of(file, [], in_threads)
        [surveys] = survey_files([file], Path(folder), in_threads)
        return days_of(file, surveys, in_threads)
