"""Each bank's capital ratios, and why its requirement differs from Basel I's."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Table, all_of, headings
from sme_impact.reports.kinds import FINE_CHANGE, FINE_EUROS, PERCENT, Kind, approach_name
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.solvency import CHANGES
from sme_impact.transforms.capital.credit_totals import all_banks
from sme_impact.transforms.capital.solvency import below_minimum

_MOST_OPEN = 36
_KEYS = headings("bank_id", "approach")
_RATIOS = {
    "ratio": ("Ratio", PERCENT),
    "surplus": ("Surplus", FINE_CHANGE),
    "tier1_ratio": ("Tier 1 ratio", PERCENT),
    "tier1_surplus": ("Tier 1 surplus", FINE_CHANGE),
    "own_funds": ("Own funds", FINE_EUROS),
    "irb_shortfall": ("IRB shortfall", FINE_EUROS),
}
_RWA = {
    **all_of(FINE_EUROS, credit_rwa="Credit", market_rwa="Market", operational_rwa="Operational"),
    "operational_method": ("Method", Kind(str.upper)),
    **all_of(FINE_EUROS, floor_rwa="Floor adds", total_rwa="Total"),
}
_REQUIRED = {
    "required_basel1": ("Basel I", FINE_EUROS),
    **all_of(FINE_CHANGE, **CHANGES),
    "required": ("Now", FINE_EUROS),
}


def layout(outcome: Outcome) -> Iterator[Block]:
    banks = outcome.table
    below = (f"{n or 'none'} under {approach_name(key)}" for key, n in below_minimum(banks).items())
    yield (
        f"Banks below either of the {minimums_in_words(outcome.about)}, out of"
        f" {banks['bank_id'].n_unique():,}: {', '.join(below)}."
    )
    yield Table("Capital ratios", banks, _KEYS | _RATIOS, folded=banks.height > _MOST_OPEN)
    yield Table("Total RWA", banks, _KEYS | _RWA, folded=True)
    yield _change_chart(banks)
    if banks["bank_id"].n_unique() > 1:
        yield Table("Required capital by bank", banks, _KEYS | _REQUIRED, folded=True)


def minimums_in_words(about: Mapping[str, Any]) -> str:
    total, tier1 = 100 * about["minimum"], 100 * about["tier1_minimum"]
    return f"minimums (total {total:g}%, Tier 1 {tier1:g}%)"


def _change_chart(banks: pl.DataFrame) -> Chart:
    whole = all_banks(banks, [*_REQUIRED, "change"])
    moving = {name: heading for name, heading in CHANGES.items() if (whole[name] != 0).any()}
    parts = pl.DataFrame(
        {
            "approach": row["approach"],
            "part": heading,
            "amount": row[name],
            "colour": "total" if name == "change" else "rise" if row[name] > 0 else "fall",
        }
        for row in whole.to_dicts()
        for name, heading in (moving | {"change": "In all"}).items()
    )
    title = "Change in required capital, all banks"
    drawing = Bars(parts, "part", "amount", FINE_CHANGE, title, group="approach", colour="colour")
    note = "The IRB shortfall comes off own funds, and is not part of the requirement."
    columns = headings("approach", **_REQUIRED)
    return Chart(drawing, Table("Required capital, from Basel I", whole, columns, note))
