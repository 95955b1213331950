"""What it costs to pass operational risk on: reinsurance, and two zero-coupon bonds."""

import math
from typing import NamedTuple

from scipy.special import exprel

from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.oprisk.estimate import (
    Estimate,
    require,
    require_horizon,
    require_interest,
)
from sme_impact.transforms.oprisk.ruin import Losses, Ruin


class Cover(NamedTuple):
    capital_retained: float
    capital_target: float
    premium: Estimate


class Bond(NamedTuple):
    """It repays 1 at the horizon, unless triggered. `spread` is its yield over the interest."""

    trigger_probability: float
    price: float
    spread: float


def reinsurance(ruin: Ruin, retained: float, probability: float) -> Cover:
    """The premium is the capital that would take ruin from `retained` down to `probability`."""
    target = ruin.capital(probability)
    reason = "it is the chance of ruin without cover, and --probability the lower one with it"
    require("retained", retained, reason, above=probability, below=1)
    own = ruin.capital(retained)
    # The two errors tend to move together, so adding them as if independent errs on the high side.
    premium = Estimate(target.value - own.value, math.hypot(target.error, own.error))
    return Cover(own.value, target.value, premium)


def annual_premium(premium: float, interest: float, horizon: float | None) -> float:
    """The payment at the start of each year that is worth `premium` today."""
    require_interest(interest)
    if horizon is None:
        require("interest", interest, "payments for ever would otherwise be worth no finite sum")
        return premium * -math.expm1(-interest)
    return premium * float(exprel(-interest) / (horizon * exprel(-interest * horizon)))


def op_bond(losses: Losses, threshold: float, horizon: float, interest: float) -> Bond:
    """Triggered by any one loss above `threshold`. Such losses are a Poisson process too."""
    require("threshold", threshold, "it is the size of a loss", or_equal=True)
    discount = _discount(interest, horizon)
    rate = losses.rate * math.exp(losses.severity.log_survival(threshold))
    return Bond(-math.expm1(-rate * horizon), discount * math.exp(-rate * horizon), rate)


def ruin_bond(ruined: float, horizon: float, interest: float) -> Bond:
    """Triggered by ruin, whose probability within the horizon is `ruined`."""
    discount = _discount(interest, horizon)
    spread = -math.log1p(-ruined) / horizon if ruined < 1 else math.inf
    return Bond(ruined, discount * (1 - ruined), spread)


def _discount(interest: float, horizon: float) -> float:
    require_horizon(horizon)
    require_interest(interest)
    try:
        return math.exp(-interest * horizon)
    except OverflowError as error:
        raise UsageError(
            "A negative --interest over so long a --horizon gives no finite price. Shorten it."
        ) from error
