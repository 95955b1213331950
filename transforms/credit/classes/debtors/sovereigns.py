"""Central governments and central banks. CRR 114."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import AssetClass, IrbInputs
from sme_impact.transforms.credit.countries import IN_EU
from sme_impact.transforms.credit.facts import DOMESTIC, ZERO_WEIGHT, loans_to
from sme_impact.transforms.credit.grades import BY_COUNTRY, COUNTRY_STEP, RATED, STEP, by_place

PUBLIC_AND_BANKS_LGD = ((ALWAYS, "irb.lgd_financial"), (ALWAYS, "irb.lgd"))


class Sovereigns(AssetClass):
    name = needs = "sovereign"
    rows = loans_to(name)
    reads = ("sovereign_rating", "oecd", "country", "domestic_currency")
    basel1 = "basel1.sovereign"
    irb = IrbInputs(
        pd_floor=[(ALWAYS, "irb.pd_floor_sovereign")],
        senior_lgd=PUBLIC_AND_BANKS_LGD,
        lgd_floor=[],
        as_sovereign=ALWAYS,
    )

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [
            (RATED, "sovereign.rated", by_place(STEP)),
            (COUNTRY_STEP.is_not_null(), "sovereign.rated", by_place(COUNTRY_STEP)),
            (ALWAYS, "sovereign.unrated"),
        ]

    def finish_standardised(self, calc: Calculation) -> None:
        unrated = ~RATED & calc.applied("sovereign.rated", "sovereign.unrated")
        calc.add(weighed_by_country=BY_COUNTRY | unrated)
        if calc.rules.figure("sa.zero_weight") is not None:
            unknown = (IN_EU & DOMESTIC).is_null()
            weighed = calc.applied("sovereign.rated", "sovereign.unrated") & (
                col("unsecured_weight") > 0
            )
            calc.flag("no_domestic_currency", weighed & unknown)

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        return ~ZERO_WEIGHT
