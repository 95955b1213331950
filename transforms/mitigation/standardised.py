"""Cover under Basel I and the standardised approach: a tranche takes the weight of its cover."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import OTHER, PUBLIC_AND_BANKS
from sme_impact.schemas.rules.credit import Standardised
from sme_impact.schemas.rules.mitigation import Collateral
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.credit.facts import DEFAULTED_SA, DEVELOPMENT, PROVISIONS
from sme_impact.transforms.credit.links import (
    GUARANTEED,
    IS_PROPERTY,
    LASTING,
    MORTGAGED,
    NET,
    OTHER_CURRENCY,
    TYPE,
    cover_share,
)
from sme_impact.transforms.credit.mortgages import IGNORES_PROPERTY, SHARES, UNSECURED, WEIGHTS
from sme_impact.transforms.credit.standardised import well_provisioned
from sme_impact.transforms.mitigation import values
from sme_impact.transforms.mitigation.providers import BOND, PROVIDER, may_guarantee
from sme_impact.transforms.mitigation.tranches import CLASS, Split, allocate, first_reason, refuse
from sme_impact.transforms.mitigation.values import ADJUSTED, AS_STATE, IS_FINANCIAL

_WEIGHT = col("weight")
_CASH = TYPE.eq("cash")
_PLAIN = pl.lit(OTHER, CLASS)  # The class of cash, gold and shares.


def split_basel1(calc: Calculation) -> Split:
    """Cash, and the guarantees and bonds of OECD public bodies. Banks' guarantees too. Annex 2."""
    homes = calc.applied("basel1.residential")
    weight = calc.rules.basel1.residential
    whole = homes & (col("secured_share_basel1") == 1)
    unsecured = pl.when(homes).then(calc.rules.basel1.other).otherwise("rw_basel1")
    public = PROVIDER.is_in(PUBLIC_AND_BANKS) & (GUARANTEED | PROVIDER.ne("bank"))
    listed = _CASH | GUARANTEED | BOND | (MORTGAGED["residential"] & calc.of_loan(homes))
    reasons = {"ineligible": ~listed, "ineligible_provider": (GUARANTEED | BOND) & ~public}
    calc.add_to_links(
        weight=pl.when(_CASH).then(0.0).when(IS_PROPERTY).then(weight).otherwise("provider_basel1"),
        reason=first_reason(reasons, col("fault")),
    )
    others = cover_share(calc, NET, col("ead_basel1"), lasting=pl.lit(1.0))
    offered = pl.when(IS_PROPERTY).then("share_basel1").otherwise(others)
    ceiling = pl.when(whole).then(weight).otherwise(unsecured)
    _share_out(calc, offered, ceiling)
    covered = {"rw": _WEIGHT, "exposure_class": _class(calc, own=_CASH | BOND)}
    return _split(calc, covered, {"rw": ceiling, "bare": unsecured, "gross": col("ead_basel1")})


def split_standardised(calc: Calculation, sa: Standardised) -> Split:
    """Financial collateral by either method, guarantees, and property. CRR 222, 228 and 235."""
    rule = calc.rules.collateral
    simple = rule if calc.rules.figure("mitigation.method") == "simple" else None
    value, weight, reasons = (
        _simple(simple) if simple else (ADJUSTED, pl.lit(0.0), values.comprehensive_faults())
    )
    reasons["ineligible"] |= ~(GUARANTEED | IS_PROPERTY | (IS_FINANCIAL & (rule is not None)))
    reasons["ineligible_provider"] |= GUARANTEED & ~may_guarantee(calc, in_irb=False)
    reasons["rent_dependent"] = IS_PROPERTY & calc.of_loan(DEVELOPMENT)
    secured = pl.coalesce(
        pl.when(items).then(calc.of_loan(WEIGHTS[kind])) for kind, items in MORTGAGED.items()
    )
    weight = pl.when(GUARANTEED).then("provider_sa").otherwise(weight)
    weight = pl.when(IS_PROPERTY).then(secured).otherwise(weight)
    calc.add_to_links(weight=weight, reason=first_reason(reasons, col("fault")))
    no_weight = _WEIGHT.is_null()
    thin = no_weight & col("mortgaged")
    apart = calc.of_loan(
        DEFAULTED_SA | IGNORES_PROPERTY | calc.applied("sa.subordinated", "sa.zero_weight")
    )
    refuse(calc, loan_ineligible=thin & apart, too_thin=thin, ineligible=no_weight)

    provisions = PROVISIONS if sa.net_of_provisions else 0.0
    worth = pl.when(GUARANTEED).then(ADJUSTED).otherwise(value)
    others = cover_share(calc, worth, values.claim(calc, "ead_sa", provisions))
    whole = pl.min_horizontal(pl.when(SHARES[kind] == 1).then(WEIGHTS[kind]) for kind in WEIGHTS)
    refuse(calc, not_needed=IS_PROPERTY & (calc.of_loan(whole) < _WEIGHT))
    ceiling = pl.coalesce(whole, UNSECURED)
    _share_out(calc, pl.when(IS_PROPERTY).then("share_sa").otherwise(others), ceiling)

    rest = ceiling
    if sa.default_provisioned is not None and calc.gives("provisions"):
        eased = calc.applied("sa.default") & well_provisioned(sa, calc.over_links(col("tranche")))
        rest = pl.when(eased).then(ceiling.clip(None, sa.default_provisioned)).otherwise(ceiling)
    factor = col("supporting_factor_sa")
    netted = IS_FINANCIAL & (simple is None)
    covered = {
        "rw": _WEIGHT * calc.of_loan(factor),
        "netted": netted.fill_null(False),
        "exposure_class": _class(calc, own=IS_FINANCIAL & ~netted),
    }
    return _split(
        calc, covered, {"rw": rest * factor, "bare": UNSECURED * factor, "gross": col("ead_sa")}
    )


def _simple(rule: Collateral) -> tuple[pl.Expr, pl.Expr, dict[str, pl.Expr]]:
    """The value, weight and faults of financial collateral under the simple method. CRR 222."""
    state_bond = BOND & AS_STATE & (col("provider_sa") == 0) & ~OTHER_CURRENCY
    equity = pl.when(TYPE.eq("main_index_equity")).then(rule.simple_equity).otherwise(0.0)
    own = pl.when(BOND).then("provider_sa").otherwise(equity)
    floored = own.clip(lower_bound=rule.simple_floor)
    faults = {
        "too_short": (LASTING == 0) | (IS_FINANCIAL & (LASTING < 1)),
        "ineligible": TYPE.eq("other_equity"),
        "ineligible_provider": BOND & ~values.eligible_bond(),
    }
    value = pl.when(state_bond).then(NET * (1 - rule.simple_discount)).otherwise(NET)
    weight = pl.when(state_bond | (_CASH & ~OTHER_CURRENCY)).then(0.0).otherwise(floored)
    return value, weight, faults


def _share_out(calc: Calculation, offered: pl.Expr, ceiling: pl.Expr) -> None:
    """Cover is dropped unless it is lighter than the loan. The weight of property is no choice."""
    refuse(calc, not_lighter=~IS_PROPERTY & (calc.of_loan(ceiling) <= _WEIGHT))
    allocate(calc, offered, _WEIGHT)


def _class(calc: Calculation, own: pl.Expr) -> pl.Expr:
    """A guaranteed tranche moves to its guarantor's class, and some collateral to its `own`."""
    of_loan = calc.of_loan(col("exposure_class_sa"))
    kinds = {f"{kind}_mortgage": items for kind, items in MORTGAGED.items()}
    of_kind = (
        pl.when(items & of_loan.is_in(list(kinds))).then(pl.lit(name, CLASS))
        for name, items in kinds.items()
    )
    return (
        pl.when(GUARANTEED | own)
        .then(col("provider_class").fill_null(_PLAIN))
        .when(IS_PROPERTY)
        .then(pl.coalesce(*of_kind, of_loan))
        .otherwise(calc.of_loan(col("unsecured_class")))
    )


def _split(calc: Calculation, covered: dict[str, pl.Expr], rest: dict[str, pl.Expr]) -> Split:
    # Only where property has a tranche of its own does the rest go back to the borrower's class.
    split = calc.any_link(IS_PROPERTY & (col("tranche") > 0))
    rest_class = pl.when(split).then("unsecured_class").otherwise("exposure_class_sa")
    shares = {"share": col("tranche"), "reason": col("reason")}
    return Split.of(calc, covered | shares, rest | {"exposure_class": rest_class})
