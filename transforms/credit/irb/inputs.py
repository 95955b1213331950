"""What goes into the IRB formulas: PD, EAD, LGD and maturity, under IRB-F and IRB-A."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.schemas.rules.irb import Irb
from sme_impact.transforms.credit import facts, links, retail
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case, blend, ratio
from sme_impact.transforms.credit.classes.assign import by_class, where_class
from sme_impact.transforms.credit.conversion import COMMITMENT, choose_factor, converted
from sme_impact.transforms.credit.irb import receivables
from sme_impact.transforms.exact import at_most

MODELLED = col("modelled")  # In scope, with a PD.
BARRED = col("irb_a_barred")
CORPORATE = MODELLED & ~retail.IRB_RETAIL  # Sovereigns and banks too: they share its formula.
OWN_ESTIMATES = MODELLED & ~BARRED

# The row gives its LGD after collateral and floors, so neither counts again.
EFFECTIVE = col("effective_lgd").is_not_null()
FLOOR_FACTOR = col("floor_factor")  # Multiplies every floor on its own LGD.

_FIXED_FLOOR = retail.RETAIL_MORTGAGE | retail.QUALIFYING_REVOLVING
FLOOR_VARIES = col("unsecured_floor").is_not_null() & ~_FIXED_FLOOR
RENT_DEPENDENT = col("rent_dependent")  # Of a link. Such property is no collateral.

_ON_PROPERTY = col("on_property")
_AS_SOVEREIGN = col("as_sovereign")


def add_inputs(calc: Calculation) -> None:
    irb: Irb = calc.rules.figure("irb")
    receivables.add_pool_pd(calc)
    _find_modelled(calc, irb)
    _add_pd(calc)
    _add_ead(calc, irb)
    _add_secured_shares(calc, irb)
    _add_supervisory_lgd(calc, irb)
    _add_own_lgd(calc, irb)
    if calc.gives("effective_lgd"):
        calc.add(
            **{
                name: pl.when(col(name).is_not_null()).then(pl.coalesce("effective_lgd", name))
                for name in ("supervisory_lgd", "unsecured_lgd")
            }
        )
    calc.add(
        lgd_irb_f=pl.when(retail.IRB_RETAIL).then("own_lgd").otherwise("supervisory_lgd"),
        lgd_irb_a=pl.when(BARRED).then("supervisory_lgd").otherwise("own_lgd"),
    )
    _add_maturity(calc, irb)


def _of_class(calc: Calculation, figure: str) -> list[Case]:
    """The cases that each class gives for one of its `IrbInputs`."""
    return by_class(calc, lambda each: getattr(each.irb, figure) if each.irb else ())


def _find_modelled(calc: Calculation, irb: Irb) -> None:
    """Who goes through the formulas, and who may not use own estimates. CRR3 151(8)."""
    needs_pd = facts.IN_SCOPE & where_class(calc, lambda each: ALWAYS if each.irb else NEVER)
    needs_pd &= ~facts.SLOTTED & (facts.DEFAULTED | ~facts.weighs_zero_by_law(calc))
    calc.add(
        modelled=needs_pd & col("pd_given").is_not_null(),
        as_sovereign=where_class(calc, lambda each: each.irb.as_sovereign if each.irb else NEVER),
    )
    listed = NEVER
    for who in irb.barred:
        kinds = [who, "regional_government"] if who == "public_sector" else [who]
        listed |= facts.FINANCIAL_FIRM if who == "financial" else facts.COUNTERPARTY.is_in(kinds)
    most = pl.lit(irb.barred_turnover, pl.Float64)
    large = (facts.FIRM & ~facts.SPECIALISED & retail.TURNOVER.gt(most)).fill_null(False)
    barred = ~_AS_SOVEREIGN & (listed | large)
    calc.add(irb_a_barred=CORPORATE & (barred | receivables.by_pool(calc)))
    calc.cite("irb_a_barred", BARRED & listed, "irb.barred")
    calc.cite("irb_a_barred", BARRED & large, "irb.barred_turnover")
    calc.cite("correlation", MODELLED & facts.INDIVIDUAL & facts.REVOLVING, "irb.revolving_limit")
    unstated = col("commitment").is_null()
    calc.flag("assumed_cancellable", MODELLED & retail.QUALIFYING_REVOLVING & unstated)
    calc.flag("irb_a_barred", BARRED)
    calc.flag("no_pd", needs_pd & ~MODELLED)


def _add_pd(calc: Calculation) -> None:
    """The PD and its floor. CRR 160(1) and 163(1)."""
    calc.choose("pd_floor", *_of_class(calc, "pd_floor"), among=MODELLED)
    calc.add(pd_used=pl.when(MODELLED).then(pl.max_horizontal("pd_given", "pd_floor")))
    calc.flag("pd_floored", col("pd_used") > col("pd_given"))


def _add_ead(calc: Calculation, irb: Irb) -> None:
    """Retail has no foundation approach: it takes the bank's own factor under both. CRR 166."""
    choose_factor(calc, "supervisory_ccf", "ccf_irb")
    allowed = OWN_ESTIMATES & COMMITMENT.is_in(irb.own_ccf)
    if irb.own_ccf_revolving_only:
        allowed &= facts.REVOLVES
    floor = pl.when(_AS_SOVEREIGN).then(0.0).otherwise(irb.own_ccf_floor * col("ccf_sa"))
    own = allowed & col("ccf").is_not_null()
    case = (own, "irb.own_ccf", lambda _: pl.max_horizontal("ccf", floor))
    calc.choose("ccf_irb_a", case, otherwise=col("supervisory_ccf"))
    calc.add(ccf_irb_f=pl.when(retail.IRB_RETAIL).then("ccf_irb_a").otherwise("supervisory_ccf"))
    calc.add(ead_irb_f=converted("ccf_irb_f"), ead_irb_a=converted("ccf_irb_a"))
    calc.cite("ccf_irb_a", own & ~_AS_SOVEREIGN, "irb.own_ccf_floor")
    calc.flag("assumed_ccf", allowed & ~own & (facts.UNDRAWN > 0))


def physical_claim(irb: Irb, approach: str) -> pl.Expr:
    """What receivables, property and goods are set against."""
    return col(f"ead_{approach}") if irb.cover_of == "ead" else facts.DRAWN + facts.UNDRAWN


def _add_secured_shares(calc: Calculation, irb: Irb) -> None:
    """What each such link reaches, and what a loan's property secures. CRR 229(1) and 230."""
    rules = calc.rules
    kept = pl.lit(1 - irb.haircut)
    if rules.collateral and rules.collateral.currency_on_physical:
        kept -= links.OTHER_CURRENCY * rules.collateral.currency * rules.collateral.scaling
    after = links.NET * kept
    if rules.mitigation.liens_after_haircut:
        after = links.WORTH * kept - links.LIENS
    full = (
        pl.when(links.TYPE == "receivables").then(irb.receivables_cover).otherwise(irb.full_cover)
    )
    # CRR 199(2), unless the market passes the loss test of 199(3) or (4).
    let = [kind for kind in facts.MORTGAGES if kind not in rules.mitigation.loss_test_passed]
    if calc.links.height:
        rented = links.TYPE.is_in([f"{kind}_property" for kind in let])
        unfit = (rented & calc.of_loan(facts.INCOME_PRODUCING)) | calc.of_loan(facts.DEVELOPMENT)
        calc.add_to_links(rent_dependent=links.IS_PROPERTY & unfit)
    eligible = links.IS_PROPERTY & ~RENT_DEPENDENT & links.COUNTS & (links.LASTING > 0)
    value = calc.over_links(pl.when(eligible).then(links.ALLOCATED))
    of_let_kind = pl.any_horizontal(NEVER, *(facts.MORTGAGES[kind] for kind in let))
    on_rent = facts.INCOME_PRODUCING & of_let_kind
    calc.add(on_property=(facts.MORTGAGE & ~facts.DEVELOPMENT & ~on_rent) | (value > 0))
    among = eligible | links.TYPE.is_in(["receivables", "other_physical"])
    for approach in APPROACHES[1:]:
        claim = physical_claim(irb, approach)
        share = links.secure(calc, f"share_{approach}", ratio(after, full), claim, among)
        enough = at_most(irb.min_cover * claim, value) if calc.links.height else ALWAYS
        secured = pl.when(_ON_PROPERTY).then(pl.when(enough).then(share).otherwise(0.0))
        calc.add_under(approach, secured_share=secured)


def _use_property(calc: Calculation, column: str, key: str) -> None:
    rows = calc.applied(key)
    calc.cite(column, rows, "irb.haircut", "irb.full_cover", "irb.min_cover", "irb.cover_of")
    calc.cite(column, rows & facts.INCOME_PRODUCING, "mitigation.loss_test_passed")
    calc.flag("no_property_value", rows & facts.MORTGAGE & facts.VALUE.is_null())


def _add_supervisory_lgd(calc: Calculation, irb: Irb) -> None:
    """IRB-F's LGD, lower on the part that property secures. CRR 161(1) and 230."""
    lgd = col("supervisory_lgd")
    junior, senior = facts.SUBORDINATED, _of_class(calc, "senior_lgd")
    cases = (*receivables.pool_lgds(calc), (junior, "irb.lgd_subordinated"), *senior)
    calc.choose("supervisory_lgd", *cases, among=CORPORATE)
    calc.add(unsecured_lgd=lgd)
    if calc.any(secured := CORPORATE & _ON_PROPERTY & ~EFFECTIVE):
        ranks = {"irb.lgd_secured": ~junior, "irb.lgd_secured_subordinated": junior}
        for key, rank in ranks.items():
            case = (
                rank,
                key,
                lambda low: blend(col("secured_share_irb_f"), lgd.clip(None, low), lgd),
            )
            calc.adjust("supervisory_lgd", case, among=secured)
            _use_property(calc, "supervisory_lgd", key)


def _add_own_lgd(calc: Calculation, irb: Irb) -> None:
    """The bank's own LGD, and its floors. CRR 164(4); CRR3 161(4)."""
    given = pl.coalesce("effective_lgd", "lgd") if calc.gives("effective_lgd") else col("lgd")
    assumed = OWN_ESTIMATES & given.is_null()
    calc.choose(
        "lgd_given",
        (retail.IRB_RETAIL, "assumptions.retail_lgd"),
        (ALWAYS, "assumptions.corporate_lgd"),
        among=assumed,
        otherwise=pl.when(OWN_ESTIMATES).then(given),
    )
    calc.flag("assumed_lgd", assumed)
    calc.choose("lgd_floor", *_of_class(calc, "lgd_floor"), among=OWN_ESTIMATES & ~EFFECTIVE)
    floor = col("lgd_floor")
    calc.add(unsecured_floor=floor, floor_factor=pl.lit(1.0))
    calc.cite("own_lgd", OWN_ESTIMATES & retail.IRB_RETAIL & facts.MORTGAGE, "irb.mortgage_class")
    partly_secured = _ON_PROPERTY & FLOOR_VARIES
    if calc.any(partly_secured):
        share, key = col("secured_share_irb_a"), "lgd_floor.secured"
        case = (partly_secured, key, lambda low: blend(share, floor.clip(None, low), floor))
        calc.adjust("lgd_floor", case)
        _use_property(calc, "lgd_floor", key)
    if calc.gives("specialised"):  # CRR3 495b(1).
        eased = facts.SPECIALISED & floor.is_not_null()
        calc.adjust("floor_factor", (eased, "lgd_floor.specialised"))
        calc.add(
            lgd_floor=floor * FLOOR_FACTOR, unsecured_floor=col("unsecured_floor") * FLOOR_FACTOR
        )

    lgd = col("lgd_given")
    if calc.gives("lgd_floor"):
        lgd = pl.max_horizontal(lgd, floor)
    if calc.gives("lgd_add_on"):
        lgd += col("lgd_add_on").fill_null(0.0)
        for kind, rows in facts.MORTGAGES.items():
            calc.cite("own_lgd", rows & (col("lgd_add_on") > 0), f"lgd_floor.{kind}_average")
    calc.add(own_lgd=lgd)
    calc.flag("lgd_floored", col("own_lgd") > col("lgd_given"))


def _add_maturity(calc: Calculation, irb: Irb) -> None:
    """Fixed under IRB-F, and the loan's own within bounds under IRB-A. CRR 162."""
    matters = CORPORATE & (~facts.DEFAULTED | irb.covers_el)
    own = matters & (~BARRED | (irb.maturity is None))
    assumed = own & col("maturity").is_null()
    given = col("maturity").fill_null(calc.rules.figure("assumptions.maturity"))
    calc.add(maturity_used=pl.when(own).then(given.clip(irb.maturity_min, irb.maturity_max)))
    calc.choose("maturity_irb_f", (matters, "irb.maturity"), otherwise=col("maturity_used"))
    calc.add(maturity_used=pl.coalesce("maturity_used", "maturity_irb_f"))
    calc.cite("maturity_used", own, "irb.maturity_min", "irb.maturity_max")
    calc.cite("maturity_used", assumed, "assumptions.maturity")
    calc.flag("assumed_maturity", assumed)
