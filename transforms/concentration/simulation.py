"""One bank's loss over a year, by simulation: its tail, each loan's part in it, and the error.

Bad years are drawn more often than they happen, and weighted to make up for it. The factors and
the largest groups take Sobol points, which cover their range more evenly than random ones. Several
independent streams of years are drawn, and their differences give the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col
from scipy.special import ndtri

from sme_impact.transforms.concentration.defaults import Floats, LargeGroups, SmallGroups
from sme_impact.transforms.credit.irb.formulas import conditional_pd

STREAMS = 16
_BATCH = 2048  # Years.
_AIM = 0.004  # Years are doubled until sampling errs by this share of capital, or work runs out.
_MOST_WORK = 1.5e8  # Years times what each costs, counted in large claims.
_LARGE = 0.01  # A group is large if its default would cost this share of capital.
_FEWEST_LARGE, _MOST_LARGE = 50, 2000
_EVEN = 24  # The groups that take Sobol points.


@dataclass(frozen=True)
class Model:
    """`sector_correlation` is that between any two factors."""

    quantile: float = 0.999
    sector_correlation: float = 1.0
    seed: int = 0


class _Years(NamedTuple):
    stream: int
    weight: Floats
    loss: Floats
    factors: Floats
    defaults: NDArray[np.uint8]
    surprise: Floats


class Distribution:
    """The simulated losses, with their VaR and ES and the standard error of each."""

    def __init__(self, batches: list[_Years], quantile: float) -> None:
        loss = np.concatenate([batch.loss for batch in batches])
        weight = np.concatenate([batch.weight for batch in batches])
        stream = np.repeat([batch.stream for batch in batches], _BATCH)
        self.years, tail = len(loss), 1 - quantile
        chance = weight / self.years
        order = np.argsort(-loss, kind="stable")
        self._losses, self._reached = loss[order], np.cumsum(chance[order])
        self.var = self.exceeded(tail)

        def error(amounts: Floats) -> float:
            """Of their sum. Even streams that all agree may be out by one year."""
            spread = np.bincount(stream, amounts).std(ddof=1) * np.sqrt(STREAMS)
            return float(max(spread, amounts.max()))

        beyond, excess = chance * (loss > self.var), chance * (loss - self.var).clip(min=0) / tail
        self.es, self.es_error = self.var + float(excess.sum()), error(excess)
        # Three errors to either side, so that a jump in the distribution nearby shows too.
        doubt = 3 * error(beyond)
        self.var_error = max(abs(self.exceeded(tail + d) - self.var) for d in (-doubt, doubt)) / 3
        # The years that lose exactly the VaR fill what the worse ones leave of the tail.
        at = chance * (loss == self.var)
        in_tail = (beyond + at * (tail - beyond.sum()) / at.sum()) / tail
        self.tail_weights = in_tail.reshape(len(batches), _BATCH)

    def exceeded(self, chance: float) -> float:
        """The least loss that is exceeded with no more than this chance."""
        place = np.searchsorted(self._reached, chance * (1 + 1e-9), side="right")
        return float(self._losses[min(int(place), self.years - 1)])


class Simulation:
    """`loans` have a `loss` and a `pd` above 0, a `correlation`, and the number of their `factor`.

    A `group` stands for `borrowers` equal ones, each of which can lose `size`. Groups are numbered
    from the largest down, and the loans are sorted by group, factor, PD and correlation.
    """

    def __init__(self, loans: pl.DataFrame, model: Model) -> None:
        self.model = model
        bad_rate = conditional_pd(loans["pd"], loans["correlation"], model.quantile)
        loans = loans.with_columns(bad_rate=bad_rate)
        loss, size, pd = (loans[name].to_numpy() for name in ("loss", "size", "pd"))
        self.el = float((loss * pd).sum())

        # A first guess at capital, from the factors and from single names, directs the effort.
        self.loadings = np.sqrt([model.sector_correlation, 1 - model.sector_correlation])
        by_factor = np.bincount(loans["factor"], loss * (bad_rate.to_numpy() - pd))
        by_factor = by_factor.clip(min=1e-9 * self.el)  # With no correlation, any direction does.
        steepest = np.append(self.loadings[0] * by_factor.sum(), self.loadings[1] * by_factor)
        by_factors = np.sqrt((steepest**2).sum())
        self.direction = steepest[:, None] / by_factors
        variance = np.bincount(loans["group"], loss * size * pd * (1 - pd))
        guess = float(np.hypot(by_factors, ndtri(model.quantile) * np.sqrt(variance.sum())))

        so_far = pl.when(col("group").is_first_distinct()).then("borrowers").otherwise(0).cum_sum()
        matters = (col("size") > _LARGE * guess) & (so_far <= _MOST_LARGE)
        cut = loans.select((matters | (so_far <= _FEWEST_LARGE)).sum()).item()
        self.large = LargeGroups(loans[:cut])
        self.small = SmallGroups(loans[cut:], len(by_factor))
        # The small groups' sum moves in steps, which may fall elsewhere than the true ones.
        self.step_error = float(size[cut:].max(initial=0) / np.sqrt(12))
        members = loans[:cut].unique("group", maintain_order=True)["borrowers"].to_numpy()
        each = np.repeat(variance[: len(members)] / members, members.astype(np.intp))[:_EVEN]
        by_name = ndtri(model.quantile) * np.sqrt(each)
        # How much the factors, and each of the largest groups, decide a bad year.
        self.influence = np.append(by_factors, by_name)[:, None] / guess
        self.batches: list[_Years] = []
        self.distribution = self._simulate()

    def _simulate(self) -> Distribution:
        from scipy.stats.qmc import Sobol  # Slow to import.

        streams = np.random.default_rng(self.model.seed).spawn(STREAMS)
        width = len(self.influence) + len(self.direction)
        points = [Sobol(width, rng=random) for random in streams]
        work = len(self.large.loss) + 12 * len(self.direction) + 100
        while True:
            for _ in range(max(1, len(self.batches) // STREAMS)):
                for n, random in enumerate(streams):
                    normal = ndtri(points[n].random(_BATCH).T + 2.0**-31)  # A point may be 0.
                    self.batches.append(self._draw(n, normal, random))
            found = Distribution(self.batches, self.model.quantile)
            errors = ((found.var_error, found.var), (found.es_error, found.es))
            is_precise = all(error <= _AIM * abs(loss - self.el) for error, loss in errors)
            if is_precise or 2 * found.years * work > _MOST_WORK:
                return found

    def _draw(self, stream: int, normal: Floats, random: np.random.Generator) -> _Years:
        plain, shocks = np.split(normal, [len(self.influence)])
        # Each is drawn worse and wider than it is, in step with its influence.
        width = 1 + 0.4 * self.influence
        worse = width * plain - 0.8 * self.influence * ndtri(self.model.quantile)
        weight = width.prod() * np.exp((plain**2 - worse**2).sum(axis=0) / 2)
        year, largest = worse[0], worse[1:]
        shocks = shocks + self.direction * (year - (self.direction * shocks).sum(axis=0))
        factors = self.loadings[0] * shocks[0] + self.loadings[1] * shocks[1:]

        others = random.standard_normal((self.large.borrowers - len(largest), _BATCH), np.float32)
        large, defaults = self.large.draw(factors, np.vstack([largest, others], dtype=np.float32))
        small, surprise = self.small.draw(factors, random)
        loss = (large + small).round(4).clip(min=0)  # Equal losses must compare equal.
        return _Years(stream, weight, loss, factors, defaults, surprise)

    def tail_losses(self) -> tuple[Floats, Floats]:
        """What each loan adds to ES in each stream, and each stream's share of the tail."""
        large = np.zeros((STREAMS, len(self.large.loss)))
        small = np.zeros((STREAMS, 2, *self.small.curves.shape[1:]))
        shares = np.zeros(STREAMS)
        for batch, weights in zip(self.batches, self.distribution.tail_weights, strict=True):
            bad = np.flatnonzero(weights)
            large[batch.stream] += self.large.tally(batch.defaults[:, bad], weights[bad])
            factors, surprise = batch.factors[:, bad], batch.surprise[bad]
            small[batch.stream] += self.small.tally(factors, surprise, weights[bad])
            shares[batch.stream] += weights.sum()
        return np.vstack([self.large.losses(large), self.small.losses(small)]), shares
