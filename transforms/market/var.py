"""One bank's value at risk by each method, as the tables of `market var`."""

from datetime import date
from typing import Any

import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.market import BACKTEST, METHODS, OPTIONS, SHARES, VAR
from sme_impact.schemas.rules.market import MarketModel
from sme_impact.transforms.market import measures
from sme_impact.transforms.market.book import Book, Scenarios
from sme_impact.transforms.market.measures import WINDOW
from sme_impact.transforms.market.model import TEN_DAYS, back_tested, stressed_es
from sme_impact.transforms.market.prices import History

DRAWS = 100_000  # VaR then has a standard error of about 0.5%.
_WIDE_SPREAD = 2.326  # Standard deviations: the 99% quantile.


def value_at_risk(
    book: Book, history: History, rule: MarketModel, rules_date: date, seed: int
) -> dict[str, pl.DataFrame]:
    """VAR_TABLES."""
    past = Scenarios.of(history.returns)
    losses, year = book.losses(past), past._replace(factors=history.returns[-WINDOW:])
    positions = book.positions.with_columns(value=book.values)
    rows, shares, days = [], [], [BACKTEST.empty()]
    for method in METHODS:
        scenarios, lost = year, losses[-WINDOW:]
        row: dict[str, Any] = {"bank_id": positions["bank_id"][0], "method": method}
        if method == "monte_carlo":  # To simulate each past day would only repeat `normal`.
            scenarios = book.simulated(year.factors, DRAWS, seed)
            weights = measures.by_simulation(lost := book.losses(scenarios))
        else:
            is_ranked = method == "historical"
            weights = measures.by_rank(lost) if is_ranked else measures.by_variance(lost, method)
            daily = measures.daily_var(losses, method)
            if len(daily) > WINDOW:
                tested = {
                    "date": history.days[-WINDOW:],
                    "loss": lost,
                    "var": daily[-WINDOW - 1 : -1],
                }
                days.append(BACKTEST.conform(pl.DataFrame(row | tested)))
                row |= back_tested(losses, daily, rule, rules_date)
            row["stressed_var"] = TEN_DAYS * daily.max()
            row["stressed_until"] = history.days[WINDOW - 1 + daily.argmax()].item()
            row["stressed_es"] = (
                stressed_es(book, history.returns, losses, rule) if is_ranked else None
            )
        rows.append(row | {name: each @ lost for name, each in weights._asdict().items()})
        parts = {name: book.shares(scenarios, each) for name, each in weights._asdict().items()}
        shares.append(SHARES.conform(positions.with_columns(method=pl.lit(method), **parts)))
    options = [
        positions.row(at, named=True) | option.sensitivities()
        for at, option in book.options.items()
    ]
    return {
        "market_var": _with_selling_costs(pl.DataFrame(rows, VAR.empty().schema), positions),
        "market_var_shares": pl.concat(shares),
        "market_backtest": pl.concat(days),
        "market_options": pl.DataFrame(options, OPTIONS.empty().schema),
    }


def _with_selling_costs(var: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """Of the positions that give a spread. One with no deviation keeps its spread under stress."""
    stressed = col("spread") + _WIDE_SPREAD * col("spread_sd").fill_null(0.0)
    for prefix, spread, given in (
        ("", col("spread_today"), "spread"),
        ("stressed_", stressed, "spread_sd"),
    ):
        if positions[given].count() and positions["spread"].count():
            cost = positions.select((spread * col("value").abs() / 2).sum()).item()
            figures = {"selling_cost": pl.lit(cost), "liquidity_var": col("var") + cost}
            var = var.with_columns(each.alias(prefix + name) for name, each in figures.items())
    return var
