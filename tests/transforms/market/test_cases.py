"""The arithmetic of market risk against worked and published figures."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.schemas.inputs.treasury.positions import POSITIONS
from sme_impact.schemas.table import complete
from sme_impact.transforms.market import charges, measures, model
from sme_impact.transforms.market.frontier import Frontier
from sme_impact.transforms.market.ladder import ladder, offsets
from sme_impact.transforms.market.options import EuropeanOption
from support.treasury import CASES

BASEL, EU = (load_rules(name).market for name in ("basel2", "crr"))


def positions(rows):
    frame = pl.DataFrame(rows, infer_schema_length=None).with_row_index("line")
    return complete(frame.cast({"value": pl.Float64}), POSITIONS).with_columns(bank_id=pl.lit("B"))


def charged(rows, rule=EU, own_funds=None):
    banks = pl.DataFrame({"bank_id": "B", "own_funds": own_funds}).cast({"own_funds": pl.Float64})
    return charges.unscaled_charges(positions(rows), banks, rule).row(0, named=True)


def debt(case):
    names = ("value", "maturity", "coupon", "issuer")
    rows = CASES[case]["inputs"]["positions"]
    return [dict(zip(names, row, strict=True), risk="debt") for row in rows]


@pytest.mark.parametrize("case", ["basel_1996", "textbook_ladder"])
def test_the_ladder(case):
    expected = CASES[case]["expected"]
    matched = offsets(ladder(charges.net_debt(positions(debt(case))), EU), EU)["amount"]
    between = [expected[f"zones_{pair}"] for pair in (12, 23, 13)]
    steps = [expected["matched_in_bands"], *expected["matched_in_zones"], *between]
    assert matched.to_list() == pytest.approx([*steps, expected["residual"]])
    for rule, name in ((BASEL, "general_basel"), (EU, "general_crr")):
        found = charged(debt(case), rule)
        assert found["debt_general_charge"] == pytest.approx(expected[name])
        assert found["debt_specific_charge"] == pytest.approx(expected["specific"])


@pytest.mark.parametrize(
    ("terms", "general", "specific"),
    [
        ({"maturity": 1 / 12}, 0, 0.25),
        ({"maturity": 0.5}, 0.4, 0.25),
        ({"maturity": 2.0}, 1.25, 1),
        ({"maturity": 2.0, "coupon": 0.029}, 1.75, 1),
        ({"maturity": 25.0}, 6, 1.6),
        ({"maturity": 25.0, "coupon": None}, 12.5, 1.6),
        ({"maturity": 25.0, "next_reset": 0.25}, 0.2, 1.6),
        ({"maturity": 3.0, "issuer": "covered"}, 1.75, 0.8),
        ({"maturity": 3.0, "issuer": "high_risk"}, 1.75, 12),
        ({"maturity": 3.0, "issuer": None}, 1.75, 8),
    ],
)
def test_the_tables_of_articles_336_and_339(terms, general, specific):
    bond = {"risk": "debt", "value": 100, "coupon": 0.03, "issuer": "qualifying"} | terms
    found = charged(
        [bond, {"risk": "debt", "value": 0, "coupon": 0.0, "issuer": "zero", "maturity": 0.0}]
    )
    assert (found["debt_general_charge"], found["debt_specific_charge"]) == pytest.approx(
        (general, specific)
    )


def test_only_the_same_issue_nets_and_each_currency_has_its_own_ladder():
    bond = {"risk": "debt", "instrument": "X", "maturity": 3.0, "coupon": 0.05, "issuer": "other"}
    long = bond | {"value": 100, "currency": "EUR"}
    for other, general, specific in [
        ({"instrument": "x"}, 0, 0),
        ({"instrument": "Y"}, 0.175, 16),
        ({"instrument": "Y", "currency": "USD"}, 3.5, 16),
    ]:
        found = charged([long, long | {"value": -100} | other])
        assert (found["debt_general_charge"], found["debt_specific_charge"]) == pytest.approx(
            (general, specific)
        )


@pytest.mark.parametrize("case", ["fx_shorthand", "fx_at_threshold", "fx_over_threshold"])
def test_currencies(case):
    inputs, expected = CASES[case]["inputs"], CASES[case]["expected"]
    # The first case is of a bank that does not report in euros.
    rows = [
        {"risk": "currency", "instrument": code.replace("EUR", "CHF"), "value": value}
        for code, value in inputs["net"].items()
    ]
    rows += [
        {"risk": "gold", "value": inputs["gold"]},
        {"risk": "currency", "instrument": "EUR", "value": 999},
    ]
    found = charged(rows, BASEL, inputs.get("own_funds"))
    assert (found["open_position"], found["currency_charge"]) == pytest.approx(
        (expected["open_position"], expected["charge"])
    )
    in_eu = charged(rows, EU, inputs.get("own_funds"))["currency_charge"]
    assert in_eu == pytest.approx(expected.get("charge_crr", expected["charge"]))


def test_equity_and_commodities():
    shares = CASES["equity"]["inputs"]["positions"]
    rows = [{"risk": "equity", "market": m, "instrument": s, "value": v} for m, s, v in shares]
    goods = CASES["commodity"]["inputs"]["positions"]
    rows += [
        {"risk": "commodity", "instrument": name, "value": v} for name in goods for v in goods[name]
    ]
    found = charged(rows)
    assert found["equity_charge"] == pytest.approx(sum(CASES["equity"]["expected"].values()))
    assert found["commodity_charge"] == pytest.approx(CASES["commodity"]["expected"]["charge"])
    # With no market, the short of 30 no longer offsets the long of 80.
    unplaced = [{name: row[name] for name in ("risk", "instrument", "value")} for row in rows[:3]]
    assert charged(unplaced)["equity_charge"] == pytest.approx(17.6)


def outcomes(case):
    """Equally likely losses that have a case's distribution."""
    inputs, count = CASES[case]["inputs"], 1_000_000
    if "loss" in inputs:
        return np.repeat(
            inputs["loss"], np.rint(np.multiply(inputs["probability"], count)).astype(int)
        )
    loans = 1 if "pd" in inputs else 2
    defaults = round(0.0125 * loans * count)
    lost = (np.arange(defaults) + 0.5) * 10 / defaults - 0.2 * (loans - 1)
    return np.concatenate([lost, np.full(count - defaults, -0.2 * loans)])


@pytest.mark.parametrize("case", ["one_project", "two_projects", "one_loan", "two_loans"])
def test_var_and_es_of_the_courses_distributions(case):
    losses, level = outcomes(case), CASES[case]["inputs"]["level"]
    var, es = (weights @ losses for weights in measures.by_rank(losses, level, level))
    assert {"var": var, "es": es} == pytest.approx(CASES[case]["expected"], abs=1e-3)


def test_which_losses_count():
    losses = np.arange(250.0)
    var, es = (weights @ losses for weights in measures.by_rank(losses))
    assert (var, es) == pytest.approx((247, (sum(range(244, 250)) + 0.25 * 243) / 6.25))
    assert measures.by_rank(np.arange(500.0)).var.argmax() == 494  # The sixth worst.


@pytest.mark.parametrize("kind", ["call", "put"])
def test_hulls_option(kind):
    inputs = CASES["hull_greeks"]["inputs"]
    position = inputs | {"option": kind, "quantity": 1, "maturity": inputs["years"]}
    option = EuropeanOption.of(position, inputs["spot"], inputs["rate"])
    found = {"price": float(option.value()), **option.sensitivities()}
    assert found == pytest.approx(CASES["hull_greeks"]["expected"][kind])


def test_an_option_on_an_index_that_yields():
    """Hull, Options, Futures and Other Derivatives: a call on an index at 930 is worth 51.83."""
    assert EuropeanOption(1, 1, 930, 900, 2 / 12, 0.2, 0.08, 0.03).value() == pytest.approx(
        51.83, abs=0.005
    )


def test_the_traffic_light():
    case = CASES["traffic_light"]
    for (days, level), firsts in zip(case["inputs"]["tests"], case["printed"], strict=True):
        zones = [model.traffic_light(count, days, level) for count in range(20)]
        assert [zones.index("amber"), zones.index("red")] == firsts


def test_liquidity_horizons():
    case = CASES["liquidity_horizons"]
    assert model.over_horizons(case["inputs"]["es"]) == pytest.approx(case["expected"]["es"])


def test_banks_own_tables_of_var_capital(shared):
    rows = pl.read_csv(shared / "reference/market-liquidity/eu_mr2a.csv")
    for name in ("var", "svar"):
        figures = rows[f"{name}_last", f"{name}_average_times_multiplier", f"{name}_rwa"].rows()
        agree = [
            abs(12.5 * model.var_charge(last, mean, 1) / rwa - 1) <= 1e-3
            for last, mean, rwa in figures
        ]
        assert agree == rows[f"{name}_agrees"].to_list()


def test_the_courses_two_assets():
    inputs, expected = CASES["frontier"]["inputs"], CASES["frontier"]["expected"]
    covariance = np.outer(inputs["sd"], inputs["sd"]) * [[1, 0.2], [0.2, 1]]
    frontier = Frontier(
        pl.Series(["A", "B"]), np.array(inputs["mean"]), covariance, inputs["risk_free"]
    )
    mixes = {str(w): np.array([w, 1 - w]) for w in CASES["two_assets"]["inputs"]["w1"]}
    table = frontier.table(mixes)
    for prefix in ("", "long_only_"):
        for point, name in {"least_variance": "minimum_variance", "tangency": "tangency"}.items():
            rows, wanted = table.filter(point=prefix + point), expected[name]
            found = [*rows["weight"], rows["mean"][0], rows["deviation"][0]]
            assert found == pytest.approx([*wanted["weights"], wanted["mean"], wanted["sd"]])
    assert table["sharpe"].max() == pytest.approx(expected["sharpe"])
    own = table.filter(point="own", instrument="A")["deviation"]
    assert own.to_list() == pytest.approx(CASES["two_assets"]["expected"]["sd"])


@given(st.integers(0, 10_000))
def test_no_portfolio_beats_a_point_of_its_frontier(seed):
    random = np.random.default_rng(seed)
    returns = random.normal(0.05, 0.2, (40, 4)) @ random.uniform(-0.5, 1, (4, 4))
    mean, covariance = returns.mean(axis=0), np.cov(returns, rowvar=False)
    long = random.dirichlet([0.3] * 4, 3000)
    for point, weights in (
        Frontier(pl.Series([*"ABCD"]), mean, covariance, 0.0).portfolios().items()
    ):
        is_long = point.startswith("long_only")
        rivals = long if is_long else 4 * long - 0.75
        variances = np.einsum("ij,jk,ik->i", rivals, covariance, rivals)
        better = (rivals @ mean >= weights @ mean) & (
            variances < 0.999999 * weights @ covariance @ weights
        )
        assert (weights.sum(), better.any()) == (pytest.approx(1), False), point
        assert weights.min() >= 0 or not is_long


def test_normal_es_is_the_mean_beyond_the_quantile():
    losses = np.random.default_rng(1).normal(0, 3, 250)
    beyond = norm(scale=losses.std(ddof=1)).expect(
        lb=norm.ppf(0.975) * losses.std(ddof=1), conditional=True
    )
    assert measures.by_variance(losses, "normal").es @ losses == pytest.approx(beyond)
