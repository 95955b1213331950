"""Value at risk: by method, by position, and against each day's loss."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.reports.blocks import Block, Chart, Grid, Lines, all_of, by_heading, headings
from sme_impact.reports.kinds import COUNT, DATE, DECLARED, EUROS, NUMBER, Headings, Kind, Unit
from sme_impact.reports.wording import Note, bank_notes, few_banks, fine_euros
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.market import GREEKS, METHODS
from sme_impact.schemas.inputs.treasury.positions import IS_OPTION
from sme_impact.transforms.market.prices import Doubts

_KEYS: Headings = headings("bank_id", method=("Method", Kind(METHODS.__getitem__)))
_POSITION = headings("bank_id", "position_id", "instrument")
_MEASURES = {"var": "VaR, 99%", "es": "ES, 97.5%"}
_COSTS = {
    "selling_cost": "Cost of selling",
    "liquidity_var": "VaR with it",
    "stressed_selling_cost": "Stressed cost",
    "stressed_liquidity_var": "VaR with that",
}
_MOST_CHARTS, _MOST_SHARES = 6, 5


def show(outcome: Outcome) -> Iterator[Block]:
    tables = outcome.tables
    var, shares, options = (tables[f"market_{name}"] for name in ("var", "var_shares", "options"))
    historical, level = var.filter(method="historical"), Unit.for_smallest(var["var"]).level
    yield _in_words(historical, outcome.about["day"])
    columns = _KEYS | all_of(level, **_MEASURES) | all_of(COUNT, overshootings="Overshootings")
    columns |= headings("zone", capital=("Capital", level))
    yield Grid("VaR and ES over one day", var, columns).folded_if_long()
    if outcome.by:
        columns = _KEYS | by_heading(outcome.by) | all_of(level, **_MEASURES)
        yield Grid(f"Shares by {outcome.by}", outcome.table, columns)
        return
    yield _behind_capital(historical, level)
    if var["selling_cost"].count():
        columns = headings("bank_id") | all_of(level, **_COSTS)
        yield Grid("Liquidity-adjusted VaR", historical, columns).folded_if_long()
    yield _largest_shares(shares.filter(method="historical"), level)
    if options.height:
        greeks = all_of(DECLARED["number"], **{name: name.capitalize() for name in GREEKS})
        columns = _POSITION | all_of(EUROS, value="Value") | greeks
        yield Grid("Options", options, columns).folded_if_long()
    yield from backtest_charts(tables)


def _in_words(historical: pl.DataFrame, day: str) -> str:
    bank, var = historical.sort("var")["bank_id", "var"].row(-1)
    highest = f"highest at {bank}, with " if historical.height > 1 else ""
    words = f"At {day}, historical VaR over one day is {highest}{fine_euros(var)}."
    for zone in ("red", "amber"):
        if banks := historical.filter(zone=zone)["bank_id"].to_list():
            words += f" The back-test is {zone} for {few_banks(banks)}."
    return words


def _behind_capital(historical: pl.DataFrame, level: Kind) -> Grid:
    columns = headings("bank_id", multiplier=("Multiplier", NUMBER))
    columns |= all_of(level, mean_var="Mean VaR", stressed_var="Stressed VaR")
    columns |= {"stressed_until": ("Its year ends", DATE), "stressed_es": ("Stressed ES", level)}
    note = "VaR is over ten days here, and ES over each position's liquidity horizon."
    title = "Behind the capital, by the historical method"
    return Grid(title, historical, columns, note, "Model capital").folded_if_long()


def _largest_shares(shares: pl.DataFrame, level: Kind) -> Grid:
    ranked = shares.sort("bank_id", -col("es").abs(), maintain_order=True)
    rows = ranked.group_by("bank_id", maintain_order=True).head(_MOST_SHARES)
    columns = _POSITION | all_of(level, value="Value", **_MEASURES)
    title, detail = "The largest shares, by the historical method", rows["bank_id"].n_unique() > 1
    return Grid(title, rows, columns, sheet="Shares of VaR", folded=True, detail=detail)


def backtest_charts(tables: Mapping[str, pl.DataFrame]) -> list[Chart]:
    """By the historical method, for the banks with most overshootings."""
    tested = tables["market_var"].filter(method="historical").drop_nulls("overshootings")
    worst = tested.sort("overshootings", descending=True, maintain_order=True)["bank_id"]
    days = tables["market_backtest"].filter(method="historical")
    return [
        _backtest(days.filter(bank_id=bank), f"Overshootings {place}", detail=len(worst) > 1)
        for place, bank in enumerate(worst.head(_MOST_CHARTS), 1)
    ]


def _backtest(days: pl.DataFrame, sheet: str, *, detail: bool) -> Chart:
    over = days.filter(col("loss") > col("var"))
    lines = days.select("date", Loss="loss", VaR="var").unpivot(index="date")
    dots, titles = over.select(x=col("date").cast(pl.Int32), y="loss"), ("Day", "A day's loss")
    drawing = Lines(lines, "date", "value", "variable", (DATE, EUROS), titles, dots=dots, width=1)
    columns = headings(date=("Day", DATE))
    columns |= all_of(Unit.for_smallest(over["loss"]).level, loss="Loss", var="VaR the day before")
    title = f"Back-test of {days['bank_id'][0]}"
    note = "Today's positions are held on each day, and these days are the overshootings."
    return Chart(drawing, Grid(title, over, columns, note, sheet, detail=detail))


def price_notes(doubts: Sequence[Doubts]) -> list[Note]:
    texts = (
        "These prices about halve or double at once. If that is a split, adjust them for it",
        "These prices stand still for a month or more. Unless they are pegged, that hides risk",
        "These prices only repeat on Saturdays and Sundays, which therefore count as no days",
    )
    named = (sorted(set[str]().union(*each)) for each in zip(*doubts, strict=True))
    notes = (Note(text, names, "instrument") for text, names in zip(texts, named, strict=True))
    return [note for note in notes if note.names]


def var_notes(var: pl.DataFrame, positions: pl.DataFrame, *, has_rate: bool) -> list[Note]:
    def partly(name: str) -> pl.Expr:
        return col(name).is_null() & col(name).is_not_null().any().over("bank_id")

    unstressed = partly("spread_sd") & col("spread").is_not_null()
    cases = {
        "Positions with no spread cost nothing to sell, so the cost is too low": partly("spread"),
        "A spread with no spread_sd does not widen under stress": unstressed,
        "No --rate, so options are valued at a rate of 0": IS_OPTION & (not has_rate),
    }
    untested = col("overshootings").is_null() & col("method").eq("historical")
    short = bank_notes(var, {"Under 500 returns, so no back-test and no capital": untested})
    return [*short, *bank_notes(positions, cases)]
