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
        f"From {count(about['returns'])} returns of "
        f"{count(rows['instrument'].n_unique())} instruments "
        f"up to {about['day']}, at {about['a_year']} a year. Past means say little of future ones."
    )
    yield frontier_chart(rows)
    wide = rows.filter(col("point").is_in([*_NAMED])).pivot(
        "point", index="instrument", values="weight"
    )
    named = {name: label for name, label in _NAMED.items() if name in wide.columns}
    largest = wide.sort(-pl.max_horizontal(col(*named).abs()), maintain_order=True).head(
        _MOST_WEIGHTS
    )
    note = f"These are the largest {_MOST_WEIGHTS}." if wide.height > _MOST_WEIGHTS else ""
    yield Grid(
        "Their weights",
        largest,
        headings("instrument") | all_of(PERCENT, **named),
        note,
        "Portfolio weights",
    )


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
    note = (
        "A dot on a line is a portfolio of least variance or of tangency. The others "
        "are banks' own."
    )
    return Chart(
        drawing,
        Grid("Risk and return", named, columns | {"sharpe": ("Sharpe ratio", NUMBER)}, note),
    )


def frontier_notes(rows: pl.DataFrame, *, has_rate: bool) -> list[Note]:
    notes = [] if has_rate else [Note("No --rate, so the riskless rate counts as 0")]
    if "tangency" not in rows["point"]:
        notes.append(
            Note(
                "The riskless rate is above the mean of least variance, so with short sales "
                "there is no tangency"
            )
        )
    if "long_only_tangency" not in rows["point"]:
        notes.append(
            Note(
                "No instrument's mean is above the riskless rate, so there is no long-only tangency"
            )
        )
    return notes
