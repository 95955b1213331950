"""Figures before and after a shock, in one table."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.schemas.rules.rule_set import RuleSet


def side_by_side(
    before: pl.DataFrame,
    after: pl.DataFrame,
    keys: Sequence[str],
    figures: Sequence[str],
    rules: RuleSet,
) -> pl.DataFrame:
    """Two tables by `keys` and approach, with `_before` and `_after` behind each figure."""
    on = [*keys, "approach"]
    both = before.select(*on, col(figures).name.suffix("_before")).join(
        after.select(*on, col(figures).name.suffix("_after")),
        on,
        "full",
        coalesce=True,
        nulls_equal=True,
    )
    columns = [f"{name}_{when}" for name in figures for when in ("before", "after")]
    if "segment" in keys:  # A shock can fill a segment, or empty it.
        has_el = (col("approach") != "sa") & (rules.irb is not None)
        both = both.filter(col("segment") != "out_of_scope").with_columns(
            col(name).fill_null(pl.when(has_el | (not name.startswith("el_"))).then(0.0))
            for name in columns
        )
    in_order = both.sort(*keys, col("approach").cast(pl.Enum(APPROACHES)))
    return in_order.select(*on, *columns).cast({pl.Enum: pl.String})
