"""Each bank's concentration, and its economic capital."""

import polars as pl

from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.table import Column, Columns, Table, complete

GROUP_KINDS = ("group", "borrower", "loan", "pool", "provider", "unnamed")

_BANK: Columns = {"bank_id": RESULTS["bank_id"]}
GROUP: Columns = {
    "group_kind": Column("choice", "What `group_id` names.", GROUP_KINDS),
    "group_id": Column(
        "text",
        "The group, or whatever stands alone as one. For unnamed providers, their type and rating.",
        reveals="group",
    ),
}
_COLUMN = Column("text", "A column of `results`.", reveals="column")
_EAD = Column("amount", "Exposure at default under IRB-A, of the loans that are not left out.")
_LEFT_OUT: Columns = {
    "left_out": Column(
        "count", "Loans in default or out of scope; for economic capital, also those with no PD."
    ),
    "left_out_exposure": Column("amount", "Their exposure."),
}

CONCENTRATION_TABLES = {
    "concentration": Table(
        "How much of each bank's book rests on few borrowers. Amounts are in euros.",
        {
            **_BANK,
            "borrowers": Column(
                "count", "Groups, borrowers in no group, and the borrowers of pools."
            ),
            "ead": _EAD,
            "hhi": Column("rate", "The sum of their squared shares of EAD."),
            "effective_borrowers": Column("number", "How many equal ones have the same HHI."),
            "largest_share": Column("rate", "The largest one's share of EAD."),
            "irb_capital": Column(
                "amount", "IRB-A capital without expected loss, scaling or supporting factor."
            ),
            "granularity_adjustment": Column("amount", "What the large borrowers add to it."),
            "granularity_share": Column("ratio", "That adjustment over irb_capital."),
            "large_exposures": Column("count", "How many it has. Null without its Tier 1."),
            "breaches": Column("count", "How many of them are over the limit."),
            **_LEFT_OUT,
        },
        key=("bank_id",),
    ),
    "concentration_by": Table(
        "Each bank's concentration among the values of a column, such as its sectors.",
        {
            **_BANK,
            "column": _COLUMN,
            "hhi": Column("rate", "The sum of the values' squared shares of the EAD that has one."),
            "effective_number": Column("number", "How many equal values have the same HHI."),
            "largest": Column("text", "The value with the most EAD.", reveals="text"),
            "largest_share": Column("rate", "Its share."),
            "unknown_share": Column("rate", "The share of all EAD that has no value."),
        },
        key=("bank_id", "column"),
    ),
    "largest_groups": Table(
        "Each bank's largest groups.",
        {**_BANK, **GROUP, "ead": _EAD, "share": Column("rate", "Its share of the bank's EAD.")},
        key=(*_BANK, *GROUP),
    ),
    "system_groups": Table(
        "The groups to which all banks together are most exposed.",
        {
            **GROUP,
            "banks": Column("count", "How many banks lend to it."),
            "ead": _EAD,
            "share": Column("rate", "Its share of all banks' EAD."),
        },
        key=tuple(GROUP),
    ),
    "large_exposures": Table(
        "Exposures that are large for their bank's Tier 1, before or after mitigation. In euros.",
        {
            **_BANK,
            **GROUP,
            "before_mitigation": Column(
                "amount", "Drawn plus undrawn, less any provisions netted."
            ),
            "covered": Column("amount", "What guarantees and financial collateral take off."),
            "indirect": Column(
                "amount", "What it covers of others' loans, as guarantor or issuer."
            ),
            "exempt": Column("amount", "What the limit leaves out, since it weighs 0%."),
            "after_mitigation": Column("amount", "What counts against the limit."),
            "tier1_share": Column(
                "ratio", "That amount over Tier 1. Null if Tier 1 is not above 0."
            ),
            "limit": Column("amount", "The most that it may be."),
            "excess": Column("amount", "By how much it is over."),
            "breach": Column(
                "boolean",
                "Whether it is. Null if the rules cannot tell if it is exempt, or if unnamed"
                " providers are over the limit only together.",
            ),
        },
        key=(*_BANK, *GROUP),
    ),
}

FIGURES: Columns = {
    "ead": _EAD,
    "el": Column("amount", "Expected loss over a year."),
    "var": Column("signed_amount", "The loss at the quantile: el plus capital."),
    "es": Column("signed_amount", "Expected shortfall: the mean loss beyond the quantile."),
    "capital": Column("signed_amount", "Economic capital. It is shared out by es less el."),
    "standard_error": Column("amount", "The simulation's error in capital and var."),
    "irb_one_year": Column(
        "signed_amount",
        "IRB-A capital on a like basis: one year, the same quantile, no expected loss, scaling or"
        " supporting factor.",
    ),
    "capital_to_irb": Column("ratio", "capital over irb_one_year."),
    "regulatory_capital": Column(
        "amount", "What the same loans require: under the actual approach, or else IRB-A."
    ),
    "raroc": Column("ratio", "Margin less expected loss, over capital, of loans with a margin."),
    "raroc_regulatory": Column("ratio", "The same, over their regulatory capital."),
}

CAPITAL_TABLES = {
    "economic_capital": Table(
        "Each bank's loss over one year. Amounts are in euros.",
        {
            **_BANK,
            **FIGURES,
            "es_error": Column("amount", "The simulation's error in es."),
            "years": Column("count", "How many years were simulated."),
            **_LEFT_OUT,
        },
        key=("bank_id",),
    ),
    "capital_by_segment": Table(
        "Each segment's part of its bank's economic capital. The amounts add up.",
        {**_BANK, "segment": RESULTS["segment"], **FIGURES},
        key=("bank_id", "segment"),
    ),
    "capital_by_column": Table(
        "The same, for each value of the column that --by named.",
        {
            **_BANK,
            "column": _COLUMN,
            "value": Column("text", "One of its values.", reveals="text"),
            **FIGURES,
        },
    ),
    "capital_by_group": Table(
        "The same, for the groups that take the most. The row with no group holds all the others.",
        {**_BANK, **GROUP, **FIGURES},
        key=(*_BANK, *GROUP),
    ),
    "loss_curve": Table(
        "The loss that each bank exceeds once in so many years.",
        {
            **_BANK,
            "once_in": Column("count", "Years."),
            "loss": Column("amount", "On its real borrowers, in euros."),
            "irb_loss": Column("amount", "If no borrower mattered, as the IRB formula assumes."),
        },
        key=("bank_id", "once_in"),
    ),
}


def as_declared(tables: dict[str, Table], *frames: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """A frame for each table, in their order. A column that it lacks is empty."""
    pairs = zip(tables.items(), frames, strict=True)
    return {name: table.conform(complete(frame, table.columns)) for (name, table), frame in pairs}
