"""Write the brief: an impact study on two printed pages."""

from collections.abc import Mapping
from dataclasses import replace

from sme_impact.flows.analyses.pages.bank_figures import approaches_by_bank
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.analyses import MASKED
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.impact.brief import BRIEF, QUOTED, brief_page
from sme_impact.reports.blocks import Report
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.schemas.analyses.impact import IMPACT
from sme_impact.schemas.analyses.outcome import Document, Outcome

_ANSWER = "answer"


def with_brief(
    run: StoredRun, outcome: Outcome, kept: Mapping[str, Outcome], *, pseudonyms: bool
) -> Outcome:
    """The named brief or the masked one. The other goes, as it may be of other reforms."""
    analyses = {name: Outcome(table, about=outcome.about) for name, table in outcome.tables.items()}
    analyses |= {name: kept[name] for name in QUOTED if name in kept} | {_ANSWER: outcome}
    tables = {"summary": run.table("summary"), "bank_approaches": approaches_by_bank(run)}
    report = Report(
        run.manifest, run.rules, tables, analyses, position=records_with(run).position(run)
    )
    written, removed = BRIEF, f"{MASKED}/{BRIEF}"
    if pseudonyms:  # The answer is masked with the brief, so that both give the same pseudonyms.
        report = with_pseudonyms(report, {**analysis_tables(), _ANSWER: IMPACT})
        masked = {name: report.analyses[name].table for name in outcome.tables}
        outcome = replace(outcome, masked=replace(report.analyses[_ANSWER], tables=masked))
        written, removed = removed, written
    briefs = [Document("The brief", written, brief_page(report)), Document("", removed, None)]
    return replace(outcome, documents=briefs)
