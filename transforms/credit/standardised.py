"""The standardised approach: the borrower's weight, then property, rank and default."""

from collections.abc import Callable, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.credit import Mortgage, Standardised
from sme_impact.transforms.credit.calculation import (
    ALWAYS,
    Calculation,
    Case,
    blend,
    covered,
    look_up,
)
from sme_impact.transforms.credit.conversion import choose_sa_factor, converted, net_of_provisions
from sme_impact.transforms.credit.facts import (
    BANK,
    COUNTERPARTY,
    DRAWN,
    FIRM,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGE,
    MORTGAGES,
    PRIVATE,
    QUALIFYING_MDB,
    RATED,
    SOVEREIGN,
    SUBORDINATED,
    TRANSACTOR,
    UNDRAWN,
    VALUE,
    within_value,
)
from sme_impact.transforms.credit.grades import agency_step
from sme_impact.transforms.credit.segments import RETAIL, SME
from sme_impact.transforms.exact import at_most

STEP = col("step")
COUNTRY_STEP = col("country_step")
UNSECURED = col("unsecured_weight")  # The weight that the row would have with no property.
DEFAULTED = col("default_sa")

_INSTITUTIONS = ("bank", "public_sector", "development_bank")


def add_standardised(calc: Calculation) -> None:
    sa = calc.rules.sa
    choose_sa_factor(calc)
    if sa is None:
        calc.add(ead_sa=col("ead_basel1"), rw_sa=col("rw_basel1"))
        return
    net = sa.net_of_provisions and calc.gives("provisions")
    calc.add(
        ead_sa=net_of_provisions("ccf_sa") if net else converted("ccf_sa"),
        country_step=agency_step(calc, "sovereign_rating"),
        default_sa=col("own_default" if sa.default_by_loan else "in_default"),
    )
    calc.cite("unsecured_weight", col("in_default") & ~DEFAULTED, "sa.default_by_loan")
    calc.cite("ead_sa", IN_SCOPE & (col("provisions") > 0), "sa.net_of_provisions")
    _weigh_unsecured(calc, sa)
    _weigh_property(calc)
    supported = pl.when(calc.applied("sa.subordinated")).then(1.0).otherwise("supporting_factor")
    calc.add(supporting_factor_sa=supported)
    calc.add(rw_sa=col("sa_weight") * col("supporting_factor_sa"))


def _weigh_unsecured(calc: Calculation, sa: Standardised) -> None:
    """The weight of the borrower's class and rating, or of a default. CRR 114 to 123 and 127."""
    provisioned = col("provisions").gt(0) & at_most(
        sa.provisioned_share * _provided_for(calc, sa), col("provisions")
    )
    calc.choose(
        "unsecured_weight",
        (DEFAULTED & RETAIL, "sa.default_retail"),
        *[(DEFAULTED & provisioned, "sa.default_provisioned")] * calc.gives("provisions"),
        (DEFAULTED, "sa.default"),
        (SUBORDINATED & (PRIVATE | BANK), "sa.subordinated"),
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
    provided = DEFAULTED & (col("provisions") > 0) & IN_SCOPE
    calc.cite("unsecured_weight", provided, "sa.provisioned_share", "sa.provisioned_of")
    if calc.any(~PRIVATE):
        _flag_institutions(calc)
    if calc.gives("sovereign_rating"):
        _floor_at_country(calc, sa)


def _provided_for(calc: Calculation, sa: Standardised) -> pl.Expr:
    """What a default's provisions are measured against. CRR 127(1)."""
    amount = DRAWN if sa.provisioned_of == "drawn" else converted("ccf_sa")
    for kind, rows in MORTGAGES.items() if sa.provisioned_of == "unsecured" else ():
        if calc.rules.figure(f"{kind}.default_split"):
            secured = pl.when(rows).then(calc.rules.figure(f"{kind}.ltv") * VALUE)
            amount -= secured.fill_null(0.0)
    return amount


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
        calc.cite("unsecured_weight", COUNTERPARTY.eq(section) & ~DEFAULTED, f"{section}.option")
    graded = calc.applied("bank.scra") | calc.applied("bank.short_scra")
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
        floored = COUNTERPARTY.is_in(sa.sovereign_floor) & ~(RATED | RETAIL | DEFAULTED)
        case = (floored & (country > UNSECURED), "sa.sovereign_floor", lambda _: country)
        calc.choose("unsecured_weight", case, otherwise=UNSECURED)


def _weigh_property(calc: Calculation) -> None:
    calc.add(sa_weight=UNSECURED)
    for kind, mortgages in MORTGAGES.items():
        rule: Mortgage | None = calc.rules.figure(kind)
        rows = mortgages & IN_SCOPE & ~calc.applied("sa.subordinated")
        if rule and calc.any(rows):
            _weigh_mortgages(calc, kind, rule, rows)


def _weigh_mortgages(calc: Calculation, kind: str, rule: Mortgage, rows: pl.Expr) -> None:
    """The lower weight of what property secures. CRR 124 to 126, and 127(3) in default."""

    def within(ltv: float) -> pl.Expr:
        return at_most(DRAWN + UNDRAWN, ltv * VALUE)

    def split(weight: float) -> pl.Expr:
        return blend(covered((rule.ltv or 0) * VALUE, col("ead_sa")), weight, UNSECURED)

    def banded(weights: Sequence[float]) -> pl.Expr:
        return _by(1 + pl.sum_horizontal(~within(edge) for edge in rule.bands))(weights)

    def flat(weight: float) -> pl.Expr:
        return blend(
            within_value("ead_sa") if rule.fully_secured else pl.lit(1.0), weight, UNSECURED
        )

    performing: dict[str, Case] = {
        "flat": (ALWAYS, f"{kind}.weight", flat),
        "split": (VALUE > 0, f"{kind}.weight", split),
        "whole": (within(rule.ltv or 0), f"{kind}.weight", lambda w: UNSECURED.clip(None, w)),
        "bands": (VALUE > 0, f"{kind}.band_weights", banded),
    }
    needs_value = rule.default_split or rule.default_needs_value
    defaulted: Case = (VALUE > 0 if needs_value else ALWAYS, f"{kind}.default", flat)
    if rule.default_split:
        defaulted = (VALUE > 0, f"{kind}.default", split)
    so_far = col("sa_weight")
    calc.choose("sa_weight", performing[rule.method], among=rows & ~DEFAULTED, otherwise=so_far)
    calc.choose("sa_weight", defaulted, among=rows & DEFAULTED, otherwise=so_far)

    valued = rows & pl.when(DEFAULTED).then(needs_value).otherwise(rule.method != "flat")
    calc.flag("no_property_value", valued & VALUE.is_null())
    if rule.fully_secured:
        calc.flag("assumed_secured", rows & ~valued & VALUE.is_null())
        calc.cite("sa_weight", rows & ~valued, f"{kind}.fully_secured")
    edges = "bands" if rule.method == "bands" else "ltv"
    calc.cite("sa_weight", valued, f"{kind}.method", f"{kind}.{edges}")
