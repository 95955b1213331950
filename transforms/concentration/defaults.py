"""What a bank's groups lose in simulated years, given each year's factors.

A loan defaults when √R × factor + √(1 − R) × ε < G(PD), and a group's loans share their ε. Large
groups each draw their own. The many small ones are drawn as one sum.

Arrays have a column for each year. Sums use `einsum`, since a matrix product may depend on threads.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col
from scipy.special import ndtr, ndtri

Floats = NDArray[np.float64]
Places = NDArray[np.intp]

# The values of a factor at which small loans are added up. Between them, sums are interpolated.
_STEP = 0.04
_GRID = np.arange(-175, 176) * _STEP
# Small loans whose thresholds and slopes are this close share one curve of default rates.
_CLOSE = (0.04, 0.01)


def threshold_and_slope(loans: pl.DataFrame) -> tuple[Floats, Floats]:
    """A loan defaults when ε < threshold − slope × factor."""
    r = loans["correlation"].to_numpy()
    return ndtri(loans["pd"].to_numpy()) / np.sqrt(1 - r), np.sqrt(r / (1 - r))


class LargeGroups:
    """Groups that default one by one. A pool among them is laid out as its borrowers."""

    def __init__(self, loans: pl.DataFrame) -> None:
        terms = ["group", "borrowers", "factor", "pd", "correlation"]  # The loans' order, too.
        self.kind = loans.select(pl.struct(terms).rle_id()).to_series().to_numpy().astype(np.intp)
        self.loan_loss = loans["loss"].to_numpy()
        claims = (
            loans.filter(pl.Series(self.kind).is_first_distinct())
            .with_columns(loss=pl.lit(np.bincount(self.kind, self.loan_loss)) / col("borrowers"))
            .with_columns(member=pl.int_ranges(col("borrowers").cast(pl.Int64)))
            .with_row_index("kind")
            .explode("member")
        )
        self.claim_kind = claims["kind"].to_numpy()
        self.owner = claims.select(pl.struct("group", "member").rank("dense") - 1).to_numpy()[:, 0]
        self.borrowers = len(np.unique(self.owner))
        self.factor, self.loss = claims["factor"].to_numpy(), claims["loss"].to_numpy()
        self.threshold, self.slope = (
            each.astype(np.float32)[:, None] for each in threshold_and_slope(claims)
        )

    def draw(self, factors: Floats, own: NDArray[np.float32]) -> tuple[Floats, NDArray[np.uint8]]:
        """Each year's loss, given each borrower's `own` ε; and who defaulted, as bits."""
        assets = self.slope * factors.astype(np.float32)[self.factor]
        assets += own[self.owner]
        defaults = assets < self.threshold
        return np.einsum("cy,c->y", defaults, self.loss), np.packbits(defaults, axis=0)

    def tally(self, defaults: NDArray[np.uint8], weights: Floats) -> Floats:
        """The weight of the years in which each claim defaults."""
        unpacked = np.unpackbits(defaults, axis=0, count=len(self.loss))
        tally: Floats = np.einsum("cy,y->c", unpacked, weights)
        return tally

    def losses(self, tallies: Floats) -> Floats:
        """Each loan's weighted loss, with a column for each of `tallies`."""
        members = np.bincount(self.claim_kind)
        rates = np.stack([np.bincount(self.claim_kind, each) / members for each in tallies], axis=1)
        losses: Floats = self.loan_loss[:, None] * rates[self.kind]
        return losses


class SmallGroups:
    """Their sum is drawn as a binomial with the same mean, variance and skew, given the factors.

    That is exact for equal borrowers. A group whose loans differ in PD gets a little more variance
    than it has.
    """

    def __init__(self, loans: pl.DataFrame, factors: int) -> None:
        loss, size = loans["loss"].to_numpy(), loans["size"].to_numpy()
        threshold, slope = threshold_and_slope(loans)
        near = loans.select(
            "factor",
            threshold=pl.Series(np.rint(threshold / _CLOSE[0]).astype(np.int64)),
            slope=pl.Series(np.rint(slope / _CLOSE[1]).astype(np.int64)),
        )
        self.kind = near.select(pl.struct(pl.all()).rank("dense") - 1).to_numpy()[:, 0]
        self.factor = near["factor"].to_numpy()[np.unique(self.kind, return_index=True)[1]]
        # What multiplies the default rate in the sum's mean, variance and third cumulant.
        self.powers = np.stack([np.bincount(self.kind, loss * size**n) for n in range(3)])
        self.threshold, self.slope = (
            np.bincount(self.kind, loss * each) / self.powers[0] for each in (threshold, slope)
        )
        # A kind's loans share its loss by their own default rates in a bad year.
        bad = loss * loans["bad_rate"].to_numpy()
        self.shares = [
            each / np.bincount(self.kind, each).clip(min=1e-300)[self.kind]
            for each in (bad, bad * size)
        ]
        self.curves = np.zeros((4, factors, len(_GRID)))
        for factor, kinds, rate in self._rates():
            spread = rate * (1 - rate)
            terms = zip((0, 1, 2, 2), (rate, spread, spread, spread * rate), strict=True)
            for curve, (power, term) in zip(self.curves, terms, strict=True):
                curve[factor] = np.einsum("k,kg->g", self.powers[power, kinds], term)

    def _rates(self) -> Iterator[tuple[int, Places, Floats]]:
        """For each factor: its kinds of loan, and their default rates along the grid."""
        for factor in np.unique(self.factor):
            kinds = np.flatnonzero(self.factor == factor)
            yield factor, kinds, ndtr(self.threshold[kinds, None] - self.slope[kinds, None] * _GRID)

    def draw(self, factors: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Each year's loss; and its surprise, which is its excess over the mean, by variance."""
        below, beyond = _on_grid(factors)
        mean, variance, third, third_by_rate = (
            (curve.take(below) * (1 - beyond) + curve.take(below + 1) * beyond).sum(axis=0)
            for curve in self.curves
        )
        varies = third > 1e-12
        variance, third = (np.where(varies, each, 1.0) for each in (variance, third))
        rate = (third_by_rate / third).clip(1e-12, 1 - 1e-12)
        spread = rate * (1 - rate)
        number = np.rint(variance**3 / (third**2 * spread)).clip(1, 1e15)
        defaults = random.binomial(number.astype(np.int64), rate)
        excess = varies * (defaults - number * rate) * np.sqrt(variance / (number * spread))
        return mean + excess, excess / variance

    def tally(self, factors: Floats, surprise: Floats, weights: Floats) -> Floats:
        """The years' weights along the grid: as they are, and times the surprise."""
        below, beyond = _on_grid(factors)
        places = np.concatenate([below, below + 1]).ravel()
        near = np.concatenate([1 - beyond, beyond])
        sums = [
            np.bincount(places, (near * each).ravel(), self.curves[0].size)
            for each in (weights, weights * surprise)
        ]
        return np.reshape(sums, (2, -1, len(_GRID)))

    def losses(self, tallies: Floats) -> Floats:
        """Each loan's weighted loss, with a column for each of `tallies`.

        It is the loan's mean loss, plus the part of the sum's excess that its variance explains.
        """
        by_kind = np.zeros((2, len(self.factor), len(tallies)))
        for factor, kinds, rate in self._rates():
            for n, term in enumerate((rate, rate * (1 - rate))):
                weighted = np.einsum("kg,tg->kt", term, tallies[:, n, factor])
                by_kind[n, kinds] = self.powers[n, kinds, None] * weighted
        mean, excess = (self.shares[n][:, None] * by_kind[n, self.kind] for n in (0, 1))
        losses: Floats = mean + excess
        return losses


def _on_grid(factors: Floats) -> tuple[Places, Floats]:
    """The point below each value, counted through all factors' grids, and how far beyond it is."""
    place = ((factors - _GRID[0]) / _STEP).clip(0, len(_GRID) - 1.001)
    below = place.astype(np.intp)
    return below + len(_GRID) * np.arange(len(factors))[:, None], place - below
