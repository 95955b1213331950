"""The standardised approach: the borrower's weight, then property, rank and default."""

from collections.abc import Callable, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.credit import Standardised
from sme_impact.transforms.credit.calculation import (
    ALWAYS,
    Calculation,
    Case,
    look_up,
)
from sme_impact.transforms.credit.conversion import choose_sa_factor, converted, net_of_provisions
from sme_impact.transforms.credit.facts import (
    BANK,
    COUNTERPARTY,
    DEVELOPMENT,
    DRAWN,
    FIRM,
    IN_SCOPE,
    INCOME_PRODUCING,
    INDIVIDUAL,
    MORTGAGE,
    PRIVATE,
    QUALIFYING_MDB,
    RATED,
    SOVEREIGN,
    SUBORDINATED,
    TRANSACTOR,
    ZERO_WEIGHT,
)
from sme_impact.transforms.credit.grades import agency_step
from sme_impact.transforms.credit.mortgages import (
    AS_OWN,
    DEFAULTED_SA,
    UNSECURED,
    WEIGHTS,
    add_secured_shares,
    weigh_mortgages,
)
from sme_impact.transforms.credit.segments import RETAIL, SME
from sme_impact.transforms.exact import at_most

STEP = col("step")
COUNTRY_STEP = col("country_step")
_INSTITUTIONS = ("bank", "public_sector", "development_bank")


def add_standardised(calc: Calculation) -> None:
    sa = calc.rules.sa
    choose_sa_factor(calc)
    calc.add(weighed_by_country=~ALWAYS, weighed_by_grade=~ALWAYS)
    if sa is None:
        calc.add(ead_sa=col("ead_basel1"), rw_sa=col("rw_basel1"), default_sa=~ALWAYS)
        calc.add(weighed_on_property=calc.applied("basel1.residential"))
        return
    net = sa.net_of_provisions and calc.gives("provisions")
    calc.add(
        ead_sa=net_of_provisions("ccf_sa") if net else converted("ccf_sa"),
        country_step=agency_step(calc, "sovereign_rating"),
        default_sa=col("own_default" if sa.default_by_loan else "in_default"),
    )
    calc.cite("unsecured_weight", col("in_default") & ~DEFAULTED_SA, "sa.default_by_loan")
    calc.cite("ead_sa", IN_SCOPE & (col("provisions") > 0), "sa.net_of_provisions")
    if calc.rules.retail.default_spreads and not sa.default_by_loan:
        # A firm may be retail in IRB alone, and SA then takes its default by borrower. CRR 127(1).
        spread = FIRM & ~RETAIL & col("borrower_defaulted") & ~DEFAULTED_SA
        calc.flag("default_spread", spread)
        calc.cite("unsecured_weight", spread, "retail.default_spreads")
        calc.add(default_sa=DEFAULTED_SA | spread)
    add_secured_shares(calc)
    _weigh_unsecured(calc, sa)
    weigh_mortgages(calc)
    calc.add(weighed_on_property=pl.coalesce(*WEIGHTS.values()).is_not_null())
    unsupported = DEFAULTED_SA | calc.applied("sa.subordinated") | calc.applied("sa.development")
    supported = pl.when(unsupported).then(1.0).otherwise("supporting_factor")
    calc.add(supporting_factor_sa=supported)
    calc.add(rw_sa=col("sa_weight") * col("supporting_factor_sa"))


def _weigh_unsecured(calc: Calculation, sa: Standardised) -> None:
    """The weight of the borrower's class and rating, or of a default. CRR 114 to 123 and 127."""
    provisioned = []
    if calc.gives("provisions"):
        enough = well_provisioned(sa, col("secured_share_sa"))
        provisioned = [(DEFAULTED_SA & enough, "sa.default_provisioned")]
    calc.choose(
        "unsecured_weight",
        (DEFAULTED_SA & RETAIL, "sa.default_retail"),
        *provisioned,
        (DEFAULTED_SA, "sa.default"),
        (ZERO_WEIGHT, "sa.zero_weight"),
        (DEVELOPMENT, "sa.development"),
        (SUBORDINATED & (PRIVATE | BANK), "sa.subordinated"),
        (INCOME_PRODUCING & ~pl.any_horizontal(AS_OWN.values()), "sa.income_producing"),
        (MORTGAGE & INDIVIDUAL, "sa.mortgage_individual"),
        (MORTGAGE & FIRM & (SME | RETAIL), "sa.mortgage_sme"),
        (RETAIL & TRANSACTOR, "sa.transactor"),
        (RETAIL, "sa.retail"),
        (INDIVIDUAL, "sa.individual"),
        (FIRM & RATED, "sa.corporate", _by(STEP)),
        (SME, "sa.unrated_sme"),
        (FIRM, "sa.unrated"),
        (SOVEREIGN & RATED, "sovereign.rated", _by(STEP)),
        (SOVEREIGN & COUNTRY_STEP.is_not_null(), "sovereign.rated", _by(COUNTRY_STEP)),
        (SOVEREIGN, "sovereign.unrated"),
        (QUALIFYING_MDB, "development_bank.qualifying"),
        *_bank_cases(calc),
        *(case for section in _INSTITUTIONS for case in _institution_cases(calc, section)),
        among=IN_SCOPE,
    )
    provided = DEFAULTED_SA & (col("provisions") > 0) & IN_SCOPE
    calc.cite("unsecured_weight", provided, "sa.provisioned_share", "sa.provisioned_of")
    if calc.any(~PRIVATE):
        _flag_institutions(calc)
    if calc.gives("sovereign_rating"):
        _floor_at_country(calc, sa)


def well_provisioned(sa: Standardised, secured: pl.Expr) -> pl.Expr:
    """Whether a default earns the lower weight, given the share that is `secured`. CRR 127(1)."""
    amount = (
        DRAWN if sa.provisioned_of == "drawn" else converted("ccf_sa") - secured * col("ead_sa")
    )
    return col("provisions").gt(0) & at_most(sa.provisioned_share * amount, col("provisions"))


def _by(place: pl.Expr) -> Callable[[Sequence[float]], pl.Expr]:
    """Look a weight up by its place in a table, counted from 1."""
    return lambda table: look_up(table, place - 1, pl.Float64())


def _bank_cases(calc: Calculation) -> list[Case]:
    """Short claims and grades, of which option 1 knows neither. CRR 120 and 121."""
    bank = calc.rules.bank
    if bank is None or bank.option == 1:
        return []
    short = col("original_maturity") <= bank.short_term
    grades = pl.Enum(REGISTER["scra_grade"].choices)
    grade = col("scra_grade").fill_null(calc.rules.assumptions.scra_grade).cast(grades)
    by_grade = _by(grade.to_physical().cast(pl.Int64) + 1)
    short_rated = short | (col(bank.short_by) <= bank.short_term)
    return [
        (BANK & RATED & short_rated, "bank.short_rated", _by(STEP)),
        (BANK & ~RATED & short, "bank.short_scra", by_grade),
        (BANK & ~RATED & short, "bank.short_unrated"),
        (BANK & ~RATED, "bank.scra", by_grade),
    ]


def _institution_cases(calc: Calculation, section: str) -> list[Case]:
    rows = COUNTERPARTY.eq(section)
    own = rows & (calc.rules.figure(f"{section}.option") == 2)
    return [
        (own & RATED, f"{section}.rated", _by(STEP)),
        (own, f"{section}.unrated"),
        (rows & COUNTRY_STEP.is_not_null(), f"{section}.by_country", _by(COUNTRY_STEP)),
        (rows, f"{section}.country_unrated"),
    ]


def _flag_institutions(calc: Calculation) -> None:
    for section in _INSTITUTIONS:
        calc.flag("no_sovereign_rating", calc.applied(f"{section}.country_unrated"))
        calc.cite("unsecured_weight", COUNTERPARTY.eq(section) & ~DEFAULTED_SA, f"{section}.option")
    graded = calc.applied("bank.scra") | calc.applied("bank.short_scra")
    by_country = (
        calc.applied(f"{section}.{name}")
        for section in _INSTITUTIONS
        for name in ("by_country", "country_unrated")
    )
    unrated_state = ~RATED & (calc.applied("sovereign.rated") | calc.applied("sovereign.unrated"))
    calc.add(
        weighed_by_country=pl.any_horizontal(unrated_state, *by_country), weighed_by_grade=graded
    )
    calc.flag("assumed_scra_grade", graded & col("scra_grade").is_null())
    calc.cite("unsecured_weight", graded & col("scra_grade").is_null(), "assumptions.scra_grade")
    bank = calc.rules.bank
    if bank and bank.option == 2:
        long = ("rated", "unrated", "scra", "by_country", "country_unrated")
        taken_as_long = pl.any_horizontal(calc.applied(f"bank.{name}") for name in long)
        may_be_short = (col("maturity") <= bank.short_term).fill_null(True)
        unknown = col("original_maturity").is_null()
        calc.flag("no_original_maturity", taken_as_long & may_be_short & unknown)


def _floor_at_country(calc: Calculation, sa: Standardised) -> None:
    """An unrated borrower weighs no less than its country. CRR 122(2)."""
    sovereign = calc.rules.sovereign
    if sovereign and sa.sovereign_floor:
        country = _by(COUNTRY_STEP)(sovereign.rated)
        floored = COUNTERPARTY.is_in(sa.sovereign_floor) & ~(
            RATED | RETAIL | DEFAULTED_SA | ZERO_WEIGHT
        )
        case = (floored & (country > UNSECURED), "sa.sovereign_floor", lambda _: country)
        calc.choose("unsecured_weight", case, otherwise=UNSECURED)
        calc.add(weighed_by_country=col("weighed_by_country") | calc.applied("sa.sovereign_floor"))
