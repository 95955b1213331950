"""What a run's loans would weigh at other PDs."""

import polars as pl

from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.weigh import Context, register_of, weigh


def irb_approach(run: StoredRun) -> str:
    """The one in which a PD's worth is told."""
    return ACTUAL if run.manifest.actual else "irb_a"


def rwa_at_pds(results: pl.DataFrame, pds: pl.Series, context: Context) -> pl.DataFrame:
    """For each loan of a partition, its stored `rwa` and the `other`. A null keeps its own PD."""
    name = f"rwa_{ACTUAL if context.actual else 'irb_a'}"
    other = results
    if pds.count():
        other = weigh(register_of(results).with_columns(pd=pl.coalesce(pds, "pd")), context)
    return pl.DataFrame({"rwa": results[name], "other": other[name]})
