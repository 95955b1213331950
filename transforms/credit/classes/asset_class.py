"""What a class of asset must say of itself. It inherits no weight."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case, Named


class IrbInputs(NamedTuple):
    """The rules for what a class puts into the IRB formulas. The first that fits a row applies."""

    pd_floor: Sequence[Case]
    senior_lgd: Sequence[Case]  # Under IRB-F.
    lgd_floor: Sequence[Case]
    as_sovereign: pl.Expr = NEVER  # Never barred from IRB-A, and with no floor on an own factor.


class AssetClass(ABC):
    name: str
    rows: pl.Expr
    reads: tuple[str, ...]  # The register's columns that count for it, and not for every class.
    needs: str  # The key or section without which a rule set that has SA does not treat it.
    basel1: str  # The key of its weight under Basel I.
    irb: IrbInputs | None = None  # With none, IRB carries its standardised figures.
    subordinated_apart = NEVER  # The rows that SA may class as subordinated debt.

    @abstractmethod
    def standardised(self, rules: RuleSet) -> list[Case]:
        """Its weight, if it is performing and has no property. The first that fits applies."""

    def finish_standardised(self, calc: Calculation) -> None:  # noqa: B027
        """Adjust that `unsecured_weight`, and flag and cite what it rested on."""

    def ignores_property(self, rules: RuleSet) -> pl.Expr:
        """The rows that keep this class and its weight in SA, whatever secures them."""
        return NEVER

    def add_irb_table(self, calc: Calculation) -> None:  # noqa: B027
        """Give a `table_weight`, and any `table_loss`, to the rows that take no IRB formula."""

    def basel1_weights(self) -> list[Case]:
        return [(ALWAYS, self.basel1)]

    def needs_oecd(self, rules: RuleSet) -> pl.Expr:
        """The rows that get their Basel I weight only if their country is in the OECD."""
        return NEVER

    def segments(self) -> Named:
        return [(ALWAYS, self.name)]

    def sa_classes(self, rules: RuleSet) -> Named:
        """Its exposure classes under CRR 112, before default and property."""
        return [(ALWAYS, self.name)]

    def irb_classes(self, rules: RuleSet) -> Named:
        """Those under CRR 147."""
        return [(ALWAYS, self.name)]
