"""Which of a loan's flags can move its figures. A bank on SA needs neither PD nor LGD."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.transforms.credit.calculation import ALWAYS, Context
from sme_impact.transforms.exact import sum_by

STORED = [
    "bank_id",
    "exposure",
    "flags",
    "approach_used",
    "exposure_class_irb",
    "counts_as_sme",
    "pd_used",
]


def relevant_bits(context: Context) -> pl.Expr:
    """A weighed row's `flag_bits`, less those that cannot move it under its own approach.

    In a run that was given no approaches, any of the three may be its own.
    """
    bits = col("flag_bits")
    for matters, flags in _conditions(context):
        bits &= ~((~matters).cast(pl.UInt64) * _bits_of(*flags.split()))
    return bits


def exposure_by_bank_and_flag(results: pl.DataFrame, context: Context) -> pl.DataFrame:
    """As `relevant_bits`, but from the STORED columns of results: exact sums."""
    retail = col("exposure_class_irb").cast(pl.String).str.contains("retail|revolving|mortgage")
    rows = results.with_columns(
        irb_retail=retail,
        is_retail=retail,
        is_sme="counts_as_sme",
        guaranteed=pl.lit(False),
        flag=col("flags"),
    )
    idle = {
        f"idle_{n}": ~matters.fill_null(False)
        for n, (matters, _) in enumerate(_conditions(context))
    }
    sums = sum_by(
        rows.with_columns(**idle).explode("flag").drop_nulls("flag"),
        ["bank_id", "flag", *idle],
        {"exposure": col("exposure")},
    )
    flag = col("flag").cast(pl.String)
    of_no_effect = (
        col(name) & flag.is_in(flags.split())
        for name, (_, flags) in zip(idle, _conditions(context), strict=True)
    )
    return sums.filter(~pl.any_horizontal(of_no_effect)).select(
        "bank_id", flag, "exposures", "exposure"
    )


def has_flag(bits: pl.Expr, flag: str) -> pl.Expr:
    return bits & _bits_of(flag) != 0


def without_flag(bits: pl.Expr, flag: str) -> pl.Expr:
    return bits & ~_bits_of(flag)


def _bits_of(*flags: str) -> pl.Expr:
    return pl.lit(sum(1 << list(FLAGS).index(flag) for flag in flags), pl.UInt64)


def _conditions(context: Context) -> list[tuple[pl.Expr, str]]:
    """Where flags matter. One that is not here always does."""
    rules = context.rules

    def on(approach: str) -> pl.Expr:
        return col("approach_used") == approach if context.actual else ALWAYS

    irb = on("irb_f") | on("irb_a")
    own_estimates = on("irb_a") | (irb & col("irb_retail"))
    own_maturity = irb if rules.figure("irb.maturity") is None else on("irb_a")
    # SA also weighs a loan with no PD, a guarantor with none, and the output floor.
    sa = on("sa") | col("pd_used").is_null() | col("guaranteed") | (rules.output_floor is not None)
    supported = col("is_sme") & (rules.supporting_factor is not None)
    return [
        (
            irb,
            "no_pd scored_pd pd_floored tiny_pd assumed_cancellable assumed_retail no_dilution_el",
        ),
        (own_estimates, "assumed_lgd lgd_floored assumed_ccf assumed_elbe"),
        (on("irb_a"), "irb_a_barred"),
        (own_maturity, "assumed_maturity"),
        (sa, "assumed_secured no_sovereign_rating no_original_maturity assumed_scra_grade"),
        # A borrower's total counts only in the retail test and the supporting factor.
        (col("is_retail") | col("irb_retail") | supported, "no_borrower"),
    ]
