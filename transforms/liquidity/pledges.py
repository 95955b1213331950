"""What backs secured funding is not free, whether or not its own row says so."""

import polars as pl
from polars import col

from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, on_side
from sme_impact.transforms.liquidity.items import AMOUNT

_POOL = ["bank_id", "pool"]
_AMOUNTS = col(pl.Float64).exclude(BY, "encumbered", "inflow_cap", "share", "part", "years")


def with_pledges(items: pl.DataFrame) -> pl.DataFrame:
    """Encumber as much of each liquid item as the bank's funding pledges and no row marks.

    Each of its free rows gives up the same share, for as long as each deal lasts. `unmarked` is
    what was taken so.
    """
    rows = items.with_columns(pool=pl.coalesce("collateral", ITEM), unmarked=0.0)
    is_secured = col("collateral").is_not_null()
    value = pl.when(is_secured).then("collateral_value").otherwise(AMOUNT)
    is_deal = on_side("funding") & is_secured
    is_free = on_side("asset") & (col("encumbered").fill_null(0) == 0)
    pledged, held, free = (
        (value * each).sum().over(_POOL) for each in (is_deal, on_side("asset"), is_free)
    )
    missing = (pledged - (held - free)).round(2)
    rows = rows.with_columns(
        share=pl.when(missing > 0, free > 0).then((missing / free).clip(0, 1)).otherwise(0.0)
    )
    # Only the NSFR's term matters.
    years = pl.when(col("longer") > 0).then(1.0).when(col("under_1y") > 0).then(0.5).otherwise(0.25)
    deals = rows.with_columns(part=value / pledged).filter(is_deal, col("share") > 0)
    deals = deals.group_by(*_POOL, years=years).agg(pl.sum("part")).sort("years")
    taken = rows.filter(is_free).join(deals, _POOL, maintain_order="left_right")
    taken = taken.with_columns(
        _AMOUNTS * col("share") * col("part"),
        col("exposures") * 0,
        encumbered="years",
    ).with_columns(unmarked=value)
    left = rows.with_columns(_AMOUNTS * (1 - col("share") * is_free))
    return pl.concat([left, taken.select(left.columns)]).drop("pool", "share")
