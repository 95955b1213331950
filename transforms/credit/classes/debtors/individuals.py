"""Individuals, whether retail or above its limit. CRR 123."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case, Named
from sme_impact.transforms.credit.classes.debtors.private import MORTGAGE_CLASSES, Private
from sme_impact.transforms.credit.facts import MORTGAGE, REVOLVING, loans_to
from sme_impact.transforms.credit.retail import RETAIL


class Individuals(Private):
    name = "individual"
    rows = loans_to(name)
    reads = (*Private.reads, "salary_backed", "income_mismatch", "original_maturity")
    needs = "sa.individual"

    def standardised(self, rules: RuleSet) -> list[Case]:
        # The loan is at least as long as what is left of it.
        longest = pl.lit(rules.figure("sa.salary_term"), pl.Float64)
        too_long = (pl.coalesce("original_maturity", "maturity") > longest).fill_null(False)
        return [
            (col("salary_backed") & RETAIL & ~too_long, "sa.salary_backed"),
            (MORTGAGE, "sa.mortgage_individual"),
            *super().standardised(rules),
            (ALWAYS, "sa.individual"),
        ]

    def finish_standardised(self, calc: Calculation) -> None:
        calc.cite("unsecured_weight", self.rows & calc.marked("salary_backed"), "sa.salary_term")

    def segments(self) -> Named:
        return [*MORTGAGE_CLASSES, (REVOLVING, "revolving"), (ALWAYS, "individual")]

    def sa_classes(self, rules: RuleSet) -> Named:
        if rules.figure("sa.individuals_are_retail"):
            return [(ALWAYS, "retail")]
        return super().sa_classes(rules)
