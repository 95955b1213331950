"""Each bank's LCR and NSFR, what lending needs, and a run on deposits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, all_of, by_heading, headings
from sme_impact.reports.kinds import PERCENT, Headings, Kind, Unit
from sme_impact.reports.wording import few_banks, fine_euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.liquidity import OF_LOANS, TERMS
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEMS
from sme_impact.transforms.exact import HALF_A_CENT, ratio_or_null

_ITEM = Kind(lambda name: ITEMS[name].label)
_FLOWS = {"outflows": "Outflows", "inflows": "Inflows"}
_FUNDING = {"available_funding": "Available", "required_funding": "Required"}
_BUFFER = {"liquid_assets": "Liquid assets", "buffer": "After the caps"}
_TERMS = dict(zip(TERMS, ("Undated", "Under 6 months", "Under a year", "Longer"), strict=True))
_LENT = {"amount": "Net amount", "undrawn": "Undrawn", "required_funding": "Stable funding"}
_PAID = {"withdrawn": "Withdrawn", "loss": "Lost on sales", "unpaid": "Unpaid"}
_NEEDS = ratio_or_null(col("required_funding"), col("amount"))
_MOST_BARS = 12


def show(outcome: Outcome) -> Iterator[Block]:
    banks, items, lending = (
        outcome.tables[f"liquidity{name}"] for name in ("", "_items", "_lending")
    )
    if banks.height:
        yield _short_in_words(banks, outcome.about)
    sme = lending.filter("counts_as_sme")
    lent, needed = sme["amount", "required_funding"].sum().row(0)
    if lent:
        yield (
            f"SME lending of {fine_euros(lent)} needs {fine_euros(needed)} of stable funding, "
            f"{percent(needed / lent, 1)} of it."
        )
    if outcome.by:
        keys = headings("bank_id") | ({} if outcome.by == "bank_id" else by_heading(outcome.by))
        yield _lending(f"The register by {outcome.by}", outcome.table, keys)
        return
    of_banks = sme.group_by("bank_id", maintain_order=True).agg(col(*OF_LOANS).sum())
    today = [*ratios(banks), *_items(items, detail=banks.height > 1)] if banks.height else []
    today.append(_lending("SME lending", of_banks, headings("bank_id")))
    if (after := outcome.tables.get("liquidity_run")) is not None:
        yield from _after_run(banks, after, outcome.about)
        today = [*map(_as_detail, today)]
    yield from today


def _as_detail(block: Grid | Chart) -> Grid | Chart:
    if isinstance(block, Chart):
        return replace(block, table=replace(block.table, detail=True))
    return replace(block, detail=True)


def _short_in_words(banks: pl.DataFrame, about: Mapping[str, Any]) -> str:
    sentences = []
    for name in ("lcr", "nsfr"):
        surplus = col(f"{name}_surplus")
        short = (
            banks.filter(surplus <= -HALF_A_CENT).sort(surplus).select("bank_id", -surplus).rows()
        )
        named = few_banks([f"{bank} by {fine_euros(amount)}" for bank, amount in short])
        sentences.append(f"Short of an {name.upper()} of {percent(about[name], 0)}: {named}.")
    return " ".join(sentences)


def ratios(banks: pl.DataFrame) -> Iterator[Grid | Chart]:
    unit = Unit.fitting([*banks["liquid_assets"], *banks["outflows"]])
    columns = headings("bank_id", lcr=("LCR", PERCENT), lcr_surplus=("Surplus", unit.change))
    columns |= all_of(unit.level, **_BUFFER, **_FLOWS, net_outflows="Net outflows")
    note = "Inflows offset outflows only up to their cap."
    yield _charted(Grid("The liquidity coverage ratio", banks, columns, note), "lcr", "LCR")
    unit = Unit.fitting(banks["available_funding"])
    columns = headings("bank_id", nsfr=("NSFR", PERCENT), nsfr_surplus=("Surplus", unit.change))
    columns |= all_of(unit.level, **_FUNDING)
    if banks["simplified"].any():
        columns["simplified"] = ("Method", Kind(lambda is_so: "simplified" if is_so else "full"))
    yield _charted(Grid("The net stable funding ratio", banks, columns), "nsfr", "NSFR")


def _charted(table: Grid, ratio: str, name: str) -> Grid | Chart:
    lowest = table.frame.drop_nulls(ratio).sort(ratio).head(_MOST_BARS)
    if lowest.height < 2:
        return table
    colour = pl.when(col(f"{ratio}_surplus") < 0).then(pl.lit("rise")).otherwise(pl.lit("fall"))
    title = name if table.frame.height <= _MOST_BARS else f"The lowest {name}s"
    rows = lowest.with_columns(colour=colour)
    bars = Bars(rows, "bank_id", ratio, PERCENT, title, colour="colour")
    return Chart(bars, table.folded_if_long())


def _items(items: pl.DataFrame, *, detail: bool) -> Iterator[Grid]:
    keys, level = headings("bank_id", item=("Item", _ITEM)), Unit.fitting(items["amount"]).level
    in_lcr = items.filter(pl.any_horizontal(col("due", "liquid_assets") > 0))
    of_lcr = {"amount": "Amount", "liquid_assets": "After haircut", "due": "In 30 days", **_FLOWS}
    for name, rows, labels in (("LCR", in_lcr, of_lcr), ("NSFR", items, _TERMS | _FUNDING)):
        title, columns = f"The {name}, item by item", keys | all_of(level, **labels)
        yield Grid(title, _blanked(rows), columns, folded=True, detail=detail, grouped=True)


def _blanked(rows: pl.DataFrame) -> pl.DataFrame:
    """Most cells do not apply to their item."""
    return rows.with_columns(col(pl.Float64).replace(0.0, None))


def _lending(title: str, rows: pl.DataFrame, keys: Headings) -> Grid:
    level = Unit.fitting(rows["amount"]).level
    columns = keys | all_of(level, **_LENT)
    columns |= {"needs": ("Of the amount", PERCENT)} | all_of(level, **_FLOWS)
    return Grid(title, rows.with_columns(needs=_NEEDS), columns).folded_if_long()


def _after_run(
    before: pl.DataFrame, after: pl.DataFrame, about: Mapping[str, Any]
) -> Iterator[Block]:
    failed = after.filter(col("unpaid") >= HALF_A_CENT)["bank_id"].to_list()
    yield (
        f"If {percent(about['deposit_run'], 1)} of the deposits on sight left today, "
        f"{few_banks(failed)} would run out of liquid assets. {_short_in_words(after, about)}"
    )
    rows = after.join(before, "bank_id", suffix="_before", maintain_order="left")
    columns = headings("bank_id") | all_of(Unit.fitting(rows["withdrawn"]).level, **_PAID)
    columns |= all_of(
        PERCENT, lcr="LCR after", nsfr="NSFR after", largest_run_before="Largest run it can pay"
    )
    yield Grid("A run on deposits", rows, columns).folded_if_long()
