"""What shocks cost. The loss is a fact of the loan, so it is the same under every approach.

`price_default` says what a loan would lose in default. `weigh_and_book` then provides for it: in
full where a shock brings the default, and otherwise by the rise in PD times that loss.
"""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.approaches import under_own_approach
from sme_impact.transforms.credit.calculation import blend, covered
from sme_impact.transforms.credit.facts import EQUITY, PROVISIONS, ZERO_WEIGHT
from sme_impact.transforms.credit.irb.receivables import POOL_PD
from sme_impact.transforms.credit.links import GUARANTEED
from sme_impact.transforms.credit.retail import find_retail, spread_defaults
from sme_impact.transforms.weigh import Context, Reweigher, pre_crm, risk_weights, with_facts

FAILED = col("in_default") & ~col("in_default_before")
LOSS = col("loss")


def price_default(rows: pl.DataFrame, contexts: Sequence[Context]) -> pl.DataFrame:
    """For each row of a register: its `pd`, the EAD that is `exposed` to loss, and its `lgd`.

    A guaranteed part is not exposed. The LGD is the bank's own, or else the `foundation` approach's
    after collateral. Each row takes the first of `contexts` that weighs it under IRB.

    For the accounts, only the share that is guaranteed at 0% is `riskless`. `lgd_at_risk` is the
    foundation LGD of the rest.
    """
    first, *others = (context for context in contexts if context.rules.irb)
    # Retail has no foundation LGD, so every borrower is weighed as a corporate.
    firms = rows.with_columns(
        col("counterparty_type").replace("individual", "firm"),
        pool_class=pl.lit(None, pl.String),
        defaulted=True,
    )
    context = replace(first, rules=first.rules.without_retail(), banks=None, labelled=False)
    calc, splits = Reweigher(firms).in_parts(context)
    guaranteed = riskless = pl.lit(0.0)
    if splits:
        share = pl.when(GUARANTEED).then(splits["irb_f"].covered["share"])
        guaranteed = calc.over_links(share)
        riskless = calc.over_links(pl.when(col("provider_sa") == 0).then(share)).clip(None, 1)
    # Collateral lowers the LGD of the unguaranteed part alone.
    at_risk = blend(
        covered(guaranteed - riskless, 1 - riskless), col("unsecured_lgd"), col("lgd_irb_f")
    )
    # Shares rank last, so they lose all. A slotted loan loses what its last slot expects.
    without_lgd = pl.when(EQUITY).then(1.0).otherwise("table_loss")
    prices = calc.rows.select(
        pd=pl.coalesce("pd", "grade_pd", POOL_PD),
        pool_lgd="pool_lgd",
        exposed=col("ead_irb_a") * (1 - guaranteed).clip(lower_bound=0),
        lgd=pl.coalesce("elbe", "effective_lgd", "lgd", "lgd_irb_f", without_lgd),
        foundation=pl.coalesce("lgd_irb_f", without_lgd),
        riskless=pl.when("in_scope").then(riskless),
        lgd_at_risk=pl.coalesce(at_risk, without_lgd),
    )
    if not (others and prices["exposed"].has_nulls()):
        return prices
    otherwise = price_default(rows, others)
    return prices.select(col(each.name).fill_null(each) for each in otherwise)


def with_prices(
    results: pl.DataFrame, before: pl.DataFrame, after: pl.DataFrame, lgd_add: pl.Expr
) -> pl.DataFrame:
    """Add what `weigh_and_book` reads, from `price_default` before and after the shocks."""
    pd = pl.when("in_default").then(1.0).otherwise(before["pd"])
    # An own LGD counts collateral, so it rises with the foundation's as that cover thins.
    thinned = after["foundation"] - before["foundation"]
    lgd = (pl.lit(before["lgd"] + thinned) + lgd_add).clip(0, 1)
    return results.with_columns(
        expected_before=pd * (before["exposed"] * before["lgd"]),
        pool_lgd=before["pool_lgd"],
        lgd_in_default=lgd,
        loss_in_default=pl.lit(after["exposed"]) * lgd,
    )


def weigh_and_book(totalled: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Weigh shocked rows that have their prices and borrowers' totals. Each gains its LOSS.

    A new default is weighed with that loss as its specific provisions and its best estimate.
    """
    calc = with_facts(totalled, context)
    find_retail(calc)
    spread_defaults(calc)
    if calc.gives("pool_el"):
        calc.add(pd_given=pl.coalesce("pd_given", POOL_PD))
    expected = col("pd_given") * col("loss_in_default")
    unprovided = expected - PROVISIONS
    loss = (
        pl.when(FAILED)
        .then(unprovided)
        .when(col("in_default") | ~ZERO_WEIGHT)  # The law expects no loss at a weight of 0%.
        .then(pl.min_horizontal(expected - col("expected_before"), unprovided))
    )
    failed = pl.lit(calc.column(FAILED))
    rows = totalled.with_columns(loss=calc.column(loss.clip(lower_bound=0).fill_null(0.0)))
    provided = rows.with_columns(
        provisions=pl.when(failed).then(PROVISIONS + LOSS).otherwise("provisions"),
        elbe=pl.when(failed).then("lgd_in_default").otherwise("elbe"),
    )
    weighed = risk_weights(provided, context)
    weighed = weighed.with_columns(provisions=rows.select(PROVISIONS + LOSS).to_series())
    return counted_once(weighed, rows, context)


def counted_once(weighed: pl.DataFrame, rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Add `loss_counted_APPROACH`: the part of the loss that EL, or capital for it, holds too.

    Rules that ignore provisions would weigh a new default as if nothing were written off, so there
    the weight of its loss comes off its RWA.
    """
    rules, figures = context.rules, {}
    written_off = pl.lit(0.0)
    ignores_provisions = not rules.figure("sa.net_of_provisions")
    if ignores_provisions and len(places := weighed.select(FAILED.arg_true()).to_series()):
        weights = pre_crm(with_facts(rows[places], context)).rows["rw_sa"]
        written_off = (LOSS * weights.clear(rows.height).scatter(places, weights)).fill_null(0.0)
    for name in APPROACHES:
        counted, released = pl.lit(0.0), written_off
        if name != "sa" and rules.irb:
            counted, released = LOSS.clip(upper_bound=col(f"el_{name}").fill_null(0.0)), pl.lit(0.0)
            if rules.covers_expected_loss:
                counted *= 1 - col("el_deducted").fill_null(0.0)
                released = pl.when(FAILED).then(12.5 * counted).otherwise(0.0)
                counted = pl.when(FAILED).then(0.0).otherwise(counted)
        figures[f"loss_counted_{name}"] = counted
        figures[f"rwa_{name}"] = (col(f"rwa_{name}") - released).clip(lower_bound=0)
    weighed = weighed.with_columns(**figures)
    if not context.actual:
        return weighed
    return weighed.with_columns(
        rwa_actual=under_own_approach("rwa"), loss_counted_actual=under_own_approach("loss_counted")
    )


def booked(context: Context) -> dict[str, pl.Expr]:
    """What `tally_credit` must add up of such rows."""
    names = ("loss", *(f"loss_counted_{name}" for name in context.approaches))
    return {name: col(name) for name in names}
