"""Find the smallest multiplier at which a curve reaches its level, though the curve may fall.

Weights fall at high PDs, but only so fast. So a point that is well short of the level clears a
stretch before it, and a stretch that is not cleared is halved and tried again.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

ONE = 1000  # Multipliers are whole thousandths.
_LARGEST = 10**9 * ONE
_NARROWEST = 1.02  # No crest is sought between two multipliers within 2% of each other.
_ROUNDS_OF_GUESSING = 4


class Point(NamedTuple):
    excess: float  # Over the level: 0 or more where it is reached.
    leeway: float  # Rises with the multiplier, by at least as much as `excess` can fall.
    moving: bool  # False once every PD that can rise has reached 1.


Curve = Mapping[int, Point]


def first_reached(curve: Curve) -> int | None:
    return min((at for at, point in curve.items() if point.excess >= 0), default=None)


def next_trials(curve: Curve, rounds: int) -> set[int]:
    """The multipliers to try next, after so many `rounds`. With none, `first_reached` stands."""
    if not curve:
        return {ONE, 2 * ONE, 4 * ONE}
    first = first_reached(curve)
    short = sorted(at for at in curve if first is None or at < first)
    trials = {
        _halfway(low, high)
        for low, high in pairwise(short)
        if high > low * _NARROWEST
        and curve[high].excess + curve[high].leeway - curve[low].leeway >= 0
    }
    if first is None:
        if curve[short[-1]].moving and short[-1] < _LARGEST:
            trials |= {short[-1] * 2**doublings for doublings in range(1, 3 * rounds + 1)}
    elif short and first > short[-1] + 1:
        trials |= _around_crossing(curve, short[-1], first)
        if rounds > _ROUNDS_OF_GUESSING:  # A jump, which no guess closes in on.
            trials.add(_halfway(short[-1], first))
    return trials


def _around_crossing(curve: Curve, low: int, high: int) -> set[int]:
    """Either side of where a straight line, in logs, crosses."""
    width = math.log(high / low)
    guess = low * math.exp(width * curve[low].excess / (curve[low].excess - curve[high].excess))
    doubt = (high - low) * width / 16
    trials = (math.floor(guess - doubt), math.ceil(guess + doubt))
    return {min(max(trial, low + 1), high - 1) for trial in trials}


def _halfway(low: int, high: int) -> int:
    return max(low + 1, math.isqrt(low * high))
