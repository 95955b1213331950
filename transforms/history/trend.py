"""Exposure, weight, capital and defaults, date by date."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import approaches_in
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.slices import in_order


def tally_date(rows: pl.DataFrame, keys: Sequence[str], approaches: Sequence[str]) -> pl.DataFrame:
    """Exact sums of stored or newly weighed rows. Those with no weight count apart."""
    amounts = {name: col(name) for name in ("exposure", *(f"rwa_{each}" for each in approaches))}
    amounts["in_default"] = pl.when("in_default").then("exposure")
    return sum_by(
        rows.with_columns(weighed=col("rwa_sa").is_not_null()), [*keys, "weighed"], amounts
    )


def trend_table(tallies: pl.DataFrame, keys: Sequence[str], capital_ratio: float) -> pl.DataFrame:
    sums = in_euros(add_up(tallies.filter("weighed"), ["as_of", *keys]))
    rows = pl.concat(
        sums.with_columns(approach=pl.lit(name), rwa=f"rwa_{name}")
        for name in approaches_in(sums.columns)
    ).with_columns(capital=capital_ratio * col("rwa"))
    amounts = ("exposures", "exposure", "rwa", "capital", "in_default")
    return with_shares(
        in_order(rows, "as_of", *keys, "approach").select("as_of", *keys, "approach", *amounts)
    )


def with_shares(sums: pl.DataFrame) -> pl.DataFrame:
    return sums.with_columns(
        risk_weight=ratio_or_null(col("rwa"), col("exposure")),
        default_share=ratio_or_null(col("in_default"), col("exposure")),
    )


def over_banks(trend: pl.DataFrame) -> pl.DataFrame:
    sums = col("exposure", "rwa", "capital", "in_default").sum()
    return with_shares(trend.group_by("as_of", "approach", maintain_order=True).agg(sums))
