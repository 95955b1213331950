"""Expected credit losses, and each bank's path through a scenario."""

from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.table import Column, Columns, Table


def _of_results(*names: str) -> Columns:
    return {name: RESULTS[name] for name in names}


_STAGE = Column("count", "The stage under IFRS 9. Null for what nobody owes, such as equity.")
_LOSSES: Columns = {
    "exposure": RESULTS["exposure"],
    "ecl": Column("amount", "Expected credit loss. What has no PD keeps its provisions."),
}

ECL = Table(
    "Expected credit loss, by bank and stage.",
    {
        **_of_results("bank_id"),
        "stage": _STAGE,
        "exposures": Column("count", "The number of rows."),
        **_LOSSES,
        "provisions": Column("amount", "Those of the register. Null if it gives the bank none."),
    },
    key=("bank_id", "stage"),
)
ECL_BANKS = Table(
    "Each bank's expected credit loss, beside what it has booked.",
    {
        **_of_results("bank_id"),
        **_LOSSES,
        "provisions": Column("amount", "Its eligible_provisions, or else those of the register."),
        "gap": Column("signed_amount", "ECL less provisions: above 0, it is under-provided."),
    },
    key=("bank_id",),
)
ECL_LOANS = Table(
    "Each loan's expected credit loss.",
    {
        **_of_results("bank_id", "exposure_id"),
        "stage": _STAGE,
        "pd": Column("rate", "The PD before any floor."),
        "lgd": Column("rate", "The LGD before any floor: its own, or else the foundation LGD."),
        "at_risk": Column("amount", "Drawn and converted undrawn, less any guarantee at 0%."),
        "maturity": Column("years", "The remaining maturity, from 1 to 50 years."),
        **_LOSSES,
        **_of_results("provisions"),
        "assumed_lgd": Column("boolean", "Whether it has no own LGD, and needs one."),
        "assumed_maturity": Column("boolean", "Whether it has no maturity, and needs one."),
    },
)
ECL_TABLES = {"ecl": ECL, "ecl_banks": ECL_BANKS}

_YEAR = Column("count", "The year, from the run's own. With no reference date, from 0.")
_KEYS = {**_of_results("bank_id"), "approach": APPROACH, "year": _YEAR}
_IMPAIRMENT = Column("signed_amount", "The year's rise in provisions.")
_CATCH_UP = Column("amount", "The part of it by which the opening provisions fell short of ECL.")
STAGE_SHARES = {
    f"stage{stage}_share": Column("ratio", f"The share of the loans' exposure in stage {stage}.")
    for stage in (1, 2, 3)
}

PROJECTION = Table(
    "Each bank at the opening and at each year's end, under each approach. Amounts are in euros.",
    {
        **_KEYS,
        **STAGE_SHARES,
        "profit": Column("signed_amount", "The year's profit before impairments and tax."),
        "impairment": _IMPAIRMENT,
        "sme_impairment": Column("signed_amount", "The part of it on SME lending."),
        "catch_up": _CATCH_UP,
        "sme_catch_up": Column("amount", "The part of that on SME lending."),
        "tax": Column("amount", "Tax on the profit after impairments. A loss earns no credit."),
        "dividends": Column("amount", "What is paid out of the profit after tax."),
        "provisions": Column("amount", "As booked at the opening; then ECL and the overlay."),
        **{name: SOLVENCY.columns[name] for name in ("el", "irb_shortfall")},
        "cet1_deduction": Column("amount", "The part of that shortfall that comes off CET1."),
        "cet1": Column("signed_amount", "Common equity Tier 1, after that deduction."),
        "credit_rwa": Column("amount", "With other_rwa. It is never below the opening figure."),
        **{
            name: SOLVENCY.columns[name]
            for name in ("floor_rwa", "total_rwa", "ratio", "tier1_ratio", "leverage_ratio")
        },
        "market_rwa": SOLVENCY.columns["market_rwa"],
        "cet1_ratio": Column("ratio", "CET1 over total RWA."),
        "cet1_required": Column("ratio", "The CET1 ratio at which it meets every requirement."),
        "minimum_surplus": Column("signed_amount", "The least that it has beyond any minimum."),
        "pillar2_surplus": Column("signed_amount", "The same, with Pillar 2."),
        "buffers_surplus": Column("signed_amount", "The same, with Pillar 2 and the buffers."),
    },
    key=tuple(_KEYS),
)

# The causes of a change in the CET1 ratio, each with its label.
CAUSES = {
    "profit": "Profit",
    "catch_up": "Catch-up",
    "sme_impairment": "SME impairments",
    "other_impairment": "Other impairments",
    "tax": "Tax",
    "dividends": "Dividends",
    "irb_shortfall": "IRB shortfall",
    "credit_rwa": "Credit RWA",
    "market_rwa": "Market RWA",
    "output_floor": "Output floor",
}
WATERFALL = Table(
    "Why CET1 and its ratio differ from the opening ones. A year's steps leave no remainder.",
    {
        **_KEYS,
        "step": Column("choice", "The cause. Its impairments leave out the catch-up.", (*CAUSES,)),
        "cet1": Column("signed_amount", "What it has added to CET1 since the opening."),
        "cet1_ratio": Column("ratio", "What it has added to the CET1 ratio."),
    },
    key=(*_KEYS, "step"),
)
IMPAIRMENTS = Table(
    "Each year's impairments, by segment. They are the same under every approach.",
    {
        **_of_results("bank_id", "counts_as_sme", "segment"),
        "year": _YEAR,
        "exposure": RESULTS["exposure"],
        "impairment": _IMPAIRMENT,
        "catch_up": _CATCH_UP,
    },
    key=("bank_id", "counts_as_sme", "segment", "year"),
)
FIT = Table(
    "The regression of G(default rate) on the macro figures.",
    {
        "term": Column("text", "The macro figure. Null for the constant.", reveals="column"),
        "slope": Column("number", "Its coefficient."),
        "standard_error": Column("number", "That of the coefficient."),
    },
)
REVERSE = Table(
    "The multiple of the scenario at which each bank first falls short.",
    {
        **_of_results("bank_id"),
        "approach": APPROACH,
        "outcome": Column(
            "choice", "already is at a severity of 0.", ("already", "reached", "never")
        ),
        "severity": Column("number", "It multiplies each bad year's z, profit_cut and lgd_add."),
        "year": _YEAR,
        **{name: PROJECTION.columns[name] for name in ("cet1_ratio", "cet1_required")},
    },
    key=("bank_id", "approach"),
)
PROJECTION_TABLES = {
    "projection": PROJECTION,
    "projection_waterfall": WATERFALL,
    "projection_impairments": IMPAIRMENTS,
    "projection_reverse": REVERSE,
    "projection_fit": FIT,
}
