import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sme_impact.transforms.oprisk.fitting import NoFit, doubts, fit, scale_loss
from sme_impact.transforms.oprisk.severity import Lognormal, Pareto

LAWS = {
    "lognormal": (lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), (2.0, 1.5)),
    "pareto": (lambda alpha, scale: stats.lomax(alpha, scale=scale), (1.7, 12.0)),
}


def test_external_losses_scale_as_in_exercises_6_and_7():
    # Of the chapter "Le risque de crédit et le risque opérationnel". By hand, with the exponent
    # of Shih et al.: 8 × (5 / 10)^0.23 and 100 × 3^0.23.
    assert scale_loss(8, its_revenue=10, our_revenue=5) == pytest.approx(6.821, abs=5e-4)
    assert scale_loss(100, its_revenue=1, our_revenue=3) == pytest.approx(128.747, abs=5e-4)


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("threshold", [0, 6], ids=["whole", "truncated"])
def test_a_fit_is_the_peak_of_the_truncated_likelihood(family, threshold):
    law, truth = LAWS[family]
    losses = law(*truth).rvs(20_000, random_state=1)
    losses = losses[losses >= threshold]
    peak = optimize.minimize(
        lambda p: law(*p).logsf(threshold) - law(*p).logpdf(losses).mean(),
        truth,
        method="Nelder-Mead",
        options={"fatol": 1e-12},
    ).x
    found = fit(losses, threshold)
    assert found.name == family
    parameters = list(vars(found).values())[:2]
    assert parameters == pytest.approx(peak, rel=1e-3)
    assert parameters == pytest.approx(truth, rel=0.1)
    assert doubts(found, losses) == []


@pytest.mark.parametrize(
    ("severity", "law"),
    [
        pytest.param(
            Lognormal(-4.6, 2.2, 1),
            stats.lognorm(2.2, scale=np.exp(-4.6)),
            id="truncated lognormal",
        ),
        pytest.param(Lognormal(1, 0.5), stats.lognorm(0.5, scale=np.e), id="lognormal"),
        pytest.param(Pareto(1, 2, 3), stats.lomax(1, scale=2), id="truncated Pareto, alpha 1"),
        pytest.param(Pareto(0.6, 2), stats.lomax(0.6, scale=2), id="Pareto with no mean"),
    ],
)
def test_capped_means_are_integrals_of_the_tail(severity, law):
    start = severity.threshold
    integral = start + integrate.quad(law.sf, start, 50)[0] / law.sf(start)
    assert severity.capped_mean(np.array([0, start / 2, 50])) == pytest.approx(
        [0, start / 2, integral]
    )
    assert severity.size_at(np.log(0.01)) == pytest.approx(law.isf(0.01 * law.sf(start)))


@pytest.mark.parametrize(
    ("losses", "family", "reason"),
    [
        pytest.param(np.arange(1.0, 10), None, "needs 10 losses and has 9", id="too few"),
        pytest.param(np.full(50, 3.0), None, "one size", id="all of one size"),
        pytest.param(np.linspace(1, 2, 50), "pareto", "too light", id="tail too light"),
        pytest.param(
            np.array([1.0] * 40 + [2, 5, 900]), "lognormal", "too heavy", id="tail too heavy"
        ),
        pytest.param(np.logspace(0, 40, 50), "pareto", "orders of magnitude", id="spread too wide"),
    ],
)
def test_a_degenerate_fit_is_refused(losses, family, reason):
    with pytest.raises(NoFit, match=reason):
        fit(losses, 1, family)
