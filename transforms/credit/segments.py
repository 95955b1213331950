"""Retail or corporate, SME or not, and the segment and bucket that a row is reported in."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs import results
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, look_up, ratio
from sme_impact.transforms.credit.facts import (
    COUNTERPARTY,
    DEFAULTED,
    FIRM,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGES,
    PRIVATE,
    REVOLVING,
)
from sme_impact.transforms.credit.grades import risk_class

TURNOVER = col("turnover_used")
SME = col("is_sme")  # A firm known to be one.
RETAIL = col("is_retail")  # Passes the retail test.
IRB_RETAIL = col("irb_retail")  # An individual is retail in IRB whatever it owes.


def classify(calc: Calculation) -> None:
    """Whether a firm is an SME, and whether a loan is retail. CRR 123 and 147(5)."""
    sme, retail = calc.rules.sme, calc.rules.retail
    small = TURNOVER.le(sme.turnover) if sme.inclusive else TURNOVER.lt(sme.turnover)
    eligible = (INDIVIDUAL | small.fill_null(True)) if retail.smes_only else ALWAYS
    calc.add(
        is_sme=FIRM & small.fill_null(False), is_retail=PRIVATE & col("within_limit") & eligible
    )
    calc.add(irb_retail=RETAIL | INDIVIDUAL)


def add_segments(calc: Calculation) -> None:
    retail = calc.rules.retail
    classify(calc)
    calc.add(segment=_segment(calc), risk_class=risk_class(calc), turnover_band=_band())

    tested = PRIVATE & IN_SCOPE
    sized = FIRM & IN_SCOPE & (~RETAIL | retail.smes_only)
    calc.cite("segment", tested, "retail.limit", "retail.counts")
    homes = tested & MORTGAGES["residential"]
    calc.cite("segment", homes, "retail.counts_homes", "retail.counts_above_value")
    calc.cite("segment", tested & retail.granularity, "retail.granularity_share")
    calc.cite("segment", FIRM & tested & col("within_limit"), "retail.smes_only")
    calc.cite("segment", sized, "sme.turnover", "sme.inclusive")
    calc.flag("no_turnover", sized & TURNOVER.is_null())
    calc.flag("not_granular", tested & ~col("granular"))
    calc.flag("no_borrower", col("borrower_id").is_null())
    calc.flag("borrower_in_default", col("borrower_defaulted") & ~DEFAULTED)


def add_supporting_factor(calc: Calculation) -> None:
    """One factor for all that a performing SME owes: lower up to a threshold. CRR 501."""
    support, owed = calc.rules.supporting_factor, col("supporting_base")
    factor = pl.lit(1.0)
    if support:
        supported = SME & ~DEFAULTED & IN_SCOPE
        beyond = pl.when(owed > support.threshold).then(ratio(owed - support.threshold, owed))
        blended = support.below + (support.above - support.below) * beyond.otherwise(0.0)
        factor = pl.when(supported).then(blended).otherwise(factor)
        keys = (f"supporting_factor.{name}" for name in ("below", "above", "threshold"))
        calc.cite("supporting_factor", supported, *keys)
    calc.add(supporting_factor=pl.when(IN_SCOPE).then(factor))


def _segment(calc: Calculation) -> pl.Expr:
    first_fit = {
        "out_of_scope": ~IN_SCOPE,
        **{name: COUNTERPARTY.eq(name) for name in results.PUBLIC_AND_BANKS},
        **{f"{kind}_mortgage": rows for kind, rows in MORTGAGES.items()},
        "revolving": INDIVIDUAL & REVOLVING,
        "individual": INDIVIDUAL,
        "retail": RETAIL,
        "sme_corporate": SME,
    }
    found = pl.lit("other_corporate", pl.Enum(results.SEGMENTS))
    for name, rows in reversed(first_fit.items()):
        if calc.any(rows):
            found = pl.when(rows).then(pl.lit(name, pl.Enum(results.SEGMENTS))).otherwise(found)
    return found


def _band() -> pl.Expr:
    first, *others = (TURNOVER.ge(edge).cast(pl.UInt8) for edge in results.TURNOVER_EDGES)
    place = sum(others, start=first).fill_null(len(results.TURNOVER_BANDS) - 1)
    return look_up(results.TURNOVER_BANDS, place, pl.Enum(results.TURNOVER_BANDS))
