"""Units in funds: by what the fund holds or may hold, as the bank has worked it out. CRR 132."""

from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.facts import KIND

_GIVEN = col("fund_weight")


class Funds(AssetClass):
    name = needs = "fund"
    rows = KIND.eq(name)
    reads = ("fund_weight", "fund_third_party")
    basel1 = "basel1.other"

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [(ALWAYS, "fund.fallback")]

    def finish_standardised(self, calc: Calculation) -> None:
        most = calc.rules.figure("fund.fallback")
        calc.adjust(
            "unsecured_weight",
            (
                col("fund_third_party"),
                "fund.third_party",
                lambda by: (_GIVEN * by).clip(None, most),
            ),
            (ALWAYS, "fund.fallback", lambda _: _GIVEN.clip(None, most)),
            among=self.rows & _GIVEN.is_not_null(),
        )
        calc.flag("no_fund_weight", self.rows & _GIVEN.is_null())
