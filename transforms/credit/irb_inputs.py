"""What goes into the IRB formulas: PD, EAD, LGD and maturity, under IRB-F and IRB-A."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.irb import Irb
from sme_impact.transforms.credit.calculation import (
    ALWAYS,
    NULL,
    Calculation,
    blend,
    covered,
    ratio,
)
from sme_impact.transforms.credit.conversion import COMMITMENT, choose_factor, converted
from sme_impact.transforms.credit.facts import (
    COUNTERPARTY,
    DEFAULTED,
    DRAWN,
    FIRM,
    HOME,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGE,
    MORTGAGES,
    PUBLIC_SECTOR,
    QUALIFYING_MDB,
    REVOLVING,
    SOVEREIGN,
    SUBORDINATED,
    TRANSACTOR,
    UNDRAWN,
    VALUE,
)
from sme_impact.transforms.credit.segments import IRB_RETAIL, TURNOVER
from sme_impact.transforms.exact import at_most

MODELLED = col("modelled")  # In scope, with a PD.
BARRED = col("irb_a_barred")
QUALIFYING_REVOLVING = col("irb_revolving")
RETAIL_MORTGAGE = col("irb_mortgage")
CORPORATE = MODELLED & ~IRB_RETAIL  # Sovereigns and banks too: they share its formula.
OWN_ESTIMATES = MODELLED & ~BARRED

_AS_SOVEREIGN = SOVEREIGN | QUALIFYING_MDB
_FINANCIAL = col("financial_sector").is_not_null()


def add_inputs(calc: Calculation) -> None:
    irb: Irb = calc.rules.figure("irb")
    _classify(calc, irb)
    _add_pd(calc)
    _add_ead(calc, irb)
    _add_supervisory_lgd(calc, irb)
    _add_own_lgd(calc, irb)
    calc.add(
        lgd_irb_f=pl.when(IRB_RETAIL).then("own_lgd").otherwise("supervisory_lgd"),
        lgd_irb_a=pl.when(BARRED).then("supervisory_lgd").otherwise("own_lgd"),
    )
    _add_maturity(calc, irb)


def _classify(calc: Calculation, irb: Irb) -> None:
    """The IRB class, and who may not use own estimates. CRR 147 and 154; CRR3 151(8)."""
    secured = {"individuals_homes": HOME & INDIVIDUAL, "homes": HOME, "any_property": MORTGAGE}
    small = col("revolving_total") <= pl.lit(irb.revolving_limit, pl.Float64)
    calc.add(
        modelled=IN_SCOPE & col("pd_given").is_not_null(),
        irb_revolving=INDIVIDUAL & REVOLVING & small.fill_null(False),
        irb_mortgage=IRB_RETAIL & secured[calc.rules.figure("correlation.mortgage_for")],
    )
    listed = pl.any_horizontal(
        ~ALWAYS, *(_FINANCIAL if who == "financial" else COUNTERPARTY.eq(who) for who in irb.barred)
    )
    large = (FIRM & TURNOVER.gt(pl.lit(irb.barred_turnover, pl.Float64))).fill_null(False)
    calc.add(irb_a_barred=CORPORATE & ~_AS_SOVEREIGN & (listed | large))
    calc.cite("irb_a_barred", BARRED & listed, "irb.barred")
    calc.cite("irb_a_barred", BARRED & large, "irb.barred_turnover")
    calc.cite("correlation", MODELLED & INDIVIDUAL & REVOLVING, "irb.revolving_limit")
    if irb.revolving_cancellable:
        calc.cite("correlation", MODELLED & INDIVIDUAL & REVOLVING, "irb.revolving_cancellable")
        unknown = col("commitment").is_null()
        calc.flag("assumed_cancellable", MODELLED & QUALIFYING_REVOLVING & unknown)
    calc.flag("irb_a_barred", BARRED)
    calc.flag("no_pd", IN_SCOPE & ~MODELLED)


def _add_pd(calc: Calculation) -> None:
    """The PD and its floor. CRR 160(1) and 163(1)."""
    calc.choose(
        "pd_floor",
        (_AS_SOVEREIGN, "irb.pd_floor_sovereign"),
        (PUBLIC_SECTOR, "irb.pd_floor_public_sector"),
        (QUALIFYING_REVOLVING & ~TRANSACTOR, "irb.pd_floor_revolving"),
        (ALWAYS, "irb.pd_floor"),
        among=MODELLED,
    )
    calc.add(pd_used=pl.when(MODELLED).then(pl.max_horizontal("pd_given", "pd_floor")))
    calc.flag("pd_floored", col("pd_used") > col("pd_given"))


def _add_ead(calc: Calculation, irb: Irb) -> None:
    """Retail has no foundation approach: it takes the bank's own factor under both. CRR 166."""
    choose_factor(calc, "supervisory_ccf", "ccf_irb")
    allowed = OWN_ESTIMATES & COMMITMENT.is_in(irb.own_ccf)
    if irb.own_ccf_revolving_only:
        allowed &= REVOLVING
    floor = pl.when(_AS_SOVEREIGN).then(0.0).otherwise(irb.own_ccf_floor * col("ccf_sa"))
    own = allowed & col("ccf").is_not_null()
    calc.choose(
        "ccf_irb_a",
        (own, "irb.own_ccf", lambda _: pl.max_horizontal("ccf", floor)),
        otherwise=col("supervisory_ccf"),
    )
    calc.add(ccf_irb_f=pl.when(IRB_RETAIL).then("ccf_irb_a").otherwise("supervisory_ccf"))
    calc.add(ead_irb_f=converted("ccf_irb_f"), ead_irb_a=converted("ccf_irb_a"))
    calc.cite("ccf_irb_a", own & ~_AS_SOVEREIGN, "irb.own_ccf_floor")
    calc.flag("assumed_ccf", allowed & ~own & (UNDRAWN > 0))


def _secured_share(irb: Irb, ead: str) -> pl.Expr:
    claim = col(ead) if irb.cover_of == "ead" else DRAWN + UNDRAWN
    enough = at_most(irb.min_cover * claim, VALUE)
    cover = ratio(VALUE * (1 - irb.haircut), irb.full_cover)
    return covered(pl.when(enough).then(cover), claim)


def _use_property(calc: Calculation, column: str, key: str) -> None:
    rows = calc.applied(key)
    calc.cite(column, rows, "irb.haircut", "irb.full_cover", "irb.min_cover", "irb.cover_of")
    calc.flag("no_property_value", rows & VALUE.is_null())


def _add_supervisory_lgd(calc: Calculation, irb: Irb) -> None:
    """IRB-F's LGD, lower on the part that property secures. CRR 161(1) and 230."""
    lgd = col("supervisory_lgd")
    calc.choose(
        "supervisory_lgd",
        (SUBORDINATED, "irb.lgd_subordinated"),
        (_FINANCIAL | ~FIRM, "irb.lgd_financial"),
        (ALWAYS, "irb.lgd"),
        among=CORPORATE,
    )
    calc.add(secured_share_irb_f=NULL)
    if calc.any(CORPORATE & MORTGAGE):
        calc.add(secured_share_irb_f=pl.when(MORTGAGE).then(_secured_share(irb, "ead_irb_f")))
        ranks = {"irb.lgd_secured": ~SUBORDINATED, "irb.lgd_secured_subordinated": SUBORDINATED}
        for key, rank in ranks.items():
            case = (rank, key, lambda low: blend(col("secured_share_irb_f"), low, lgd))
            calc.choose("supervisory_lgd", case, among=CORPORATE & MORTGAGE, otherwise=lgd)
            _use_property(calc, "supervisory_lgd", key)


def _add_own_lgd(calc: Calculation, irb: Irb) -> None:
    """The bank's own LGD, and its floors. CRR 164(4); CRR3 161(4)."""
    assumed = OWN_ESTIMATES & col("lgd").is_null()
    calc.choose(
        "lgd_given",
        (IRB_RETAIL, "assumptions.retail_lgd"),
        (ALWAYS, "assumptions.corporate_lgd"),
        among=assumed,
        otherwise=pl.when(OWN_ESTIMATES).then("lgd"),
    )
    calc.flag("assumed_lgd", assumed)
    calc.choose(
        "lgd_floor",
        (RETAIL_MORTGAGE, "lgd_floor.mortgage"),
        (QUALIFYING_REVOLVING, "lgd_floor.revolving"),
        (IRB_RETAIL, "lgd_floor.retail"),
        (PUBLIC_SECTOR, "lgd_floor.public_sector"),
        (~IRB_RETAIL & ~_AS_SOVEREIGN, "lgd_floor.corporate"),
        among=OWN_ESTIMATES,
    )
    floor = col("lgd_floor")
    calc.add(secured_share_irb_a=NULL)
    partly_secured = MORTGAGE & ~RETAIL_MORTGAGE & floor.is_not_null()
    if calc.any(partly_secured):
        calc.add(secured_share_irb_a=pl.when(MORTGAGE).then(_secured_share(irb, "ead_irb_a")))
        share = col("secured_share_irb_a")
        case = (partly_secured, "lgd_floor.secured", lambda low: blend(share, low, floor))
        calc.choose("lgd_floor", case, otherwise=floor)
        _use_property(calc, "lgd_floor", "lgd_floor.secured")

    lgd = col("lgd_given")
    if calc.gives("lgd_floor"):
        lgd = pl.max_horizontal(lgd, floor)
    if calc.gives("lgd_add_on"):
        lgd += col("lgd_add_on").fill_null(0.0)
        for kind, rows in MORTGAGES.items():
            calc.cite("own_lgd", rows & (col("lgd_add_on") > 0), f"lgd_floor.{kind}_average")
    calc.add(own_lgd=lgd)
    calc.flag("lgd_floored", col("own_lgd") > col("lgd_given"))


def _add_maturity(calc: Calculation, irb: Irb) -> None:
    """Fixed under IRB-F, and the loan's own within bounds under IRB-A. CRR 162."""
    matters = CORPORATE & (~DEFAULTED | irb.covers_el)
    own = matters & (~BARRED | (irb.maturity is None))
    assumed = own & col("maturity").is_null()
    given = col("maturity").fill_null(calc.rules.figure("assumptions.maturity"))
    calc.add(maturity_used=pl.when(own).then(given.clip(irb.maturity_min, irb.maturity_max)))
    calc.choose("maturity_irb_f", (matters, "irb.maturity"), otherwise=col("maturity_used"))
    calc.add(maturity_used=pl.coalesce("maturity_used", "maturity_irb_f"))
    calc.cite("maturity_used", own, "irb.maturity_min", "irb.maturity_max")
    calc.cite("maturity_used", assumed, "assumptions.maturity")
    calc.flag("assumed_maturity", assumed)
