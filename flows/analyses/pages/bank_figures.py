"""What each bank's page needs, besides the run's summary tables."""

from collections.abc import Mapping
from contextlib import suppress

import polars as pl
from polars import col

from sme_impact.flows.analyses.reweighing import each_partition, own_context
from sme_impact.flows.analyses.solvency import solvency
from sme_impact.flows.messages import withheld
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.each_bank import BANK_TABLES
from sme_impact.schemas.analyses.outcome import PLAIN, Outcome
from sme_impact.schemas.errors import SmeImpactError
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.summaries.relevance import STORED, exposure_by_bank_and_flag


def bank_tables(run: StoredRun, kept: Mapping[str, Outcome]) -> dict[str, pl.DataFrame]:
    """The BANK_TABLES. Ratios and gaps are those that are `kept`, if any."""
    context = own_context(run)
    flagged = each_partition(run, lambda rows: exposure_by_bank_and_flag(rows, context), STORED)
    tables = {name: each.empty() for name, each in BANK_TABLES.items()} | {
        "bank_approaches": approaches_by_bank(run),
        "bank_assumptions": in_euros(add_up(pl.concat(flagged), ["bank_id", "flag"])),
    }
    if run.manifest.rejected:
        tables["bank_rejects"] = _rejects(run)
    sources = {"bank_ratios": "solvency", "bank_liquidity": "liquidity", "bank_gaps": "peer_gaps"}
    for name, source in sources.items():
        if source in kept and not kept[source].about.get(PLAIN):
            tables[name] = kept[source].table
    if tables["bank_ratios"].is_empty() and run.manifest.datasets:
        # `solvency` itself says what the banks file lacks.
        with suppress(SmeImpactError), withheld(counted=False):
            tables["bank_ratios"] = solvency.work(run).table
    return tables


def approaches_by_bank(run: StoredRun) -> pl.DataFrame:
    keys, exposure = ["bank_id", "approach_used"], {"exposure": col("exposure")}
    if not run.manifest.actual:
        return BANK_TABLES["bank_approaches"].empty()
    sums = each_partition(run, lambda rows: sum_by(rows, keys, exposure), [*keys, *exposure])
    return BANK_TABLES["bank_approaches"].conform(in_euros(add_up(pl.concat(sums), keys)))


def _rejects(run: StoredRun) -> pl.DataFrame:
    causes = run.scan(run.paths("rejects")).group_by("bank_id", "field", "code")
    first = col("line", "reason").sort_by("line").first()
    found = causes.agg(first, rows=pl.len()).filter(col("bank_id").is_in([*run.bank_ids])).collect()
    return found.with_columns(col("field", "code").cast(pl.String)).sort(
        "rows", "line", descending=[True, False]
    )
