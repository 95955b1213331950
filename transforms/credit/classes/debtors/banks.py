"""Banks. CRR 119 to 121."""

from collections.abc import Callable, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import SCRA_GRADES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import IrbInputs
from sme_impact.transforms.credit.classes.debtors.institutions import Institutions
from sme_impact.transforms.credit.classes.debtors.sovereigns import PUBLIC_AND_BANKS_LGD
from sme_impact.transforms.credit.facts import loans_to
from sme_impact.transforms.credit.grades import RATED, STEP, by_place


class Banks(Institutions):
    name = needs = "bank"
    rows = loans_to(name)
    reads = ("sovereign_rating", "oecd", "country", "original_maturity", "scra_grade")
    basel1 = "basel1.bank"
    irb = IrbInputs(
        pd_floor=[(ALWAYS, "irb.pd_floor")],
        senior_lgd=PUBLIC_AND_BANKS_LGD,
        lgd_floor=[(ALWAYS, "lgd_floor.corporate")],
    )
    subordinated_apart = ALWAYS

    def standardised(self, rules: RuleSet) -> list[Case]:
        """Short claims and grades come first. Option 1 knows neither."""
        if rules.bank is None or rules.bank.option == 1:
            return super().standardised(rules)
        short = col("original_maturity") <= rules.bank.short_term
        short_rated = short | (col(rules.bank.short_by) <= rules.bank.short_term)
        return [
            (RATED & short_rated, "bank.short_rated", by_place(STEP)),
            (~RATED & short, "bank.short_scra", _by_grade(rules)),
            (~RATED & short, "bank.short_unrated"),
            *self.long_claims(rules),
        ]

    def long_claims(self, rules: RuleSet) -> list[Case]:
        graded = ~RATED if rules.figure("bank.option") == 2 else NEVER
        return [(graded, "bank.scra", _by_grade(rules)), *super().standardised(rules)]

    def finish_standardised(self, calc: Calculation) -> None:
        super().finish_standardised(calc)
        calc.add(weighed_by_grade=calc.applied("bank.scra", "bank.short_scra"))
        assumed = col("weighed_by_grade") & col("scra_grade").is_null()
        calc.flag("assumed_scra_grade", assumed)
        calc.cite("unsecured_weight", assumed, "assumptions.scra_grade")
        if (bank := calc.rules.bank) and bank.option == 2:
            long = ("rated", "unrated", "scra", "by_country", "country_unrated")
            taken_as_long = self.rows & calc.applied(*(f"bank.{name}" for name in long))
            may_be_short = (col("maturity") <= bank.short_term).fill_null(True)
            unknown = col("original_maturity").is_null()
            calc.flag("no_original_maturity", taken_as_long & may_be_short & unknown)

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        """A short claim on any bank has the lower weight."""
        return (col("maturity") > rules.basel1.short_term).fill_null(True)


def _by_grade(rules: RuleSet) -> Callable[[Sequence[float]], pl.Expr]:
    grade = col("scra_grade").fill_null(rules.assumptions.scra_grade).cast(pl.Enum(SCRA_GRADES))
    return by_place(grade.to_physical().cast(pl.Int64) + 1)
