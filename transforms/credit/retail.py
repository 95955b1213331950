"""The tests that rest on a party's totals: retail or not, SME or not, in default or not."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.credit import Sme
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation
from sme_impact.transforms.credit.facts import (
    DEBT,
    DEFAULTED,
    DEFAULTED_SA,
    DEVELOPMENT,
    FIRM,
    HOME_VALUE,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGE,
    ON_HOME,
    POOL,
    PRIVATE,
    REVOLVING,
    SPECIALISED,
    set_default,
)

TURNOVER = col("turnover_used")
SME = col("is_sme")  # A firm known to be one.
RETAIL = col("is_retail")  # Passes the retail test.
IRB_RETAIL = col("irb_retail")  # An individual is retail in IRB whatever it owes.
QUALIFYING_REVOLVING = col("irb_revolving")
RETAIL_MORTGAGE = col("irb_mortgage")  # In the IRB class of that name.
MORTGAGE_CURVE = col("mortgage_curve")  # With its correlation, which more loans may have.
HOMES_IN_THE_LIMIT = ("retail.counts_homes", "retail.counts_above_value", "retail.counts_unsecured")

_SECURED = {"individuals_homes": ON_HOME & INDIVIDUAL, "homes": ON_HOME, "any_property": MORTGAGE}


def find_retail(calc: Calculation) -> None:
    """Whether a firm is an SME, and a loan retail, and of which kind. CRR 123, 147(5) and 154."""
    rules, small = calc.rules, _small(calc.rules.sme, TURNOVER)
    eligible = (INDIVIDUAL | POOL | small.fill_null(True)) if rules.retail.smes_only else ALWAYS
    if calc.gives("managed_as"):
        eligible &= col("managed_as").ne_missing("corporate")
    if calc.gives("specialised"):  # A vehicle's sales say nothing of its sponsors' size.
        eligible, small = eligible & ~SPECIALISED, small & ~SPECIALISED
    calc.add(
        is_sme=FIRM & small.fill_null(False),
        is_retail=PRIVATE & col("within_limit") & eligible,
        irb_retail=(INDIVIDUAL | (FIRM & col("within_irb_limit"))) & eligible,
    )
    if rules.irb is None:
        calc.add(irb_mortgage=IRB_RETAIL, irb_revolving=NEVER)
        return
    within = col("revolving_total") <= pl.lit(rules.irb.revolving_limit, pl.Float64)
    built = IRB_RETAIL & ~DEVELOPMENT
    calc.add(
        irb_revolving=IRB_RETAIL & INDIVIDUAL & REVOLVING & within.fill_null(False),
        irb_mortgage=built & _SECURED[rules.irb.mortgage_class],
        mortgage_curve=built & _SECURED[rules.figure("correlation.mortgage_for")],
    )


def spread_defaults(calc: Calculation) -> None:
    """Only in retail may one loan be in default and its borrower's others not. CRR 178(1)."""
    sa, spreads = calc.rules.sa, calc.rules.retail.default_spreads
    beside = col("borrower_defaulted") & ~col("own_default")
    calc.flag("borrower_in_default", beside)
    if spreads and calc.any(spread := beside & ~IRB_RETAIL):
        calc.flag("default_spread", spread)
        calc.cite("in_default", spread, "retail.default_spreads")
        set_default(calc, col("own_default") | spread)
    if sa is None:
        calc.add(default_sa=NEVER)
        return
    # Shares, funds and premises keep their own weights. CRR 127 is for what is owed.
    calc.add(default_sa=DEBT & (col("own_default") if sa.default_by_loan else DEFAULTED))
    calc.cite("unsecured_weight", DEBT & DEFAULTED & ~DEFAULTED_SA, "sa.default_by_loan")
    if spreads and not sa.default_by_loan:
        # A firm may be retail in IRB alone, and SA then takes its default by borrower. CRR 127(1).
        spread = FIRM & ~RETAIL & col("borrower_defaulted") & ~DEFAULTED_SA
        calc.flag("default_spread", spread)
        calc.cite("unsecured_weight", spread, "retail.default_spreads")
        calc.add(default_sa=DEFAULTED_SA | spread)


def note_retail(calc: Calculation) -> None:
    """Flag and cite what the tests rested on."""
    retail = calc.rules.retail
    tested = PRIVATE & IN_SCOPE & ~SPECIALISED
    sized = FIRM & tested & (~RETAIL | retail.smes_only)
    calc.cite("segment", tested, "retail.limit", "retail.counts")
    homes = tested & ON_HOME
    calc.cite("segment", homes, *HOMES_IN_THE_LIMIT)
    calc.cite("segment", tested & retail.granularity, "retail.granularity_share")
    calc.cite("segment", FIRM & tested & col("within_limit"), "retail.smes_only")
    calc.cite("segment", sized, "sme.turnover", "sme.inclusive")
    calc.flag("no_turnover", sized & TURNOVER.is_null())
    calc.flag("not_granular", tested & ~col("granular"))
    calc.flag("no_borrower", col("borrower_id").is_null() & ~POOL & DEBT)
    calc.flag("pool", POOL)
    if calc.gives("property_value"):
        calc.flag("property_value_unused", PRIVATE & ~MORTGAGE & (col("property_value") > 0))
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
