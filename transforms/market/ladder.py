"""The general risk of debt, by the maturity ladder. CRR 339."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.market import LADDER, OFFSETS
from sme_impact.schemas.rules.market import Market

_LADDER = ["bank_id", "currency"]


def band_of(years: pl.Expr, ends: Sequence[float]) -> pl.Expr:
    """From 0. A band holds its upper end, to within the rounding of a twelfth."""
    return pl.lit(pl.Series(np.add(ends, 1e-6))).search_sorted(years).cast(pl.Int64)


def ladder(debt: pl.DataFrame, rule: Market) -> pl.DataFrame:
    """The LADDER of net positions."""
    years, value = pl.coalesce("next_reset", "maturity"), col("value")
    band = (
        pl.when(col("coupon") >= rule.low_coupon)
        .then(band_of(years, rule.band_years))
        .otherwise(band_of(years, rule.low_coupon_years))
    )
    bands = debt.group_by(*_LADDER, band=band).agg(
        long=value.clip(lower_bound=0).sum(), short=(-value).clip(lower_bound=0).sum()
    )
    weight = pl.lit(pl.Series(rule.band_weights)).gather("band")
    bands = bands.with_columns(
        band=col("band") + 1,
        zone=1 + pl.sum_horizontal(col("band") >= last for last in rule.zone_bands),
        weight=weight,
        weighted_long=weight * col("long"),
        weighted_short=weight * col("short"),
    )
    return LADDER.conform(bands).sort(*LADDER.key)


def offsets(bands: pl.DataFrame, rule: Market) -> pl.DataFrame:
    """The OFFSETS of each ladder. Their charges add up to its general risk."""
    rows = [
        (*key, step, amount, rate, amount * rate)
        for key, own in bands.group_by(_LADDER, maintain_order=True)
        for step, amount, rate in _matched(own, rule)
    ]
    return pl.DataFrame(rows, OFFSETS.empty().schema, orient="row")


def _matched(bands: pl.DataFrame, rule: Market) -> Iterator[tuple[str, float, float]]:
    zones, long, short = (bands[n].to_numpy() for n in ("zone", "weighted_long", "weighted_short"))
    yield "in_bands", np.minimum(long, short).sum(), rule.within_band
    left = {}
    for zone, rate in enumerate(rule.within_zone, 1):
        net = (long - short)[zones == zone]
        yield f"in_zone_{zone}", min(net[net > 0].sum(), np.abs(net[net < 0]).sum()), rate
        left[zone] = net.sum()
    pairs = {(1, 2): rule.adjacent_zones, (2, 3): rule.adjacent_zones, (1, 3): rule.distant_zones}
    for (one, other), rate in pairs.items():
        matched = min(abs(left[one]), abs(left[other])) if left[one] * left[other] < 0 else 0.0
        for zone in (one, other):
            left[zone] -= math.copysign(matched, left[zone])
        yield f"zones_{one}_{other}", matched, rate
    yield "unmatched", sum(map(abs, left.values())), 1.0
