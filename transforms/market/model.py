"""What the law makes of a bank's own measures: the back-test, capital, and stressed ES."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from polars import col

from sme_impact.schemas.inputs.treasury.positions import HORIZONS, RISK
from sme_impact.schemas.rules.market import MarketModel
from sme_impact.transforms.market.book import Book, Scenarios
from sme_impact.transforms.market.measures import VAR_LEVEL, WINDOW, daily_es
from sme_impact.transforms.market.prices import Floats

TEN_DAYS = math.sqrt(10)
_AVERAGED = 60  # Days. CRR 364(1).


def traffic_light(overshootings: int, days: int = WINDOW, level: float = VAR_LEVEL) -> str:
    """By the chance that a right model has at most so many."""
    counts = range(overshootings + 1)
    chance = sum(math.comb(days, n) * (1 - level) ** n * level ** (days - n) for n in counts)
    return "green" if chance < 0.95 else "amber" if chance < 0.9999 else "red"


def kupiec(overshootings: int) -> float:
    chances = {1 - VAR_LEVEL: overshootings, VAR_LEVEL: WINDOW - overshootings}
    return 2 * sum(n * math.log(n / (WINDOW * chance)) for chance, n in chances.items() if n)


def var_charge(last: float, mean: float, multiplier: float) -> float:
    """CRR 364(1), for VaR or for stressed VaR."""
    return max(last, multiplier * mean)


def takes_var(rule: MarketModel, day: date) -> bool:
    return rule.var_until is None or day.year <= rule.var_until


def back_tested(losses: Floats, daily: Floats, rule: MarketModel, day: date) -> dict[str, Any]:
    """Columns of VAR, from a history of at least two WINDOWs and its `daily_var`.

    Today's positions are held on every day, so stressed VaR is its own mean.
    """
    overshootings = int((losses[-WINDOW:] > daily[-WINDOW - 1 : -1]).sum())
    multiplier = rule.multipliers[min(overshootings, len(rule.multipliers) - 1)]
    last, mean, stressed = TEN_DAYS * np.array([daily[-1], daily[-_AVERAGED:].mean(), daily.max()])
    capital = var_charge(last, mean, multiplier) + var_charge(stressed, stressed, multiplier)
    return {
        "overshootings": overshootings,
        "zone": traffic_light(overshootings),
        "kupiec": kupiec(overshootings),
        "multiplier": multiplier,
        "mean_var": mean,
        "capital": capital if takes_var(rule, day) else None,
    }


def over_horizons(es: Sequence[float]) -> float:
    """From the ten-day ES of what takes at least each of HORIZONS to sell. CRR 325bc(1)."""
    return math.sqrt(np.square(es) @ np.diff(HORIZONS, prepend=0) / HORIZONS[0])


def stressed_es(book: Book, returns: Floats, losses: Floats, rule: MarketModel) -> float:
    """In the year that gives the whole book its highest ES. CRR 325bb(1)."""
    start = int(daily_es(losses).argmax())
    year = Scenarios.of(returns[start : start + WINDOW])
    risk = RISK.replace("gold", "commodity")  # As table 2 of CRR 325bd has it.
    horizon = col("horizon").fill_null(RISK.replace_strict(rule.horizons, default=HORIZONS[-1]))
    by_risk: dict[str, Floats] = {}
    for name, days in book.positions.select(risk, horizon).unique(maintain_order=True).rows():
        lost = book.only((risk == name) & (horizon == days)).losses(year)
        by_risk[name] = by_risk.get(name, 0) + np.outer(np.array(HORIZONS) <= days, lost)

    def es(by_horizon: Floats) -> float:
        return over_horizons([TEN_DAYS * max(daily_es(each)[0], 0) for each in by_horizon])

    whole, apart = es(np.sum([*by_risk.values()], axis=0)), sum(map(es, by_risk.values()))
    return rule.diversified * whole + (1 - rule.diversified) * apart
