"""The sections of a rule set on market risk."""

from typing import Self

from pydantic import model_validator

from sme_impact.schemas.rules.figures import (
    Euros,
    Factor,
    PhasedWeight,
    Section,
    Share,
    Weight,
    Year,
    Years,
)


class Market(Section):
    """The simplified standardised approach."""

    qualifying: tuple[Share, Share, Share]
    """Debt: the specific charge on a qualifying issuer, for short, middling and long maturities"""
    qualifying_years: tuple[Years, Years]
    """The longest of the short maturities, and of the middling ones"""
    covered_share: Share
    """The share of that charge that a covered bond bears"""
    other: Share
    """The specific charge on an issuer that weighs 100%"""
    high_risk: Share
    """The specific charge on one that weighs 150%"""
    band_weights: tuple[Share, ...]
    """The weight of each band of the maturity ladder"""
    band_years: tuple[Years, ...]
    """The upper end of each band but the last"""
    low_coupon: Share
    """Debt with a coupon under this has bands of its own"""
    low_coupon_years: tuple[Years, ...]
    """Their upper ends"""
    zone_bands: tuple[int, int]
    """The last band of zone 1, and that of zone 2"""
    within_band: Share
    """The charge on longs and shorts that match within a band"""
    within_zone: tuple[Share, Share, Share]
    """That within each zone"""
    adjacent_zones: Share
    """That between zones 1 and 2, or 2 and 3"""
    distant_zones: Weight
    """That between zones 1 and 3"""
    equity_specific: Share
    """The charge on the gross position in equity"""
    equity_general: Share
    """The charge on each market's net position"""
    currency: Share
    """The charge on the open position in currencies and gold"""
    currency_exempt: Share | None
    """An open position of up to this share of own funds bears none"""
    commodity_net: Share
    """The charge on each commodity's net position"""
    commodity_gross: Share
    """The charge on its gross position"""
    debt_scale: PhasedWeight
    """What both charges on debt are multiplied by"""
    equity_scale: PhasedWeight
    """What the charge on equity is multiplied by"""
    currency_scale: PhasedWeight
    """What the charge on currencies is multiplied by"""
    commodity_scale: PhasedWeight
    """What the charge on commodities is multiplied by"""
    size_limit: Euros | None
    """The most business subject to market risk that a bank on this method may have"""
    size_share: Share | None
    """The same, as a share of its assets"""
    size_from: Year | None
    """The first year of those limits"""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for ends in (self.band_years, self.low_coupon_years):
            if list(ends) != sorted(set(ends)) or len(ends) >= len(self.band_weights):
                raise ValueError(
                    "give the bands' ends in rising order, and fewer than `band_weights`"
                )
        return self


class MarketModel(Section):
    """What the law makes of a bank's own measures of market risk."""

    multipliers: tuple[Factor, ...]
    """What VaR is multiplied by after 0, 1, 2… overshootings. The last holds for any more"""
    var_until: Year | None
    """The last year in which VaR gives capital"""
    horizons: dict[str, int]
    """By risk, the days to sell a position that gives no `horizon`"""
    diversified: Share
    """The share of stressed ES in which risks offset each other"""
