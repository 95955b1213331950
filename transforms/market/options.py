"""European options, by Black and Scholes."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, pi, sqrt
from typing import Any, Self

import numpy as np

from sme_impact.transforms.market.prices import Floats


def _normal(score: Floats | float) -> Floats:
    from scipy.special import ndtr  # Slow to import, and most books have no option.

    return np.asarray(ndtr(score))


@dataclass(frozen=True)
class EuropeanOption:
    """`rate` and `payout`, which is the instrument's yield, are continuous."""

    sign: int  # 1 for a call, and -1 for a put.
    quantity: float
    spot: float
    strike: float
    years: float
    volatility: float
    rate: float
    payout: float

    @classmethod
    def of(cls, position: Mapping[str, Any], spot: float, rate: float) -> Self:
        sign = 1 if position["option"] == "call" else -1
        terms = (position[name] for name in ("strike", "maturity", "volatility"))
        strike, years, volatility = terms
        payout = position["yield"] or 0.0
        return cls(sign, position["quantity"], spot, strike, years, volatility, rate, payout)

    def value(self, move: Floats | float = 0.0) -> Floats:
        """At once after the instrument's price has moved by so much."""
        held, owed, score = self._legs(move)
        later = score - self._deviation
        each = held * _normal(self.sign * score) - owed * _normal(self.sign * later)
        return np.asarray(self.sign * self.quantity * each)

    def sensitivities(self) -> dict[str, float]:
        legs = self._legs(0.0)
        held, owed, score = float(legs[0]), legs[1], float(legs[2])
        bell = held * exp(-(score**2) / 2) / sqrt(2 * pi)
        held *= self.sign * float(_normal(self.sign * score))
        owed *= self.sign * float(_normal(self.sign * (score - self._deviation)))
        decay = bell * self._deviation / (2 * self.years)
        each = {
            "delta": held / self.spot,
            "gamma": bell / (self.spot**2 * self._deviation),
            "vega": bell * sqrt(self.years),
            "theta": self.payout * held - self.rate * owed - decay,
            "rho": self.years * owed,
        }
        return {name: float(self.quantity * figure) for name, figure in each.items()}

    @property
    def _deviation(self) -> float:
        return self.volatility * sqrt(self.years)

    def _legs(self, move: Floats | float) -> tuple[Floats, float, Floats]:
        """What the instrument and the strike are worth today, and d₁."""
        spot = self.spot * np.maximum(1 + move, 1e-12)  # A simulated fall may pass 100%.
        held, owed = (
            spot * exp(-self.payout * self.years),
            self.strike * exp(-self.rate * self.years),
        )
        return held, owed, np.log(held / owed) / self._deviation + self._deviation / 2
