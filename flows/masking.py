"""Put a run under pseudonyms, given the names that the product itself comes with."""

from collections.abc import Mapping
from functools import cache

from sme_impact.data import DATA
from sme_impact.flows.config.rule_sets import built_in_names, load_rules
from sme_impact.flows.config.toml_files import read_toml
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.blocks import Report
from sme_impact.reports.pseudonyms import BuiltIn, with_pseudonyms
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import Table
from sme_impact.transforms.summaries.baseline import BASELINE


def masked(report: Report, analyses: Mapping[str, Table] | None = None) -> Report:
    """`analyses` declares its kept tables, which spares loading every analysis."""
    declared = {prefix + name: TABLES[name] for name in TABLES for prefix in ("", BASELINE)}
    declared |= analysis_tables() if analyses is None else analyses
    return with_pseudonyms(report, declared, _built_in())


def masked_manifest(run: StoredRun) -> Manifest:
    report = Report(run.manifest, run.rules, {"summary": run.table("summary")}, {})
    return masked(report, {}).manifest


@cache
def _built_in() -> BuiltIn:
    names = built_in_names()
    scales = map(read_toml, (DATA / "scales").glob("*.toml"))
    betas = (load_rules(name).figure("operational.betas") or () for name in names)
    return BuiltIn(
        rule_sets=names,
        grades={grade for scale in scales for grade in scale["grades"]},
        business_lines={line for each in betas for line in each},
    )
