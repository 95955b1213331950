"""One register under every rule set."""

from sme_impact.schemas.columns import Column
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.outputs.tables import APPROACH, SIZE
from sme_impact.schemas.table import Table

REGIMES = Table(
    "The run's loans under each rule set, in the segments that the run gave them.",
    {
        "rules": Column("choice", "A built-in rule set, or as_run for the run's own."),
        "segment": RESULTS["segment"],
        "approach": APPROACH,
        **SIZE,
        "rwa": Column("amount", "Risk-weighted assets, in euros."),
        "risk_weight": Column("ratio", "RWA over exposure."),
        "rwa_with_el": Column("amount", "RWA plus 12.5 times the expected loss that they omit."),
    },
    key=("rules", "segment", "approach"),
)
