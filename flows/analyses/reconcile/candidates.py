"""The candidates of data/reconcile.toml, made ready for one run."""

from collections.abc import Iterator
from dataclasses import replace

from sme_impact.flows.analyses.reweighing import context_of
from sme_impact.flows.config.rule_sets import preceding, with_overrides
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.reconcile import Candidate, Candidates
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet
from sme_impact.transforms.reconcile.changes import Trial
from sme_impact.transforms.weigh import Context


def trials(run: StoredRun, context: Context, candidates: Candidates) -> Iterator[Trial]:
    """Those that can change anything under the run's rules."""
    for each in candidates.candidate:
        if each.previous:
            if previous := preceding(run.rules):
                named = each.model_copy(update={"says": f"{each.says}, {previous.name}"})
                yield Trial(named, context_of(run, previous))
        elif not (each.rules or each.row or each.without):
            yield Trial(each)
        elif rules := _changed(run.rules, each):
            yield Trial(each, replace(context, rules=rules))


def _changed(rules: RuleSet, candidate: Candidate) -> RuleSet | None:
    if any(rules.figure(key.split(".")[0]) is None for key in candidate.rules):
        return None
    figures = {
        key: figure
        for pattern, figure in candidate.rules.items()
        for key in KEYS
        if pattern in (key, f"{key.split('.')[0]}.*")
    }
    changed = with_overrides(rules, figures)
    same = all(changed.figure(key) == rules.figure(key) for key in figures)
    return None if same and not (candidate.row or candidate.without) else changed
