"""The probability of ruin at any time, for Pareto losses, by the Pollaczek–Khinchine formula.

The worst deficit ever is a geometric number of steps, each Pareto with exponent alpha − 1. Such a
step is exponential with a gamma-distributed rate. Quadrature turns that into a finite mixture of
exponentials, for which the ruin probability is exactly a sum of exponentials. Every term is
positive and there is no grid of amounts, so a huge capital is as accurate as a small one.
"""

import math

import numpy as np
from scipy.special import expit

from sme_impact.transforms.oprisk.estimate import LARGEST, Estimate
from sme_impact.transforms.oprisk.severity import Floats

_ROUNDING = 1e-12
_LEAST_LOG_WEIGHT = -460.0
_NEGLIGIBLE = 1e-180  # The weights dropped, with room for any loading.


class RuinEver:
    """Capital is in units of the Pareto scale, up to `LARGEST`."""

    def __init__(self, alpha: float, loading: float) -> None:
        self._fine, self._coarse = (
            _ruin_terms(*_mixture(alpha - 1, spacing), loading) for spacing in (0.3, 0.4)
        )

    def tail(self, capital: float) -> Estimate:
        fine, coarse = (
            float((weights * np.exp(-rates * capital)).sum())
            for rates, weights in (self._fine, self._coarse)
        )
        return Estimate(min(fine, 1.0), abs(fine - coarse) + _ROUNDING * fine + _NEGLIGIBLE)


def _mixture(shape: float, spacing: float) -> tuple[Floats, Floats]:
    """Rates and weights such that Σ weight × exp(−rate × x) = (1 + x)^−shape.

    This is the trapezoid rule on the gamma density in log scale, whose error falls exponentially.
    """
    centre = max(shape, 1.0)
    step = spacing / math.sqrt(centre)
    depth = -_LEAST_LOG_WEIGHT / shape
    lowest = max(math.log(1e-14 / LARGEST), -depth - math.sqrt(2 * depth))
    highest = math.log1p(45 / centre + math.sqrt(90 / centre))
    logs = lowest + step * np.arange(math.ceil((highest - lowest) / step))
    log_weights = shape * logs - centre * np.expm1(logs)
    # Lower rates are all as good as 0 for any capital, and their weights are a geometric series.
    log_weights[0] -= math.log(-math.expm1(-shape * step))
    kept = log_weights > _LEAST_LOG_WEIGHT
    weights = np.exp(log_weights[kept])
    return centre * np.exp(logs[kept]), weights / weights.sum()


def _ruin_terms(rates: Floats, weights: Floats, loading: float) -> tuple[Floats, Floats]:
    """The rates and weights of the ruin probability, from those of a step.

    Its rates are the roots r of Σ weight × r / (rate − r) = loading, one in each gap between the
    step's rates. A root can lie within 1e-200 of a gap's end, so it is held as the logit of its
    place in the gap, and distances are measured from the ends.
    """
    starts = np.append(0.0, rates[:-1])
    widths = rates - starts
    above = np.triu(np.ones((len(rates), len(rates)), bool))  # One row a gap, one column a rate.
    from_end = np.where(above, rates - rates[:, None], rates - starts[:, None]) / widths[:, None]

    low, high = np.full(len(rates), -650.0), np.full(len(rates), 650.0)
    for _ in range(60):
        logit = (low + high) / 2
        roots = starts + widths * expit(logit)
        distances = from_end + np.where(above, expit(-logit)[:, None], -expit(logit)[:, None])
        pulls = weights / distances
        too_high = roots / widths * pulls.sum(axis=1) > loading
        low, high = np.where(too_high, low, logit), np.where(too_high, logit, high)

    with np.errstate(over="ignore"):  # An infinite slope rightly gives a weight of 0.
        slopes = (pulls / distances * (rates / widths[:, None])).sum(axis=1)
        return roots, loading / (roots / widths * slopes)
