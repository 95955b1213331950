"""Write the brief: an impact study on two printed pages."""

from collections.abc import Mapping
from dataclasses import replace

from sme_impact.flows.warehouse.analyses import MASKED
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.impact.brief import BRIEF, brief_page
from sme_impact.reports.blocks import Report
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.schemas.analyses.outcome import Document, Outcome
from sme_impact.schemas.table import Table

_ANSWER = "answer"


def with_brief(
    run: StoredRun, outcome: Outcome, declared: Mapping[str, Table], *, pseudonyms: bool
) -> Outcome:
    """The named brief or the masked one. The other goes, as it may be of another reform."""
    kept = {name: Outcome(table, about=outcome.about) for name, table in outcome.tables.items()}
    tables, position = {"summary": run.table("summary")}, records_with(run).position(run)
    report = Report(run.manifest, run.rules, tables, {**kept, _ANSWER: outcome}, position=position)
    written, removed = BRIEF, f"{MASKED}/{BRIEF}"
    if pseudonyms:  # The answer is masked with the brief, so that both give the same pseudonyms.
        report = with_pseudonyms(report, {**declared, _ANSWER: declared["impact"]})
        masked = {name: report.analyses[name].table for name in kept}
        outcome = replace(outcome, masked=replace(report.analyses[_ANSWER], tables=masked))
        written, removed = removed, written
    briefs = [Document("The brief", written, brief_page(report)), Document("", removed, None)]
    return replace(outcome, documents=briefs)
