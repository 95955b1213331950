"""What several reference dates say together, and what several banks say of one borrower."""

from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.outputs.tables import SIZE
from sme_impact.schemas.table import Column, Table

EXIT = "exit"
LEVEL = 0.05  # A test rejects below this p_value.

_GRADE = Column("text", "The grade, or band of PD, at the start.", reveals="grade")
_INTERVAL = {
    "low": Column("rate", "The low end of that rate's 95% Jeffreys interval."),
    "high": Column("rate", "Its high end."),
}

TREND = Table(
    "The weighted loans at each reference date, under one rule set.",
    {
        "as_of": Column("date", "The reference date."),
        "bank_id": RESULTS["bank_id"],
        "approach": APPROACH,
        **SIZE,
        "rwa": Column("amount", "Risk-weighted assets, in euros."),
        "risk_weight": Column("ratio", "RWA over exposure."),
        "capital": Column("amount", "The minimum ratio times RWA."),
        "in_default": Column("amount", "The exposure in default, in euros."),
        "default_share": Column("ratio", "That over exposure."),
    },
    key=("as_of", "bank_id", "approach"),
)

MIGRATION = Table(
    "Where the borrowers of each grade were a year later, over all cohorts.",
    {
        "from_grade": _GRADE,
        "to_grade": Column("text", "That at the end; or default, or exit.", reveals="grade"),
        "borrowers": Column("count", "The borrowers that made this move, each at one bank."),
        "share": Column("rate", "Their share of those that started in the grade."),
        **_INTERVAL,
    },
    key=("from_grade", "to_grade"),
)

BACKTEST = Table(
    "Each grade's PD against its observed defaults, over cohorts that do not overlap.",
    {
        "grade": _GRADE,
        "borrowers": Column("count", "Those performing at the start, each at one bank."),
        "defaults": Column("count", "Those of them that defaulted within the year."),
        "pd": Column("rate", "Their mean PD at the start."),
        "default_rate": Column("rate", "Defaults over borrowers."),
        **_INTERVAL,
        "p_value": Column("rate", "Of the Jeffreys test. A small one says that the PD is too low."),
        "auc": Column("rate", "How well the PDs rank these borrowers. 0.5 is chance."),
        "rwa": Column("amount", "The RWA of such loans at the last date."),
        "rwa_observed": Column("amount", "The same, with PDs scaled by default_rate over pd."),
    },
    key=("grade",),
)

PEERS = Table(
    "Each bank's PDs against those that other banks give the same borrowers.",
    {
        "bank_id": RESULTS["bank_id"],
        "borrowers": Column(
            "count", "Its performing borrowers that have a PD at another bank too."
        ),
        "pd": Column("rate", "Its mean PD for them."),
        "peer_pd": Column("rate", "The other banks' mean PD for them."),
        "median_ratio": Column("ratio", "The median of its PD over theirs."),
        "lower": Column("count", "The borrowers for which its PD is below theirs."),
        "higher": Column("count", "Those for which it is above."),
        "p_value": Column("rate", "Of the sign test. A small one says that it is always lower."),
        "rwa": Column("amount", "The RWA of its loans to them."),
        "rwa_at_peers": Column("amount", "The same, at the other banks' PDs."),
    },
    key=("bank_id",),
)

PEER_BORROWERS = Table(
    "The borrowers whose PD at a bank is worth most RWA against the other banks'.",
    {
        **{name: RESULTS[name] for name in ("borrower_id", "bank_id")},
        "pd": Column("rate", "The PD of its largest loan at this bank."),
        "peer_pd": Column("rate", "The mean of that over the other banks."),
        **{name: PEERS.columns[name] for name in ("rwa", "rwa_at_peers")},
    },
    key=("borrower_id", "bank_id"),
)
# Why a bank's risk weight differs from the system's, each with its label.
GAPS = {
    "mix": "Mix",
    "approach": "Approach",
    "pd": "PD",
    "lgd": "LGD",
    "maturity": "Maturity",
    "cover": "Cover",
}
PEER_WEIGHTS = Table(
    "Each bank's risk weight, over all that is weighed, beside the system's.",
    {
        **{name: RESULTS[name] for name in ("bank_id", "exposure")},
        "risk_weight": Column("ratio", "Its RWA over its exposure."),
        "system_weight": Column("ratio", "The same, of all banks together."),
    },
    key=("bank_id",),
)
PEER_GAPS = Table(
    "A bank's steps add up to its risk weight less the system's.",
    {
        "bank_id": RESULTS["bank_id"],
        "step": Column("choice", "What sets it apart.", tuple(GAPS)),
        "risk_weight": Column("ratio", "What that adds to its weight."),
    },
    key=("bank_id", "step"),
)
PEER_TABLES = {
    "peers": PEERS,
    "peer_borrowers": PEER_BORROWERS,
    "peer_weights": PEER_WEIGHTS,
    "peer_gaps": PEER_GAPS,
}
