"""Public bodies. CRR 116."""

import polars as pl

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS
from sme_impact.transforms.credit.classes.asset_class import IrbInputs
from sme_impact.transforms.credit.classes.institutions import Institutions
from sme_impact.transforms.credit.classes.sovereigns import PUBLIC_AND_BANKS_LGD
from sme_impact.transforms.credit.facts import loans_to


class PublicSector(Institutions):
    name = needs = "public_sector"
    rows = loans_to(name)
    reads = ("sovereign_rating", "oecd")
    basel1 = "basel1.public_sector"
    irb = IrbInputs(
        pd_floor=[(ALWAYS, "irb.pd_floor_public_sector"), (ALWAYS, "irb.pd_floor")],
        senior_lgd=PUBLIC_AND_BANKS_LGD,
        lgd_floor=[(ALWAYS, "lgd_floor.public_sector"), (ALWAYS, "lgd_floor.corporate")],
    )

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        return ALWAYS
