"""Thirty worked cases. tests/reference/README.md says where they come from."""

from functools import cache
from pathlib import Path

import polars as pl
import pytest

import sme_impact

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

REFERENCE = Path(__file__).parents[2] / "reference"
LOANS = pl.read_csv(REFERENCE / "mitigation-loans.csv")
PROTECTIONS = pl.read_csv(REFERENCE / "mitigation-protections.csv")


@cache
def assessed(rules, method):
    loans = LOANS.filter(rules=rules, method=method)
    return sme_impact.assess(
        loans,
        protections=PROTECTIONS.join(loans, "exposure_id", "semi"),
        rules=rules,
        as_of="2026-06-30",
        overrides={"mitigation.method": method},
    )


@pytest.mark.parametrize("case", LOANS.to_dicts(), ids=lambda c: f"{c['exposure_id']} {c['what']}")
def test_a_case_has_its_figures_to_the_cent(case):
    found = assessed(case["rules"], case["method"])
    own = pl.col("exposure_id") == case["exposure_id"]
    loan = found.results.filter(own).row(0, named=True)
    parts = found.tranches.filter(own, pl.col("lgd_floor").is_not_null(), approach="irb_a")
    if parts.height:
        loan["lgd_floor_irb_a"] = parts["lgd_floor"].dot(parts["ead"]) / parts["ead"].sum()
    for name in (name for name in case if name.startswith("expected_")):
        tolerance = 1e-6 if "lgd" in name else 0.006
        expected = case[name] if case[name] is None else pytest.approx(case[name], abs=tolerance)
        assert loan.get(name.removeprefix("expected_")) == expected, name
