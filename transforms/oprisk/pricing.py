"""What it costs to pass operational risk on: reinsurance, and two zero-coupon bonds.

A bond repays 1 at the horizon, unless triggered. Its `spread` is its yield over the interest.
"""

import math
from typing import Any

from scipy.special import exprel

from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.oprisk.estimate import (
    Estimate,
    require,
    require_horizon,
    require_interest,
)
from sme_impact.transforms.oprisk.ruin import Losses, Ruin


def reinsurance(ruin: Ruin, retained: float, probability: float) -> dict[str, Any]:
    """The premium is the capital that would take ruin from `retained` down to `probability`."""
    target = ruin.capital(probability)
    reason = "it is the chance of ruin without cover, and --probability the lower one with it"
    require("retained", retained, reason, above=probability, below=1)
    own = ruin.capital(retained)
    # The two errors tend to move together, so adding them as if independent errs on the high side.
    premium = Estimate(target.value - own.value, math.hypot(target.error, own.error))
    return {"capital_retained": own.value, "capital_target": target.value, "premium": premium}


def annual_premium(premium: float, interest: float, horizon: float | None) -> float:
    """The payment at the start of each year that is worth `premium` today."""
    require_interest(interest)
    if horizon is None:
        require("interest", interest, "payments for ever would otherwise be worth no finite sum")
        return premium * -math.expm1(-interest)
    return premium * float(exprel(-interest) / (horizon * exprel(-interest * horizon)))


def op_bond(losses: Losses, threshold: float, horizon: float, interest: float) -> dict[str, Any]:
    """Triggered by any one loss above `threshold`. Such losses are a Poisson process too."""
    require("threshold", threshold, "it is the size of a loss", or_equal=True)
    discount = _discount(interest, horizon)
    rate = losses.rate * math.exp(losses.severity.log_survival(threshold))
    price = discount * math.exp(-rate * horizon)
    return {"trigger_probability": -math.expm1(-rate * horizon), "price": price, "spread": rate}


def ruin_bond(ruined: Estimate, horizon: float, interest: float) -> dict[str, Any]:
    """Triggered by ruin, whose probability within the horizon is `ruined`."""
    price = _discount(interest, horizon) * (1 - ruined.value)
    spread = -math.log1p(-ruined.value) / horizon if ruined.value < 1 else math.inf
    return {"trigger_probability": ruined, "price": price, "spread": spread}


def _discount(interest: float, horizon: float) -> float:
    require_horizon(horizon)
    require_interest(interest)
    try:
        return math.exp(-interest * horizon)
    except OverflowError as error:
        raise UsageError(
            "A negative --interest over so long a --horizon gives no finite price. Shorten it."
        ) from error
