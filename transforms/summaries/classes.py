"""A run's exposure by risk class and around the retail limit, and the curves that it lies on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import (
    DEFAULT_CLASS,
    INPUT_FLAGS,
    SME_SEGMENTS,
    approaches_in,
)
from sme_impact.schemas.table import complete
from sme_impact.transforms.summaries.portfolio import share
from sme_impact.transforms.summaries.sums import STEPS_TO_LIMIT
from sme_impact.transforms.weigh import Context, weigh

_BASIS_POINTS = (3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 400, 500, 700, 1000, 1500)
_PDS = [points / 10_000 for points in (*_BASIS_POINTS, 2000, 2500, *range(3000, 10_000, 1000))]
_SCHEMA = {"segment": pl.String, "curve": pl.String, "pd": pl.Float64, "weight": pl.Float64}


def has_every_pd(buckets: pl.DataFrame) -> bool:
    return (buckets["exposure_with_pd"] >= buckets["exposure"]).all()


def mean_pd(buckets: pl.DataFrame) -> float | None:
    mean: float | None = _like_for_like(buckets).select(_mean("pd", "exposure_with_pd")).item()
    return mean


def _like_for_like(buckets: pl.DataFrame) -> pl.DataFrame:
    """Every default has a PD, of 1. If some performing loans have none, means leave both out."""
    counts = (col("risk_class") != DEFAULT_CLASS) | has_every_pd(buckets)
    return buckets.with_columns(pl.when(counts).then("exposure_with_pd").otherwise(0.0))


def by_class(buckets: pl.DataFrame, bands: Sequence[str]) -> pl.DataFrame:
    """One segment as in the study's Tables 1 and 2: a row a risk class, then their total.

    Each of the turnover `bands` has a column of shares. `weighted` is PD times share.
    """
    buckets = _like_for_like(buckets)
    with_pd = float(buckets["exposure_with_pd"].sum())
    in_band = {band: col("turnover_band") == band for band in bands}
    sums = [
        _mean("pd", "exposure_with_pd"),
        pl.sum("share"),
        share((col("pd") * col("exposure_with_pd")).sum(), pl.lit(with_pd)).alias("weighted"),
        *(
            pl.when(rows.any()).then(col("share").filter(rows).sum()).alias(band)
            for band, rows in in_band.items()
        ),
    ]
    classes = buckets.group_by("risk_class", maintain_order=True).agg(sums)
    total = buckets.select(pl.lit("Total").alias("risk_class"), *sums)
    return pl.concat([classes, total], how="vertical_relaxed").with_columns(
        pd=pl.when(risk_class=DEFAULT_CLASS).then(1.0).otherwise("pd"),
        weighted=pl.when(col("pd").is_not_null()).then("weighted"),
    )


def performing_classes(buckets: pl.DataFrame) -> pl.DataFrame:
    """The SME portfolio's PD and weight by risk class, from buckets whose loans all have a PD."""
    return (
        buckets.filter(
            col("segment").is_in(SME_SEGMENTS),
            col("risk_class") != DEFAULT_CLASS,
            col("pd") > 0,
            col("exposure_with_pd") == col("exposure"),
        )
        .group_by("segment", "risk_class", maintain_order=True)
        .agg(_mean("pd"), _mean("rw_irb_f"), pl.sum("exposure"))
    )


def around_limit(near_limit: pl.DataFrame, limit: float, each_side: int) -> pl.DataFrame:
    """That table over all segments, for so many bands on each side of the limit, even if empty."""
    width = limit / STEPS_TO_LIMIT
    sums = near_limit.group_by(step=(col("above") / width).round().cast(pl.Int64)).agg(
        pl.sum("exposure"),
        *(_mean(f"rw_{approach}") for approach in approaches_in(near_limit.columns)),
    )
    steps = pl.select(step=pl.int_range(STEPS_TO_LIMIT - each_side, STEPS_TO_LIMIT + each_side))
    return steps.join(sums, on="step", how="left", maintain_order="left").with_columns(
        col("exposure").fill_null(0),
        above=col("step") * width,
        up_to=(col("step") + 1) * width,
        within=col("step") < STEPS_TO_LIMIT,
    )


def _mean(name: str, weights: str = "exposure") -> pl.Expr:
    return share((col(name) * col(weights)).sum(), col(weights).sum()).alias(name)


def curves(context: Context) -> pl.DataFrame:
    """The IRB-F `weight` of made-up loans by `pd`, for retail and for three turnovers."""
    rules = context.rules
    if rules.correlation is None or rules.irb is None:
        return pl.DataFrame(schema=_SCHEMA)
    smallest, largest = rules.correlation.size_min, rules.correlation.size_max
    over = rules.retail.limit + 1
    kinds = [
        ("retail", "Retail", rules.retail.limit / 2, 0.0),
        *(
            ("sme_corporate", f"€{turnover / 1e6:,.12g}m", over, turnover)
            for turnover in (smallest, (smallest + largest) / 2, largest)
        ),
    ]
    loans = pl.DataFrame(
        [(*kind, pd) for kind, pd in product(kinds, _PDS)],
        schema=["drawn_for", "curve", "drawn", "turnover", "pd"],
        orient="row",
    ).with_columns(
        bank_id=pl.lit(""),
        rating_scale=pl.lit(next(iter(context.scales))),
        group_used=pl.lit(None, pl.String),
        **dict.fromkeys(INPUT_FLAGS, False),
    )
    # So few loans would all fail a test of granularity.
    lenient = rules.model_copy(
        update={"retail": rules.retail.model_copy(update={"granularity": False})}
    )
    weighed = weigh(complete(loans, REGISTER | ORIGIN), replace(context, rules=lenient))
    points = weighed.select(segment="drawn_for", curve="curve", pd="pd_used", weight="rw_irb_f")
    # PDs below the floor all land on it.
    return points.unique(["curve", "pd"], maintain_order=True)
