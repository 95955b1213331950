"""Release 1.0 stored no `cover`, `sme_summary` or `risk_classes`."""

import polars as pl

from sme_impact.flows.warehouse.old_formats.results import Run
from sme_impact.schemas.outputs.tables import TABLES


def summary_table(run: Run, name: str) -> pl.DataFrame:
    """Or what stands in for it. In `buckets`, a loan's own PD goes under the nearest grade."""
    if name in run.listing.columns:
        return run.table(name)
    return run.table("buckets") if name == "risk_classes" else TABLES[name].empty()
