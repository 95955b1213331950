"""The changes that may explain a bank's own RWA, and the tables of a reconciliation."""

from typing import Any, Literal

from pydantic import Field

from sme_impact.schemas.inputs.protections import LOAN
from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.rules.figures import Section
from sme_impact.schemas.table import Column, Table

# The causes that are no candidate's. Where several candidates fit, the cause names them all.
EQUAL, UNEXPLAINED = "equal", "unexplained"
NOT_REPORTED, OUT_OF_SCOPE = "not_reported", "out_of_scope"
OR = " or "


class Candidate(Section):
    """data/reconcile.toml says what each key means."""

    cause: str
    says: str
    where: str = "true"
    rules: dict[str, Any] = Field(default_factory=dict)
    row: dict[str, str] = Field(default_factory=dict)
    without: Literal["each"] | tuple[str, ...] = ()
    previous: bool = False
    approach: str | None = None
    times: float = 1


class Candidates(Section):
    candidate: list[Candidate]


_CAUSE = Column(
    "choice",
    "equal; the change that gives the bank's figure, or several joined by ' or '; "
    "unexplained; not_reported; or out_of_scope.",
)
_FIGURES = {
    "reported_rwa": Column("amount", "The bank's own RWA, in euros."),
    "rwa": Column("amount", "Our RWA under the bank's approach, in euros."),
    "difference": Column("signed_amount", "The bank's RWA less ours. Null if either is."),
}

TOTALS = Table(
    "The banks' own RWA beside ours, by bank and cause.",
    {
        "bank_id": RESULTS["bank_id"],
        "cause": _CAUSE,
        "exposures": Column("count", "The number of loans."),
        **_FIGURES,
        "gross_difference": Column("amount", "The sum of the differences, without their signs."),
    },
    key=("bank_id", "cause"),
)
LOANS = Table(
    "Each loan's reported RWA beside ours, with the cause of any difference.",
    {
        **LOAN,
        "borrower_id": RESULTS["borrower_id"],
        "approach": APPROACH,
        "segment": RESULTS["segment"],
        "ead": Column("amount", "Our exposure at default under that approach, in euros."),
        **_FIGURES,
        "cause": _CAUSE,
        "explanation": Column("text", "Each change that fits, in words.", reveals="text"),
        "flags": RESULTS["flags"],
        "file": RESULTS["file"],
        "line": RESULTS["line"],
    },
)
