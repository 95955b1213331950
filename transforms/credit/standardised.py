"""The standardised approach: the borrower's weight, then property, rank and default."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.credit import Standardised
from sme_impact.transforms.credit import mortgages
from sme_impact.transforms.credit.calculation import NEVER, Calculation
from sme_impact.transforms.credit.classes.assign import by_class, present
from sme_impact.transforms.credit.classes.exposure_classes import UNSECURED_CLASS
from sme_impact.transforms.credit.conversion import choose_sa_factor, converted, net_of_provisions
from sme_impact.transforms.credit.facts import (
    COUNTERPARTY,
    DEFAULTED_SA,
    DRAWN,
    IN_SCOPE,
    INDIVIDUAL,
    IS_LENT,
    MORTGAGES,
    ZERO_WEIGHT,
)
from sme_impact.transforms.credit.grades import BY_COUNTRY, COUNTRY_STEP, RATED, by_place
from sme_impact.transforms.credit.retail import RETAIL
from sme_impact.transforms.credit.supporting_factors import (
    CORPORATE_CLASSES,
    INFRASTRUCTURE_SA,
    is_infrastructure,
)
from sme_impact.transforms.exact import at_most


def add_standardised(calc: Calculation) -> None:
    sa = calc.rules.sa
    choose_sa_factor(calc)
    calc.add(weighed_by_country=NEVER, weighed_by_grade=NEVER)
    if sa is None:
        calc.add(ead_sa=col("ead_basel1"), rw_sa=col("rw_basel1"))
        return
    net = sa.net_of_provisions and calc.gives("provisions")
    calc.add(ead_sa=net_of_provisions("ccf_sa") if net else converted("ccf_sa"))
    calc.cite("ead_sa", IN_SCOPE & (col("provisions") > 0), "sa.net_of_provisions")
    mortgages.add_secured_shares(calc)
    _weigh_unsecured(calc, sa)
    mortgages.weigh_mortgages(calc)
    if sa.mismatch and calc.gives("income_mismatch"):
        _raise_for_mismatch(calc, sa)
    mortgages.blend_parts(calc)
    calc.add(rw_sa=col("sa_weight") * col("supporting_factor_sa"))


def _weigh_unsecured(calc: Calculation, sa: Standardised) -> None:
    """The weight of a default, or of the row's class and rating. CRR 114 to 123, 127 and 128."""
    enough = well_provisioned(sa, col("secured_share_sa")) if calc.gives("provisions") else NEVER
    housing = UNSECURED_CLASS.eq("development") & ~MORTGAGES["commercial"]
    presold = housing & col("presold") if calc.gives("presold") else NEVER
    calc.choose(
        "unsecured_weight",
        (DEFAULTED_SA & RETAIL, "sa.default_retail"),
        (DEFAULTED_SA & enough, "sa.default_provisioned"),
        (DEFAULTED_SA, "sa.default"),
        (ZERO_WEIGHT, "sa.zero_weight"),
        (presold, "sa.presold"),
        (UNSECURED_CLASS.eq("development"), "sa.development"),
        (UNSECURED_CLASS.eq("subordinated"), "sa.subordinated"),
        (mortgages.ON_RENT, "sa.income_producing"),
        *by_class(calc, lambda each: each.standardised(calc.rules)),
        among=IN_SCOPE,
    )
    provided = DEFAULTED_SA & (col("provisions") > 0) & IN_SCOPE
    calc.cite("unsecured_weight", provided, "sa.provisioned_share", "sa.provisioned_of")
    calc.add(class_weight=mortgages.UNSECURED)
    for each in present(calc):
        each.finish_standardised(calc)
    if calc.gives("sovereign_rating"):
        _floor_at_country(calc, sa)
    if calc.rules.infrastructure and calc.gives("infrastructure"):
        # What property leaves of a mortgage is still corporate. CRR 124(1), 193(1) and 501a(1)(a).
        corporate = UNSECURED_CLASS.is_in(CORPORATE_CLASSES) & ~mortgages.ON_RENT
        rows = is_infrastructure(calc) & corporate & ~INFRASTRUCTURE_SA
        calc.adjust("unsecured_weight", (rows, "infrastructure.factor", mortgages.UNSECURED.mul))


def well_provisioned(sa: Standardised, secured: pl.Expr) -> pl.Expr:
    """Whether a default earns the lower weight, given the share that is `secured`. CRR 127(1)."""
    unsecured = converted("ccf_sa") - secured * col("ead_sa")
    amount = DRAWN if sa.provisioned_of == "drawn" else unsecured
    return col("provisions").gt(0) & at_most(sa.provisioned_share * amount, col("provisions"))


def _floor_at_country(calc: Calculation, sa: Standardised) -> None:
    """An unrated borrower weighs no less than its country. CRR 122(2)."""
    sovereign = calc.rules.sovereign
    if sovereign and sa.sovereign_floor:
        country = by_place(COUNTRY_STEP)(sovereign.rated)
        spared = RATED | RETAIL | DEFAULTED_SA | ZERO_WEIGHT | ~IS_LENT
        floored = COUNTERPARTY.is_in(sa.sovereign_floor) & ~spared
        case = (floored & (country > mortgages.UNSECURED), "sa.sovereign_floor", lambda _: country)
        calc.adjust("unsecured_weight", case)
        calc.add(weighed_by_country=BY_COUNTRY | calc.applied("sa.sovereign_floor"))


def _raise_for_mismatch(calc: Calculation, sa: Standardised) -> None:
    """Each part of an individual's retail loan or home loan, but never downwards. CRR3 123a."""
    in_class = col("exposure_class_sa").is_in(["retail", "residential_mortgage"])
    rows = INDIVIDUAL & col("income_mismatch") & in_class
    for name in ("unsecured_weight", *(f"{kind}_weight" for kind in MORTGAGES)):
        weight = col(name)
        raised = pl.max_horizontal(weight, (weight * sa.mismatch).clip(None, sa.mismatch_cap))
        calc.add(**{f"{name}_matched": weight, name: pl.when(rows).then(raised).otherwise(weight)})
        calc.cite(name, rows & weight.is_not_null(), "sa.mismatch", "sa.mismatch_cap")
