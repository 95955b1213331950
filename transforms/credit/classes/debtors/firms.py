"""Firms: retail, SME or other corporate. CRR 122."""

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Case, Named
from sme_impact.transforms.credit.classes.debtors.private import MORTGAGE_CLASSES, Private
from sme_impact.transforms.credit.facts import MORTGAGE, SPECIALISED, loans_to
from sme_impact.transforms.credit.grades import RATED, STEP, by_place
from sme_impact.transforms.credit.retail import RETAIL, SME


class Firms(Private):
    name = "firm"
    rows = loans_to(name) & ~SPECIALISED
    reads: tuple[str, ...] = (*Private.reads, "turnover", "group_turnover", "sovereign_rating")
    needs = "sa.unrated"

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [
            (MORTGAGE & (SME | RETAIL), "sa.mortgage_sme"),
            *super().standardised(rules),
            (RATED, "sa.corporate", by_place(STEP)),
            (SME, "sa.unrated_sme"),
            (ALWAYS, "sa.unrated"),
        ]

    def segments(self) -> Named:
        by_size = [(RETAIL, "retail"), (SME, "sme_corporate"), (ALWAYS, "other_corporate")]
        return [*MORTGAGE_CLASSES, *by_size]
