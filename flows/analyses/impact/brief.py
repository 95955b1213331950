"""Write the brief: an impact study on two printed pages."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.flows.files import replacing
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.brief import brief_of
from sme_impact.reports.blocks import Report
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import Table

BRIEF = "brief.html"


def write_brief(
    run: StoredRun, outcome: Outcome, declared: Mapping[str, Table], *, pseudonyms: bool
) -> Path:
    kept = {name: replace(outcome, table=table) for name, table in outcome.tables.items()}
    report = Report(run.manifest, run.rules, {"summary": run.table("summary")}, kept)
    if pseudonyms:
        own_rules = run.rules.name not in built_in_names()
        report = with_pseudonyms(report, {**TABLES, **declared}, own_rules=own_rules)
    return write_brief_of(report, later_folder(run))


def write_brief_of(report: Report, folder: Path) -> Path:
    """For a report that has the tables of `impact`."""
    from sme_impact.reports.render.page import as_brief  # Jinja is slow to import.

    page = as_brief(report, brief_of(report))
    with replacing(folder / BRIEF) as unfinished:
        unfinished.write_text(page, encoding="utf-8")
    return folder / BRIEF
