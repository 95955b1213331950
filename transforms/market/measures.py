"""VaR and ES of a series of losses.

Each is a weighted sum of the losses, so the same weights give each position's share of it.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sme_impact.transforms.market.prices import Floats

VAR_LEVEL, ES_LEVEL = 0.99, 0.975  # CRR 365(1) and 325bc(1).
WINDOW = 250  # A year's returns.
_DECAY = 0.94  # RiskMetrics' weight on the day before.
_RECENCY = _DECAY ** np.arange(WINDOW)[::-1] / (_DECAY ** np.arange(WINDOW)).sum()
_NORMAL = NormalDist()


class Weights(NamedTuple):
    var: Floats
    es: Floats


def _tail(outcomes: int, level: float) -> float:
    """How many lie beyond the level. In floats, 500 × 1% would be a little over 5."""
    return round(outcomes * (1 - level), 9)


def _es_by_rank(outcomes: int, level: float) -> Floats:
    """Worst first. The outcome that straddles the level is split."""
    tail = _tail(outcomes, level)
    return np.asarray(np.clip(tail - np.arange(outcomes), 0, 1) / tail)


def by_rank(losses: Floats, var_level: float = VAR_LEVEL, es_level: float = ES_LEVEL) -> Weights:
    """Of equally likely losses. VaR is the least that is passed with at most 1 − `var_level`."""
    worst_first = np.argsort(-losses, kind="stable")
    var, es = np.zeros((2, len(losses)))
    var[worst_first[int(_tail(len(losses), var_level))]] = 1
    es[worst_first] = _es_by_rank(len(losses), es_level)
    return Weights(var, es)


def by_simulation(losses: Floats) -> Weights:
    """As `by_rank`. One draw's losses are noise, so VaR is shared as in the draws around it."""
    var, es = by_rank(losses)
    near = np.argsort(np.abs(losses - var @ losses))[: len(losses) // 200]
    if total := losses[near].sum():
        quantile, var = var @ losses, np.zeros(len(losses))
        var[near] = quantile / total
    return Weights(var, es)


def by_variance(losses: Floats, method: str, es_level: float = ES_LEVEL) -> Weights:
    """As a normal loss with a mean of 0, and the sample's variance or EWMA's."""
    weights = (
        _RECENCY * losses if method == "ewma" else (losses - losses.mean()) / (len(losses) - 1)
    )
    variance = weights @ losses
    of_deviation = weights / math.sqrt(variance) if variance > 0 else 0 * weights
    beyond = _NORMAL.pdf(_NORMAL.inv_cdf(es_level)) / (1 - es_level)
    return Weights(_NORMAL.inv_cdf(VAR_LEVEL) * of_deviation, beyond * of_deviation)


def daily_var(losses: Floats, method: str) -> Floats:
    """That of each day which ends a WINDOW."""
    windows = sliding_window_view(losses, WINDOW)
    if method == "historical":
        place = WINDOW - 1 - int(_tail(WINDOW, VAR_LEVEL))
        return np.partition(windows, place)[:, place]
    variance = windows**2 @ _RECENCY if method == "ewma" else windows.var(axis=1, ddof=1)
    return np.asarray(_NORMAL.inv_cdf(VAR_LEVEL) * np.sqrt(variance))


def daily_es(losses: Floats) -> Floats:
    """Likewise, by the historical method."""
    return np.sort(sliding_window_view(losses, WINDOW)) @ _es_by_rank(WINDOW, ES_LEVEL)[::-1]
