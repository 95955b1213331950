"""Each bank's capital ratios, and why its requirement differs from Basel I's."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Lines, all_of, headings
from sme_impact.reports.kinds import (
    COUNT,
    FINE_CHANGE,
    FINE_EUROS,
    LINE,
    PERCENT,
    TEXT,
    Headings,
    Kind,
    Unit,
    approach_name,
    under,
)
from sme_impact.reports.wording import counted
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.solvency import CHANGES
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital import solvency
from sme_impact.transforms.capital.credit_totals import all_banks
from sme_impact.transforms.slices import in_order

_KEYS = headings("bank_id", "approach")
_RATIOS = {
    "ratio": ("Ratio", PERCENT),
    "surplus": ("Surplus", FINE_CHANGE),
    "tier1_ratio": ("Tier 1 ratio", PERCENT),
    "tier1_surplus": ("Tier 1 surplus", FINE_CHANGE),
    "own_funds": ("Own funds", FINE_EUROS),
    "irb_shortfall": ("IRB shortfall", FINE_EUROS),
    "irb_excess": ("IRB excess", FINE_EUROS),
}
_RWA = {
    **all_of(FINE_EUROS, credit_rwa="Credit", market_rwa="Market", operational_rwa="Operational"),
    "operational_method": ("Method", Kind(str.upper)),
    **all_of(FINE_EUROS, floor_rwa="Floor adds", total_rwa="Total"),
}
_FURTHER = {
    **all_of(PERCENT, cet1_ratio="CET1 ratio", cet1_overall_ratio="CET1 required"),
    **all_of(PERCENT, tier1_ratio="Tier 1 ratio", tier1_overall_ratio="Tier 1 required"),
    **all_of(PERCENT, ratio="Total ratio", overall_ratio="Total required"),
    "overall_surplus": ("Surplus", FINE_CHANGE),
    "leverage_ratio": ("Leverage ratio", PERCENT),
    "leverage_surplus": ("Leverage surplus", FINE_CHANGE),
}
YEARS = {
    "year": ("Year", LINE),
    "bound": ("Banks bound", COUNT),
    "floor_rwa": ("Floor adds", FINE_EUROS),
    "added": ("Share of RWA", PERCENT),
    "short": ("Banks short", COUNT),
    "shortfall": ("Shortfall", FINE_EUROS),
}
_REQUIRED = {
    "required_basel1": ("Basel I", FINE_EUROS),
    **all_of(FINE_CHANGE, **CHANGES),
    "required": ("Now", FINE_EUROS),
}


def show(outcome: Outcome) -> Iterator[Block]:
    banks = outcome.table
    yield from filter(None, [outcome.about.get("unweighed")])
    if "year" in banks.columns:
        yield from _years(banks)
        return
    yield (
        f"Banks below any of the {minimums_in_words(outcome.about)}, out of"
        f" {banks['bank_id'].n_unique():,}: {short_in_words(banks, solvency.LEAST_SURPLUS)}."
    )
    if (banks["overall_ratio"] > outcome.about["minimum"]).any():
        overall = short_in_words(banks, pl.col("overall_surplus"))
        yield f"Banks short once Pillar 2 and buffers are added: {overall}."
    yield Grid("Capital ratios", banks, _KEYS | _RATIOS).folded_if_long()
    if further := _further(banks):
        title = "With Pillar 2 and buffers"
        note = "The surplus is that of the tightest tier, with Pillar 2 and buffers."
        yield Grid(title, banks, _KEYS | further, note, "Further ratios").folded_if_long()
    differs = (banks["reported_market_rwa"] != banks["market_rwa"]).any()
    reported = {"reported_market_rwa": ("Market, as reported", FINE_EUROS)} if differs else {}
    yield Grid("Total RWA", banks, _KEYS | _RWA | reported, folded=True)
    yield _change_chart(banks)
    if banks["bank_id"].n_unique() > 1:
        yield Grid("Required capital by bank", banks, _KEYS | _REQUIRED, folded=True)


def short_in_words(banks: pl.DataFrame, surplus: pl.Expr) -> str:
    short = solvency.banks_short(banks, surplus)
    short = {ACTUAL: short[ACTUAL]} if ACTUAL in short else short
    return ", ".join(f"{number or 'none'} {under(name)}" for name, number in short.items())


def minimums_in_words(about: Mapping[str, Any]) -> str:
    keys = {"total": "minimum", "Tier 1": "tier1_minimum", "CET1": "cet1_minimum"}
    keys["leverage"] = "leverage_minimum"
    each = (f"{name} {100 * about[key]:g}%" for name, key in keys.items() if about[key])
    return f"minimums ({', '.join(each)})"


def _further(banks: pl.DataFrame) -> Headings:
    """Those that the banks file gave figures for."""
    given = {name for name in _FURTHER if banks[name.replace("overall_ratio", "ratio")].count()}
    is_tighter = (banks["overall_surplus"] < banks["surplus"]).any()
    columns = {name: how for name, how in _FURTHER.items() if name in given and banks[name].count()}
    return columns if is_tighter or given & {"cet1_ratio", "leverage_ratio"} else {}


def against_requirements(bank: pl.DataFrame) -> Grid:
    """One bank's rows: each ratio beside what it must reach."""
    total = pl.col("total_rwa")
    tiers = [
        bank.select(
            "approach",
            tier=pl.lit(name),
            ratio=f"{prefix}ratio",
            minimum=pl.col(f"{prefix}ratio") - pl.col(f"{prefix}surplus") / total,
            required=f"{prefix}overall_ratio",
            surplus=(pl.col(f"{prefix}ratio") - pl.col(f"{prefix}overall_ratio")) * total,
        )
        for prefix, name in {"cet1_": "CET1", "tier1_": "Tier 1", "": "Total capital"}.items()
    ]
    rows = in_order(pl.concat(tiers).drop_nulls("ratio"), "approach")
    columns = headings("approach", tier=("Capital", TEXT)) | headings("ratio")
    columns |= all_of(PERCENT, minimum="Minimum", required="With Pillar 2 and buffers")
    columns["surplus"] = ("Surplus", Unit.fitting(rows["surplus"]).change)
    return Grid("Ratios against their requirements", rows, columns, grouped=True)


def _years(years: pl.DataFrame) -> Iterator[Block]:
    lead = years["approach"][0] if ACTUAL in years["approach"] else "irb_a"
    firsts = solvency.first_bound(years)
    bound = firsts.filter(approach=lead)["floor_from"].drop_nulls()
    start = f", the first of them from {bound.min()!s}" if len(bound) else ""
    yield (
        f"By {years['year'].max()!s} the output floor binds {len(bound) or 'none'} of "
        f"{counted(years['bank_id'].n_unique(), 'bank')} {under(lead)}{start}."
    )
    whole = solvency.floor_by_year(in_order(years, "approach"))
    columns = headings("approach", **YEARS)
    table = Grid("The output floor, year by year", whole, columns, grouped=True)
    titles = ("Year", "What the floor adds to RWA")
    lines = Lines(whole, "year", "added", "approach", (LINE, PERCENT), titles)
    yield Chart(lines, table) if years["year"].n_unique() > 1 else table
    wide = firsts.pivot("approach", index="bank_id", values="floor_from")
    columns = {name: (approach_name(name), LINE) for name in wide.columns} | headings("bank_id")
    yield Grid("First year that the floor binds", wide, columns).folded_if_long()
    columns = {"year": YEARS["year"], **_KEYS, **_RATIOS, "floor_rwa": YEARS["floor_rwa"]}
    yield Grid("Capital ratios by year", years, columns | _further(years), folded=True, detail=True)


def _change_chart(banks: pl.DataFrame) -> Chart:
    whole = all_banks(banks, [*_REQUIRED, "change"])
    moving = {name: heading for name, heading in CHANGES.items() if (whole[name] != 0).any()}
    parts = pl.DataFrame(
        {"approach": row["approach"], "part": heading, "amount": row[name]}
        for row in whole.to_dicts()
        for name, heading in (moving | {"change": "In all"}).items()
    )
    title = "Change in required capital, all banks"
    drawing = Bars(parts, "part", "amount", FINE_CHANGE, title, group="approach", total="In all")
    note = "The IRB shortfall comes off own funds, and is not part of the requirement."
    columns = headings("approach", **_REQUIRED)
    return Chart(drawing, Grid("Required capital, from Basel I", whole, columns, note))


def minimums(rules: RuleSet) -> dict[str, Any]:
    capital = rules.capital
    return {
        "minimum": capital.ratio,
        "tier1_minimum": capital.tier1_ratio,
        "cet1_minimum": capital.cet1_ratio,
        "leverage_minimum": capital.leverage_ratio,
    }
