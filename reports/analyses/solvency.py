"""Each bank's capital ratios, and why its requirement differs from Basel I's."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sme_impact.reports.blocks import APPROACH_COLUMN, BANK_COLUMN, Bars, Block, Chart, Table
from sme_impact.reports.kinds import APPROACH, FINE_CHANGE, FINE_EUROS, PERCENT, Kind, approach_name
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.solvency import CHANGES
from sme_impact.transforms.capital.credit_totals import all_banks
from sme_impact.transforms.capital.solvency import below_minimum

_MOST_OPEN = 36
_KEYS = BANK_COLUMN | APPROACH_COLUMN
_RATIOS = {
    "ratio": ("Ratio", PERCENT),
    "surplus": ("Surplus", FINE_CHANGE),
    "tier1_ratio": ("Tier 1 ratio", PERCENT),
    "tier1_surplus": ("Tier 1 surplus", FINE_CHANGE),
    "own_funds": ("Own funds", FINE_EUROS),
    "irb_shortfall": ("IRB shortfall", FINE_EUROS),
}
_RWA = {
    "credit_rwa": ("Credit", FINE_EUROS),
    "market_rwa": ("Market", FINE_EUROS),
    "operational_rwa": ("Operational", FINE_EUROS),
    "operational_method": ("Method", Kind(str.upper)),
    "floor_rwa": ("Floor adds", FINE_EUROS),
    "total_rwa": ("Total", FINE_EUROS),
}
_REQUIRED = {
    "required_basel1": ("Basel I", FINE_EUROS),
    **{name: (heading, FINE_CHANGE) for name, heading in CHANGES.items()},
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
    drawing = Bars(
        parts,
        "part",
        "amount",
        FINE_CHANGE,
        "Change in required capital, all banks",
        group="approach",
        colour="colour",
        groups=APPROACH,
    )
    note = "The IRB shortfall comes off own funds, and is not part of the requirement."
    return Chart(
        drawing, Table("Required capital, from Basel I", whole, APPROACH_COLUMN | _REQUIRED, note)
    )
