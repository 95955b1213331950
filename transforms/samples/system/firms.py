"""The firms that may borrow, and how their credit changes. A firm's number is its row."""

import numpy as np
import polars as pl
from polars import col

from sme_impact.transforms.samples.dice import Dice
from sme_impact.transforms.samples.register import SECTORS
from sme_impact.transforms.samples.system.banks import shares, trait

PROPERTY_SECTOR = "real_estate"
IN_DEFAULT = col("quarters_in_default").is_not_null()

_REGIONS = {"capital": 30, "north": 17, "east": 18, "south": 20, "west": 15}
_RISKIER = {"construction": 1.4, "hospitality": 1.7, "transport": 1.2, "agriculture": 0.7}
_USUAL_TURNOVER = 1_500_000
_QUARTERLY_MOVE = 0.2  # Of the logarithm of a PD.
_WRITTEN_OFF = 0.15  # Of the firms in default, each quarter.


def draw_firms(dice: Dice, loans: int) -> pl.DataFrame:
    family = dice.runs(2.5).clip(max=dice.size - 1)  # Neighbours who may form a group.
    odds = np.divide(shares(loans), sum(shares(loans)))
    home, second = dice.random.choice(len(odds), (2, dice.size), p=odds).astype(np.uint32)
    firms = pl.DataFrame({"home_bank": home[family], "second_bank": second, "family": family})
    in_property = trait("property_firms", "home_bank") > dice.between(0, 1)
    size = dice.around(_USUAL_TURNOVER, 1.5) * trait("firm_size", "home_bank")
    local = pl.when(dice.chance(0.8).gather(family)).then(trait("home_region", "home_bank"))
    firms = firms.with_columns(
        group=pl.when(dice.chance(0.15).gather(family)).then("family"),
        sector=pl.when(in_property).then(pl.lit(PROPERTY_SECTOR)).otherwise(dice.among(SECTORS)),
        region=pl.coalesce(local, dice.among(_REGIONS).gather(family)),
        turnover=size.clip(50_000, 2e9).round(),
    )
    usual_pd = 0.011 * (col("turnover") / _USUAL_TURNOVER) ** -0.2
    riskier = col("sector").replace_strict(_RISKIER, default=1.0)
    return firms.drop("family").with_columns(
        group_turnover=pl.when(col("group").is_not_null()).then(pl.sum("turnover").over("group")),
        true_pd=(usual_pd * riskier * dice.around(1, 0.9)).clip(upper_bound=0.3),
        # Each of its two banks sees the firm a little differently.
        home_view=_unbiased(dice, 0.2),
        second_view=_unbiased(dice, 0.2),
        unrated=dice.chance(0.2) & (col("turnover") < 5e6),
        has_agency_rating=dice.chance(0.4) & (col("turnover") > 5e7),
        quarters_in_default=pl.lit(None, pl.Int32),
        written_off=pl.lit(False),
    )


def a_quarter_later(firms: pl.DataFrame, dice: Dice) -> pl.DataFrame:
    """A PD is expected to stay as it is, so it is also the chance of default within the year."""
    defaults = 1 - (1 - col("true_pd")) ** 0.25 > dice.between(0, 1)
    return firms.with_columns(
        true_pd=(col("true_pd") * _unbiased(dice, _QUARTERLY_MOVE)).clip(upper_bound=0.4),
        quarters_in_default=pl.coalesce(col("quarters_in_default") + 1, pl.when(defaults).then(0)),
        written_off=col("written_off") | (IN_DEFAULT & dice.chance(_WRITTEN_OFF)),
    )


def _unbiased(dice: Dice, spread: float) -> pl.Series:
    """Factors whose mean is 1."""
    return dice.around(np.exp(-(spread**2) / 2), spread)
