"""Which of a loan's flags can move its figures. A bank on SA needs neither PD nor LGD."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.transforms.credit.calculation import ALWAYS, Context


def relevant_bits(context: Context) -> pl.Expr:
    """A weighed row's `flag_bits`, less those that cannot move it under its own approach.

    In a run that was given no approaches, any of the three may be its own.
    """
    bits = col("flag_bits")
    for flag, matters in _conditions(context).items():
        bits &= ~((~matters).cast(pl.UInt64) * flag_bit(flag))
    return bits


def flag_bit(flag: str) -> pl.Expr:
    return pl.lit(1 << list(FLAGS).index(flag), pl.UInt64)


def has_flag(bits: pl.Expr, flag: str) -> pl.Expr:
    return bits & flag_bit(flag) != 0


def _conditions(context: Context) -> dict[str, pl.Expr]:
    """Where a flag matters. One that is not here always does."""
    rules = context.rules

    def on(approach: str) -> pl.Expr:
        return col("approach_used") == approach if context.actual else ALWAYS

    irb = on("irb_f") | on("irb_a")
    own_estimates = on("irb_a") | (irb & col("irb_retail"))
    own_maturity = irb if rules.figure("irb.maturity") is None else on("irb_a")
    # SA also weighs a loan with no PD, a guarantor with none, and the output floor.
    sa = on("sa") | col("pd_used").is_null() | col("guaranteed") | (rules.output_floor is not None)
    supported = col("is_sme") & (rules.supporting_factor is not None)
    flags = (
        (irb, "no_pd scored_pd pd_floored tiny_pd assumed_cancellable"),
        (own_estimates, "assumed_lgd lgd_floored assumed_ccf assumed_elbe"),
        (on("irb_a"), "irb_a_barred"),
        (own_maturity, "assumed_maturity"),
        (sa, "assumed_secured no_sovereign_rating no_original_maturity assumed_scra_grade"),
        # A borrower's total counts only in the retail test and the supporting factor.
        (col("is_retail") | col("irb_retail") | supported, "no_borrower"),
    )
    return {flag: matters.fill_null(True) for matters, names in flags for flag in names.split()}
