"""A stress, a sweep and a reverse test."""

from dataclasses import replace

from sme_impact.schemas.analyses.concentration import GROUP
from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.outputs.results import APPROACH
from sme_impact.schemas.table import Column, Columns, Table

FIGURES: Columns = {
    "rwa": Column("amount", "Risk-weighted assets, in euros."),
    "capital": Column("amount", "The capital that they require."),
    "el": Column("amount", "Expected loss. Null under SA."),
    "capital_with_el": Column(
        "amount", "Capital, plus the expected or booked loss that it leaves out."
    ),
}
# Given a banks file.
RATIOS = (
    *("own_funds", "total_rwa", "irb_shortfall", "irb_excess"),
    *("ratio", "tier1_ratio", "cet1_ratio", "leverage_ratio"),
    *("surplus", "tier1_surplus", "cet1_surplus", "leverage_surplus", "overall_surplus"),
)
_LOSS = {"loss": Column("amount", "The loss that the shocks book, the same under every approach.")}

_BANK = {name: SOLVENCY.columns[name] for name in SOLVENCY.key}


def _both(*names: str) -> Columns:
    known = SOLVENCY.columns | FIGURES
    return {
        f"{name}_{when}": replace(known[name], meaning=f"{known[name].meaning} {when.title()}.")
        for name in names
        for when in ("before", "after")
    }


_SOUGHT = _both("capital_with_el", "ratio", "tier1_ratio") | {
    "level": Column("amount", "The capital with expected loss that was sought.")
}

STRESS_TABLES = {
    "stress": Table(
        "Each bank before and after the shocks.",
        _BANK | _LOSS | _both(*FIGURES, *RATIOS),
        key=SOLVENCY.key,
        optional=tuple(_both(*RATIOS)),
    ),
    "stress_defaults": Table(
        "Each bank's largest groups and borrowers that the shocks put in default.",
        {
            "bank_id": _BANK["bank_id"],
            **GROUP,
            "exposure": Column("amount", "What goes into default, as it stood before the shocks."),
            **_LOSS,
        },
        key=("bank_id", *GROUP),
    ),
    "stress_sweep": Table(
        "The run's totals at each value of one shock or rule.",
        {
            "parameter": Column("choice", "The shock or rule that varies."),
            "value": Column("number", "Its value."),
            "approach": APPROACH,
            **FIGURES,
            **_LOSS,
            "risk_weight": Column("ratio", "RWA over exposure."),
        },
        key=("value", "approach"),
    ),
    "stress_reverse": Table(
        "The smallest PD multiplier that takes each bank to a level.",
        {
            **_BANK,
            "outcome": Column("choice", "Whether it gets there.", ("reached", "already", "never")),
            "pd_multiplier": Column("number", "That multiplier, to a thousandth."),
            **_SOUGHT,
        },
        key=SOLVENCY.key,
        optional=tuple(_SOUGHT),
    ),
}
