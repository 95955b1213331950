"""The balance sheet: what a bank owes, and what it holds beside its register."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl
from polars import col

from sme_impact import data
from sme_impact.schemas.inputs.banks import BANKS
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.table import Column, Columns, Table


@dataclass(frozen=True)
class Item:
    """An entry of data/liquidity_items.toml, which says what each field means."""

    side: Literal["funding", "asset", "off_balance"]
    label: str
    about: str
    lasting: bool = False
    haircut: str | None = None
    outflow: str | None = None
    inflow: str | None = None
    asf: str | None = None
    rsf: str | None = None


ITEMS = {
    name: Item(side, **each)  # type: ignore[arg-type]
    for side, items in data.load("liquidity_items").items()
    for name, each in items.items()
}
LIQUID = tuple(name for name, each in ITEMS.items() if each.haircut)
SECURED = ("central_bank_funding", "repos", "reverse_repos")
ITEM = col("item")


def on_side(side: str) -> pl.Expr:
    return ITEM.is_in([name for name, each in ITEMS.items() if each.side == side])


BALANCE_SHEET: Columns = {
    "bank_id": replace(BANKS["bank_id"], absent="The run's only bank"),
    AS_OF: BANKS[AS_OF],
    "item": Column("choice", "What the row is. An item may have several rows.", tuple(ITEMS)),
    "amount": Column("amount", "In euros: a liquid asset's market value, or else the book value."),
    "maturity": Column("years", "The years that are left.", absent="On sight"),
    "encumbered": Column("years", "For how long an asset stays pledged.", absent="It is free"),
    "collateral": Column("choice", "What secures a repo.", LIQUID[1:], absent="It is not liquid"),
    "collateral_value": Column("amount", "The market value of that collateral, in euros."),
    "inflow_cap": Column("rate", "0.9 or 1, where the supervisor allows it.", absent="The usual"),
}


def table(_: object) -> Table:
    key = ("bank_id", AS_OF, LINE)
    return Table("One row for each item and maturity.", BALANCE_SHEET, key, ("item", "amount"))


def faults(_: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
    pledged = (col("encumbered") > 0) & ~on_side("asset")
    yield "only an asset can be encumbered. Put that on the asset which is pledged.", pledged
    secured = col("collateral").is_not_null()
    yield f"collateral is only for {', '.join(SECURED)}. Empty it.", secured & ~ITEM.is_in(SECURED)
    yield (
        "collateral needs its collateral_value. Give it.",
        secured & col("collateral_value").is_null(),
    )
    yield "inflow_cap is 0.75, 0.9 or 1. Correct it.", ~col("inflow_cap").is_in([0.75, 0.9, 1.0])
