import math
import random
from itertools import count

import pytest

from sme_impact.transforms.stress.reverse import ONE, Point, first_reached, next_trials


@pytest.mark.parametrize("seed", range(20), ids="seed {}".format)
def test_the_first_crossing_of_a_curve_with_many_crests_is_found(seed):
    dice = random.Random(seed)
    speed, level = dice.uniform(3, 12), dice.uniform(0.5, 3)

    def excess(at):
        return 0.5 * math.log(at / ONE) + math.sin(speed * math.log(at / ONE)) / 2 - level

    curve = {}
    for rounds in count():
        if not (trials := next_trials(curve, rounds)):
            break
        curve |= {at: Point(excess(at), speed / 2 * math.log(at), True) for at in trials}
    assert first_reached(curve) == next(at for at in count(ONE) if excess(at) >= 0)
    assert rounds < 15


def test_a_jump_is_closed_in_on():
    curve = {}
    for rounds in range(25):
        curve |= {
            at: Point(1e9 if at >= 3333 else -1, 0, True) for at in next_trials(curve, rounds)
        }
    assert (first_reached(curve), next_trials(curve, 25)) == (3333, set())
