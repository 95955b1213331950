"""Banks, public bodies and development banks: weighed by their own rating, or their country's."""

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.facts import DEFAULTED_SA
from sme_impact.transforms.credit.grades import BY_COUNTRY, COUNTRY_STEP, RATED, STEP, by_place


class Institutions(AssetClass):
    """Each has a section of the rules under its own name."""

    def standardised(self, rules: RuleSet) -> list[Case]:
        by_own_rating: list[Case] = [
            (RATED, f"{self.name}.rated", by_place(STEP)),
            (ALWAYS, f"{self.name}.unrated"),
        ]
        return [
            *(by_own_rating if rules.figure(f"{self.name}.option") == 2 else ()),
            (COUNTRY_STEP.is_not_null(), f"{self.name}.by_country", by_place(COUNTRY_STEP)),
            (ALWAYS, f"{self.name}.country_unrated"),
        ]

    def finish_standardised(self, calc: Calculation) -> None:
        unrated = calc.applied(f"{self.name}.country_unrated")
        calc.flag("no_sovereign_rating", unrated)
        calc.cite("unsecured_weight", self.rows & ~DEFAULTED_SA, f"{self.name}.option")
        calc.add(weighed_by_country=BY_COUNTRY | unrated | calc.applied(f"{self.name}.by_country"))
