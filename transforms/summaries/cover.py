"""What a report says of protections, from the table `cover`."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE, TYPES
from sme_impact.schemas.outputs.results import APPROACHES, approaches_in

_FIRST = col("approach") == APPROACHES[0]


def _side_by_side(cover: pl.DataFrame, *names: str) -> list[pl.Expr]:
    return [
        col(name).filter(approach=approach).sum().alias(f"{name}_{approach}")
        for name in names
        for approach in approaches_in(cover["approach"])
    ]


def by_type(cover: pl.DataFrame) -> pl.DataFrame:
    """A row for each type, then their total, whose type is `total`."""
    sums = [
        col("links", "value").filter(_FIRST).sum(),
        *_side_by_side(cover, "recognised", "rwa_saved"),
    ]
    types = cover.group_by("type").agg(sums).sort(col("type").cast(pl.Enum(TYPES)), nulls_last=True)
    return pl.concat([types, cover.select(pl.lit("total").alias("type"), *sums)])


def not_recognised(cover: pl.DataFrame) -> pl.DataFrame:
    """By type and reason, the value that earns nothing under each approach. The largest first."""
    lost = cover.drop_nulls("reason").group_by("type", "reason").agg(_side_by_side(cover, "value"))
    return lost.sort(-pl.max_horizontal("^value_.*$"), "type", "reason")


def guarantors(cover: pl.DataFrame) -> pl.DataFrame:
    """What rests on each, the largest first. Those with no identifier go by type and rating."""
    keys = ("provider_id", "provider_type", "provider_rating")
    counted = cover.filter(type=GUARANTEE).filter(col("reason").is_null())
    sums = counted.group_by(keys).agg(
        col("bank_id").n_unique().alias("banks"), *_side_by_side(cover, "recognised", "rwa_saved")
    )
    return sums.sort(-pl.max_horizontal("^recognised_.*$"), *keys)
