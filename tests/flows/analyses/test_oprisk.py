import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support.panjer import quantile_bounds

AMOUNTS = stats.lognorm(1, scale=50).ppf((np.arange(60) + 0.5) / 60)
DAYS = [date(2020, 1, 5) + timedelta(days=12 * n) for n in range(60)]
PLAIN = ("--threshold", 0, "--severity", "lognormal")


@pytest.fixture
def losses(cli, monkeypatch):
    monkeypatch.setattr("sme_impact.transforms.oprisk.loss_model.DRAWS", 1e6)

    def call(*options, **columns):
        columns = {"amount": AMOUNTS, "date": DAYS} | columns
        pl.DataFrame({k: v for k, v in columns.items() if v is not None}).write_csv("losses.csv")
        return cli("oprisk", "losses", "losses.csv", "--format", "json", *options)

    return call


@pytest.fixture
def danish(cli, shared):
    file = shared / "registers" / "danish-fire-losses.csv"
    options = "--amount", "Claims", "--date", "ClaimTimes", "--format", "json"
    return lambda *more: cli("oprisk", "losses", file, *options, *more)


def test_the_danish_losses_agree_with_recursion_and_simulation(danish, shared):
    call = danish()
    [row] = call.rows
    assert (row["losses"], row["years"], row["threshold"], row["note"]) == (2167, 11, 1, None)
    assert "Years: 11, from 1980-01-01 to 1990-12-31" in call.err
    assert "Threshold: 1, the smallest" in call.err

    claims = pl.read_csv(shared / "registers" / "danish-fire-losses.csv")["Claims"].to_numpy()
    shape, _, scale = stats.genpareto.fit(claims, floc=1)
    law = stats.genpareto(shape, 1, scale)
    assert row["alpha"] == pytest.approx(1 / shape, rel=1e-3)
    assert row["expected_loss"] == pytest.approx(197 * law.mean(), rel=1e-3)
    low, high = quantile_bounds(197, law.sf, 0.25, 13_500)
    assert low < row["quantile"] < high
    assert row["quantile"] == pytest.approx((low + high) / 2, rel=1e-3)
    assert row["quantile"] == pytest.approx(
        row["simulated_quantile"], abs=4 * row["standard_error"]
    )


def test_a_fit_that_ignores_the_danish_threshold_is_doubted(danish):
    call = danish(*PLAIN)
    assert "fits badly" in call.err
    assert "largest loss implausible" in call.rows[0]["note"]


def test_small_amounts_are_not_rounded(losses):
    [row] = losses(*PLAIN, amount=AMOUNTS / 1e6).rows
    logs = np.log(AMOUNTS / 1e6)
    assert (row["frequency"], row["mu"], row["sigma"]) == pytest.approx(
        (30, logs.mean(), logs.std())
    )
    assert row["expected_loss"] == pytest.approx(30 * math.exp(logs.mean() + logs.var() / 2))


def test_losses_below_the_threshold_are_counted_out(losses):
    call = losses("--threshold", 50, "--years", 3)
    assert (call.rows[0]["losses"], call.rows[0]["frequency"]) == (30, 10)
    assert "30 of 60" in call.err


def test_cells_are_fitted_apart_and_totalled(losses):
    lines = ["retail", "trading"] * 27 + ["trading"] * 3 + [None] * 3
    call = losses(*PLAIN, business_line=lines, event_type=["fraud"] * 60)
    *cells, total, independent = call.rows
    assert [(cell["business_line"], cell["losses"]) for cell in cells] == [
        ("retail", 27),
        ("trading", 30),
        (None, 3),
    ]
    assert cells[0]["mu"] == pytest.approx(np.log(AMOUNTS[:54:2]).mean())
    assert cells[2]["mu"] == pytest.approx(math.log(50))
    assert "severity of the whole file" in cells[2]["note"]
    assert (total["scope"], total["losses"]) == ("total", 60)
    assert total["quantile"] == pytest.approx(sum(cell["quantile"] for cell in cells))
    assert max(cell["quantile"] for cell in cells) < independent["quantile"] < total["quantile"]


def test_external_losses_are_scaled_and_shape_the_severity_alone(losses):
    [row] = losses(*PLAIN, "--revenue", 5, "--years", 2, external_revenue=[None, 10] * 30).rows
    assert (row["frequency"], row["external_losses"]) == (15, 30)
    assert row["mu"] == pytest.approx(
        math.log(50) + math.log(6.821 / 8) / 2, abs=1e-4
    )  # Exercise 6.


def test_an_infinite_mean_is_said(losses):
    amounts = stats.pareto(0.7).ppf((np.arange(60) + 0.5) / 60)
    call = losses("--severity", "pareto", amount=amounts)
    assert call.rows[0]["expected_loss"] is None
    assert call.rows[0]["quantile"] > amounts.max()
    assert "mean is infinite" in call.err
    assert " inf " in losses("--severity", "pareto", "--format", "table", amount=amounts).out


def test_a_layout_settles_ambiguous_dates_and_units(losses):
    dates = [f"{1 + n % 12:02}/{1 + n % 5:02}/{2020 + n % 2}" for n in range(60)]
    assert "day or the month first" in losses(date=dates).err
    layout = '[file]\ndate_format = "%m/%d/%Y"\n[units]\namount = "thousands"'
    Path("losses.layout.toml").write_text(layout)
    [row] = losses(*PLAIN, date=dates).rows
    assert (row["years"], row["mu"]) == pytest.approx((2, math.log(50_000)))
    assert "Name the columns there" in losses("--amount", "amount").err


@pytest.mark.parametrize(
    ("options", "columns", "status", "reason"),
    [
        ((), {"date": None}, 2, "60 of 60 own losses have no date"),
        ((), {"date": [day + timedelta(180) for day in DAYS]}, 2, "may not cover all of 2020"),
        ((), {"date": [date(1920, 1, 5), *DAYS[1:]]}, 2, "no loss between 1920-01-05"),
        ((), {"date": ["soon", *map(str, DAYS[1:])]}, 3, 'line 2: date "soon"'),
        (("--years", 1), {}, 2, "longer than --years 1"),
        (("--years", "nan"), {}, 2, "finite"),
        (("--threshold", -1), {}, 2, "at least 0"),
        (("--threshold", 1e6), {}, 2, "Check its unit"),
        (("--threshold", 300), {}, 3, "needs 10 losses"),
        ((), {"amount": [-5.0, *AMOUNTS[1:]]}, 3, 'line 2: amount "-5.0"'),
        ((), {"amount": [math.inf, *AMOUNTS[1:]]}, 3, "line 2"),
        ((), {"amount": [7] * 60}, 3, "one size"),
        ((), {"amount": None, "size": AMOUNTS}, 3, "--amount HEADER"),
        ((), {"external_revenue": [None, 10] * 30}, 2, "Give your own --revenue"),
        (("--revenue", 5), {"external_revenue": [None, 0] * 30}, 3, "line 3 (and 29 more)"),
        (
            ("--revenue", 5, "--years", 2),
            {"amount": sorted(AMOUNTS), "external_revenue": [None] * 40 + [5] * 20},
            3,
            "40 of your 40",
        ),
        (("--revenue", 5), {"external_revenue": [10] * 60}, 3, "no loss of your own"),
    ],
)
def test_a_doubtful_history_is_refused(losses, options, columns, status, reason):
    call = losses(*options, **columns)
    assert (call.status, call.out) == (status, "")
    assert reason in call.err
