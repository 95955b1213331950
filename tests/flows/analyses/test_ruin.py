import math

import pytest

import sme_impact

PAPER = {"alpha": 1.38, "scale": 1, "rate": 1}
CALLS = {
    "ruin": PAPER | {"loading": 3, "capital": 20},
    "capital": PAPER | {"loading": 3, "probability": 0.01},
    "reinsurance": PAPER | {"loading": 3, "retained": 0.09711, "probability": 0.07689},
    "bond": PAPER | {"threshold": 20, "horizon": 5, "interest": 0.03},
}


@pytest.fixture
def oprisk(cli):
    def call(command, **changes):
        options = CALLS[command] | {"format": "json"} | changes
        return cli("oprisk", command, *(f"--{k}={v}" for k, v in options.items() if v is not None))

    return call


def test_ruin_prints_the_asymptote_beside_it_in_every_format(oprisk):
    [row] = oprisk("ruin").rows
    assert (row["ruin_probability"], row["asymptote"]) == pytest.approx(
        (0.09711, 0.10482), abs=2e-5
    )
    assert oprisk("ruin", format="csv").out.startswith(",".join(row) + "\n0.0971")
    assert "0.0971" in oprisk("ruin", format="table").out


def test_a_seed_fixes_the_simulation(oprisk):
    first, again, other = (oprisk("ruin", horizon=1, seed=seed).rows for seed in (1, 1, 2))
    assert first == again != other


def test_capital_within_a_horizon(oprisk):
    [row] = oprisk("capital", probability=0.03369, horizon=10).rows
    assert row["capital"] == pytest.approx(30, abs=0.3)
    assert 0 < row["standard_error"] < 0.1


def test_the_premium_is_the_capital_between_two_probabilities(oprisk):
    [row] = oprisk("reinsurance", interest=0.05).rows
    assert (row["capital_retained"], row["premium"]) == pytest.approx((20, 20), abs=0.02)
    paid = sum(row["annual_premium"] * math.exp(-0.05 * year) for year in range(1000))
    assert paid == pytest.approx(row["premium"])


@pytest.mark.parametrize("interest", [-0.01, 0, 0.05])
def test_premiums_within_a_horizon_stop_at_it(oprisk, interest):
    [row] = oprisk("reinsurance", rate=0.1, probability=0.001, horizon=2, interest=interest).rows
    assert row["premium"] > 0
    assert row["annual_premium"] * (1 + math.exp(-interest)) == pytest.approx(row["premium"])


@pytest.mark.parametrize("alpha", [1.38, 0.5])
def test_the_op_bond_survives_if_every_loss_is_small(oprisk, alpha):
    small = 1 - (2 / 22) ** alpha
    survives = sum(math.exp(-15) * (15 * small) ** n / math.factorial(n) for n in range(90))
    [row] = oprisk("bond", alpha=alpha, scale=2, rate=3).rows
    assert row["trigger_probability"] == pytest.approx(1 - survives)
    assert row["price"] == pytest.approx(survives * math.exp(-0.15))
    assert row["price"] == pytest.approx(math.exp(-5 * (0.03 + row["spread"])))


def test_the_ruin_linked_bond(oprisk):
    [row] = oprisk("bond", threshold=None, capital=20, loading=3, horizon=10).rows
    assert row["price"] == pytest.approx((1 - 0.04501) * math.exp(-0.3), abs=3e-4)
    assert row["price"] == pytest.approx(math.exp(-10 * (0.03 + row["spread"])))


def test_a_rough_simulation_warns(oprisk):
    assert "is rough" in oprisk("ruin", alpha=500, loading=0.01, capital=0.2, horizon=1).err


@pytest.mark.parametrize(
    ("command", "changes", "reason"),
    [
        ("ruin", {"alpha": 1}, "mean loss is infinite"),
        ("ruin", {"loading": 0}, "ruin is certain"),
        ("ruin", {"capital": -1}, "--capital must be at least 0"),
        ("ruin", {"scale": 0}, "--scale must be above 0"),
        ("ruin", {"horizon": 0}, "--horizon must be above 0"),
        ("ruin", {"horizon": 1e9}, "Shorten the horizon"),
        ("ruin", {"capital": 1e300}, "computed reliably"),
        ("ruin", {"capital": 1e40, "scale": 1e-20}, "Check their units"),
        ("capital", {"probability": 1}, "0.1% is 0.001"),
        ("capital", {"alpha": 1.001}, "No capital under"),
        ("reinsurance", {"retained": 0.01}, "--retained must be above 0.07689"),
        ("reinsurance", {"interest": 0}, "payments for ever"),
        ("bond", {"interest": 5}, "5% is 0.05"),
        ("bond", {"interest": -0.5, "horizon": 1e4}, "no finite price"),
        ("bond", {"capital": 20}, "what triggers the bond"),
        ("bond", {"threshold": None}, "what triggers the bond"),
    ],
)
def test_impossible_parameters_are_refused_with_the_reason(oprisk, command, changes, reason):
    call = oprisk(command, **changes)
    assert (call.status, call.out) == (2, "")
    assert reason in call.err


@pytest.mark.parametrize("command", CALLS)
@pytest.mark.parametrize("value", ["nan", "inf"])
def test_every_parameter_must_be_finite(oprisk, command, value):
    for name in {*CALLS[command], "horizon"}:
        call = oprisk(command, **{name: value})
        assert (call.status, f"--{name} must be a finite number" in call.err) == (2, True)


def test_a_model_is_a_function_and_a_method_and_needs_no_run(tmp_path):
    for owner in (sme_impact, sme_impact.Run("none", tmp_path)):
        result = owner.oprisk_ruin(**CALLS["ruin"])
        assert result.table["ruin_probability"].item() == pytest.approx(0.09711, abs=2e-5)
    assert "numerical_error" in result._repr_html_()
    assert not hasattr(sme_impact, "stress")
    with pytest.raises(sme_impact.UsageError, match="seed must be at least 0"):
        sme_impact.oprisk_ruin(**CALLS["ruin"], horizon=1, seed=-1)
