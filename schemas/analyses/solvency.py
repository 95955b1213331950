"""Each bank's capital ratios."""

from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.table import Column, Table

# The parts of the change in required capital from Basel I, each with its label.
CHANGES = {
    "change_retail": "Retail",
    "change_corporate": "Corporate",
    "change_other_credit": "Other credit",
    "change_operational": "Operational",
    "change_floor": "Floor",
    "change_market": "Market",
}

SOLVENCY = Table(
    "Each bank's capital ratios under each approach. Amounts are in euros.",
    {
        "bank_id": RESULTS["bank_id"],
        "approach": APPROACH,
        "credit_rwa": Column("amount", "The run's RWA plus other_rwa."),
        "market_rwa": Column(
            "amount", "RWA for market risk: from its positions, or else as given."
        ),
        "operational_rwa": Column("amount", "12.5 times the charge for operational risk."),
        "operational_method": Column("choice", "Its method.", ("none", "bia", "tsa", "sma")),
        "floor_rwa": Column("amount", "What the output floor adds."),
        "floor_binds": Column("boolean", "Whether it adds anything."),
        "total_rwa": Column("amount", "All RWA, after the output floor."),
        "own_funds": Column("signed_amount", "Total capital, before the IRB shortfall or excess."),
        "tier1": Column("signed_amount", "Tier 1 capital, before the IRB shortfall."),
        "el": Column("amount", "Expected loss. Null under SA."),
        "provisions": Column("amount", "The provisions that are set against it."),
        "irb_shortfall": Column("amount", "Expected loss beyond them, which comes off capital."),
        "irb_excess": Column("amount", "Provisions beyond it, as far as they count in Tier 2."),
        "ratio": Column("ratio", "Total capital after that shortfall and excess, over total RWA."),
        "tier1_ratio": Column("ratio", "Tier 1 less its part of the shortfall, over total RWA."),
        "surplus": Column("signed_amount", "Total capital beyond the minimum."),
        "tier1_surplus": Column("signed_amount", "Tier 1 capital beyond its minimum."),
        "required_basel1": Column("amount", "The capital that Basel I would require."),
        "required": Column("amount", "The capital that total RWA requires."),
        "change": Column("signed_amount", "required less required_basel1."),
        **{
            name: Column("signed_amount", f"The part of that change under “{label}”.")
            for name, label in CHANGES.items()
        },
        "cet1": Column("signed_amount", "Common equity Tier 1, before the IRB shortfall."),
        "cet1_ratio": Column("ratio", "That less Tier 1's part of the shortfall, over total RWA."),
        "cet1_surplus": Column("signed_amount", "Common equity Tier 1 beyond its minimum."),
        "overall_ratio": Column("ratio", "The minimum, plus the bank's Pillar 2 and buffers."),
        "tier1_overall_ratio": Column("ratio", "The same for Tier 1, with its part of Pillar 2."),
        "cet1_overall_ratio": Column("ratio", "The same for CET1."),
        "overall_surplus": Column(
            "signed_amount", "The least that any tier has beyond its minimum, Pillar 2 and buffers."
        ),
        "leverage_ratio": Column("ratio", "Tier 1 less the shortfall, over leverage_exposure."),
        "leverage_surplus": Column("signed_amount", "Tier 1 beyond the leverage ratio's minimum."),
        "reported_market_rwa": Column("amount", "The market_rwa of the banks file."),
    },
    key=("bank_id", "approach"),
)

SOLVENCY_YEARS = Table(
    "The same, under the rules of each year's last day.",
    {"year": Column("count", "The year."), **SOLVENCY.columns},
    key=("year", *SOLVENCY.key),
)
SOLVENCY_TABLES = {"solvency": SOLVENCY, "solvency_years": SOLVENCY_YEARS}
