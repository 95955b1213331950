"""What we do not weigh, such as securitisations and derivatives. It takes the bank's own RWA."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import Calculation, Case, ratio
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.facts import OUTSIDE

_OWN = col("reported_rwa")


class Outside(AssetClass):
    name = "outside"
    rows = OUTSIDE & _OWN.is_not_null()
    reads = ("reported_rwa",)
    needs = basel1 = "basel1"  # Which every rule set has.

    def basel1_weights(self) -> list[Case]:
        return []

    def standardised(self, rules: RuleSet) -> list[Case]:
        return []


def take_own_rwa(calc: Calculation) -> None:
    """The weight follows from the RWA. With no amount, as a derivative may have, it is null."""
    if (rows := calc.classes.get(Outside.name)) is None:
        return
    for name in ("basel1", *APPROACHES):
        ead = col(f"ead_{name}")
        weight = pl.when(ead > 0).then(ratio(_OWN, ead))
        calc.add_under(
            name,
            rw=pl.when(rows).then(weight).otherwise(f"rw_{name}"),
            rwa=pl.when(rows).then(_OWN).otherwise(f"rwa_{name}"),
        )
