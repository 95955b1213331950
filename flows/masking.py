"""Put a run under pseudonyms, given the declarations of its tables."""

from collections.abc import Mapping

from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.blocks import Report
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import Table
from sme_impact.transforms.summaries.baseline import BASELINE


def masked(report: Report, analyses: Mapping[str, Table] | None = None) -> Report:
    """`analyses` declares its kept tables, which spares loading every analysis."""
    declared = {prefix + name: TABLES[name] for name in TABLES for prefix in ("", BASELINE)}
    declared |= analysis_tables() if analyses is None else analyses
    return with_pseudonyms(report, declared)


def masked_manifest(run: StoredRun) -> Manifest:
    report = Report(run.manifest, run.rules, {"summary": run.table("summary")}, {})
    return masked(report, {}).manifest
