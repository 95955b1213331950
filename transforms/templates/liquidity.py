"""The entries of LIQ1 and LIQ2: each weighted item, once for each `measure` that takes it."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, ITEMS

_MEASURES = {
    "outflows": "outflow",
    "inflows": "inflow",
    "available_funding": "asf",
    "required_funding": "rsf",
}


def liquidity_entries(items: pl.DataFrame) -> pl.DataFrame:
    """Deposits on sight and undated assets count as under six months. 2021/637, annex XIV, 25."""
    undated = col("undated").fill_null(0.0)
    is_perpetual = ITEM.is_in(["capital", "other_liabilities"])
    rows = items.with_columns(
        undated=undated * is_perpetual, under_6m=col("under_6m") + undated * ~is_perpetual
    )
    return pl.concat(
        rows.filter(
            ITEM.is_in([name for name, item in ITEMS.items() if getattr(item, key)])
        ).with_columns(measure=pl.lit(measure), weighted=measure)
        for measure, key in _MEASURES.items()
    )
