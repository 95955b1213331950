"""What a reform changes, measure by measure."""

from typing import Literal

from pydantic import Field

from sme_impact.schemas.analyses.solvency import SOLVENCY, SOLVENCY_YEARS
from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.rules.figures import Section
from sme_impact.schemas.table import Column, Table

OPENING, SCOPE, CLOSING = "opening", "scope", "closing"
PORTFOLIOS = {"sme": "SME loans", "study": "the study's SME portfolio", "all": "all loans"}


class Measure(Section):
    """An entry of data/provisions.toml: what users know as a provision of a reform."""

    title: str
    keys: tuple[str, ...]
    level: Literal["loan", "capital", "bank"] = "loan"
    columns: tuple[str, ...] = ()
    opens: str | None = None
    with_: tuple[str, ...] = Field((), alias="with")


IMPACT = Table(
    "The change from one rule set to another. The steps add up to closing less opening.",
    {
        "bank_id": RESULTS["bank_id"],
        "approach": APPROACH,
        "step": Column("choice", "opening; a provision; scope; or closing."),
        "rwa": Column("signed_amount", "RWA at either end, or the step's effect in sequence."),
        "capital": Column("signed_amount", "The same, at the minimum ratio."),
        "rwa_alone": Column("signed_amount", "The provision's effect if no other is applied."),
        "drawn": Column("amount", "What is drawn on the loans, the same at every step."),
        "basis_points": Column("number", "The yearly cost of that capital, over drawn."),
        "source": Column("text", "The articles behind the figures that change.", reveals="source"),
    },
    key=("bank_id", "approach", "step"),
)

IMPACT_BANKS = Table(
    "Each bank's capital ratios on either side of that change.",
    {"side": Column("choice", "Before or after.", (OPENING, CLOSING)), **SOLVENCY.columns},
    key=("side", *SOLVENCY.key),
)

IMPACT_YEARS = Table(
    "The closing side, in each year of the output floor's transition.",
    SOLVENCY_YEARS.columns,
    key=SOLVENCY_YEARS.key,
)

IMPACT_EQUITY = Table(
    "All equity holdings, whatever the portfolio, in each year of their transition.",
    {
        "year": SOLVENCY_YEARS.columns["year"],
        "bank_id": RESULTS["bank_id"],
        "approach": APPROACH,
        "drawn": Column("amount", "Their book value."),
        "rwa_before": Column("amount", "Their RWA on the opening side."),
        "rwa": Column("amount", "Their RWA on the closing side, on the year's last day."),
        "capital": Column("signed_amount", "The change, at the minimum ratio."),
    },
    key=("year", "bank_id", "approach"),
)
