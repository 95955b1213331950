"""The output floor on a bank's total RWA, and its transitions. With no date, they are over."""

from datetime import date

import polars as pl

from sme_impact.schemas.rules.figures import in_force, lasts
from sme_impact.schemas.rules.rule_set import RuleSet


def floor_share(rules: RuleSet, as_of: date | None) -> float | None:
    return in_force(rules.output_floor.share, as_of) if rules.output_floor else None


def floor_cap(rules: RuleSet, as_of: date | None) -> float | None:
    return _while_it_lasts(rules, as_of, "cap", "cap_until")


def unrated_weight(rules: RuleSet, as_of: date | None) -> float | None:
    return _while_it_lasts(rules, as_of, "unrated_weight", "unrated_until")


def floored(own: pl.Expr, standardised: pl.Expr, rules: RuleSet, as_of: date | None) -> pl.Expr:
    """A bank's total RWA after the floor on its `own` total. CRR3 92(3) and 465."""
    share, cap = floor_share(rules, as_of), floor_cap(rules, as_of)
    if share is None:
        return own
    least = share * standardised
    return pl.max_horizontal(own, least if cap is None else pl.min_horizontal(least, cap * own))


def _while_it_lasts(rules: RuleSet, as_of: date | None, name: str, until: str) -> float | None:
    figure: float | None = rules.figure(f"output_floor.{name}")
    return figure if lasts(rules.figure(f"output_floor.{until}"), as_of) else None
