"""How a column is declared: once, for reading, checking, storing and documenting it."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

Kind = Literal[
    "text",
    "choice",  # One of our own codes.
    "codes",  # A list of them.
    "boolean",
    "count",
    "amount",  # Euros, never negative.
    "signed_amount",  # Euros, such as a change or a surplus.
    "rate",  # A fraction from 0 to 1.
    "ratio",  # A fraction with no bounds, such as a risk weight.
    "years",
    "number",
]
# What a column gives away, and a report under pseudonyms must hide. "text" quotes a register.
Reveals = Literal["bank", "loan", "borrower", "group", "file", "text"]

_NOT_FLOATS: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "choice": pl.String(),
    "codes": pl.List(pl.String),
    "boolean": pl.Boolean(),
    "count": pl.Int64(),
}


@dataclass(frozen=True)
class Column:
    """`meaning` is the column's comment in DuckDB."""

    kind: Kind
    meaning: str
    choices: tuple[str, ...] = ()
    reveals: Reveals | None = None

    @property
    def dtype(self) -> pl.DataType:
        return _NOT_FLOATS.get(self.kind, pl.Float64())


Columns = dict[str, Column]


def complete(frame: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    """Add, as nulls, those of `columns` that the frame lacks."""
    present = set(frame.columns)
    return frame.with_columns(
        pl.lit(None, column.dtype).alias(name)
        for name, column in columns.items()
        if name not in present
    )
