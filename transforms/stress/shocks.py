"""Shocks, as edits of a register. Weighing the edited rows gives the stressed figures.

`shock_facts` edits what a register states. `shock_estimates` then edits LGDs and PDs, which may
rest on the weighing: on an assumption that depends on the class, or on the correlation.
"""

from collections.abc import Mapping

import polars as pl
from polars import col

from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.schemas.inputs.scenario import Scenario
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.credit.facts import read_facts
from sme_impact.transforms.credit.irb.formulas import conditional_pd
from sme_impact.transforms.credit.irb.receivables import BY_POOL
from sme_impact.transforms.slices import in_slice
from sme_impact.transforms.stress.cover import shock_cover
from sme_impact.transforms.stress.defaults import CAN_FAIL, owed_by, spared_state
from sme_impact.transforms.stress.downgrade import downgrade
from sme_impact.transforms.weigh import Context, register_of, weigh

IN_SLICE = col("in_slice")
SHOCKABLE_PD = col("shockable_pd")  # The PD before its floor, of a performing row of the slice.

_PERFORMING = IN_SLICE & ~col("in_default")


def shock_facts(
    results: pl.DataFrame,
    scenario: Scenario,
    scales: Mapping[str, RatingScale],
    failing: pl.DataFrame | None,
) -> pl.DataFrame:
    """Stored results in, a register out. `failing` has the `largest` borrowers of the whole run."""
    rows = complete(results, OPTIONAL).with_columns(
        in_slice=in_slice(results, scenario.where),
        exposure_before="exposure",
        segment_before="segment",
        in_default_before="in_default",
    )
    if scenario.drawdown:
        moved = pl.when(IN_SLICE).then((col("undrawn") * scenario.drawdown).round(2)).fill_null(0.0)
        rows = rows.with_columns(
            drawn=(col("drawn") + moved).round(2), undrawn=(col("undrawn") - moved).round(2)
        )
    if scenario.downgrade:
        rows = downgrade(rows, _PERFORMING, scenario.downgrade, scales)
    if scenario.collateral_cut or scenario.withdraw_guarantees:
        rows = shock_cover(rows, scenario, IN_SLICE)
    if failing is not None:
        fails = IN_SLICE & CAN_FAIL & ~spared_state(scenario.where) & pl.lit(owed_by(rows, failing))
        rows = rows.with_columns(defaulted=pl.when(fails).then(True).otherwise("defaulted"))
    return register_of(rows)


def needs_weighing(scenario: Scenario) -> bool:
    return bool(scenario.lgd_add or scenario.downturn)


def shock_estimates(
    rows: pl.DataFrame, scenario: Scenario, context: Context, stand_in: Context
) -> pl.DataFrame:
    """`context` has IRB, and is that of the register as `shock_facts` left it.

    `stand_in` gives a downturn the correlations of loans that are out of its scope.
    """
    if needs_weighing(scenario):
        weighed = weigh(rows, context)
        if scenario.lgd_add:
            # A loan with no PD needs its LGD too, should its borrower's default reach it.
            assumed = context.rules.assumptions
            if_retail = pl.when(weighed["irb_retail"]).then(assumed.retail_lgd)
            given = pl.coalesce("lgd", if_retail.otherwise(assumed.corporate_lgd))
            raised = (given + scenario.lgd_add).clip(upper_bound=1)
            rows = rows.with_columns(
                lgd=pl.when(IN_SLICE).then(raised).otherwise("lgd"),
                effective_lgd=(col("effective_lgd") + IN_SLICE * scenario.lgd_add).clip(None, 1),
                lgd_assumed=pl.coalesce("lgd", "effective_lgd").is_null()
                & pl.lit(weighed["lgd_given"].is_not_null()),
            )
        if scenario.downturn:
            if not weighed["in_scope"].all():
                others = weigh(rows, stand_in).select("pd_used", "correlation")
                weighed = weighed.with_columns(col(each.name).fill_null(each) for each in others)
            bad_year = conditional_pd(weighed["pd_used"], weighed["correlation"], scenario.downturn)
            hit = IN_SLICE & pl.lit(~weighed["in_default"])
            # A pool's loss rate rises in place of the PD that it stands for.
            by_pool = pl.lit(weighed.select(BY_POOL).to_series())
            worse = (col("pool_el") * bad_year / weighed["pd_given"]).fill_nan(0.0).clip(None, 1)
            rows = rows.with_columns(
                pd=pl.coalesce(pl.when(hit & ~by_pool).then(bad_year), "pd"),
                pool_el=pl.coalesce(pl.when(hit & by_pool).then(worse), "pool_el"),
                downturn_lowered=hit & pl.lit(bad_year < weighed["pd_used"]),
            )
    if scenario.pd_multiplier != 1:
        rows = multiply_pd(mark_pd(rows, context), pl.lit(scenario.pd_multiplier))
    return rows


def mark_pd(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Add SHOCKABLE_PD."""
    calc = Calculation(rows, context)
    read_facts(calc)
    return rows.with_columns(
        shockable_pd=calc.column(pl.when(_PERFORMING & CAN_FAIL).then("pd_given"))
    )


def multiply_pd(marked: pl.DataFrame, multiplier: pl.Expr) -> pl.DataFrame:
    """A PD that reaches 1 is a default, as it is in a register."""
    pools = pl.when(IN_SLICE & ~col("in_default_before")).then(col("pool_el") * multiplier)
    return marked.with_columns(
        pd=pl.coalesce((SHOCKABLE_PD * multiplier).clip(None, 1), "pd"),
        pool_el=pl.coalesce(pools.clip(None, 1), "pool_el"),
    )
