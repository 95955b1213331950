"""Exposure, weight, capital and defaults, date by date."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.transforms.approaches import row_per_approach
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.slices import in_order


def tally_date(rows: pl.DataFrame, keys: Sequence[str], approaches: Sequence[str]) -> pl.DataFrame:
    """Exact sums of stored or newly weighed rows. Those with no weight count apart."""
    amounts = {name: col(name) for name in ("exposure", *(f"rwa_{each}" for each in approaches))}
    amounts["in_default"] = pl.when("in_default").then("exposure")
    rows = rows.with_columns(weighed=col("rwa_sa").is_not_null())
    return sum_by(rows, [*keys, "weighed"], amounts)


def trend_table(tallies: pl.DataFrame, keys: Sequence[str], capital_ratio: float) -> pl.DataFrame:
    sums = in_euros(add_up(tallies.filter("weighed"), ["as_of", *keys]))
    rows = row_per_approach(sums, "rwa").with_columns(capital=capital_ratio * col("rwa"))
    place = ("as_of", *keys, "approach")
    amounts = ("exposures", "exposure", "rwa", "capital", "in_default")
    return with_shares(in_order(rows, *place).select(*place, *amounts))


def with_shares(sums: pl.DataFrame) -> pl.DataFrame:
    return sums.with_columns(
        risk_weight=ratio_or_null(col("rwa"), col("exposure")),
        default_share=ratio_or_null(col("in_default"), col("exposure")),
    )


def over_banks(trend: pl.DataFrame) -> pl.DataFrame:
    sums = col("exposure", "rwa", "capital", "in_default").sum()
    return with_shares(trend.group_by("as_of", "approach", maintain_order=True).agg(sums))
