"""Write the brief: an impact study on two printed pages."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sme_impact.flows.files import replacing
from sme_impact.flows.masking import masked
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.brief import brief_of
from sme_impact.reports.blocks import Report
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.table import Table

BRIEF = "brief.html"
_ANSWER = "answer"


def report_of(run: StoredRun, outcome: Outcome) -> Report:
    """All that the brief is made from."""
    kept = {name: Outcome(table, about=outcome.about) for name, table in outcome.tables.items()}
    return Report(run.manifest, run.rules, {"summary": run.table("summary")}, kept)


def under_pseudonyms(
    report: Report, outcome: Outcome, declared: Mapping[str, Table]
) -> tuple[Report, Outcome]:
    """Both at once, so that the terminal and the brief give the same pseudonyms."""
    both = replace(report, analyses={**report.analyses, _ANSWER: outcome})
    report = masked(both, {**declared, _ANSWER: declared["impact"]})
    tables = {name: report.analyses[name].table for name in outcome.tables}
    return report, replace(report.analyses[_ANSWER], tables=tables)


def write_brief(
    run: StoredRun, outcome: Outcome, declared: Mapping[str, Table], *, pseudonyms: bool
) -> Path:
    report = report_of(run, outcome)
    if pseudonyms:
        report, _ = under_pseudonyms(report, outcome, declared)
    return write_brief_of(report, later_folder(run))


def write_brief_of(report: Report, folder: Path) -> Path:
    with replacing(folder / BRIEF) as unfinished:
        unfinished.write_bytes(brief_page(report))
    return folder / BRIEF


def brief_page(report: Report) -> bytes:
    """For a report that has the tables of `impact`."""
    from sme_impact.reports.render.page import as_brief  # Jinja is slow to import.

    return as_brief(report, brief_of(report)).encode()
