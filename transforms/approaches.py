"""The approach that the bank uses for each loan, and each loan's figures under it."""

from collections.abc import Mapping

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import approaches_in

_USED = col("approach_used")


def with_approaches(loans: pl.DataFrame, of_banks: Mapping[str, str]) -> pl.DataFrame:
    """A loan's own approach, or else its bank's. With neither, it counts as SA.

    Results that are given back bring, as `approach_used`, what their bank was given before.
    """
    of_bank = col("bank_id").replace_strict(of_banks, default=None, return_dtype=pl.String)
    given = pl.coalesce("^approach$", of_bank, "^approach_used$")
    return loans.with_columns(approach_used=given.fill_null("sa"), assumed_approach=given.is_null())


def under_own_approach(figure: str, approach: pl.Expr = _USED) -> pl.Expr:
    """From the columns FIGURE_sa, FIGURE_irb_f and FIGURE_irb_a. SA has no expected loss."""
    return (
        pl.when(approach == "irb_a")
        .then(f"{figure}_irb_a")
        .when(approach == "irb_f")
        .then(f"{figure}_irb_f")
        .otherwise(None if figure == "el" else f"{figure}_sa")
    )


def row_per_approach(sums: pl.DataFrame, *figures: str) -> pl.DataFrame:
    """Each row once for each `approach`, with its FIGURE_APPROACH as FIGURE."""
    return pl.concat(
        sums.with_columns(approach=pl.lit(each), **{name: f"{name}_{each}" for name in figures})
        for each in approaches_in(sums.columns)
    )
