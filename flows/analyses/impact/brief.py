"""Write the brief: an impact study on two printed pages."""

from collections.abc import Mapping
from dataclasses import replace

from sme_impact.flows.masking import masked
from sme_impact.flows.warehouse.analyses import MASKED
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.impact.brief import brief_of
from sme_impact.reports.blocks import Report
from sme_impact.reports.render.page import as_brief
from sme_impact.schemas.analyses.outcome import Document, Outcome
from sme_impact.schemas.table import Table

BRIEF = "brief.html"
_ANSWER = "answer"


def report_of(run: StoredRun, outcome: Outcome) -> Report:
    """All that the brief is made from."""
    kept = {name: Outcome(table, about=outcome.about) for name, table in outcome.tables.items()}
    tables, position = {"summary": run.table("summary")}, records_with(run).position(run)
    return Report(run.manifest, run.rules, tables, kept, position=position)


def under_pseudonyms(
    report: Report, outcome: Outcome, declared: Mapping[str, Table]
) -> tuple[Report, Outcome]:
    """Both at once, so that the terminal and the brief give the same pseudonyms."""
    both = replace(report, analyses={**report.analyses, _ANSWER: outcome})
    report = masked(both, {**declared, _ANSWER: declared["impact"]})
    tables = {name: report.analyses[name].table for name in outcome.tables}
    return report, replace(report.analyses[_ANSWER], tables=tables)


def with_brief(
    run: StoredRun, outcome: Outcome, declared: Mapping[str, Table], *, pseudonyms: bool
) -> Outcome:
    """The named brief or the masked one. The other goes, as it may be of another reform."""
    report, written, removed = report_of(run, outcome), BRIEF, f"{MASKED}/{BRIEF}"
    if pseudonyms:
        report, answer = under_pseudonyms(report, outcome, declared)
        outcome, written, removed = replace(outcome, masked=answer), removed, written
    briefs = [Document("The brief", written, brief_page(report)), Document("", removed, None)]
    return replace(outcome, documents=briefs)


def brief_page(report: Report) -> bytes:
    """For a report that has the tables of `impact`."""
    return as_brief(report, brief_of(report)).encode()
