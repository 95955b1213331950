"""What has no borrower: cash, gold, premises and the residual value of leases. CRR 134 and 156."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, Case, Named, ratio
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.facts import KIND, OTHER_ITEM

_IN_COLLECTION = KIND.eq("cash_in_collection")


class OtherItems(AssetClass):
    name, needs = "other", "other_items"
    rows = OTHER_ITEM
    reads = ()
    basel1 = "basel1.other"

    def basel1_weights(self) -> list[Case]:
        lighter: list[Case] = [
            (KIND.is_in(["cash", "gold"]), "basel1.cash"),
            (_IN_COLLECTION, "basel1.cash_in_collection"),
        ]
        return [*lighter, *super().basel1_weights()]

    def standardised(self, rules: RuleSet) -> list[Case]:
        named = (
            (KIND.eq(kind), f"other_items.{kind}")
            for kind in ("cash", "gold", "cash_in_collection")
        )
        return [*named, (ALWAYS, "other_items.other")]

    def finish_standardised(self, calc: Calculation) -> None:
        if calc.rules.figure("other_items.lease_by_years"):
            lease = KIND.eq("lease_residual")
            years = col("maturity").round(mode="half_away_from_zero").fill_null(1).clip(1)
            calc.add(lease_years=pl.when(lease).then(years))
            spread = ratio(col("unsecured_weight"), col("lease_years"))
            calc.adjust("unsecured_weight", (lease, "other_items.lease_by_years", lambda _: spread))
            calc.flag("no_maturity", lease & col("maturity").is_null())

    def add_irb_table(self, calc: Calculation) -> None:
        calc.add(table_weight=pl.when(self.rows).then("unsecured_weight").otherwise("table_weight"))
        calc.adjust("table_weight", (_IN_COLLECTION, "other_items.irb_cash_in_collection"))

    def segments(self) -> Named:
        return [(ALWAYS, self.needs)]
