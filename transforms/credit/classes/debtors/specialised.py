"""Specialised lending: a loan repaid from the asset that it finances. CRR 122a and 153(5)."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import SLOTS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case, Named
from sme_impact.transforms.credit.classes.debtors.firms import Firms
from sme_impact.transforms.credit.facts import DEFAULTED, SLOTTED, SPECIALISED, loans_to
from sme_impact.transforms.credit.grades import ISSUE_RATED, STEP, by_place
from sme_impact.transforms.credit.supporting_factors import INFRASTRUCTURE_SA

_KIND = col("specialised")
_BY_KIND = ("project_construction", "project", "object", "commodity")


class Specialised(Firms):
    name, needs = "specialised", "slotting"
    rows = loans_to("firm") & SPECIALISED
    reads = (*Firms.reads, "slot", "high_quality")

    def ignores_property(self, rules: RuleSet) -> pl.Expr:
        """Where SA has the class. Property finance follows the rules for property instead."""
        return _KIND != "property" if rules.specialised else NEVER

    def standardised(self, rules: RuleSet) -> list[Case]:
        high_quality = col("high_quality") & ~INFRASTRUCTURE_SA
        return [
            (ISSUE_RATED & self.ignores_property(rules), "specialised.rated", by_place(STEP)),
            (high_quality & _KIND.eq("project"), "specialised.project_high_quality"),
            (high_quality & _KIND.eq("object"), "specialised.object_high_quality"),
            *((_KIND.eq(kind), f"specialised.{kind}") for kind in _BY_KIND),
            *super().standardised(rules),
        ]

    def add_irb_table(self, calc: Calculation) -> None:
        """A default is in the last slot, whatever the row says."""
        slot = pl.when(DEFAULTED).then(len(SLOTS)).otherwise(col("slot").cast(pl.Int64))
        short = col("maturity") < calc.rules.figure("slotting.short_term")
        for column, table in (("table_weight", "weights"), ("table_loss", "losses")):
            calc.adjust(
                column,
                (short, f"slotting.short_{table}", by_place(slot)),
                (ALWAYS, f"slotting.{table}", by_place(slot)),
                among=SLOTTED,
            )
        calc.cite("table_weight", SLOTTED, "slotting.short_term")
        rule = calc.rules.figure("slotting")
        eased = by_place(slot)(rule.short_weights) < col("table_weight")
        calc.flag("no_maturity", eased & col("maturity").is_null())

    def segments(self) -> Named:
        return [(ALWAYS, self.name)]

    def sa_classes(self, rules: RuleSet) -> Named:
        return [(self.ignores_property(rules), self.name), (ALWAYS, "corporate")]

    def irb_classes(self, rules: RuleSet) -> Named:
        return [(ALWAYS, self.name)]
