"""How a table is declared: once, for reading, checking, storing and documenting it.

Header matching, the two pandera checks, rejects, catalog comments and pseudonyms follow from it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import starmap
from threading import Lock
from typing import TYPE_CHECKING, Literal

import polars as pl

from sme_impact.schemas.errors import SmeImpactError
from sme_impact.schemas.rules.figures import HIGHEST_WEIGHT

Kind = Literal[
    "text",
    "choice",  # One of our own codes.
    "codes",  # A list of them.
    "boolean",
    "count",
    "amount",  # Euros, never negative.
    "signed_amount",  # Euros, such as a change or a surplus.
    "rate",  # A fraction from 0 to 1.
    "ratio",  # A fraction with no bounds.
    "weight",  # A risk weight that a file gives: a fraction from 0 to 12.5.
    "years",
    "number",
    "date",
]
# What a column gives away, and a report under pseudonyms must hide. "text" quotes a register.
Reveals = Literal[
    "bank",
    "loan",
    "borrower",
    "group",
    "guarantor",
    "protection",
    "file",
    "text",
    "grade",
    "column",
    "source",
    "reform",
    "position",
    "instrument",
    "scenario",
    "cell",
]

_NOT_FLOATS: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "choice": pl.String(),
    "codes": pl.List(pl.String),
    "boolean": pl.Boolean(),
    "count": pl.Int64(),
    "date": pl.Date(),
}


@dataclass(frozen=True)
class Column:
    """`meaning` is its comment in DuckDB. The manual adds what stands in when it is `absent`."""

    kind: Kind
    meaning: str
    choices: tuple[str, ...] = ()
    reveals: Reveals | None = None
    absent: str = ""

    @property
    def dtype(self) -> pl.DataType:
        return _NOT_FLOATS.get(self.kind, pl.Float64())


Columns = dict[str, Column]


def complete(frame: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    """Add, as nulls, those of `columns` that the frame lacks."""
    present = set(frame.columns)
    return frame.with_columns_seq(
        pl.lit(None, column.dtype).alias(name)
        for name, column in columns.items()
        if name not in present
    )


if TYPE_CHECKING:
    import pandera.polars as pa  # Slow to import, and most commands validate nothing.

# A double holds every cent up to here, and no facility comes near it.
LARGEST_AMOUNT = 1e13

_PANDERA = Lock()  # It keeps its settings in a global while it validates.


@dataclass(frozen=True)
class Table:
    """No two rows share a `key`. The `required` columns are always there, with no empty cell.

    A stored table has all its other columns too, unless they are `optional`. It has no
    undeclared one, unless it `carries` a register's own. A file's `own` columns are read, and
    then travel as carried ones do. Those `also_carried` are read, and travel as they were written.
    """

    meaning: str
    columns: Columns
    key: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    carries: bool = False
    also_carried: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    one_of: tuple[tuple[str, ...], ...] = ()  # A file needs a column of each of these groups.
    others: Column | None = None  # What each of a file's undeclared columns is, if they are read.
    in_euros: bool = False  # Whether its amounts are, whatever its column `currency` says.

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema={name: each.dtype for name, each in self.columns.items()})

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Exactly this table's columns, in its order and types. It may lack optional ones."""
        absent = set(self.optional) - set(frame.columns)
        return frame.select(
            pl.col(name).cast(each.dtype)
            for name, each in self.columns.items()
            if name not in absent
        )

    def failed_cells(self, frame: pl.DataFrame) -> pl.DataFrame | None:
        """For a table that a user sent: the `column`, `index` and `check` of each bad cell."""
        import pandera.polars as pa

        rules = {
            name: _cell_rules(pl.col(name), column, name in (*self.key, *self.required))
            for name, column in self.columns.items()
            if name in frame.columns
        }
        if _passes(frame, (test for of_column in rules.values() for test in of_column.values())):
            return None

        def check(code: str, test: pl.Expr) -> pa.Check:
            passed = test.fill_null(True)
            return pa.Check(lambda data: data.lazyframe.select(passed), error=code, ignore_na=False)

        columns = {
            name: pa.Column(checks=list(starmap(check, own.items())), nullable=True)
            for name, own in rules.items()
            if own
        }
        return _failures(pa.DataFrameSchema(columns), frame)

    def checked(self, frame: pl.DataFrame) -> pl.DataFrame:
        """For a table that we are about to store. It raises unless the frame is as declared."""
        rules = self._stored_rules(frame.schema)
        if not _passes(frame, (test for tests in rules.values() for test in tests)):
            failed = next(name for name, tests in rules.items() if not _passes(frame, tests))
            raise SmeImpactError(
                f"The table “{self.meaning}” fails its check {failed}, so it was not stored. "
                "This is a fault of sme-impact, not of your data: please report it."
            )
        return frame

    def _stored_rules(self, types: pl.Schema) -> dict[str, list[pl.Expr]]:
        if odd := self._undeclared(types):
            return {f"declared_columns {odd}": [pl.lit(False)]}
        present = {name: column for name, column in self.columns.items() if name in types}
        coded = {name: list(column.choices) for name, column in present.items() if column.choices}
        return {
            "not_empty": [pl.col(n).is_not_null() for n in present if n in self.required],
            "finite": [pl.col(n).sum().is_finite() for n in present if types[n] == pl.Float64],
            "not_negative": [
                pl.col(name).min() >= 0
                for name, column in present.items()
                if column.kind in ("amount", "rate", "years", "count") and types[name].is_numeric()
            ],
            "known_code": [pl.col(n).is_in(coded[n]) for n in coded if types[n] == pl.String],
            "unique_key": [pl.struct(self.key).is_unique()] if self.key else [],
        }

    def _undeclared(self, types: pl.Schema) -> list[str]:
        """The columns that are missing, of another type, or not ours. Codes may be an Enum."""
        odd = [] if self.carries else [name for name in types if name not in self.columns]
        for name, column in self.columns.items():
            if (dtype := types.get(name)) is None:
                if name not in self.optional:
                    odd.append(name)
            elif dtype != column.dtype:
                as_enum = column.kind in ("choice", "codes") and "Enum" in str(dtype)
                if not as_enum:
                    odd.append(name)
        return odd


def _passes(frame: pl.DataFrame, tests: Iterable[pl.Expr]) -> bool:
    """As one check: pandera takes ten times as long to go through the columns."""
    import pandera.polars as pa

    passed = pl.all_horizontal(True, *(test.all() for test in tests))
    check = pa.Check(lambda data: bool(data.lazyframe.select(passed).collect().item()))
    return _failures(pa.DataFrameSchema(checks=[check]), frame) is None


def _cell_rules(cell: pl.Expr, column: Column, never_empty: bool) -> dict[str, pl.Expr]:
    """What a cell must meet, by the code of the reject that it would cause."""
    rules = {"missing": cell.is_not_null()} if never_empty else {}
    if column.kind in ("amount", "rate", "years", "weight"):
        rules["negative"] = cell >= 0
    if column.kind == "amount":
        rules["too_large"] = cell <= LARGEST_AMOUNT
    elif column.kind == "rate":
        rules["above_one"] = cell <= 1
    elif column.kind == "weight":
        rules["above_1250"] = cell <= HIGHEST_WEIGHT
    elif column.kind == "choice":
        rules["unknown_value"] = cell.is_in(column.choices)
    return rules


def _failures(schema: "pa.DataFrameSchema", frame: pl.DataFrame) -> pl.DataFrame | None:
    from pandera.errors import SchemaErrors

    try:
        with _PANDERA:
            schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases: pl.DataFrame = errors.failure_cases
        return cases
    return None
