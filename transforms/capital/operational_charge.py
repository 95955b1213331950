"""A bank's regulatory charge for operational risk, from its row of the banks file."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from sme_impact.schemas.inputs.banks import GROSS_INCOME, yearly
from sme_impact.schemas.rules.solvency import Operational

BankRow = Mapping[str, Any]


def method_of(bank: BankRow, rule: Operational | None) -> str:
    if rule is None:
        return "none"
    return "bia" if rule.method == "tsa" and not _lines(bank, rule) else rule.method


def lacking(bank: BankRow, rule: Operational | None) -> list[str]:
    """The columns that the bank's method needs and that are empty."""
    if rule is None:
        return []
    if rule.method == "sma":
        needed = ["business_indicator"]
        if _losses_count(bank, rule):
            needed.append("average_annual_loss")
    else:
        needed = [name for line in _lines(bank, rule) or [GROSS_INCOME] for name in yearly(line)]
    return [name for name in needed if bank[name] is None]


def operational_charge(bank: BankRow, rule: Operational | None) -> float:
    if rule is None:
        return 0.0
    return {"bia": _bia, "tsa": _tsa, "sma": _sma}[method_of(bank, rule)](bank, rule)


def lines_miss_total(bank: BankRow, rule: Operational | None) -> bool:
    """Whether the business lines are over 1% from the gross income, as when one is left out."""
    lines = _lines(bank, rule) if rule else []
    return bool(lines) and any(
        bank[total] is not None
        and not math.isclose(sum(bank[name] for name in parts), bank[total], rel_tol=0.01)
        for total, *parts in zip(yearly(GROSS_INCOME), *map(yearly, lines), strict=True)
    )


def _lines(bank: BankRow, rule: Operational) -> list[str]:
    """The business lines for which the bank gives any income."""
    lines = rule.betas if rule.method == "tsa" and rule.betas else {}
    return [line for line in lines if any(bank[name] is not None for name in yearly(line))]


def _bia(bank: BankRow, rule: Operational) -> float:
    """The basic indicator approach. CRR 315."""
    positive: list[float] = [bank[name] for name in yearly(GROSS_INCOME) if bank[name] > 0]
    return (rule.alpha or 0) * sum(positive) / len(positive) if positive else 0.0


def _tsa(bank: BankRow, rule: Operational) -> float:
    """The standardised approach, by business line. CRR 317."""
    betas = rule.betas or {}
    charges = [[betas[line] * bank[name] for name in yearly(line)] for line in _lines(bank, rule)]
    years: list[float] = [max(0.0, sum(year)) for year in zip(*charges, strict=True)]
    return sum(years) / len(years)


def _sma(bank: BankRow, rule: Operational) -> float:
    """Basel III's standardised approach. OPE25.7 to OPE25.11; CRR3 312 and 313."""
    indicator: float = bank["business_indicator"]
    buckets = zip(rule.coefficients, pairwise((0, *rule.buckets, math.inf)), strict=True)
    component = sum(share * max(0, min(indicator, high) - low) for share, (low, high) in buckets)
    if not (component and _losses_count(bank, rule)):
        return component
    losses = rule.loss_factor * bank["average_annual_loss"]
    return component * math.log(math.e - 1 + (losses / component) ** rule.loss_exponent)


def _losses_count(bank: BankRow, rule: Operational) -> bool:
    return rule.loss_multiplier and (bank["business_indicator"] or 0) > rule.buckets[0]
