"""From a file of prices to returns, none of which is invented."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, NoReturn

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
_MOST_SKIPPED = 0.25  # Weekdays with no price, for each that has one. Holidays come to under 0.15.
_A_MONTH = 21  # Trading days.
_A_YEAR = np.array([1, 2, 4, 12, 26, 52, 252, 365])  # The usual numbers of returns.


class Doubts(NamedTuple):
    """Each is a list of instruments."""

    jumping: list[str]  # They about doubled or halved at once, as a share does in a split.
    still: list[str]
    padded: list[str]  # The file repeats their Friday's price over the weekend.


@dataclass(frozen=True)
class History:
    """`returns` has a row for each of `days`, and a column for each instrument."""

    days: NDArray[np.datetime64]
    returns: Floats
    last_prices: Floats
    doubts: Doubts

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
        prices, days, lines = prices[start:], self._days[start:], self._lines[start:]
        padding = self._padding(prices, days)
        if padding.any():
            prices, days, lines = prices[~padding], days[~padding], lines[~padding]
        if daily:
            self._refuse_sparse(days, min(fewest, len(days) - 1))
        names = self.names.gather([*places])
        if (count := max(len(prices) - 1, 0)) < fewest:
            self._refuse(
                f"gives {count:,} returns of {names[int(starts.argmax())]} up to "
                f"{self.last_day}, and {fewest:,} are needed. Give a longer history."
            )
        for row, column in np.argwhere(~((prices > 0) & np.isfinite(prices)))[:1]:
            self._refuse(
                f"has no price above 0 for {names[int(column)]} on line {lines[row]}, "
                f"{days[row]}. Give it, or remove the row if markets were closed."
            )
        for row in np.flatnonzero(self._gaps(days, daily=daily))[:1]:
            self._refuse(
                f"jumps from {days[row]} to {days[row + 1]}, on line {lines[row + 1]}, which is "
                f"more than one {'day' if daily else 'period'}'s return. Add the prices between, "
                "or start the file after the gap."
            )
        returns = prices[1:] / prices[:-1] - 1
        doubts = Doubts(
            names.filter((returns.min(axis=0) < -0.45) | (returns.max(axis=0) > 0.9)).to_list(),
            names.filter(self._stand_still(returns)).to_list(),
            names.to_list() if padding.any() else [],
        )
        return History(days[1:], returns, prices[-1], doubts)

    @staticmethod
    def _padding(prices: Floats, days: NDArray[np.datetime64]) -> NDArray[np.bool_]:
        """The weekends' rows, if they all just repeat the day before. None is a day's return."""
        padding = ~np.is_busday(days) & (np.diff(days, prepend=days[:1]).astype(int) == 1)
        rows = np.flatnonzero(padding)
        return np.asarray(padding & np.array_equal(prices[rows], prices[rows - 1]))

    @staticmethod
    def _stand_still(returns: Floats) -> NDArray[np.bool_]:
        if len(returns) < _A_MONTH:
            return np.zeros(returns.shape[1], dtype=bool)
        months = np.lib.stride_tricks.sliding_window_view(returns != 0, _A_MONTH, axis=0)
        return np.asarray(~months.any(axis=-1).all(axis=0))

    def _refuse_sparse(self, days: NDArray[np.datetime64], window: int) -> None:
        if window < _A_MONTH:
            return
        weekdays = np.busday_count(days[:-window], days[window:])
        steps = np.busday_count(days[:-1], days[1:])
        # One long gap has its own message.
        if np.median(steps) > 1 or steps.max() <= 1 + _CLOSED:
            for at in np.flatnonzero(weekdays > window * (1 + _MOST_SKIPPED))[:1]:
                self._refuse(
                    f"has {window:,} returns for the {weekdays[at]:,} weekdays from {days[at]} to "
                    f"{days[at + window]}, so they are not one day's. Give daily prices."
                )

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
