"""Mortgages in the standardised approach. CRR 124 to 126, and 127(3) in default."""

from collections.abc import Iterator, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.rules.credit import Mortgage
from sme_impact.transforms.credit.calculation import ALWAYS, NULL, Calculation, Case, blend, look_up
from sme_impact.transforms.credit.facts import (
    DEVELOPMENT,
    DRAWN,
    IN_SCOPE,
    INCOME_PRODUCING,
    MORTGAGES,
    SUBORDINATED,
    UNDRAWN,
    VALUE,
    ZERO_WEIGHT,
)
from sme_impact.transforms.credit.links import (
    COUNTS,
    LASTING,
    LIENS,
    NET,
    OF_LOANS_KIND,
    TYPE,
    WORTH,
    secure,
)
from sme_impact.transforms.exact import at_most

DEFAULTED = col("default_sa")
UNSECURED = col("unsecured_weight")  # The weight that the row would have with no property.
SECURED = col("secured_weight")  # Null if its property earns it nothing.
SHARE = col("secured_share_sa")


def add_secured_share(calc: Calculation) -> None:
    """The share of each mortgage that may take the secured weight."""
    reach = NULL  # As a multiple of the property's value. Some rules weigh the whole loan.
    for _, rule, rows in _sections(calc):
        split = pl.when(DEFAULTED).then(rule.default_split).otherwise(rule.method == "split")
        whole = 1.0 if rule.fully_secured else float("inf")
        earns = rows & (~DEFAULTED | (rule.default is not None))
        reach = pl.when(earns).then(pl.when(split).then(rule.ltv).otherwise(whole)).otherwise(reach)
    cover = calc.of_loan(reach) * WORTH - LIENS
    calc.add(secured_share_sa=secure(calc, "share_sa", cover, col("ead_sa"), OF_LOANS_KIND))


def weigh_mortgages(calc: Calculation) -> None:
    calc.add(secured_weight=NULL, sa_weight=UNSECURED)
    calc.flag("no_property_value", calc.applied("sa.income_producing") & VALUE.is_null())
    if not (sections := list(_sections(calc))):
        return
    # A deposit that is pledged for the loan's whole life lowers its LTV. CRR3 124(6)(b).
    deposits = calc.over_links(pl.when(COUNTS & TYPE.eq("cash") & (LASTING == 1)).then(NET))
    calc.add(ltv_amount=DRAWN + UNDRAWN + col("liens_used") - deposits)
    for section, rule, rows in sections:
        _choose_weight(calc, section, rule, rows)
        if rule.method == "flat" or not (rule.default_split or rule.default_needs_value):
            unvalued = VALUE.is_null() if rule.fully_secured else (VALUE > 0).ne_missing(True)
            calc.add(secured_share_sa=pl.when(rows & unvalued).then(1.0).otherwise(SHARE))
    calc.add(secured_share_sa=pl.when(SECURED.is_null()).then(0.0).otherwise(SHARE))
    calc.add(sa_weight=pl.coalesce(blend(SHARE, SECURED, UNSECURED), UNSECURED))


def _sections(calc: Calculation) -> Iterator[tuple[str, Mortgage, pl.Expr]]:
    """Each section of the rules that has any mortgage, with its rows."""
    ranked = SUBORDINATED & (calc.rules.figure("sa.subordinated") is not None)
    eligible = IN_SCOPE & ~DEVELOPMENT & (DEFAULTED | ~(ranked | ZERO_WEIGHT))
    for kind, mortgages in MORTGAGES.items():
        let = INCOME_PRODUCING & (calc.rules.figure(f"{kind}_income") is not None)
        for section, rows in ((kind, mortgages & ~let), (f"{kind}_income", mortgages & let)):
            if (rule := calc.rules.figure(section)) and calc.any(rows & eligible):
                yield section, rule, rows & eligible


def _choose_weight(calc: Calculation, section: str, rule: Mortgage, rows: pl.Expr) -> None:
    def within(ltv: float) -> pl.Expr:
        return at_most(col("ltv_amount"), ltv * VALUE)

    def banded(weights: Sequence[float]) -> pl.Expr:
        band = pl.sum_horizontal(~within(edge) for edge in rule.bands)
        weight = look_up(weights, band, pl.Float64())
        if rule.junior is None:
            return weight
        raised = (weight * rule.junior).clip(upper_bound=UNSECURED)
        return pl.when((band > 0) & (col("liens_used") > 0)).then(raised).otherwise(weight)

    performing: dict[str, Case] = {
        "flat": (ALWAYS, f"{section}.weight"),
        "split": (VALUE > 0, f"{section}.weight"),
        "whole": (within(rule.ltv or 0), f"{section}.weight", lambda w: UNSECURED.clip(None, w)),
        "bands": (VALUE > 0, f"{section}.band_weights", banded),
    }
    needs_value = rule.default_split or rule.default_needs_value
    defaulted: Case = (VALUE > 0 if needs_value else ALWAYS, f"{section}.default")
    for case, among in ((performing[rule.method], ~DEFAULTED), (defaulted, DEFAULTED)):
        calc.choose("secured_weight", case, among=rows & among, otherwise=SECURED)

    valued = rows & pl.when(DEFAULTED).then(needs_value).otherwise(rule.method != "flat")
    calc.flag("no_property_value", valued & VALUE.is_null())
    edges = "bands" if rule.method == "bands" else "ltv"
    calc.cite("secured_weight", valued, f"{section}.method", f"{section}.{edges}")
    calc.cite("secured_weight", valued & (col("liens_used") > 0), f"{section}.junior")
    if rule.fully_secured:
        calc.flag("assumed_secured", rows & SECURED.is_not_null() & VALUE.is_null())
        calc.cite("secured_weight", rows & ~valued, f"{section}.fully_secured")
