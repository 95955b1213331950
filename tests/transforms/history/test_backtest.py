"""Cohorts' dates, the Jeffreys test, the AUC, and the long-run scale."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.transforms.history import backtest
from sme_impact.transforms.history.cohorts import cohort_starts, without_overlap


def test_cohorts_follow_month_ends_and_the_latest_come_first():
    days = [
        date(2023, 2, 28),
        date(2023, 8, 31),
        date(2024, 2, 29),
        date(2024, 8, 31),
        date(2025, 2, 28),
    ]
    assert cohort_starts(days) == days[:3]
    assert without_overlap(days[:3]) == [days[0], days[2]]


def test_the_p_value_the_interval_and_the_auc_by_their_definitions():
    pds, failed = [0.1, 0.1, 0.2, 0.2, 0.2, 0.4], [False, True, False, False, True, True]
    [row] = backtest.tested(
        pl.DataFrame({"grade": "A", "pd": pds, "defaulted": failed}), "grade"
    ).to_dicts()

    def below(rate):
        return (
            quad(lambda x: (x * (1 - x)) ** 2.5, 0, rate)[0]
            / quad(lambda x: (x * (1 - x)) ** 2.5, 0, 1)[0]
        )

    assert (row["p_value"], below(row["low"]), below(row["high"])) == pytest.approx(
        (below(0.2), 0.025, 0.975)
    )
    assert row["auc"] == pytest.approx((0.5 + 2 + 3) / 9)


def test_right_pds_are_rejected_about_as_often_as_the_level_says():
    random, grades, size = np.random.default_rng(7), 2_000, 300
    pds = np.repeat(random.uniform(0.035, 0.2, grades), size)
    members = {"grade": np.repeat(np.arange(grades), size), "pd": pds}
    tests = backtest.tested(
        pl.DataFrame(members | {"defaulted": random.random(len(pds)) < pds}), "grade"
    )
    assert 0.035 < (tests["p_value"] < 0.05).mean() < 0.065


def test_a_scale_runs_from_best_to_worst_whatever_the_sample():
    grades = {"A": 0.001, "B": 0.01, "C": 0.5, "D": 0.05, "E": 1}
    scale = RatingScale(
        name="own", grades={name: {"pd": pd, "step": 3} for name, pd in grades.items()}
    )
    seen = {"A": (10, 2), "B": (30, 2), "D": (10, 3)}
    rows = [(name, n < bad) for name, (size, bad) in seen.items() for n in range(size)]
    found = backtest.long_run_scale(pl.DataFrame(rows, ["grade", "defaulted"], orient="row"), scale)
    assert [each.pd for each in found.values()] == pytest.approx([0.1, 0.1, 0.3, 0.3, 1])
