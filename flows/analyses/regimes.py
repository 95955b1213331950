"""A stored run's register under every rule set."""

from dataclasses import replace

import polars as pl

from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition
from sme_impact.flows.config.rule_sets import built_in_names, load_rules
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.regimes import show
from sme_impact.reports.wording import rules_date_in_words
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.results import APPROACH, RESULTS
from sme_impact.schemas.outputs.tables import SIZE
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import Column, Table
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.regimes import left_out, regime_table, tally_regimes
from sme_impact.transforms.weigh import INPUTS

AS_RUN = "as_run"
MOST_VALUES = 10_000  # Of --by. Each has a row for every rule set and approach.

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


@analysis("From Basel I to CRR3", keeps={"regimes": REGIMES}, show=show, order=20)
def regimes(run: StoredRun, *, by: By = None) -> Outcome:
    """Weigh a run's register under every rule set, from Basel I to CRR3.

    It takes the loans that all of them weigh, each in the segment that the run gave it.
    """
    column, rule_sets = by_column(run, by, MOST_VALUES), _rule_sets(run.rules)
    contexts = {
        name: replace(context_of(run, rules), labelled=False) for name, rules in rule_sets.items()
    }
    read = [*INPUTS, PROTECTIONS, "segment"]
    sums = pl.concat(each_partition(run, lambda rows: tally_regimes(rows, contexts), read, column))
    names = list(contexts)
    number, exposure = left_out(sums, names[0])
    about = {
        "with_el": [n for n, rules in rule_sets.items() if rules.irb and rules.irb.covers_el],
        "when": rules_date_in_words(run.manifest.as_of, run.manifest.rules_date),
        "left_out": {"exposures": number, "exposure": exposure},
    }
    table = regime_table(sums, names, "segment")
    return Outcome(
        regime_table(sums, names, BY) if by else table, {"regimes": table}, about, column
    )


def _rule_sets(own: RuleSet) -> dict[str, RuleSet]:
    """The built-in ones in the order of history, then the run's own if it is none of them."""
    rule_sets = {name: load_rules(name) for name in built_in_names()}
    as_written = own.name in rule_sets and not own.overrides  # If perhaps by an earlier release.
    if not as_written and not any(map(own.has_figures_of, rule_sets.values())):
        rule_sets[AS_RUN] = own
    return rule_sets
