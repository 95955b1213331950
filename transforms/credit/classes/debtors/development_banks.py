"""Multilateral development banks. Those that the law lists count as states. CRR 117 and 147(3)."""

from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Case
from sme_impact.transforms.credit.classes.asset_class import IrbInputs
from sme_impact.transforms.credit.classes.debtors.institutions import Institutions
from sme_impact.transforms.credit.classes.debtors.sovereigns import PUBLIC_AND_BANKS_LGD
from sme_impact.transforms.credit.facts import loans_to

_LISTED = col("qualifying_mdb").fill_null(False)


class DevelopmentBanks(Institutions):
    name = needs = "development_bank"
    rows = loans_to(name)
    reads = ("sovereign_rating", "qualifying_mdb")
    basel1 = "basel1.development_bank"
    irb = IrbInputs(
        pd_floor=[(_LISTED, "irb.pd_floor_sovereign"), (ALWAYS, "irb.pd_floor")],
        senior_lgd=PUBLIC_AND_BANKS_LGD,
        lgd_floor=[(~_LISTED, "lgd_floor.corporate")],
        as_sovereign=_LISTED,
    )

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [(_LISTED, "development_bank.qualifying"), *super().standardised(rules)]
