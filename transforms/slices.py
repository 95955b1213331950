"""Pick and order rows of results by the values of their columns."""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from sme_impact.schemas.analyses.movement import STEPS
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.register import CARRIED, REGISTER
from sme_impact.schemas.outputs.results import FLAGS, RESULTS, WITH_ACTUAL

Where = Mapping[str, Sequence[str]]

_ORDERS = {name: RESULTS[name].choices for name in ("segment", "turnover_band")}
_ORDERS |= {"approach": WITH_ACTUAL, "step": tuple(STEPS), "flag": tuple(FLAGS)}
# What an empty cell means, so that `product=loan` finds the loans.
_ABSENT = {
    name: REGISTER[name].choices[0]
    for name in ("seniority", "counterparty_type", "product", "commitment")
}


def in_order(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Sorted by these columns, with our own codes in their natural order and as plain text."""
    keys = [
        pl.col(name).cast(pl.Enum(_ORDERS[name])) if name in _ORDERS else name for name in names
    ]
    return rows.sort(keys, maintain_order=True).cast({pl.Enum: pl.String})


def sliced_on(names: Iterable[str]) -> list[str]:
    """The stored columns that a slice reads. A grade or a PD may be all that says "defaulted"."""
    return ["in_default" if name == "defaulted" else name for name in names]


def in_slice(results: pl.DataFrame, where: Where) -> pl.Expr:
    """Rows that have, in each column, one of its values."""
    tests = ((has_value(results, name, value) for value in where[name]) for name in where)
    return pl.all_horizontal(pl.lit(True), *map(pl.any_horizontal, tests))


def has_value(results: pl.DataFrame, name: str, value: str) -> pl.Expr:
    """Text is compared exactly, a number as a number, and "" finds the empty cells."""
    cells, dtype = _cells(results, name)
    if name == "flags":
        return cells.cast(pl.List(pl.String)).list.contains(value)
    if value == "":
        return pl.col(cells.meta.root_names()[0]).is_null()
    if dtype.is_numeric():
        found = cells == pl.lit(value).cast(dtype, strict=False)
    else:
        found = cells.cast(pl.String) == (value.lower() if dtype == pl.Boolean else value)
    return found.fill_null(False)


def known_by_bank(results: pl.DataFrame, where: Where) -> pl.DataFrame:
    """For each `column` of a slice and each bank: whether any row gives it, or is picked by it."""

    def known(name: str) -> pl.Expr:
        return (in_slice(results, {name: where[name]}) | ~has_value(results, name, "")).any()

    return pl.concat(
        results.group_by("bank_id").agg(known=known(name)).with_columns(column=pl.lit(name))
        for name in where
    )


def some_values(results: pl.DataFrame, name: str, most: int) -> list[str]:
    cells, _ = _cells(results, name)
    values = (cells.explode() if name == "flags" else cells).unique().drop_nulls().cast(pl.String)
    return results.select(values.sort().head(most)).to_series().to_list()


def _cells(results: pl.DataFrame, name: str) -> tuple[pl.Expr, pl.DataType]:
    column = CARRIED + name if CARRIED + name in results.columns else sliced_on([name])[0]
    dtype = results.schema[column]
    if name != "flags" and (dtype.is_nested() or dtype in (pl.Binary, pl.Duration)):
        raise UsageError(f"{name} holds values of type {dtype}. Slice on text or numbers.")
    cells = pl.col(column)
    return (cells.fill_null(_ABSENT[name]) if name in _ABSENT else cells), dtype


def spread(rows: pl.DataFrame, places: pl.Series, height: int) -> pl.DataFrame:
    """A taller table with each row at its place, and nulls between."""
    sources = places.clear(height).scatter(places, pl.arange(len(places), eager=True))
    # For each null index, Polars would copy the first row's lists, however long, and hide them.
    return pl.concat([rows, rows.clear(1)], rechunk=True)[sources.fill_null(rows.height)]
