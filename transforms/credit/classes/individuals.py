"""Individuals, whether retail or above its limit. CRR 123."""

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Case, Named
from sme_impact.transforms.credit.classes.private import MORTGAGE_CLASSES, Private
from sme_impact.transforms.credit.facts import MORTGAGE, REVOLVING, loans_to


class Individuals(Private):
    name = "individual"
    rows = loans_to(name)
    needs = "sa.individual"

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [
            (MORTGAGE, "sa.mortgage_individual"),
            *super().standardised(rules),
            (ALWAYS, "sa.individual"),
        ]

    def segments(self) -> Named:
        return [*MORTGAGE_CLASSES, (REVOLVING, "revolving"), (ALWAYS, "individual")]

    def sa_classes(self, rules: RuleSet) -> Named:
        if rules.figure("sa.individuals_are_retail"):
            return [(ALWAYS, "retail")]
        return super().sa_classes(rules)
