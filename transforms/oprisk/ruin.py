"""The Cramér–Lundberg model: capital earns a steady income and pays Poisson, Pareto losses."""

import math
from dataclasses import dataclass

import numpy as np

from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.oprisk.estimate import (
    LARGEST,
    Estimate,
    amount_at,
    require,
    require_horizon,
)
from sme_impact.transforms.oprisk.ruin_ever import RuinEver
from sme_impact.transforms.oprisk.severity import Pareto
from sme_impact.transforms.oprisk.simulation import (
    DRAWS,
    FEWEST_PATHS,
    Simulation,
    affordable_paths,
)


@dataclass(frozen=True)
class Losses:
    """`rate` losses a year, each above x with probability (scale / (scale + x))^alpha."""

    alpha: float
    scale: float
    rate: float

    def __post_init__(self) -> None:
        require("alpha", self.alpha, "it is the exponent of the Pareto tail", below=1e6)
        require("scale", self.scale, "it sets the size of a loss")
        require("rate", self.rate, "it is the mean number of losses a year")

    @property
    def severity(self) -> Pareto:
        return Pareto(self.alpha, self.scale)


class Ruin:
    """Ruin ever, or within `horizon` years. Income is (1 + loading) × the expected loss."""

    def __init__(
        self, losses: Losses, loading: float, horizon: float | None = None, seed: int = 0
    ) -> None:
        infinite_mean = "the mean loss is infinite, so no income covers it and ruin is certain"
        require("alpha", losses.alpha, infinite_mean, above=1)
        require("loading", loading, "with no income beyond the expected loss, ruin is certain")
        self.losses, self.loading, self.horizon = losses, loading, horizon
        self._simulation = None if horizon is None else self._simulate(horizon, seed)
        self._ever = RuinEver(losses.alpha, loading)

    def probability(self, capital: float) -> Estimate:
        require("capital", capital, "a bank with less is ruined already", or_equal=True)
        if capital > LARGEST * self.losses.scale:
            raise UsageError(f"--capital is over {LARGEST:g} times --scale. Check their units.")
        return self._tail(capital)

    def ever(self, capital: float) -> Estimate:
        return self._ever.tail(capital / self.losses.scale)

    def asymptote(self, capital: float) -> float:
        """What ruin ever tends to as capital grows. For a small capital it can exceed 1."""
        return math.pow(1 + capital / self.losses.scale, 1 - self.losses.alpha) / self.loading

    def capital(self, probability: float) -> Estimate:
        """The least capital that holds the chance of ruin to `probability`."""
        require("probability", probability, "it is a fraction, so 0.1% is 0.001", below=1)
        capital = amount_at(self._tail, probability, self.losses.scale)
        if math.isinf(capital.value):
            raise UsageError(
                f"No capital under {LARGEST:g} times --scale holds ruin to {probability:g}. "
                "Raise --probability, --loading or --alpha, or give a short --horizon."
            )
        if math.isinf(capital.error):
            raise UsageError(
                f"The capital for a probability of {probability:g} cannot be told from the "
                "method's own error. Raise --probability, or shorten or leave out --horizon."
            )
        return capital

    def asymptotic_capital(self, probability: float) -> float:
        """The capital at which the asymptote equals `probability`."""
        log_size = -math.log(self.loading * probability) / (self.losses.alpha - 1)
        with np.errstate(over="ignore"):
            return max(self.losses.scale * float(np.expm1(log_size)), 0.0)

    def _tail(self, capital: float) -> Estimate:
        ever = self.ever(capital)
        if self._simulation is None:
            return ever
        # Ruin ever is exact and no less likely, so it bounds both the estimate and its error.
        value, error = self._simulation.tail(capital)
        return Estimate(min(value, ever.value), min(error, ever.value + ever.error))

    def _simulate(self, horizon: float, seed: int) -> Simulation:
        require_horizon(horizon)
        count, severity = self.losses.rate * horizon, self.losses.severity
        paths = affordable_paths(count)
        if paths < FEWEST_PATHS:
            raise UsageError(
                f"--rate × --horizon is {count:.6g} losses, and the simulation handles fewer than "
                f"{DRAWS // FEWEST_PATHS:,}. Shorten the horizon. With none, `oprisk ruin` gives "
                "ruin ever, which is exact and an upper bound."
            )
        return Simulation(severity, count, (1 + self.loading) * count * severity.mean, paths, seed)
