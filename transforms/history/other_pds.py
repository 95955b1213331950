"""What a run's loans would weigh at other PDs."""

import polars as pl

from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.weigh import Context, add_borrower_totals, register_of, risk_weights

_AT_ONCE = 80_000  # Loans. Those with many protections take several times the usual memory.


def irb_approach(actual: bool) -> str:
    """The approach under which a change of PD is measured: the banks' own, if they are known."""
    return ACTUAL if actual else "irb_a"


def rwa_at_pds(results: pl.DataFrame, pds: pl.Series, context: Context) -> pl.DataFrame:
    """For each loan of a partition, its stored `rwa` and the `other`. A null keeps its own PD."""
    name = f"rwa_{irb_approach(context.actual)}"
    matters = pds.is_not_null()
    if context.actual:
        matters &= results["approach_used"] != "sa"
    other = results[name].clone()
    if matters.any():
        loans = register_of(results).with_columns(pd=pl.coalesce(pds, "pd"))
        loans = add_borrower_totals(loans, context).filter(matters)
        found = (risk_weights(some, context)[name] for some in loans.iter_slices(_AT_ONCE))
        other.scatter(matters.arg_true(), pl.concat(found))
    return pl.DataFrame({"rwa": results[name], "other": other})
