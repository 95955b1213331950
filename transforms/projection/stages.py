"""Each loan's expected shares in the three stages through a scenario, and their losses.

An array has a row for each year and a column for each loan.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from polars import col
from scipy.special import ndtr, ndtri

from sme_impact.schemas.inputs.projection import Scenario
from sme_impact.transforms.projection.losses import (
    Array,
    Places,
    lifetime_rate,
    loss_in_default,
    one_year_rate,
)
from sme_impact.transforms.projection.terms import ESTIMATED

_STAGE2_RISK = 3  # It defaults so many times as often as stage 1.
_YEARS_TO_RETURN = 6  # From the scenario's last default rate to the PD.


class Stages(NamedTuple):
    """At each year's end. A loan that is not ESTIMATED stays as it is, and has no losses here."""

    default_rate: Array  # Of the year that has ended.
    stage1: Array
    stage2: Array
    stage3: Array
    performing_ecl: Array  # For each unit of the loan that is in stage 1 or 2.
    default_ecl: Array  # For each unit in stage 3. It is the same in every year.


def in_year(average: Array | float, z: Array, correlation: Array) -> Array:
    """A rate in a year as bad as z, by the one-factor model. A z of NaN is an average year."""
    rate = ndtr((ndtri(average) + np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
    return np.where(np.isnan(z), average, rate)


def by_stage(rate: Array, weakened: Array) -> tuple[Array, Array]:
    """The default rates of stages 1 and 2 that give `rate`, where a share is `weakened`."""
    second = np.minimum(1, _STAGE2_RISK * rate / (1 + (_STAGE2_RISK - 1) * weakened))
    return _share(rate - weakened * second, 1 - weakened).clip(0, 1), second


def through_years(terms: pl.DataFrame, z: Array, scenario: Scenario) -> Stages:
    """`terms` have their `correlation` and `stressed_lgd`."""
    moving = ESTIMATED & (col("stage") < 3)
    pd, correlation, loss = terms.select(
        pl.when(moving).then("pd").otherwise(0.0).alias("pd"),
        col("correlation").fill_null(0.0),
        pl.when(ESTIMATED).then(loss_in_default(col("stressed_lgd"))).otherwise(0.0).alias("loss"),
    ).to_numpy().T  # fmt: skip
    rates = in_year(pd, z, correlation)
    moves = terms.select(moving.fill_null(False)).to_series().to_numpy()
    down = moves * in_year(scenario.to_stage2, z, correlation)
    up = moves * (1 - in_year(1 - scenario.to_stage1, z, correlation))

    opening = terms["stage"].fill_null(0).to_numpy()
    s1, s2, s3 = ((opening == stage).astype(float) for stage in (1, 2, 3))
    shares = []
    for year, rate in enumerate(rates):
        q1, q2 = by_stage(rate, _share(s2, s1 + s2))
        left1, left2 = s1 * (1 - q1), s2 * (1 - q2)
        moved = left1 * down[year] - left2 * up[year]
        s1, s2, s3 = left1 - moved, left2 + moved, s3 + (s1 + s2) * rate
        shares.append((s1, s2, s3))
    s1, s2, s3 = map(np.array, zip(*shares, strict=True))

    # At a year's end the bank foresees the rest of the scenario, and then a return to the PD.
    steps = np.arange(1, _YEARS_TO_RETURN + 1)[:, None] / _YEARS_TO_RETURN
    foreseen = np.vstack([rates[1:], rates[-1] + (pd - rates[-1]) * steps])
    weakened, ends = _share(s2, s1 + s2), np.arange(len(rates))

    def of_stage2(ahead: int, places: Places) -> Array:
        years = np.minimum(ends + ahead, len(foreseen)) - 1
        return by_stage(foreseen[np.ix_(years, places)], weakened[:, places])[1]

    lifetime = lifetime_rate(terms, of_stage2, moving, len(rates))
    one_year = one_year_rate(terms, by_stage(foreseen[ends], weakened)[0])
    performing = loss * ((1 - weakened) * one_year + weakened * lifetime)
    return Stages(rates, s1, s2, s3, performing, loss)


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
