"""Public bodies, and regional and local governments. CRR 115 and 116."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import IrbInputs
from sme_impact.transforms.credit.classes.debtors.institutions import Institutions
from sme_impact.transforms.credit.classes.debtors.sovereigns import PUBLIC_AND_BANKS_LGD
from sme_impact.transforms.credit.countries import IN_EU
from sme_impact.transforms.credit.facts import DEFAULTED_SA, DOMESTIC, loans_to

# A row that names no country, and says that the currency is its own, is taken to be in the EU.
_DOMESTIC = IN_EU.fill_null(True) & DOMESTIC


class PublicSector(Institutions):
    name = needs = "public_sector"
    rows = loans_to(name)
    reads: tuple[str, ...] = ("sovereign_rating", "oecd", "country", "original_maturity")
    basel1 = "basel1.public_sector"
    irb = IrbInputs(
        pd_floor=[(ALWAYS, "irb.pd_floor_public_sector"), (ALWAYS, "irb.pd_floor")],
        senior_lgd=PUBLIC_AND_BANKS_LGD,
        lgd_floor=[(ALWAYS, "lgd_floor.public_sector"), (ALWAYS, "lgd_floor.corporate")],
    )

    def standardised(self, rules: RuleSet) -> list[Case]:
        listed = rules.figure("public_sector.equivalent")
        elsewhere = NEVER if listed is None else ~IN_EU & ~col("country").is_in(listed)
        longest = pl.lit(rules.figure("public_sector.short_term"), pl.Float64)
        return [
            (elsewhere, "public_sector.elsewhere"),
            (col("original_maturity") <= longest, "public_sector.short"),
            *super().standardised(rules),
        ]

    def finish_standardised(self, calc: Calculation) -> None:
        super().finish_standardised(calc)
        for weight, test in (("elsewhere", "equivalent"), ("short", "short_term")):
            calc.cite(
                "unsecured_weight", calc.applied(f"public_sector.{weight}"), f"public_sector.{test}"
            )

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        return ALWAYS


class RegionalGovernments(Institutions):
    name = needs = "regional_government"
    rows = loans_to(name)
    reads = ("sovereign_rating", "oecd", "country", "domestic_currency")
    basel1, irb = PublicSector.basel1, PublicSector.irb

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [(_DOMESTIC, "regional_government.domestic"), *super().standardised(rules)]

    def finish_standardised(self, calc: Calculation) -> None:
        super().finish_standardised(calc)
        if (lowest := calc.rules.figure("regional_government.domestic")) is not None:
            heavier = self.rows & ~DEFAULTED_SA & (col("unsecured_weight") > lowest)
            calc.flag("no_domestic_currency", heavier & _DOMESTIC.is_null())

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        return ALWAYS
