"""The steps that lead from one run's RWA to another's."""

from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.table import Column, Table

OPENING, CLOSING = "opening", "closing"

# In the order in which the changes are made, each with its label.
STEPS = {
    OPENING: "Opening",
    "restated": "Stored figures restated",
    "rules": "Rules and assumptions",
    "ended": "Loans ended",
    "rejected": "Rejected in one run",
    "unmatched": "Loans with no identifier",
    "groups": "Borrowers regrouped",
    "new": "New loans",
    "exchange_rates": "Exchange rates",
    "amounts": "Amounts",
    "retail_limit": "Across the retail limit",
    "defaults": "Defaults and cures",
    "rating": "Rating and PD",
    "lgd": "LGD",
    "maturity": "Maturity",
    "turnover": "Turnover",
    "protections": "Guarantees and collateral",
    "approach": "Change of approach",
    "other": "The rest",
    CLOSING: "Closing",
}

# A loan that names no borrower is its own, and only then has an `exposure_id` here.
BORROWER = ("bank_id", "borrower_id", "exposure_id")


_STEP = {
    "approach": APPROACH,
    "step": Column("choice", "The change, or the opening or closing figure.", tuple(STEPS)),
    "rwa": Column("signed_amount", "What it adds to RWA, in euros."),
}

MOVEMENT_TABLES = {
    "movement": Table(
        "Why RWA moved since an earlier run, by bank and segment.",
        {"bank_id": RESULTS["bank_id"], "segment": RESULTS["segment"], **_STEP},
        key=("bank_id", "segment", "approach", "step"),
    ),
    "movement_borrowers": Table(
        "The same steps for the borrowers whose RWA moved most.",
        {
            "bank_id": RESULTS["bank_id"],
            "borrower_id": RESULTS["borrower_id"],
            "exposure_id": Column("text", "The loan, if it names no borrower.", reveals="loan"),
            **_STEP,
        },
        key=(*BORROWER, "approach", "step"),
    ),
}
