"""A bank's positions, and what they lose when prices move."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sme_impact.schemas.inputs.treasury.positions import IS_OPTION
from sme_impact.transforms.market.options import EuropeanOption
from sme_impact.transforms.market.prices import Floats


class Scenarios(NamedTuple):
    """The instruments' returns are `factors @ loadings`, which may be too large to hold."""

    factors: Floats
    loadings: Floats

    @classmethod
    def of(cls, returns: Floats) -> "Scenarios":
        return cls(returns, np.eye(returns.shape[1]))

    def moves(self, place: int) -> Floats:
        return self.factors @ self.loadings[:, place]


class Book:
    """Each position has the `place` of its instrument among `spots`."""

    def __init__(self, positions: pl.DataFrame, spots: Floats, rate: float) -> None:
        self.positions, self.spots, self.rate = positions, spots, rate
        self.places = positions["place"].to_numpy()
        rows = positions.with_row_index("row").filter(IS_OPTION).iter_rows(named=True)
        self.options = {
            each["row"]: EuropeanOption.of(each, spots[each["place"]], rate) for each in rows
        }
        self._linear = (
            positions.select(pl.when(~IS_OPTION).then("value").otherwise(0.0))
            .to_series()
            .to_numpy()
        )
        self._held = np.bincount(self.places, self._linear, len(spots)).astype(np.float64)

    def only(self, rows: pl.Expr) -> "Book":
        return Book(self.positions.filter(rows), self.spots, self.rate)

    @property
    def values(self) -> Floats:
        values = self._linear.copy()
        values[list(self.options)] = [option.value() for option in self.options.values()]
        return values

    @property
    def exposures(self) -> Floats:
        """To each instrument, in euros, with options at their delta."""
        held = self._held.copy()
        for row, option in self.options.items():
            held[self.places[row]] += option.sensitivities()["delta"] * option.spot
        return held

    def losses(self, scenarios: Scenarios) -> Floats:
        losses = -scenarios.factors @ (scenarios.loadings @ self._held)
        for row in self.options:
            losses += self._option_losses(row, scenarios)
        return losses

    def shares(self, scenarios: Scenarios, weights: Floats) -> Floats:
        """Each position's part of `weights @ losses`."""
        counted = np.flatnonzero(weights)
        some, weights = scenarios._replace(factors=scenarios.factors[counted]), weights[counted]
        shares: Floats = -self._linear * (weights @ some.factors @ some.loadings)[self.places]
        for row in self.options:
            shares[row] = weights @ self._option_losses(row, some)
        return shares

    def simulated(self, returns: Floats, draws: int, seed: int) -> Scenarios:
        """Normal returns with the covariance of these, and a mean of 0.

        Only the linear book as a whole and the options' instruments move the loss, so only those
        are drawn. Each other instrument has its mean return, given them.
        """
        centred = (returns - returns.mean(axis=0)) / np.sqrt(len(returns) - 1)
        underlying = np.unique(self.places[list(self.options)])
        basis, _ = np.linalg.qr(np.column_stack([centred @ self._held, centred[:, underlying]]))
        factors = np.random.default_rng(seed).standard_normal((draws, basis.shape[1]))
        return Scenarios(factors, basis.T @ centred)

    def _option_losses(self, row: int, scenarios: Scenarios) -> Floats:
        option = self.options[row]
        return option.value() - option.value(scenarios.moves(self.places[row]))
