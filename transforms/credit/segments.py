"""Retail or corporate, SME or not, and the segment and bucket that a row is reported in."""

from collections.abc import Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.outputs import results
from sme_impact.schemas.rules.credit import Sme
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, look_up, ratio
from sme_impact.transforms.credit.facts import (
    COUNTERPARTY,
    DEFAULTED,
    DEVELOPMENT,
    FIRM,
    HOME_VALUE,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGES,
    ON_HOME,
    POOL,
    PRIVATE,
    REVOLVING,
    VALUE,
    set_default,
)
from sme_impact.transforms.credit.grades import risk_class

TURNOVER = col("turnover_used")
SME = col("is_sme")  # A firm known to be one.
RETAIL = col("is_retail")  # Passes the retail test.
IRB_RETAIL = col("irb_retail")  # An individual is retail in IRB whatever it owes.
HOMES_IN_THE_LIMIT = ("retail.counts_homes", "retail.counts_above_value", "retail.counts_unsecured")
AS_CORPORATE = col("managed_as").eq_missing("corporate")


def classify(calc: Calculation) -> None:
    """Whether a firm is an SME, and whether a loan is retail. CRR 123 and 147(5)."""
    retail, small = calc.rules.retail, _small(calc.rules.sme, TURNOVER)
    eligible = (INDIVIDUAL | POOL | small.fill_null(True)) if retail.smes_only else ALWAYS
    if calc.gives("managed_as"):
        eligible &= ~AS_CORPORATE
    calc.add(
        is_sme=FIRM & small.fill_null(False), is_retail=PRIVATE & col("within_limit") & eligible
    )
    calc.add(irb_retail=(INDIVIDUAL | (FIRM & col("within_irb_limit"))) & eligible)


def spread_defaults(calc: Calculation) -> None:
    """Only in retail may one loan be in default and its borrower's others not. CRR 178(1)."""
    beside = col("borrower_defaulted") & ~col("own_default")
    calc.flag("borrower_in_default", beside)
    if calc.rules.retail.default_spreads and calc.any(spread := beside & ~IRB_RETAIL):
        calc.flag("default_spread", spread)
        calc.cite("in_default", spread, "retail.default_spreads")
        set_default(calc, col("own_default") | spread)


def add_segments(calc: Calculation) -> None:
    retail = calc.rules.retail
    classify(calc)
    spread_defaults(calc)
    calc.add(segment=_segment(calc), counts_as_sme=SME | (FIRM & RETAIL))
    if not calc.context.labelled:
        return
    calc.add(risk_class=risk_class(calc), turnover_band=_band())

    tested = PRIVATE & IN_SCOPE
    sized = FIRM & IN_SCOPE & (~RETAIL | retail.smes_only)
    calc.cite("segment", tested, "retail.limit", "retail.counts")
    homes = tested & ON_HOME
    calc.cite("segment", homes, *HOMES_IN_THE_LIMIT)
    calc.cite("segment", tested & retail.granularity, "retail.granularity_share")
    calc.cite("segment", FIRM & tested & col("within_limit"), "retail.smes_only")
    calc.cite("segment", sized, "sme.turnover", "sme.inclusive")
    calc.flag("no_turnover", sized & TURNOVER.is_null())
    calc.flag("not_granular", tested & ~col("granular"))
    calc.flag("no_borrower", col("borrower_id").is_null() & ~POOL)
    calc.flag("pool", POOL)
    calc.flag("property_repeated", col("property_repeated"))
    calc.flag("no_borrower_count", POOL & (col("borrower_count").fill_null(0) == 0))
    calc.cite("segment", homes & HOME_VALUE.is_null(), "retail.counts_unvalued")
    calc.cite("segment", FIRM & tested & RETAIL & ~IRB_RETAIL, "retail.irb_counts_homes")
    in_irb_alone = FIRM & tested & ~RETAIL & IRB_RETAIL
    calc.cite("segment", in_irb_alone & ~col("granular"), "retail.irb_granularity")
    calc.flag("assumed_retail", in_irb_alone & col("granular") & col("managed_as").is_null())
    if calc.any(col("turnover_otherwise") != TURNOVER):
        doubtful = sized & _size_is_in_doubt(calc)
        calc.flag("assumed_group_turnover", doubtful)
        calc.cite("segment", doubtful, "assumptions.group_turnover")


def _size_is_in_doubt(calc: Calculation) -> pl.Expr:
    """Whether a figure of the row depends on the assumption about its group's turnover."""
    rules, used, otherwise = calc.rules, TURNOVER, col("turnover_otherwise")
    doubt = _small(rules.sme, used) != _small(rules.sme, otherwise)
    if rules.irb and rules.correlation:
        bounds = rules.correlation.size_min, rules.correlation.size_max
        in_irb = used.clip(*bounds) != otherwise.clip(*bounds)
        if (large := rules.irb.barred_turnover) is not None:
            in_irb |= (used > large) != (otherwise > large)
        doubt |= in_irb & ~IRB_RETAIL & col("pd_given").is_not_null()
    return doubt


def _small(sme: Sme, turnover: pl.Expr) -> pl.Expr:
    return turnover.le(sme.turnover) if sme.inclusive else turnover.lt(sme.turnover)


def add_supporting_factor(calc: Calculation) -> None:
    """One factor for all that a performing SME owes: lower up to a threshold. CRR 501."""
    support, owed = calc.rules.supporting_factor, col("supporting_base")
    factor = pl.lit(1.0)
    if support:
        supported = SME & ~DEFAULTED & IN_SCOPE & (~DEVELOPMENT | support.development)
        beyond = pl.when(owed > support.threshold).then(ratio(owed - support.threshold, owed))
        blended = support.below + (support.above - support.below) * beyond.otherwise(0.0)
        factor = pl.when(supported).then(blended).otherwise(factor)
        keys = (f"supporting_factor.{name}" for name in ("below", "above", "threshold"))
        calc.cite("supporting_factor", supported, *keys)
    calc.add(supporting_factor=pl.when(IN_SCOPE).then(factor))


def add_exposure_classes(calc: Calculation) -> None:
    """The law's own classes, once the weights are known. CRR 112 and 147."""
    public = {name: COUNTERPARTY.eq(name) for name in results.PUBLIC_AND_BANKS}
    special = {
        "default": col("default_sa"),
        **{name: calc.applied(f"sa.{name}") for name in ("development", "subordinated")},
    }
    secured = col("weighed_on_property") | (VALUE > 0) | calc.applied("sa.income_producing")
    mortgages = {f"{kind}_mortgage": rows for kind, rows in MORTGAGES.items()}
    in_sa = {name: rows & secured for name, rows in mortgages.items()}
    in_irb = {name: rows & col("irb_mortgage") for name, rows in mortgages.items()}
    if calc.rules.irb and calc.rules.irb.mortgage_class != "any_property":
        in_irb = {"residential_mortgage": col("irb_mortgage")}
    retail = RETAIL | INDIVIDUAL if calc.rules.figure("sa.individuals_are_retail") else RETAIL
    borrower = public | {"retail": retail}
    classes = {
        "exposure_class_sa": special | in_sa | borrower,
        "unsecured_class": special | borrower,
        "borrower_class": borrower,
        "exposure_class_irb": in_irb
        | public
        | {"revolving": col("irb_revolving"), "retail": IRB_RETAIL},
    }
    for column, cases in classes.items():
        found = _first_fit(calc, cases, "corporate", results.EXPOSURE_CLASSES)
        calc.add(**{column: pl.when(IN_SCOPE).then(found)})


def _first_fit(
    calc: Calculation, cases: Mapping[str, pl.Expr], otherwise: str, names: Sequence[str]
) -> pl.Expr:
    found = pl.lit(otherwise, pl.Enum(names))
    occur = calc.rows.select(rows.any().alias(name) for name, rows in cases.items()).row(
        0, named=True
    )
    for name, rows in reversed(list(cases.items())):
        if occur[name]:
            found = pl.when(rows).then(pl.lit(name, pl.Enum(names))).otherwise(found)
    return found


def _segment(calc: Calculation) -> pl.Expr:
    cases = {
        "out_of_scope": ~IN_SCOPE,
        **{name: COUNTERPARTY.eq(name) for name in results.PUBLIC_AND_BANKS},
        **{f"{kind}_mortgage": rows for kind, rows in MORTGAGES.items()},
        "revolving": INDIVIDUAL & REVOLVING,
        "individual": INDIVIDUAL,
        "retail": RETAIL,
        "sme_corporate": SME,
    }
    return _first_fit(calc, cases, "other_corporate", results.SEGMENTS)


def _band() -> pl.Expr:
    first, *others = (TURNOVER.ge(edge).cast(pl.UInt8) for edge in results.TURNOVER_EDGES)
    place = sum(others, start=first).fill_null(len(results.TURNOVER_BANDS) - 1)
    return look_up(results.TURNOVER_BANDS, place, pl.Enum(results.TURNOVER_BANDS))
