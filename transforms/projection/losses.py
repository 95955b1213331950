"""Expected credit loss: over a year in stage 1, over the loan's life in stage 2. IFRS 9, 5.5.

An array has a column for each loan, and may have a row for each of several dates.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col

from sme_impact.transforms.projection.terms import ESTIMATED

Array = NDArray[np.float64]
Places = NDArray[np.intp]
# For the year that is so far ahead, from 1: the default rate of the loans at these places.
Rates = Callable[[int, Places], Array]


class YearAhead(NamedTuple):
    """Of the loans at `places`, which are still running."""

    places: Places
    defaults: Array  # The chance of lasting until this year, and defaulting in it.
    owed: Array  # As a share of what is owed today.
    discount: Array


def years_ahead(terms: pl.DataFrame, rates: Rates, places: Places) -> Iterator[YearAhead]:
    maturity, interest = terms["maturity"].to_numpy(), terms["interest_rate"].to_numpy()
    repaid = terms["repayment"].is_in(["linear", "annuity"]).to_numpy()
    annuity = (terms["repayment"] == "annuity").to_numpy() & (interest != 0)
    year, lasting = 1, np.ones(len(places))
    while len(places):
        term, growth = maturity[places], 1 + interest[places]
        left = term - (year - 1)
        fails = 1 - (1 - rates(year, places)) ** np.minimum(left, 1)
        owed = np.where(repaid[places], left / term, 1.0)
        if (at := annuity[places]).any():
            owed[at] = (1 - growth[at] ** -left[at]) / (1 - growth[at] ** -term[at])
        yield YearAhead(places, lasting * fails, owed, growth ** -np.minimum(term, year))
        running = left > 1
        year, places, lasting = year + 1, places[running], (lasting * (1 - fails))[..., running]


def lifetime_rate(terms: pl.DataFrame, rates: Rates, among: pl.Expr, dates: int = 1) -> Array:
    """What each loan would lose at an LGD of 100%, as a share of what it owes today."""
    total = np.zeros((dates, terms.height))
    for ahead in years_ahead(terms, rates, places_of(terms, among)):
        total[:, ahead.places] += ahead.defaults * ahead.owed * ahead.discount
    return total


def one_year_rate(terms: pl.DataFrame, rate: Array) -> Array:
    interest: Array = terms["interest_rate"].to_numpy()
    return rate / (1 + interest)


def loss_in_default(lgd: pl.Expr) -> pl.Expr:
    """Provisions on an opening default are never released."""
    booked = pl.when(stage=3).then("provisions")
    return pl.max_horizontal(lgd * col("at_risk"), booked)


def with_ecl(terms: pl.DataFrame) -> pl.DataFrame:
    """Today's, which takes every year for an average one."""
    pd = terms["pd"].to_numpy()
    [lifetime] = lifetime_rate(terms, lambda _, places: pd[places], ESTIMATED & (col("stage") == 2))
    rate = pl.when(stage=1).then(pl.Series(one_year_rate(terms, pd))).otherwise(pl.Series(lifetime))
    loss = loss_in_default(col("lgd"))
    ecl = pl.when(stage=3).then(loss).otherwise(rate * loss)
    return terms.with_columns(
        ecl=pl.when(ESTIMATED).then(ecl).otherwise("provisions").fill_null(0.0)
    )


def places_of(terms: pl.DataFrame, rows: pl.Expr) -> Places:
    return terms.select(rows.arg_true()).to_series().to_numpy().astype(np.intp)
