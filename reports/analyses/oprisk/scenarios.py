"""A year's operational loss, from a bank's history and its scenarios."""

from collections.abc import Iterator

import polars as pl

from sme_impact.reports.blocks import Block, Grid, all_of, headings
from sme_impact.reports.kinds import DECLARED, Kind
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.inputs.losses import CELL

# The files may be in euros or in millions.
_LOSS = Kind(lambda loss: f"{loss:,.0f}" if loss >= 1000 else f"{loss:.4g}", "#,##0.00")
_SCOPES = {
    "cell": "Loss history",
    "total": "In all, added up",
    "total_independent": "In all, if independent",
}


def show(outcome: Outcome) -> Iterator[Block]:
    rows = outcome.table
    bank, quantile = rows["bank_id", "quantile"].row(-1)
    yield (
        f"One year in 1,000, the operational loss{f' of {bank}' if bank else ''} exceeds "
        f"{_LOSS.show(quantile)}, in the files' unit."
    )
    cell = pl.concat_str(CELL, separator=" / ", ignore_nulls=True).replace("", None)
    rows = rows.with_columns(source=pl.coalesce("scenario", cell, pl.col("scope").replace(_SCOPES)))
    columns = headings("source", frequency=("Losses a year", DECLARED["number"]))
    columns |= all_of(_LOSS, expected_loss="Expected loss", quantile="99.9% quantile")
    totals = [-2, -1] if rows.height > 1 else []
    yield Grid("A year's operational loss", rows, columns, totals=totals)
