import math

import numpy as np
import pytest

from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.oprisk.ruin import Losses, Ruin
from support.panjer import ruin_bounds

PAPER = Losses(alpha=1.38, scale=1, rate=1)

# "Le risque opérationnel", Table 1: capital by probability (rows) and loading (columns).
LOADINGS = [0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10]
TABLE_1 = """
0.001 2.1E+11 3.4E+10 5421651404 486318779.4 78475996.04 12663466.58 4356668.3 1135904.2 183297.1
0.005 3013736238 486318779.4 78475996.04 7039247.4 1135904.2 183297.1 63059.9 16440.7 2652.2
0.01 486318779.4 78475996.04 12663466.58 1135904.2 183297.1 29577.3 10175.0 2652.2 427.1
0.02 78475996.0 12663466.58 2043469.8 183297.1 29577.3 4772.0 1641.1 427.1 68.1
0.05 7039247.4 1135904.2 183297.1 16440.7 2652.2 427.1 146.3 37.4 5.2
0.1 1135904.2 183297.1 29577.3 2652.2 427.1 68.1 22.8 5.2 0.0
0.2 183297.1 29577.3 4772.0 427.1 68.1 10.1 2.8 0.0 0.0
"""


@pytest.mark.parametrize(
    ("column", "loading"), list(enumerate(LOADINGS)), ids=[f"loading {n}" for n in LOADINGS]
)
def test_table_1_is_the_asymptote(column, loading):
    ruin = Ruin(PAPER, loading)
    for line in TABLE_1.strip().splitlines():
        probability, *cells = line.split()
        printed = cells[column]
        half_a_digit = 0.05 * 10 ** int(printed[-2:]) if "E" in printed else 0.05
        assert ruin.asymptotic_capital(float(probability)) == pytest.approx(
            float(printed), abs=half_a_digit, rel=1e-9
        )


def test_ruin_ever_matches_a_separate_recursion():
    ruin = Ruin(PAPER, 3)
    assert [ruin.asymptote(u) for u in (20, 30, 40)] == pytest.approx(
        [0.10482, 0.0904, 0.08129], abs=5e-6
    )
    exact = [ruin.probability(u).value for u in (20, 30, 40)]
    assert exact == pytest.approx([0.09711, 0.08484, 0.07689], abs=1.5e-5)


@pytest.mark.parametrize(
    ("alpha", "loading", "capital"),
    [
        pytest.param(1.38, 3, 20, id="the paper's case"),
        pytest.param(1.001, 1, 50, id="mean barely finite"),
        pytest.param(2, 0.01, 30, id="thin loading"),
        pytest.param(3, 0.2, 10, id="finite variance"),
        pytest.param(12.5, 0.5, 2, id="light tail"),
    ],
)
def test_ruin_ever_lies_within_rigorous_bounds(alpha, loading, capital):
    low, high = ruin_bounds(alpha, loading, capital)
    found = Ruin(Losses(alpha, 1000, 7), loading).probability(1000 * capital)
    assert low < found.value < high < 1.05 * low
    assert found.error < 1e-8 * found.value


@pytest.mark.parametrize("alpha", [1 + 1e-9, 1.38, 40], ids="alpha {}".format)
@pytest.mark.parametrize("loading", [1e-9, 1e6], ids="loading {:g}".format)
def test_ruin_with_no_capital_depends_on_the_loading_alone(alpha, loading):
    found = Ruin(Losses(alpha, 1, 1), loading).probability(0)
    assert found.value == pytest.approx(1 / (1 + loading), rel=1e-12, abs=0)


def test_a_light_tail_gives_the_exponential_closed_form():
    ruin = Ruin(Losses(9e5, 9e5 - 1, 1), 0.25)  # The mean loss is 1.
    assert ruin.probability(100).value == pytest.approx(0.8 * math.exp(-20), rel=1e-3, abs=0)


@pytest.mark.parametrize("alpha", [1.38, 2, 5], ids="alpha {}".format)
def test_a_tiny_probability_keeps_its_digits(alpha):
    found = Ruin(Losses(alpha, 1, 1), 0.5).probability(1e30)
    assert found.value == pytest.approx(2 * 1e30 ** (1 - alpha), rel=1e-9, abs=0)


def test_the_largest_capital_of_table_1_follows_the_second_order_expansion():
    # For steps of tail t and exponent a < 1: ruin = t/ρ − Γ(1 − a)²/Γ(1 − 2a) × (t/ρ)² + …
    capital = Ruin(PAPER, 0.05).capital(0.001)
    first = capital.value**-0.38 / 0.05
    assert first - math.gamma(0.62) ** 2 / math.gamma(0.24) * first**2 == pytest.approx(
        0.001, rel=2e-6
    )
    assert capital.error < 1e-8 * capital.value


def test_no_capital_is_needed_where_income_suffices():
    assert Ruin(PAPER, 10).capital(0.1).value == 0


@pytest.mark.parametrize(
    ("horizon", "expected", "noise"),
    [
        pytest.param(10, [0.04501, 0.03369, 0.02685], 1e-4, id="ten years"),
        pytest.param(1, [0.01194, 0.00756, 0.00535], 5e-5, id="one year"),
    ],
)
def test_ruin_within_a_horizon_matches_a_separate_simulation(horizon, expected, noise):
    ruin = Ruin(PAPER, 3, horizon)
    found = [ruin.probability(u) for u in (20, 30, 40)]
    assert [each.value for each in found] == pytest.approx(expected, abs=3 * noise)
    assert all(0 < each.error < noise for each in found)


def test_ruin_by_many_small_losses_matches_counted_paths():
    random = np.random.default_rng(7)
    times = random.exponential(1 / 4, (50_000, 40)).cumsum(axis=1)
    deficit = (3 * random.pareto(6, times.shape)).cumsum(axis=1) - 1.1 * 4 * 0.6 * times
    counted = ((deficit > 2) & (times <= 3)).any(axis=1).mean()
    found = Ruin(Losses(6, 3, 4), 0.1, horizon=3).probability(2)
    assert found.value == pytest.approx(counted, abs=4 * math.hypot(found.error, 0.0022))


def test_a_rare_ruin_within_a_horizon_is_one_large_loss():
    found = Ruin(PAPER, 3, horizon=2).probability(1e9)
    assert found.value == pytest.approx(2 * 1e9**-1.38, rel=1e-4, abs=0)


def test_a_ruin_too_rare_to_simulate_admits_it():
    ruin = Ruin(Losses(500, 500, 5), 0.01, horizon=1)
    found = ruin.probability(60)
    assert found.error > 100 * found.value
    with pytest.raises(UsageError, match="own error"):
        ruin.capital(1e-12)
