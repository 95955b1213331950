"""`market frontier`: the efficient frontier of a file of prices."""

import numpy as np

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.market.portfolios import (
    AsOf,
    ChartFile,
    Portfolios,
    PricesFile,
    Rate,
    read_prices,
    save_chart,
)
from sme_impact.flows.analyses.positions import PositionsFile
from sme_impact.flows.config.rule_sets import read_date
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.frontier import frontier_chart, frontier_notes, show
from sme_impact.reports.analyses.treasury.var import price_notes
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.market import FRONTIER
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.datasets import POSITIONS
from sme_impact.transforms.market.book import Book
from sme_impact.transforms.market.frontier import Frontier
from sme_impact.transforms.market.prices import Floats, History, Prices

_LEAST_NET = 0.1  # Of a book's longs plus shorts. Below it, a return on the net value means little.


@analysis("The efficient frontier", keeps={"market_frontier": FRONTIER}, show=show, order=47)
def market_frontier(
    run: StoredRun | None,
    *,
    prices: PricesFile = None,
    positions: PositionsFile = None,
    as_of: AsOf = None,
    rate: Rate = None,
    write_chart: ChartFile = None,
) -> Outcome:
    """Give the efficient frontier of a file of prices, with and without short sales.

    It names the portfolios of least variance and of tangency, and places each bank's own. It needs
    no stored run if it is given prices.
    """
    day = read_date(as_of, "--as-of")
    has_positions = positions is not None or (run and run.kept(POSITIONS))
    held = Portfolios.read(run, positions, day) if has_positions else None
    of_run = held.of_run if held and positions is not None else True
    if run and prices is None:
        day = day or run.manifest.as_of
    quoted = read_prices(run, prices, day)
    count = len(quoted.names)
    history = quoted.history(range(count), count + 1, daily=False)
    mean = history.a_year * history.returns.mean(axis=0)
    covariance = history.a_year * np.atleast_2d(np.cov(history.returns, rowvar=False))
    frontier = Frontier(quoted.names, mean, covariance, rate or 0.0)

    try:
        own, notes = _own_weights(held, quoted, history, rate or 0.0) if held else ({}, [])
    except DataRefused:
        if positions is not None or prices is None:
            raise
        text = "These prices lack some of the run's positions, so no bank's own is shown"
        own, notes = {}, [Note(text)]
    table = frontier.table(own)
    notes += [
        *frontier_notes(table, has_rate=rate is not None),
        *price_notes([history.doubts]),
    ]
    if write_chart:
        save_chart(write_chart, frontier_chart(table))
    about = {
        "returns": len(history.days),
        "day": str(quoted.last_day),
        "a_year": history.a_year,
        "notes": notes,
    }
    return Outcome(table, {"market_frontier": table}, about, of_run=of_run)


def _own_weights(
    held: Portfolios, prices: Prices, history: History, rate: float
) -> tuple[dict[str, Floats], list[Note]]:
    books = {
        bank: Book(rows, history.last_prices, rate).exposures
        for bank, rows in held.by_bank(prices).items()
    }
    weights = {
        bank: book / book.sum()
        for bank, book in books.items()
        if book.sum() > _LEAST_NET * np.abs(book).sum()
    }
    left_out = sorted(books.keys() - weights)
    text = "These banks are short, or nearly flat, so their own portfolio has no return to show"
    return weights, [Note(text, left_out)] if left_out else []
