"""Give each row its class, and gather the rules of the classes that a partition has.

Every weight comes from a row's own class. So a row that no class claims, or whose class the rule
set does not treat, gets none: it is out of scope.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import polars as pl

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import NEVER, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.classes.debtors.banks import Banks
from sme_impact.transforms.credit.classes.debtors.development_banks import DevelopmentBanks
from sme_impact.transforms.credit.classes.debtors.firms import Firms
from sme_impact.transforms.credit.classes.debtors.individuals import Individuals
from sme_impact.transforms.credit.classes.debtors.public_sector import (
    PublicSector,
    RegionalGovernments,
)
from sme_impact.transforms.credit.classes.debtors.sovereigns import Sovereigns
from sme_impact.transforms.credit.classes.debtors.specialised import Specialised
from sme_impact.transforms.credit.classes.holdings.covered_bonds import CoveredBonds
from sme_impact.transforms.credit.classes.holdings.equity import Equity
from sme_impact.transforms.credit.classes.holdings.funds import Funds
from sme_impact.transforms.credit.classes.holdings.other_items import OtherItems
from sme_impact.transforms.credit.classes.holdings.outside import Outside
from sme_impact.transforms.credit.facts import MORTGAGES, RECEIVABLE

# No two claim the same row. The commonest come first, which spares most registers the others.
CLASSES = [
    *(Firms(), Individuals(), Sovereigns(), Banks(), PublicSector(), RegionalGovernments()),
    *(
        DevelopmentBanks(),
        Specialised(),
        CoveredBonds(),
        Equity(),
        Funds(),
        OtherItems(),
        Outside(),
    ),
]

AnyCase = TypeVar("AnyCase", bound=Case)


def treated(rules: RuleSet) -> list[AssetClass]:
    """Without SA, a rule set needs only a class's weight under Basel I."""
    needed = {each: each.needs if rules.sa else each.basel1 for each in CLASSES}
    return [each for each, key in needed.items() if rules.figure(key) is not None]


def untreated(rules: RuleSet) -> dict[str, pl.Expr]:
    """The loans that need a section besides that of their class, by each such that it lacks."""
    needing = {**MORTGAGES, "receivables": RECEIVABLE}
    return {name: rows for name, rows in needing.items() if rules.sa and not rules.figure(name)}


def assign_classes(calc: Calculation) -> None:
    """Fill in `calc.classes` and `in_scope`."""
    lacking = list(untreated(calc.rules).values())
    free = ~calc.where(pl.any_horizontal(lacking) if lacking else NEVER)
    in_scope, treats = calc.where(NEVER), treated(calc.rules)
    for each in CLASSES:
        if free.any() and (rows := free & calc.where(each.rows)).any():
            free &= ~rows
            if each in treats:
                calc.classes[each.name] = pl.lit(rows)
                in_scope |= rows
    calc.add(in_scope=in_scope)


def present(calc: Calculation) -> list[AssetClass]:
    return [each for each in CLASSES if each.name in calc.classes]


def by_class(calc: Calculation, cases: Callable[[AssetClass], Iterable[AnyCase]]) -> list[AnyCase]:
    """Each class's `cases`, confined to its own rows among those in scope."""
    return [
        (_confined(calc, each, rows), *rule)  # type: ignore[misc]
        for each in present(calc)
        for rows, *rule in cases(each)
    ]


def where_class(calc: Calculation, condition: Callable[[AssetClass], pl.Expr]) -> pl.Expr:
    """Among the rows in scope, those that meet their own class's `condition`."""
    met = [(each, condition(each)) for each in present(calc)]
    found = [_confined(calc, each, rows) for each, rows in met if rows is not NEVER]
    return pl.any_horizontal(found) if found else NEVER


def _confined(calc: Calculation, each: AssetClass, rows: pl.Expr) -> pl.Expr:
    return rows if len(calc.classes) == 1 else rows & calc.classes[each.name]
