"""What the loss models share: checks of their parameters, and a figure with its error."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from scipy.optimize import brentq

from sme_impact.schemas.errors import UsageError

# Within these sizes no product of parameters overflows. They limit no real use.
SMALLEST, LARGEST = 1e-30, 1e50


def require(
    name: str,
    value: float,
    reason: str,
    *,
    above: float = 0.0,
    below: float = math.inf,
    or_equal: bool = False,
) -> None:
    """`value` must lie strictly between the limits, or on the lower one given `or_equal`."""
    if not math.isfinite(value):
        raise UsageError(f"--{name} must be a finite number, not {value}.")
    if not (above < value < below or (or_equal and value == above)):
        lower = f"{'at least' if or_equal else 'above'} {above:g}"
        upper = f" and below {below:g}" if below < math.inf else ""
        raise UsageError(f"--{name} must be {lower}{upper}, not {value:.12g}: {reason}.")
    if value and not SMALLEST <= abs(value) <= LARGEST:
        raise UsageError(
            f"--{name} {value:g} is beyond what can be computed reliably. "
            f"Keep its size between {SMALLEST:g} and {LARGEST:g}."
        )


def require_horizon(horizon: float) -> None:
    require("horizon", horizon, "it is a length of time, in years")


def require_interest(interest: float) -> None:
    require("interest", interest, "it is a fraction, so 5% is 0.05", above=-1, below=1)


class Estimate(NamedTuple):
    """`error` is a standard error where the value is simulated, else a numerical error."""

    value: float
    error: float


# The chance of exceeding an amount.
Tail = Callable[[float], Estimate]

_TOLERANCE = 1e-11


def amount_at(tail: Tail, probability: float, unit: float) -> Estimate:
    """The least amount that is exceeded with at most `probability`; infinite if out of reach.

    Its error is how far it moves when the probability moves by the tail's own error, and is
    infinite where that error swamps the probability. `unit` is the size of a typical loss.
    """
    tail = cache(tail)

    def solve(target: float) -> float:
        # A heavy tail is nearly straight on log scales, so the search takes few steps.
        def gap(log_size: float) -> float:
            return math.log(max(tail(unit * math.exp(log_size)).value, 1e-300) / target)

        low, high = math.log(SMALLEST), math.log(LARGEST)
        if gap(low) <= 0:
            return 0.0
        if gap(high) > 0:
            return math.inf
        return unit * math.exp(brentq(gap, low, high, xtol=_TOLERANCE, maxiter=500))

    amount = solve(probability)
    if math.isinf(amount) or (doubt := tail(amount).error) >= probability:
        return Estimate(amount, math.inf)
    spread = (solve(probability - doubt) - solve(probability + doubt)) / 2
    return Estimate(amount, max(spread, _TOLERANCE * amount))
