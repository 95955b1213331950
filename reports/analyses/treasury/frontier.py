"""The efficient frontier, and the portfolios that have a name."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.reports.blocks import Block, Chart, Grid, Lines, all_of, headings
from sme_impact.reports.kinds import NUMBER, PERCENT
from sme_impact.reports.wording import Note, count
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.market import OWN

_NAMED = {
    "least_variance": "Least variance",
    "tangency": "Tangency",
    "long_only_least_variance": "Least variance, long only",
    "long_only_tangency": "Tangency, long only",
}
_MOST_WEIGHTS, _MOST_LABELS = 20, 8


def show(outcome: Outcome) -> Iterator[Block]:
    rows, about = outcome.table, outcome.about
    yield (
        f"From {count(about['returns'])} returns up to {about['day']}, at {about['a_year']} a "
        "year. Past means say little of future ones."
    )
    yield frontier_chart(rows)
    named = {name: label for name, label in _NAMED.items() if name in rows["point"]}
    wide = rows.filter(col("point").is_in([*named])).pivot(
        "point", index="instrument", values="weight"
    )
    wide = wide.sort(-pl.max_horizontal(col(*named).abs()), maintain_order=True)
    note = f"The largest of {count(wide.height)}." if wide.height > _MOST_WEIGHTS else ""
    columns = headings("instrument") | all_of(PERCENT, **named)
    yield Grid("Their weights", wide.head(_MOST_WEIGHTS), columns, note, "Portfolio weights")


def frontier_chart(rows: pl.DataFrame) -> Chart:
    points = rows.unique(["point", "bank_id"], maintain_order=True)
    kind = pl.when("short_sales").then(pl.lit("Short sales")).otherwise(pl.lit("Long only"))
    named = points.filter(col("point").is_in([*_NAMED, OWN]))
    named = named.with_columns(portfolio=pl.coalesce("bank_id", col("point").replace(_NAMED)))
    is_labelled = named["bank_id"].count() <= _MOST_LABELS
    drawing = Lines(
        points.filter(col("point") != OWN).with_columns(kind=kind),
        *("deviation", "mean", "kind", (PERCENT, PERCENT)),
        ("Standard deviation, for a year", "Mean return"),
        dots=named.select(x="deviation", y="mean", label=pl.when(is_labelled).then("bank_id")),
    )
    columns = headings("portfolio") | all_of(PERCENT, mean="Mean", deviation="Deviation")
    columns["sharpe"] = ("Sharpe ratio", NUMBER)
    return Chart(drawing, Grid("Risk and return", named, columns))


def frontier_notes(rows: pl.DataFrame, *, has_rate: bool) -> list[Note]:
    absent = {
        "tangency": "No tangency with short sales: least variance earns less than the rate",
        "long_only_tangency": "No long-only tangency: nothing earns more than the rate",
    }
    notes = [] if has_rate else [Note("No --rate, so the riskless rate counts as 0")]
    return notes + [Note(text) for point, text in absent.items() if point not in rows["point"]]
