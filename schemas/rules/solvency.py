"""The sections of a rule set that concern a whole bank."""

from typing import Literal, Self

from pydantic import model_validator

from sme_impact.schemas.rules.figures import (
    Euros,
    Factor,
    Number,
    Phased,
    Section,
    Share,
    Weight,
    Year,
)


class Capital(Section):
    ratio: Share
    """The minimum of own funds, as a share of RWA"""
    tier1_ratio: Share
    """The minimum of Tier 1, as a share of RWA"""
    cet1_ratio: Share | None
    """The minimum of common equity Tier 1, as a share of RWA"""
    conservation_buffer: Share | None
    """The common equity Tier 1 that every bank holds above its minimums, as a share of RWA"""
    leverage_ratio: Share | None
    """The minimum of Tier 1, as a share of the leverage exposure"""
    pillar2_tier1: Share
    """The share of a bank's Pillar 2 requirement that Tier 1 must meet"""
    pillar2_cet1: Share
    """The share of it that common equity Tier 1 must meet"""
    large_exposure: Share = 0.1
    """The share of Tier 1 from which an exposure to one group is large"""
    large_exposure_limit: Share = 0.25
    """The most that it may be"""
    institution_limit: Euros
    """An exposure to a bank may be this much, if that is more, up to all of Tier 1"""
    shortfall_tier1: Share | None = None
    """The share of the IRB shortfall that comes out of Tier 1. Without it, none is deducted"""
    excess_provisions_cap: Share | None
    """Provisions above expected loss count in Tier 2, up to this share of IRB RWA"""
    defaults_apart: bool
    """Provisions on loans in default cannot cover the expected loss of other loans"""

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.ratio == 0:
            raise ValueError("`ratio` must be above 0")
        return self


class Operational(Section):
    method: Literal["bia", "tsa", "sma"]
    """tsa falls back on bia for a bank with no income by business line"""
    alpha: Share | None = None
    """BIA: the share of mean positive gross income"""
    betas: dict[str, Share] | None = None
    """TSA: the share of each business line's gross income"""
    buckets: tuple[Euros, ...] = ()
    """SMA: the upper edge of each bucket of the business indicator"""
    coefficients: tuple[Share, ...] = ()
    """SMA: the marginal share of each bucket, then of the rest"""
    loss_multiplier: bool = False
    """SMA: past losses scale the charge above the first bucket"""
    loss_factor: Number = 15
    """SMA: the loss component, in average annual losses"""
    loss_exponent: Factor = 0.8
    """SMA: the exponent in the loss multiplier"""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.method == "sma":
            if not self.buckets or list(self.buckets) != sorted(set(self.buckets)):
                raise ValueError("the method sma needs `buckets`, in rising order")
            if len(self.coefficients) != len(self.buckets) + 1:
                raise ValueError("give one more of `coefficients` than of `buckets`")
        elif self.alpha is None or (self.method == "tsa" and not self.betas):
            raise ValueError("the methods bia and tsa need `alpha`, and tsa `betas` too")
        return self


class OutputFloor(Section):
    share: Phased
    """The least that total RWA may be, as a share of the standardised total"""
    cap: Factor | None = None
    """The most that the floor may raise RWA to, as a multiple of unfloored RWA"""
    cap_until: Year | None = None
    """The last year of that cap"""
    unrated_weight: Weight | None = None
    """Inside the floor, the weight of unrated corporates with a low PD"""
    unrated_pd: Share | None = None
    """The highest such PD"""
    unrated_until: Year | None = None
    """The last year of that weight"""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.cap is not None and self.cap_until is None:
            raise ValueError("`cap` needs `cap_until`")
        if self.unrated_weight is not None and None in (self.unrated_pd, self.unrated_until):
            raise ValueError("`unrated_weight` needs `unrated_pd` and `unrated_until`")
        return self
