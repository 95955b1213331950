"""Random columns."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray


class Dice:
    """Draws a column of `size` values."""

    def __init__(self, random: np.random.Generator, size: int) -> None:
        self.random, self.size = random, size

    def chance(self, odds: float) -> pl.Series:
        return pl.Series(self.random.random(self.size) < odds)

    def among(self, odds: Mapping[str, float]) -> pl.Series:
        chances = np.divide(list(odds.values()), sum(odds.values()))
        return pl.Series(list(odds)).gather(self.random.choice(len(odds), self.size, p=chances))

    def around(self, median: float, spread: float) -> pl.Series:
        return pl.Series(self.random.lognormal(np.log(median), spread, self.size))

    def between(self, low: float, high: float) -> pl.Series:
        return pl.Series(self.random.uniform(low, high, self.size))

    def runs(self, mean: float) -> NDArray[np.int64]:
        """0, 0, 1, 2, 2, 2…: each number repeated `mean` times on average."""
        return np.cumsum(self.random.random(self.size) < 1 / mean)
