"""Covered bonds: by their own rating, or else by their issuer's weight. CRR 129."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case, look_up
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.classes.debtors.banks import Banks
from sme_impact.transforms.credit.facts import COVERED_BOND, DEFAULTED_SA, weighs_zero_by_law
from sme_impact.transforms.credit.grades import ISSUE_RATED, STEP, by_place

_ISSUER = Banks()


class CoveredBonds(AssetClass):
    name = needs = "covered_bond"
    rows = COVERED_BOND
    reads = Banks.reads
    basel1 = Banks.basel1
    irb = Banks.irb._replace(senior_lgd=[(ALWAYS, "covered_bond.lgd"), *Banks.irb.senior_lgd])

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [(ISSUE_RATED, "covered_bond.rated", by_place(STEP)), *_ISSUER.long_claims(rules)]

    def finish_standardised(self, calc: Calculation) -> None:
        """From the issuer's weight to the bond's."""
        _ISSUER.finish_standardised(calc)
        issuers = pl.lit(pl.Series(calc.rules.figure("covered_bond.issuers"), dtype=pl.Float64))

        def by_issuer(weights: Sequence[float]) -> pl.Expr:
            place = issuers.search_sorted(col("unsecured_weight").fill_null(0.0), "left")
            return look_up(weights, place.clip(None, len(weights) - 1), pl.Float64())

        unrated = self.rows & ~(ISSUE_RATED | DEFAULTED_SA | weighs_zero_by_law(calc))
        calc.adjust("unsecured_weight", (unrated, "covered_bond.unrated", by_issuer))
        calc.cite("unsecured_weight", unrated, "covered_bond.issuers")

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        return _ISSUER.needs_oecd(rules)
