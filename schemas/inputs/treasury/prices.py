"""The prices: a row for each date, and a column for each instrument."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.schemas.table import Column, Table

DATE = "date"


def table(_: object) -> Table:
    return Table(
        "One row for each date, in order. Each other column is an instrument's price in euros.",
        {DATE: Column("date", "The day of the closing prices.")},
        required=(DATE,),
        others=Column("number", "An instrument's price."),
    )


def faults(_: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
    """The dates may run either way, since many sources put the newest first."""
    again = ~col(DATE).is_first_distinct()
    yield "its date is on an earlier line too. Keep one row for each.", again
    step = col(DATE).diff().dt.total_days()
    against = pl.when(step.sign().sum() >= 0).then(step < 0).otherwise(step > 0)
    yield "its date is out of order. Correct it, or sort the rows by date.", against
