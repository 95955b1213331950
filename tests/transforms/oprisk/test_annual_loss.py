import math

import pytest
from scipy import stats

from sme_impact.transforms.oprisk.annual_loss import Source, quantile, simulated_quantile
from sme_impact.transforms.oprisk.severity import Lognormal, Pareto
from support.panjer import quantile_bounds


@pytest.mark.parametrize(
    ("source", "law"),
    [
        pytest.param(Source(3, Lognormal(0, 2)), stats.lognorm(2), id="lognormal"),
        pytest.param(Source(0.05, Lognormal(0, 0.5)), stats.lognorm(0.5), id="rare lognormal"),
        pytest.param(
            Source(5, Pareto(0.7, 2)), stats.lomax(0.7, scale=2), id="Pareto with no mean"
        ),
        pytest.param(
            Source(8, Pareto(2.5, 0, threshold=4)),
            stats.pareto(2.5, scale=4),
            id="Pareto above a threshold",
        ),
    ],
)
def test_three_methods_agree_on_the_quantile(source, law):
    found = quantile([source])
    low, high = quantile_bounds(source.frequency, law.sf, found.value / 3000, 3100)
    assert low - found.error <= found.value <= high + found.error
    assert found.error <= 2e-4 * found.value
    check = simulated_quantile(source, 20_000, seed=0)
    assert check.value == pytest.approx(found.value, abs=4 * check.error + found.error)


def test_very_many_losses_follow_the_normal_power_expansion():
    rate, z = 1e5, stats.norm.ppf(0.999)
    k1, k2, k3 = (rate * math.exp(n**2 / 2) for n in (1, 2, 3))
    expected = k1 + z * math.sqrt(k2) + k3 / k2 * (z**2 - 1) / 6
    found = quantile([Source(rate, Lognormal(0, 1))])
    assert abs(found.value - expected) < found.error < 1e-3 * expected


def test_independent_sources_are_one_source_with_a_mixed_severity():
    def mixed(x):
        return (2 * stats.lognorm(1.5).sf(x) + 3 * stats.lomax(2.2, scale=4).sf(x)) / 5

    found = quantile([Source(2, Lognormal(0, 1.5)), Source(3, Pareto(2.2, 4))])
    low, high = quantile_bounds(5, mixed, 0.1, 3000)
    assert low <= found.value <= high


def test_a_source_with_no_losses_costs_nothing():
    source = Source(0, Pareto(0.5, 1))
    assert (quantile([source]).value, source.expected_loss) == (0, 0)
