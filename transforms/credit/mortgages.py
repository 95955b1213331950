"""Mortgages in the standardised approach. CRR 124 to 126, and 127(3) in default.

Each kind of property has its own weight, on its own share of the loan.
"""

from collections.abc import Iterator, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.rules.credit import Mortgage
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, NULL, Calculation, Case, look_up
from sme_impact.transforms.credit.facts import (
    BUILT_HOME,
    DEFAULTED_SA,
    DEVELOPMENT,
    DRAWN,
    IN_SCOPE,
    INCOME_PRODUCING,
    INDIVIDUAL,
    MORTGAGE,
    MORTGAGES,
    SECURED_ON,
    SUBORDINATED,
    UNDRAWN,
    VALUE,
    VALUES,
    ZERO_WEIGHT,
)
from sme_impact.transforms.credit.links import (
    COUNTS,
    LASTING,
    LIENS,
    MORTGAGED,
    NET,
    TYPE,
    WORTH,
    secure,
)
from sme_impact.transforms.exact import at_most

UNSECURED = col("unsecured_weight")  # The weight that the row would have with no property.
WEIGHTS = {kind: col(f"{kind}_weight") for kind in MORTGAGES}  # Null if it earns nothing.
SHARES = {kind: col(f"{kind}_share") for kind in MORTGAGES}  # What may take that weight.
AS_OWN = {kind: col(f"{kind}_as_own") for kind in MORTGAGES}  # Let, but weighed as if it were not.
EARNS = {kind: col(f"{kind}_earns") for kind in MORTGAGES}  # It meets the terms for a weight.
IGNORES_PROPERTY = col("ignores_property")  # Its own class sets its weight.
ON_RENT = INCOME_PRODUCING & ~pl.any_horizontal(*AS_OWN.values(), IGNORES_PROPERTY)


def recognise_property(calc: Calculation) -> None:
    """Which kinds of property count for each loan, and as what."""
    calc.add(**{f"{kind}_{fact}": NEVER for kind in MORTGAGES for fact in ("as_own", "earns")})
    if not calc.any(MORTGAGE):
        return
    if calc.rules.sa is None:
        calc.add(residential_earns=BUILT_HOME)
        return
    if calc.gives("property_use"):
        _spare_let_property(calc)
    # A deposit that is pledged for the loan's whole life lowers its LTV. CRR3 124(6)(b).
    deposits = calc.over_links(pl.when(COUNTS & TYPE.eq("cash") & (LASTING == 1)).then(NET))
    calc.add(ltv_amount=DRAWN + UNDRAWN - deposits)
    for kind, _, rule, rows in _sections(calc):
        valued = VALUES[kind] > 0
        performing = ALWAYS if rule.method == "flat" else valued
        if rule.method == "whole":
            performing &= _within(calc, rule.ltv or 0, MORTGAGED[kind])
        defaulted = valued if rule.default_split or rule.default_needs_value else ALWAYS
        defaulted &= rule.default is not None
        earns = pl.when(DEFAULTED_SA).then(defaulted).otherwise(performing)
        calc.add(**{f"{kind}_earns": calc.where(EARNS[kind] | (rows & earns))})


def add_secured_shares(calc: Calculation) -> None:
    """The share of each mortgage that each kind of property reaches."""
    reach = NULL  # As a multiple of the property's value. Some rules weigh the whole loan.
    for kind, _, rule, rows in _sections(calc):
        split = pl.when(DEFAULTED_SA).then(rule.default_split).otherwise(rule.method == "split")
        whole = 1.0 if rule.fully_secured else float("inf")
        earns = rows & (~DEFAULTED_SA | (rule.default is not None))
        of_loan = pl.when(earns).then(pl.when(split).then(rule.ltv).otherwise(whole))
        if calc.links.height:
            reach = pl.coalesce(pl.when(MORTGAGED[kind]).then(calc.of_loan(of_loan)), reach)
    share = secure(calc, "share_sa", reach * WORTH - LIENS, col("ead_sa"), NET > 0)
    calc.add(secured_share_sa=share)


def weigh_mortgages(calc: Calculation) -> None:
    """Each kind's weight, and the share of the loan that may take it."""
    calc.add(
        **{f"{kind}_weight": NULL for kind in MORTGAGES},
        **{f"{kind}_share": pl.lit(0.0) for kind in MORTGAGES},
    )
    calc.flag("no_property_value", calc.applied("sa.income_producing") & VALUE.is_null())
    for kind, section, rule, rows in _sections(calc):
        _choose_weight(calc, kind, section, rule, rows)
        _add_share(calc, kind, section, rule, rows)


def blend_parts(calc: Calculation) -> None:
    """Add `sa_weight`. Where both kinds reach for the same part of a loan, the lighter takes it."""
    if not any(calc.gives(f"{kind}_weight") for kind in MORTGAGES):
        calc.add(sa_weight=UNSECURED)
        return
    (home, other), (on_home, on_other) = WEIGHTS.values(), SHARES.values()
    first, second = col("residential_part"), col("commercial_part")
    left = on_home.clip(None, 1 - on_other)
    calc.add(residential_part=pl.when(other < home).then(left).otherwise(on_home))
    calc.add(commercial_part=on_other.clip(None, 1 - first))
    secured = first * home.fill_null(0.0) + second * other.fill_null(0.0)
    calc.add(sa_weight=secured + (1 - first - second) * UNSECURED)


def _spare_let_property(calc: Calculation) -> None:
    """A small landlord's home, or a market that passes the loss test. CRR3 124(2), 125(2)."""
    most = pl.lit(calc.rules.figure("sa.let_homes"), pl.Float64)
    small_landlord = INDIVIDUAL & (col("properties_mortgaged") <= most)
    for kind, rows in SECURED_ON.items():
        let = rows & INCOME_PRODUCING
        if calc.rules.figure("sa.income_producing") is not None:
            let &= ~DEFAULTED_SA & (VALUES[kind] > 0)  # CRR3 124(1)(b) and 127(3) spare none.
        if kind in calc.rules.mitigation.loss_test_passed:
            calc.cite("unsecured_weight", let, "mitigation.loss_test_passed")
            calc.add(**{f"{kind}_as_own": calc.where(let)})
        elif kind == "residential":
            calc.cite("unsecured_weight", let & INDIVIDUAL, "sa.let_homes")
            calc.add(residential_as_own=calc.where(let & small_landlord))


def _sections(calc: Calculation) -> Iterator[tuple[str, str, Mortgage, pl.Expr]]:
    """Each section of the rules that has any mortgage, with its kind of property and its rows."""
    if not calc.any(MORTGAGE):
        return
    ranked = SUBORDINATED & (calc.rules.figure("sa.subordinated") is not None)
    eligible = (
        IN_SCOPE & ~DEVELOPMENT & ~IGNORES_PROPERTY & (DEFAULTED_SA | ~(ranked | ZERO_WEIGHT))
    )
    for kind, secured in SECURED_ON.items():
        let = INCOME_PRODUCING & ~AS_OWN[kind] & (calc.rules.figure(f"{kind}_income") is not None)
        for section, rows in ((kind, secured & ~let), (f"{kind}_income", secured & let)):
            if (rule := calc.rules.figure(section)) and calc.any(rows & eligible):
                yield kind, section, rule, rows & eligible


def _within(calc: Calculation, ltv: float, items: pl.Expr) -> pl.Expr:
    """A property whose prior liens would only raise the loan-to-value is left out of it."""
    room = pl.when(items).then((ltv * WORTH - LIENS).clip(lower_bound=0))
    return at_most(col("ltv_amount"), calc.over_links(room))


def _choose_weight(
    calc: Calculation, kind: str, section: str, rule: Mortgage, rows: pl.Expr
) -> None:
    column, value, items = f"{kind}_weight", VALUES[kind], MORTGAGED[kind]

    def band(among: pl.Expr) -> pl.Expr:
        return pl.sum_horizontal(~_within(calc, edge, among) for edge in rule.bands)

    def banded(weights: Sequence[float]) -> pl.Expr:
        place = pl.lit(calc.column(band(items)))
        weight = look_up(weights, place, pl.Float64())
        if rule.junior is None or not calc.any(behind := calc.any_link(items & (LIENS > 0))):
            return weight
        unsecured = UNSECURED if section == kind else calc.rules.figure("sa.income_producing")
        raised = (weight * rule.junior).clip(upper_bound=pl.coalesce(unsecured, UNSECURED))
        first = items & (LIENS == 0)
        alone = pl.when(calc.any_link(first)).then(look_up(weights, band(first), pl.Float64()))
        calc.cite(column, rows & behind, f"{section}.junior")
        junior = pl.min_horizontal(raised, alone)
        return pl.when(behind & (place > 0)).then(junior).otherwise(weight)

    performing: Case = (~DEFAULTED_SA, f"{section}.weight")
    if rule.method == "bands":
        performing = (~DEFAULTED_SA, f"{section}.band_weights", banded)
    defaulted = (DEFAULTED_SA, f"{section}.default")
    calc.choose(column, performing, defaulted, among=rows & EARNS[kind], otherwise=WEIGHTS[kind])

    needs_value = rule.default_split or rule.default_needs_value
    valued = rows & pl.when(DEFAULTED_SA).then(needs_value).otherwise(rule.method != "flat")
    calc.flag("no_property_value", valued & value.is_null())
    edges = "bands" if rule.method == "bands" else "ltv"
    calc.cite(column, valued, f"{section}.method", f"{section}.{edges}")
    if rule.fully_secured:
        calc.flag("assumed_secured", rows & WEIGHTS[kind].is_not_null() & value.is_null())
        calc.cite(column, rows & ~valued, f"{section}.fully_secured")


def _add_share(calc: Calculation, kind: str, section: str, rule: Mortgage, rows: pl.Expr) -> None:
    """Property is relief, so its part never weighs more than the borrower. CRR 193(1).

    But a loan's own kind may set its weight: that of the whole loan, or that of let property.
    """
    weight, value = WEIGHTS[kind], VALUES[kind]
    whole_loan = rule.method == "bands" or (rule.method == "flat" and not rule.fully_secured)
    imposed = MORTGAGES[kind] & (whole_loan or section != kind)
    in_full = imposed & whole_loan & (weight > UNSECURED)
    if rule.method == "flat" or not (rule.default_split or rule.default_needs_value):
        in_full |= value.is_null() if rule.fully_secured else (value > 0).ne_missing(True)
    reached = calc.over_links(pl.when(MORTGAGED[kind]).then("share_sa")).clip(upper_bound=1)
    share = pl.when(in_full).then(1.0).otherwise(reached)
    share = pl.when(rows & weight.is_not_null()).then(share).otherwise(SHARES[kind])
    capped = pl.when(rows & ~imposed).then(weight.clip(None, UNSECURED)).otherwise(weight)
    calc.add(**{f"{kind}_share": share, f"{kind}_weight": capped})
