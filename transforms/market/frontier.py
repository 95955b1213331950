"""Markowitz's efficient frontier, with and without short sales."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.optimize import nnls

from sme_impact.schemas.analyses.treasury.market import FRONTIER, OWN
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.market.prices import Floats

POINTS = 20  # On each frontier, after that of least variance.
LONG_ONLY = "long_only_"


class Frontier:
    """`mean`, `covariance` and the riskless `rate` are for the same period."""

    def __init__(self, names: pl.Series, mean: Floats, covariance: Floats, rate: float) -> None:
        self.names, self.mean, self.covariance, self.rate = names, mean, covariance, rate
        self._root, failed = dpotrf(covariance)
        # What is left of each variance, once the instruments before it have explained their part.
        left = np.diag(self._root)[: failed - 1 if failed else None] ** 2
        redundant = np.flatnonzero(left <= 1e-10 * np.diag(covariance)[: len(left)].clip(1e-10))
        for place in [*redundant, *([failed - 1] if failed else [])][:1]:
            raise DataRefused(
                f"The price of {names[int(place)]} never moves, or moves only as others do, so no "
                "one portfolio is best. Remove its column, or put it under [ignore] in the layout."
            )

    def portfolios(self) -> dict[str, Floats]:
        """By point. There is no tangency if the riskless rate is too high for one."""
        found = {}
        for prefix, short_sales in (("", True), (LONG_ONLY, False)):
            least = self._best(np.ones(len(self.mean)), short_sales)
            tangency = self._best(self.mean - self.rate, short_sales)
            assert least is not None
            found[f"{prefix}least_variance"] = least
            if tangency is not None:
                found[f"{prefix}tangency"] = tangency
            if np.ptp(self.mean):
                others = (
                    self._with_short_sales(least, tangency)
                    if short_sales
                    else self._long_only(least)
                )
                found |= {f"{prefix}frontier_{n:02}": each for n, each in enumerate(others, 1)}
        return found

    def table(self, own: Mapping[str, Floats]) -> pl.DataFrame:
        """FRONTIER, with the `own` weights of banks."""
        points = [
            *(
                (point, None, not point.startswith(LONG_ONLY), w)
                for point, w in self.portfolios().items()
            ),
            *((OWN, bank, None, weights) for bank, weights in own.items()),
        ]
        frames = []
        for point, bank, short_sales, weights in points:
            mean, deviation = weights @ self.mean, np.sqrt(weights @ self.covariance @ weights)
            figures = (point, bank, short_sales, mean, deviation, (mean - self.rate) / deviation)
            columns = zip(FRONTIER.columns, (*figures, self.names, weights), strict=True)
            frames.append(FRONTIER.conform(pl.DataFrame(dict(columns))))
        return pl.concat(frames)

    def _best(self, reward: Floats, short_sales: bool) -> Floats | None:
        """The weights that have most reward for their deviation, if any have a positive one."""
        if short_sales:
            held = cho_solve((self._root, False), reward)
        else:
            target = solve_triangular(self._root, reward, trans="T")
            held, _ = nnls(self._root, target, maxiter=50 * len(reward))
        return held / held.sum() if held.sum() > 0 else None

    def _with_short_sales(self, least: Floats, tangency: Floats | None) -> list[Floats]:
        """All lie on a line from least variance, past the tangency and every instrument."""
        above = self.mean - least @ self.mean
        direction = cho_solve((self._root, False), above)
        ends = [np.abs(above).max(), *([] if tangency is None else [tangency @ above])]
        rises = np.linspace(0, 1.2 * max(ends), POINTS + 1)[1:]
        return [least + rise * direction / (direction @ above) for rise in rises]

    def _long_only(self, least: Floats) -> list[Floats]:
        """Each is the tangency at some rate. The widest gap between them is split each time."""
        behind = (self.mean.max() - self.mean) / np.ptp(self.mean)

        def at(eagerness: float) -> Floats:
            weights = self._best(1 - behind * eagerness / (1 - eagerness), short_sales=False)
            assert weights is not None
            return weights

        found = {0.0: least, (most := 1 - 1e-7): at(most)}
        while len(found) <= POINTS:
            steps = sorted(found)
            widest = int(np.diff([found[step] @ self.mean for step in steps]).argmax())
            if (middle := (steps[widest] + steps[widest + 1]) / 2) in found:
                break
            found[middle] = at(middle)
        return [found[step] for step in sorted(found)[1:]]
