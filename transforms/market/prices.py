"""From a file of prices to returns, none of which is invented."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NoReturn

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sme_impact import data
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.inputs.treasury.prices import DATE
from sme_impact.transforms.market.positions import name_key

Floats = NDArray[np.float64]

_CLOSED = 3  # The most weekdays in a row that markets close for, as at Easter or Christmas.
_A_YEAR = np.array([1, 2, 4, 12, 26, 52, 252, 365])  # The usual numbers of returns.


@dataclass(frozen=True)
class History:
    """`returns` has a row for each of `days`, and a column for each instrument."""

    days: NDArray[np.datetime64]
    returns: Floats
    last_prices: Floats

    @property
    def jumps(self) -> NDArray[np.bool_]:
        """The instruments that about doubled or halved at once, as a share does in a split."""
        return np.asarray((self.returns.min(axis=0) < -0.45) | (self.returns.max(axis=0) > 0.9))

    @property
    def a_year(self) -> int:
        """How many returns make one."""
        seen = 365.25 / np.diff(self.days).astype(float).mean()
        return int(_A_YEAR[np.abs(np.log(_A_YEAR / seen)).argmin()])


class Prices:
    """Those of a file, up to a date."""

    def __init__(self, rows: pl.DataFrame, file: str, until: date | None) -> None:
        self.file, rows = file, rows.sort(DATE)
        columns = [name for name in rows.columns if name.startswith(CARRIED)]
        if not columns:
            self._refuse("has no column of prices. Give one for each instrument.")
        if until:
            first, last = rows[DATE][0], rows[DATE][-1]
            rows = rows.filter(rows[DATE] <= until)
            if rows.is_empty() or self._is_stale(rows[DATE].to_numpy(), until):
                self._refuse(
                    f"runs from {first} to {last}, and has no prices at {until}. Add them, or give "
                    "--as-of one of its dates."
                )
        self.names = pl.Series([name.removeprefix(CARRIED) for name in columns])
        self.last_day: date = rows[DATE][-1]
        self._days, self._lines = rows[DATE].to_numpy(), rows[LINE].to_numpy()
        self._prices = rows.select(columns).to_numpy(order="fortran")
        self._refuse_rates_per_euro()

    def place(self, instrument: pl.Expr) -> pl.Expr:
        """Its column, or null."""
        keys = pl.select(name_key(pl.lit(self.names))).to_series()
        places = pl.Series(np.arange(len(keys)))
        return name_key(instrument).replace_strict(keys, places, default=None)

    def history(self, places: Sequence[int], fewest: int, *, daily: bool) -> History:
        """Of these columns, from the first day on which they all have a price."""
        prices = self._prices[:, places]
        known = ~np.isnan(prices)
        starts = np.where(known.any(axis=0), known.argmax(axis=0), len(prices))
        start = int(starts.max())
        if (count := max(len(prices) - start - 1, 0)) < fewest:
            self._refuse(
                f"gives {count:,} returns of {self.names[places[int(starts.argmax())]]} up to "
                f"{self.last_day}, and {fewest:,} are needed. Give a longer history."
            )
        prices, days, lines = prices[start:], self._days[start:], self._lines[start:]
        for row, column in np.argwhere(~((prices > 0) & np.isfinite(prices)))[:1]:
            self._refuse(
                f"has no price above 0 for {self.names[places[column]]} on line {lines[row]}, "
                f"{days[row]}. Give it, or remove the row if markets were closed."
            )
        for row in np.flatnonzero(self._gaps(days, daily=daily))[:1]:
            self._refuse(
                f"jumps from {days[row]} to {days[row + 1]}, on line {lines[row + 1]}, "
                "which is more "
                f"than one {'day' if daily else 'period'}'s return. Add the prices between, or "
                "start the file after the gap."
            )
        return History(days[1:], prices[1:] / prices[:-1] - 1, prices[-1])

    @staticmethod
    def _gaps(days: NDArray[np.datetime64], *, daily: bool) -> NDArray[np.bool_]:
        steps = np.busday_count(days[:-1], days[1:])
        usual = 1 if daily or len(steps) < 2 else float(np.median(steps[:-1]))
        return steps > max(usual + _CLOSED, 1.5 * usual)

    def _is_stale(self, days: NDArray[np.datetime64], until: date) -> bool:
        return bool(self._gaps(np.append(days, np.datetime64(until)), daily=False)[-1])

    def _refuse_rates_per_euro(self) -> None:
        """As the ECB gives them, each return would have the wrong sign."""
        rough = data.load("currencies")
        latest = dict(zip(self.names.str.to_uppercase(), self._prices[-1], strict=True))
        codes = [code for code in latest if code in rough]
        upside_down = all(1 / 2 < latest[code] * rough[code] < 2 for code in codes)
        for code in (each for each in codes if upside_down and not 1 / 4 < rough[each] < 4):
            self._refuse(
                f"has {latest[code]:g} for {code}, which is what a euro buys. Give each currency's "
                "price in euros: 1 divided by that rate."
            )

    def _refuse(self, cause: str) -> NoReturn:
        raise DataRefused(f"{self.file} {cause}")
