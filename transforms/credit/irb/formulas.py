"""The IRB formulas: correlation, worst-case default rate, capital and expected loss."""

import numpy as np
import polars as pl
from polars import col
from scipy.special import ndtr, ndtri

from sme_impact.schemas.rules.irb import Correlations, Irb
from sme_impact.transforms.credit import retail
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, NULL, Calculation, blend, ratio
from sme_impact.transforms.credit.classes.assign import present
from sme_impact.transforms.credit.facts import DEFAULTED, FIRM, IN_SCOPE, RECEIVABLE, SLOTTED
from sme_impact.transforms.credit.irb.inputs import CORPORATE, MODELLED, OWN_ESTIMATES, add_inputs

PD = col("pd_used")
R = col("correlation")
B = col("maturity_slope")
TABLED = col("table_weight").is_not_null()  # A slot, or another table, gives its weight.
IN_IRB = MODELLED | TABLED  # Any other row carries its standardised figures.

# Each approach's maturity, and its rows that rest on the bank's own estimates.
IRB_APPROACHES = {
    "irb_f": (col("maturity_irb_f"), MODELLED & retail.IRB_RETAIL),
    "irb_a": (col("maturity_used"), OWN_ESTIMATES),
}


def conditional_pd(pd: pl.Series, correlation: pl.Series, quantile: float) -> pl.Series:
    """The one-factor model's default rate in a year as bad as `quantile`. At 0.999, the WCDR."""
    r = correlation.to_numpy()
    rate = ndtr((ndtri(pd.to_numpy()) + np.sqrt(r) * ndtri(quantile)) / np.sqrt(1 - r))
    return pl.Series(rate, dtype=pl.Float64, nan_to_null=True)


def add_irb(calc: Calculation) -> None:
    irb, curves = calc.rules.irb, calc.rules.correlation
    if irb is None or curves is None:
        _carry_standardised(calc)
        return
    _add_tables(calc, irb)
    add_inputs(calc)
    # Where capital leaves expected loss out, the formulas give 0 in default and are not used.
    calc.add(by_formula=MODELLED & (~DEFAULTED | irb.covers_el))
    _add_correlation(calc, curves)
    wcdr = conditional_pd(calc.rows["pd_used"], calc.rows["correlation"], irb.confidence)
    slope = (irb.b_intercept - irb.b_slope * PD.log()).pow(2)
    adjusted = col("by_formula") & CORPORATE & (PD > 0)
    calc.add(wcdr=wcdr, maturity_slope=pl.when(adjusted).then(slope))
    calc.cite("wcdr", col("by_formula"), "irb.confidence")
    calc.cite("maturity_slope", B.is_not_null(), "irb.b_intercept", "irb.b_slope")
    # Only a PD with no floor gets this near the maturity adjustment's pole, at b = 2/3.
    calc.flag("tiny_pd", B > 0.57)
    calc.choose(
        "scaling",
        (DEFAULTED & (not irb.scales_defaults), "irb.scales_defaults", lambda _: pl.lit(1.0)),
        (ALWAYS, "irb.scaling"),
        among=MODELLED,
    )
    # The share of PD that comes off the worst-case rate.
    calc.choose(
        "el_deducted",
        (retail.IRB_RETAIL & irb.covers_el & (irb.retail_el_offset > 0), "irb.retail_el_offset"),
        (ALWAYS, "irb.covers_el", lambda covers: pl.lit(0.0 if covers else 1.0)),
        among=MODELLED,
    )
    if calc.any(MODELLED & RECEIVABLE if calc.gives("asset_kind") else NEVER):
        _add_dilution(calc, irb, curves)
    for approach in IRB_APPROACHES:
        _add_capital(calc, approach)
    calc.flag("assumed_elbe", OWN_ESTIMATES & ~col("by_formula") & col("elbe").is_null())


def _add_tables(calc: Calculation, irb: Irb) -> None:
    calc.add(
        table_weight=NULL, table_loss=NULL, dilution_weight=pl.lit(0.0), dilution_loss=pl.lit(0.0)
    )
    for each in present(calc):
        each.add_irb_table(calc)
    if irb.scales_tables and calc.gives("table_loss"):
        scaled = col("table_weight") * irb.scaling
        calc.adjust(
            "table_weight", (col("table_loss").is_not_null(), "irb.scales_tables", lambda _: scaled)
        )


def _add_dilution(calc: Calculation, irb: Irb, curves: Correlations) -> None:
    """The corporate formula at one year, for retail too. CRR 157, 158(10) and 160(6)."""
    rows, pd, lgd = MODELLED & RECEIVABLE, col("dilution_pd"), col("dilution_lgd")
    calc.flag("no_dilution_el", rows & col("dilution_el").is_null())
    rows &= col("dilution_el") > 0
    calc.choose("dilution_lgd", (rows, "receivables.dilution_lgd"))
    calc.add(dilution_pd=pl.when(rows).then(col("dilution_el").clip(irb.pd_floor)))
    r = falling_correlation(pd, curves.corporate_min, curves.corporate_max, curves.corporate_decay)
    calc.add(dilution_correlation=r)
    worst = conditional_pd(
        calc.rows["dilution_pd"], calc.rows["dilution_correlation"], irb.confidence
    )
    weight = 12.5 * lgd * (pl.lit(worst) - pd * (not irb.covers_el)) * irb.scaling
    calc.add(dilution_weight=weight.fill_null(0.0), dilution_loss=(pd * lgd).fill_null(0.0))


def diluted(figure: pl.Expr, name: str) -> pl.Expr:
    """A `weight` or `loss` plus dilution's, whose capital comes off the exposure. CRR 166(6)."""
    return figure * (1 - 0.08 * col("dilution_weight")) + col(f"dilution_{name}")


def falling_correlation(pd: pl.Expr, low: float, high: float, decay: float) -> pl.Expr:
    """From `high` at a PD of 0 to `low` at a PD of 1."""
    return blend(_fallen(pd, decay), low, high)


def _fallen(pd: pl.Expr, decay: float) -> pl.Expr:
    return ratio(1 - (-decay * pd).exp(), 1 - float(np.exp(-decay)))


def _add_correlation(calc: Calculation, curves: Correlations) -> None:
    """R falls as the PD rises, and is lower for a small firm. CRR 153(1), (2), (4) and 154."""
    size = retail.TURNOVER.clip(curves.size_min, curves.size_max) - curves.size_min
    relief = curves.size_relief * (1 - ratio(size, curves.size_max - curves.size_min))
    small = FIRM & retail.TURNOVER.lt(curves.size_max)

    def falling(low: float, high: float, decay: float) -> pl.Expr:
        return blend(pl.lit(calc.column(_fallen(PD, decay))), low, high)  # Once, not twice.

    def of_retail(low: float) -> pl.Expr:
        return falling(low, curves.retail_max, curves.retail_decay)

    def of_corporates(low: float) -> pl.Expr:
        plain = falling(low, curves.corporate_max, curves.corporate_decay)
        return (plain - pl.when(small).then(relief).otherwise(0.0)).clip(lower_bound=0)

    calc.choose(
        "correlation",
        (retail.MORTGAGE_CURVE, "correlation.mortgage"),
        (retail.QUALIFYING_REVOLVING, "correlation.revolving"),
        (retail.IRB_RETAIL, "correlation.retail_min", of_retail),
        (ALWAYS, "correlation.corporate_min", of_corporates),
        among=col("by_formula"),
    )
    corporate = calc.applied("correlation.corporate_min")
    if calc.gives("financial_sector"):
        financial = corporate & col("financial_sector").is_in(["large", "unregulated"])
        case = (financial, "correlation.financial", lambda times: R * times)
        calc.adjust("correlation", case)
    for rows, names in (
        (calc.applied("correlation.mortgage"), ["mortgage_for"]),
        (calc.applied("correlation.retail_min"), ["retail_max", "retail_decay"]),
        (corporate, ["corporate_max", "corporate_decay"]),
        (corporate & small, ["size_relief", "size_min", "size_max"]),
    ):
        calc.cite("correlation", rows, *(f"correlation.{name}" for name in names))


def weight_and_loss(
    approach: str, lgd: pl.Expr, maturity: pl.Expr | None = None
) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """At this LGD: K, the weight, and expected loss as a share of EAD. CRR 153, 154 and 158(5).

    The maturity is the row's own, unless another is given.
    """
    own = col(f"maturity_adjustment_{approach}")
    adjustment = (own if maturity is None else _adjustment(maturity)).fill_null(1.0)
    best_estimate = pl.coalesce(f"elbe_{approach}", lgd)
    capital = lgd * (col("wcdr") - col("el_deducted") * PD) * adjustment
    k = pl.when("by_formula").then(capital).otherwise(lgd - best_estimate).clip(lower_bound=0)
    loss = pl.when("by_formula").then(PD * lgd).otherwise(best_estimate)
    return k, _weight(k), diluted(pl.when(TABLED).then("table_loss").otherwise(loss), "loss")


def _adjustment(maturity: pl.Expr) -> pl.Expr:
    return ratio(1 + (maturity - 2.5) * B, 1 - 1.5 * B).clip(lower_bound=0)


def _weight(k: pl.Expr) -> pl.Expr:
    weight = pl.coalesce("table_weight", 12.5 * k * col("scaling"))
    return diluted(weight, "weight") * col("supporting_factor")


def _add_capital(calc: Calculation, approach: str) -> None:
    maturity, own_estimates = IRB_APPROACHES[approach]
    # Shares and premises are weighed at their book value, as in SA. CRR 167 and 168.
    ead = pl.when(MODELLED | SLOTTED).then(f"ead_{approach}").otherwise("ead_sa")
    elbe = pl.when(own_estimates).then("elbe")
    calc.add_under(approach, maturity_adjustment=_adjustment(maturity), elbe=elbe)
    k, _, loss = weight_and_loss(approach, col(f"lgd_{approach}"))
    calc.add_under(approach, k=k)
    calc.add_under(
        approach,
        el=loss * ead,
        rw=pl.when(IN_IRB).then(_weight(col(f"k_{approach}"))).otherwise("rw_sa"),
        ead=ead,
    )


def _carry_standardised(calc: Calculation) -> None:
    calc.add(pd_used=pl.when(IN_SCOPE).then("pd_given"), maturity_used=NULL, correlation=NULL)
    calc.add(modelled=NEVER, table_weight=NULL)
    for approach in IRB_APPROACHES:
        calc.add_under(approach, ead=col("ead_sa"), rw=col("rw_sa"))
        calc.add_under(approach, lgd=NULL, maturity_adjustment=NULL, el=NULL)
