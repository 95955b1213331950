"""How capital changes from Basel I, bank by bank."""

import polars as pl

from sme_impact.schemas.outputs.results import approaches_in
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.summaries.portfolio import Scope, Tables, totals

_MOVED = pl.col("moved")
_QUANTILES = {
    "Lowest": 0,
    "Lower quartile": 0.25,
    "Median": 0.5,
    "Upper quartile": 0.75,
    "Highest": 1,
}


def bank_changes(tables: Tables, scope: Scope, capital_ratio: float) -> pl.DataFrame:
    """The `totals` of each bank, largest first, with the euros of capital that it has `moved`."""
    return (
        totals(tables, scope, capital_ratio, "bank_id")
        .filter(pl.col("exposure") > 0)
        .with_columns(moved=(pl.col("capital") - pl.col("capital_basel1")).round(2))
        .sort("exposure", "bank_id", descending=[True, False], maintain_order=True)
    )


def each_bank(banks: pl.DataFrame) -> pl.DataFrame:
    """A row a bank, largest first."""
    return banks.group_by("bank_id", maintain_order=True).agg(
        pl.first("exposure", "capital_basel1"),
        *(
            pl.col(name).filter(pl.col("approach") == key).first().alias(f"{prefix}{key}")
            for name, prefix in (("change", ""), ("capital", "capital_"), ("uncovered_loss", "el_"))
            for key in approaches_in(banks["approach"])
        ),
    )


def quartiles(banks: pl.DataFrame) -> pl.DataFrame:
    changes = {
        key: banks.filter(approach=key)["change"] for key in approaches_in(banks["approach"])
    }
    return pl.DataFrame(
        {"place": name, **{key: each.quantile(at, "linear") for key, each in changes.items()}}
        for name, at in _QUANTILES.items()
    )


def sides(banks: pl.DataFrame) -> pl.DataFrame:
    """How many banks need `less`, the `same` and `more`, and the last ones' `share` of exposure."""
    exposure = pl.col("exposure")
    return banks.group_by("approach", maintain_order=True).agg(
        less=(_MOVED < 0).sum(),
        same=(_MOVED == 0).sum(),
        more=(_MOVED > 0).sum(),
        share=exposure.filter(_MOVED > 0).sum() / exposure.sum(),
    )


def largest_moves(banks: pl.DataFrame, sign: int, count: int) -> pl.DataFrame:
    """Under each approach, the largest falls (-1) or rises (1)."""
    moving = banks.filter(_MOVED * sign > 0).sort(-_MOVED.abs(), maintain_order=True)
    return in_order(moving, "approach").group_by("approach", maintain_order=True).head(count)
