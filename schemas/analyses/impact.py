"""What a reform changes, measure by measure."""

from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from sme_impact import data
from sme_impact.schemas.analyses.solvency import SOLVENCY, SOLVENCY_YEARS
from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.rules.figures import Section
from sme_impact.schemas.table import Column, Columns, Table

OPENING, SCOPE, SCHEME, CLOSING = "opening", "scope", "guarantee_scheme", "closing"
PORTFOLIOS = {"sme": "SME loans", "study": "the study's SME portfolio", "all": "all loans"}
UNNAMED = "unnamed"
# The options that make a question. The others only say how to answer it.
QUESTION = ("from_", "to", "overrides", "guarantee")


class Measure(Section):
    """An entry of data/provisions.toml: what users know as a provision of a reform."""

    title: str
    plain: str
    is_subject: bool = False
    about: str
    keys: tuple[str, ...]
    level: Literal["loan", "capital", "bank", "liquidity"] = "loan"
    columns: tuple[str, ...] = ()
    opens: str | None = None
    with_: tuple[str, ...] = Field((), alias="with")


@cache
def load_measures() -> dict[str, Measure]:
    """In the order in which `impact` applies them."""
    return {name: Measure(**each) for name, each in data.load("provisions").items()}


class Reform(Section):
    """The options of `impact` that one reform has to itself."""

    from_: str | Path | None = None
    to: str | Path | None = None
    overrides: list[str] | dict[str, Any] | None = None
    portfolio: str | None = None
    where: list[str] | str | dict[str, Any] | None = None
    guarantee: float | None = None
    guarantee_where: list[str] | str | dict[str, Any] | None = None
    guarantee_budget: float | None = None
    cost_of_capital: float | None = None
    banks: str | Path | None = None
    positions: str | Path | None = None
    rules_date: date | str | None = None
    title: str | None = None
    paragraph: str | None = None
    listed: bool = False  # It came with a whole list, and goes once that list lacks it.


def _of_reforms(meaning: str, columns: Columns, key: tuple[str, ...]) -> Table:
    named = Column("text", f"The reform's name, or {UNNAMED}.", reveals="reform")
    return Table(meaning, {**columns, "reform": named}, key=("reform", *key))


_BANK_APPROACH = {"bank_id": RESULTS["bank_id"], "approach": APPROACH}

IMPACT = _of_reforms(
    "The change that each reform makes. Its steps add up to closing less opening.",
    {
        **_BANK_APPROACH,
        "step": Column("choice", "opening; a provision; scope; guarantee_scheme; or closing."),
        "rwa": Column("signed_amount", "RWA at either end, or the step's effect in sequence."),
        "capital": Column("signed_amount", "The same, at the minimum ratio."),
        "rwa_alone": Column("signed_amount", "The provision's effect if no other is applied."),
        "drawn": Column("amount", "What is drawn on the loans, the same at every step."),
        "basis_points": Column("number", "The yearly cost of that capital, over drawn."),
        "source": Column("text", "The articles behind the figures that change.", reveals="source"),
        "capital_in_full": Column(
            "amount", "At either end, the capital once transitions are over."
        ),
    },
    ("bank_id", "approach", "step"),
)

IMPACT_BANKS = _of_reforms(
    "Each bank's capital ratios on either side of that change.",
    {"side": Column("choice", "Before or after.", (OPENING, CLOSING)), **SOLVENCY.columns},
    ("side", *SOLVENCY.key),
)

IMPACT_YEARS = _of_reforms(
    "The closing side, in each year of the output floor's transition.",
    SOLVENCY_YEARS.columns,
    SOLVENCY_YEARS.key,
)

IMPACT_EQUITY = _of_reforms(
    "All equity holdings, whatever the portfolio, in each year of their transition.",
    {
        "year": SOLVENCY_YEARS.columns["year"],
        **_BANK_APPROACH,
        "drawn": Column("amount", "Their book value."),
        "rwa_before": Column("amount", "Their RWA on the opening side."),
        "rwa": Column("amount", "Their RWA on the closing side, on the year's last day."),
        "capital": Column("signed_amount", "The change, at the minimum ratio."),
    },
    ("year", "bank_id", "approach"),
)

IMPACT_GUARANTEES = _of_reforms(
    "What a state's guarantee scheme frees at each bank, and what it costs.",
    {
        **_BANK_APPROACH,
        "exposures": Column("count", "The loans that it guarantees."),
        "guaranteed": Column("amount", "The amount guaranteed, of drawn and undrawn."),
        "expected_loss": Column("amount", "The state's expected loss a year, on loans with a PD."),
        "capital_freed": Column("signed_amount", "The fall in minimum capital, before any floor."),
    },
    ("bank_id", "approach"),
)

IMPACT_TABLES = {
    "impact": IMPACT,
    "impact_banks": IMPACT_BANKS,
    "impact_years": IMPACT_YEARS,
    "impact_equity": IMPACT_EQUITY,
    "impact_guarantees": IMPACT_GUARANTEES,
}
