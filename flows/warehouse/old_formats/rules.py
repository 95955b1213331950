"""The rule set of a run that was stored before some of today's keys existed."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from sme_impact.flows.config.rule_sets import built_in_names, lacking_keys, nearest_built_in
from sme_impact.schemas.rules.rule_set import RuleSet

# Each could only switch a wrong reading back on.
_GONE = ("sme.consolidated", "basel1.fully_secured", "irb.revolving_cancellable")
# The sections that came together. All but the first are for rules that have SA.
_TREASURY = (
    *("market", "market_model", "liquidity", "hqla", "outflow", "inflow"),
    *("asf", "rsf", "asf_simplified", "rsf_simplified"),
)


def stored_rules(stored: Mapping[str, Any]) -> RuleSet:
    """From a manifest's `rules`. What they lack is as the nearest built-in rule set has it."""
    content = deepcopy(dict(stored))
    sources = content.setdefault("sources", {})
    for key in _GONE:
        section, name = key.split(".")
        (content.get(section) or {}).pop(name, None)
        sources.pop(key, None)
    if (content.get("sa") or {}).get("provisioned_of") == "ead":
        content["sa"]["provisioned_of"] = "unsecured"
    of_first_release = "mitigation" not in stored and stored.get("name") in built_in_names()
    if of_first_release and "retail.counts_above_value" not in stored["overrides"]:
        del content["retail"]["counts_above_value"]  # It had this wrong under basel2.
    if "market" not in stored:
        nearest = nearest_built_in(stored)
        added = _TREASURY if content.get("sa") else _TREASURY[:1]
        content |= nearest.model_dump(include={*added})
        sources |= {
            key: cited for key, cited in nearest.sources.items() if key.split(".")[0] in added
        }
    for key, figure in lacking_keys(content).items():
        section, _, name = key.partition(".")
        if name:
            sources[key] = nearest_built_in(stored, section).cite(key)
            content.setdefault(section, {})[name] = figure
    return RuleSet.model_validate(content)
