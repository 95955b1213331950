"""`oprisk scenarios`."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import lognorm

import sme_impact
from support.panjer import quantile_bounds
from support.treasury import published, saved

FRAUD = {"scenario": "Fraud", "frequency": 0.1, "mean_loss": 10.0, "high_loss": 50.0}
FLOOD = {"scenario": "Flood", "frequency": 0.02, "mean_loss": 40.0, "high_loss": 100.0}


@pytest.fixture(autouse=True)
def _quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sme_impact.transforms.oprisk.loss_model.DRAWS", 1e6)


def size(row):
    return lognorm(row["sigma"], scale=math.exp(row["mu"]))


def test_scenarios_have_their_mean_and_high_loss_and_add_to_the_history():
    history = saved("losses.csv", {"amount": np.random.default_rng(0).lognormal(0, 0.8, 50)})
    options = {"losses": history, "years": 10, "threshold": 0, "severity": "lognormal"}
    table = sme_impact.oprisk_scenarios(saved("s.csv", [FRAUD, FLOOD]), **options).table
    *parts, added, together = table.to_dicts()
    for row, given in zip(parts[1:], (FRAUD, FLOOD), strict=True):
        assert (size(row).mean(), size(row).ppf(0.99)) == pytest.approx(
            (given["mean_loss"], given["high_loss"])
        )
    assert together["expected_loss"] == pytest.approx(5 * size(parts[0]).mean() + 1 + 0.8)
    assert added["quantile"] == pytest.approx(sum(row["quantile"] for row in parts))

    def survival(x):
        return sum(row["frequency"] * size(row).sf(x) for row in parts) / 5.12

    low, high = quantile_bounds(5.12, survival, 0.05, 4000)
    assert low <= together["quantile"] <= high < 1.01 * low


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"high_loss": 10.0}, "not above mean_loss"),
        ({"high_loss": 150.0}, "over 14.97 times"),
        ({"frequency": 0.0}, "frequency is not above 0"),
        ({"scenario": "Fraud"}, "Fraud is on line 2 too"),
    ],
)
def test_what_is_refused(cells, words):
    with pytest.raises(sme_impact.DataRefused, match=f"line 3: .*{words}"):
        sme_impact.oprisk_scenarios(saved("s.csv", [FRAUD, FRAUD | {"scenario": "Other"} | cells]))


def test_it_is_kept_once_it_is_known_whose_they_are():
    run = published([{"bank_id": bank, "drawn": 1e6, "pd": 0.01} for bank in "AB"])
    assert "--bank" in run.oprisk_scenarios(saved("s.csv", [FRAUD])).notes[0]
    assert not list(Path("results").rglob("oprisk_scenarios.parquet"))
    run.oprisk_scenarios("s.csv", bank="B")
    assert run.query("SELECT bank_id, scenario FROM analyses.oprisk_scenarios").rows() == [
        ("B", "Fraud")
    ]


def test_scenarios_in_millions_do_not_join_a_history_in_euros():
    history = saved("losses.csv", {"amount": np.random.default_rng(0).lognormal(10, 0.8, 50)})
    with pytest.raises(sme_impact.DataRefused, match="in the same unit"):
        sme_impact.oprisk_scenarios(saved("s.csv", [FRAUD, FLOOD]), losses=history, years=10)
