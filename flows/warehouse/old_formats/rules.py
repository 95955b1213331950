"""The rule set of a run that was stored before some of today's keys existed."""

from collections.abc import Mapping
from typing import Any

from sme_impact.flows.config.rule_sets import nearest_built_in
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet

_MORTGAGE = {"fully_secured": False, "junior": None, "default_needs_value": False}
# How the releases without these keys weighed a loan, so that a run's figures can be explained.
_AS_WEIGHED: dict[str, dict[str, Any]] = {
    "retail": {
        "counts_unvalued": False,
        "counts_unsecured": False,
        "irb_counts_homes": False,
        "irb_granularity": True,
        "default_spreads": False,
    },
    "sa": {
        **dict.fromkeys(("zero_weight", "development", "income_producing", "let_homes")),
        "default_by_loan": False,
    },
    "residential": _MORTGAGE,
    "commercial": _MORTGAGE,
    "irb": {
        **dict.fromkeys(("lgd_receivables", "lgd_receivables_subordinated")),
        **dict.fromkeys(("lgd_physical", "lgd_physical_subordinated")),
        "receivables_cover": 1,
    },
    "lgd_floor": dict.fromkeys(("financial", "receivables", "physical")),
    "supporting_factor": {"development": True},
}
_NO_MITIGATION = {"method": None, "cover_of": "ead", "liens_after_haircut": False}
_OF_THE_LAW = ("sa.individuals_are_retail", *(key for key in KEYS if key.startswith("capital.")))
# Each could only switch a wrong reading back on.
_GONE = ("sme.consolidated", "basel1.fully_secured", "irb.revolving_cancellable")


def stored_rules(stored: Mapping[str, Any]) -> RuleSet:
    """From a manifest's `rules`, whichever release wrote them."""
    content = {
        name: dict(each) if isinstance(each, dict) else each for name, each in stored.items()
    }
    for key in _GONE:
        section, name = key.split(".")
        (content.get(section) or {}).pop(name, None)
    for section, figures in _AS_WEIGHED.items():
        if content.get(section):
            content[section] = figures | content[section]
    content["mitigation"] = content.get("mitigation") or _NO_MITIGATION
    if content.get("irb") and content.get("correlation"):
        content["irb"].setdefault("mortgage_class", content["correlation"].get("mortgage_for"))
    if (content.get("sa") or {}).get("provisioned_of") == "ead":
        content["sa"]["provisioned_of"] = "unsecured"
    _take_from_the_law(content)
    return RuleSet.model_validate(content)


def _take_from_the_law(content: dict[str, Any]) -> None:
    """No stored weight rests on these keys, so the run gets today's figures."""
    for key in _OF_THE_LAW:
        section, name = key.split(".")
        if content.get(section) and name not in content[section]:
            law = nearest_built_in(content, section)
            content[section][name] = law.figure(key)
            if key in law.sources:
                content["sources"] = content.get("sources", {}) | {key: law.sources[key]}
