"""Why each bank's risk weight differs from the system's. No borrower need be shared.

Loans are compared within a cell: one segment, performing or in default. A bank's PDs, LGDs and
maturities are scaled in turn to the cell's mean, which keeps their spread, and its loans are
weighed again. Cover and approach are set against what they save the system in that cell.
Mix is the rest.
"""

from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.analyses.history import GAPS
from sme_impact.schemas.inputs.register import OPTIONAL, PROPERTY
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.history.other_pds import irb_approach
from sme_impact.transforms.weigh import Context, add_borrower_totals, register_of, risk_weights

CELL = ["segment", "in_default"]
_AT_ONCE = 100_000
_USED = col("approach")
_MODELLED = (_USED != "sa") & col("correlation").is_not_null() & ~col("in_default")
_RETAIL = col("maturity_adjustment_irb_a").is_null()
_BARRED = col("flags").cast(pl.List(pl.String)).list.contains("irb_a_barred")
_OWN = _MODELLED & (_RETAIL | ((_USED == "irb_a") & ~_BARRED))
_LGD = pl.when(_USED == "irb_a").then("lgd_irb_a").otherwise("lgd_irb_f")
# Each estimate: its value as it was used, the loans whose own it is, and the input that sets it.
_ESTIMATES = {
    "pd": (col("pd_used"), _MODELLED & col("pool_el").is_null(), "pd"),
    "lgd": (_LGD, _OWN, "effective_lgd"),
    "maturity": (col("maturity_used"), _MODELLED & (_USED == "irb_a"), "maturity"),
}


def _weighed_loans(results: pl.DataFrame, context: Context) -> pl.DataFrame:
    approach = col("approach_used").cast(pl.String) if context.actual else pl.lit("irb_a")
    rows = complete(results, OPTIONAL).with_columns(
        col("segment").cast(pl.String), approach=approach
    )
    return rows.with_columns(weighed=col("segment") != "out_of_scope")


def tally_estimates(results: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Exact sums for the mean of each estimate: of all that have one, and of a bank's own."""
    amounts: dict[str, pl.Expr] = {}
    for name, (value, own, _) in _ESTIMATES.items():
        for whose, rows in (("all", _MODELLED), ("own", own)):
            counted = pl.when(rows & value.is_not_null()).then("exposure")
            amounts |= {f"{name}_{whose}": counted * value, f"{name}_{whose}_base": counted}
    return sum_by(_weighed_loans(results, context), ["bank_id", *CELL], amounts)


def scales(estimates: pl.DataFrame) -> pl.DataFrame:
    """For each bank and cell, what takes the mean of each of its own estimates to the system's."""

    def scale(name: str) -> pl.Expr:
        system = ratio_or_null(
            *(col(f"{name}_all{base}").sum().over(CELL) for base in ("", "_base"))
        )
        own = ratio_or_null(col(f"{name}_own"), col(f"{name}_own_base"))
        return ratio_or_null(system, own).alias(f"{name}_scale")

    sums = in_euros(add_up(estimates, ["bank_id", *CELL])).sort("bank_id", *CELL)
    return sums.select("bank_id", *CELL, *map(scale, _ESTIMATES))


def tally_steps(results: pl.DataFrame, by: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Exact sums of RWA: as it is, after each estimate is scaled `by`, and then with no cover."""
    context, name = replace(context, labelled=False), f"rwa_{irb_approach(context.actual)}"
    loans = _weighed_loans(results, context).join(
        by, ["bank_id", *CELL], "left", maintain_order="left"
    )
    register = complete(add_borrower_totals(register_of(results), context), OPTIONAL)
    rwa = {"rwa": loans[name]}

    def weighed(rows: pl.DataFrame) -> pl.DataFrame:
        parts = rows.iter_slices(_AT_ONCE)
        return pl.concat(
            risk_weights(part, context).select(rwa=name, sa="rwa_sa") for part in parts
        )

    for step, (value, own, given) in _ESTIMATES.items():
        most = {"pd": 0.999, "lgd": 1.0}.get(step)
        scaled = loans.select(pl.when(own).then(value * col(f"{step}_scale")).clip(None, most))
        register = register.with_columns(pl.coalesce(scaled.to_series(), given).alias(given))
        rwa[f"rwa_{step}"] = (
            weighed(register)["rwa"] if scaled.to_series().count() else [*rwa.values()][-1]
        )
    rwa["bare"], rwa["bare_sa"] = weighed(_without_cover(register))
    rows = loans.select("bank_id", *CELL, "approach", "exposure", "weighed").with_columns(**rwa)
    keys = ["bank_id", *CELL, "approach"]
    return sum_by(rows.filter("weighed"), keys, {n: col(n) for n in ("exposure", *rwa)})


def _without_cover(register: pl.DataFrame) -> pl.DataFrame:
    """Property stays, since it sets the segment."""
    is_property = col("collateral_type").cast(pl.String).is_in(PROPERTY)
    edits = [pl.when(False).then(col("guaranteed_amount", "guaranteed_share"))]
    edits.append(pl.when(is_property).then("collateral_value"))
    if PROTECTIONS in register.columns:
        kept = col(PROTECTIONS).list.filter(
            pl.element().struct.field("type").cast(pl.String).is_in(PROPERTY)
        )
        edits.append(pl.when(kept.list.len() > 0).then(kept))
    return register.with_columns(edits)


def gaps(steps: pl.DataFrame) -> pl.DataFrame:
    """A row for each bank, with its weight, the system's, and each of GAPS as gap_NAME."""
    keys = ["bank_id", *CELL, "approach"]
    cells = in_euros(add_up(steps, keys)).sort(keys)

    def rate(part: str, whole: str, *among: str) -> pl.Expr:
        return ratio_or_null(col(part).sum().over(among), col(whole).sum().over(among)).fill_null(
            1.0
        )

    relief = rate("bare", "bare_sa", *CELL, "approach") - rate("bare", "bare_sa", *CELL)
    euros = {
        "pd": col("rwa") - col("rwa_pd"),
        "lgd": col("rwa_pd") - col("rwa_lgd"),
        "maturity": col("rwa_lgd") - col("rwa_maturity"),
        "cover": col("rwa_maturity") - col("bare") * rate("rwa_maturity", "bare", *CELL),
        "approach": col("bare_sa") * relief * rate("rwa_maturity", "bare", *CELL),
    }
    banks = (
        cells.select("bank_id", "exposure", "rwa", **euros)
        .group_by("bank_id", maintain_order=True)
        .sum()
    )
    banks = banks.with_columns(system_weight=ratio_or_null(col("rwa").sum(), col("exposure").sum()))
    mix = col("rwa") - col("system_weight") * col("exposure") - pl.sum_horizontal(*euros)
    return (
        banks.with_columns(mix=mix)
        .filter(col("exposure") > 0)
        .select(
            "bank_id",
            "exposure",
            (col("rwa") / col("exposure")).alias("risk_weight"),
            "system_weight",
            (col(*GAPS) / col("exposure")).name.prefix("gap_"),
        )
    )


def gap_steps(banks: pl.DataFrame) -> pl.DataFrame:
    steps = banks.drop("risk_weight").unpivot(
        [f"gap_{n}" for n in GAPS], index="bank_id", variable_name="step", value_name="risk_weight"
    )
    return steps.with_columns(col("step").str.strip_prefix("gap_")).sort(
        "bank_id", maintain_order=True
    )
