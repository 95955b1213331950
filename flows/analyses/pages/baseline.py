"""A run's summary tables against another rule set: by default, the one that its own follows."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from sme_impact.flows.analyses.reweighing import context_of, correction, each_partition
from sme_impact.flows.config.rule_sets import load_rules, preceding
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.summaries.baseline import against_baseline, tally_baseline
from sme_impact.transforms.summaries.portfolio import Tables
from sme_impact.transforms.weigh import register_of, weigh

# A run's report and then its terminal ask for the same sums, which take a pass over its loans.
_last: dict[tuple[str, str], pl.DataFrame] = {}


def baseline_of(run: StoredRun, given: str | Path | None = None) -> RuleSet | None:
    """None stands for Basel I, whose figures every run has stored."""
    rules = load_rules(given) if given else preceding(run.rules)
    if rules is None or (rules.name == "basel1" and given in (None, "basel1")):
        return None
    if correction(run) is None:
        return rules
    if given:
        raise UsageError(
            f"Figures of run {run.run_id} have since been corrected, which would pass for a "
            "difference from the baseline. Run its files again, or use `sme-impact impact`."
        )
    return None


def baseline_tables(run: StoredRun, tables: Tables, rules: RuleSet) -> dict[str, pl.DataFrame]:
    key = (f"{run.run_id} {run.manifest.started_at}", rules.model_dump_json())
    if (sums := _last.get(key)) is None:
        context = replace(context_of(run, rules), labelled=False)
        parts = each_partition(
            run, lambda rows: tally_baseline(rows, weigh(register_of(rows), context))
        )
        _last.clear()
        sums = _last[key] = pl.concat(parts)
    return against_baseline(tables, sums)
