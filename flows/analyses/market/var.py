"""`market var`: value at risk and expected shortfall."""

from typing import Annotated

import numpy as np
import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.market.portfolios import (
    AsOf,
    ChartFile,
    Portfolios,
    PricesFile,
    Rate,
    read_prices,
    rules_of,
    save_chart,
)
from sme_impact.flows.analyses.positions import PositionsFile
from sme_impact.flows.config.rule_sets import load_rules, read_date
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.var import backtest_charts, price_notes, show, var_notes
from sme_impact.reports.wording import Note, listed
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.treasury.market import VAR_TABLES
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.option import Option
from sme_impact.transforms.market.book import Book
from sme_impact.transforms.market.measures import WINDOW
from sme_impact.transforms.market.model import takes_var
from sme_impact.transforms.market.prices import Doubts
from sme_impact.transforms.market.var import value_at_risk


@analysis("Value at risk", keeps=VAR_TABLES, show=show, order=46)
def market_var(
    run: StoredRun | None,
    *,
    positions: PositionsFile = None,
    prices: PricesFile = None,
    as_of: AsOf = None,
    by: Annotated[
        str | None,
        Option("Show the shares by position_id, risk or any column of the positions.", "COLUMN"),
    ] = None,
    rate: Rate = None,
    seed: Annotated[int, Option("The simulation's seed.", "N", min=0)] = 0,
    write_chart: ChartFile = None,
) -> Outcome:
    """Give VaR and expected shortfall by four methods, with the back-test and model capital.

    It needs no stored run if it is given positions and prices. The chart is the back-test of the
    bank with most overshootings.
    """
    day = read_date(as_of, "--as-of")
    held = Portfolios.read(run, positions, day)
    if held.positions.is_empty():
        raise DataRefused(
            f"{held.path.name} holds only euros, which bear no market risk. Add positions."
        )
    column = _by_column(held.positions, by)
    if run and held.of_run:
        day = day or run.manifest.as_of
    quoted = read_prices(run, prices, day)
    own_rule = rules_of(run if held.of_run else None).market_model
    rule = own_rule or load_rules("crr").market_model
    assert rule
    rules_date = (run.manifest.rules_date if run and held.of_run else None) or quoted.last_day

    parts, doubts = [], list[Doubts]()
    for rows in held.by_bank(quoted).values():
        places, own_places = np.unique(rows["place"].to_numpy(), return_inverse=True)
        history = quoted.history(places.tolist(), WINDOW, daily=True)
        book = Book(rows.with_columns(place=own_places), history.last_prices, rate or 0.0)
        parts.append(value_at_risk(book, history, rule, rules_date, seed))
        doubts.append(history.doubts)
    tables = {name: pl.concat(each[name] for each in parts) for name in VAR_TABLES}

    notes = var_notes(tables["market_var"], held.positions, has_rate=rate is not None)
    notes += price_notes(doubts)
    if not takes_var(rule, rules_date):
        text = f"After {rule.var_until}, VaR gives no capital, and stressed ES is only part of it"
        notes.append(Note(text))
    if own_rule is None:
        notes.append(Note("The run's rules have none on models, so capital is that of the CRR"))
    if run and not held.of_run:
        notes.append(Note("None of these banks is in the stored run, so this is not kept with it"))
    if write_chart:
        if not (charts := backtest_charts(tables)):
            raise UsageError(
                f"The back-test's chart needs {2 * WINDOW} returns. Give more, or drop --chart."
            )
        save_chart(write_chart, charts[0])
    answer = tables["market_var"]
    if column:
        answer = _shares_by(tables["market_var_shares"], held.positions, column)
    about = {"day": str(quoted.last_day), "notes": notes}
    return Outcome(answer, tables, about, by if column else None, of_run=held.of_run)


def _by_column(positions: pl.DataFrame, by: str | None) -> str | None:
    filled = (cells.name for cells in positions if cells.count())
    names = {name.removeprefix(CARRIED): name for name in filled}
    if by in (None, "bank", "bank_id"):
        return None
    if by not in names:
        raise UsageError(f"The positions have no column {by!r}. They have: {listed([*names])}.")
    return names[by]


def _shares_by(shares: pl.DataFrame, positions: pl.DataFrame, column: str) -> pl.DataFrame:
    keys = ["bank_id", "position_id"]
    rows = shares.join(positions.select(*keys, col(column).alias(BY)), keys, maintain_order="left")
    return rows.group_by("bank_id", "method", BY, maintain_order=True).agg(
        pl.sum("value", "var", "es")
    )
