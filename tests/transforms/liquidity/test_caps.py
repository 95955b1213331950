"""The caps on the buffer and on inflows."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.transforms.liquidity.ratios import capped_buffer, net_outflows
from support.treasury import CASES


@pytest.mark.parametrize("case", ["cap75", "three_tiers"])
def test_annex_2(case):
    outflows, *inflows = CASES[case]["inputs"].values()
    found = net_outflows(outflows, dict(zip((1, 0.9, 0.75), inflows, strict=True)))
    assert found == pytest.approx(CASES[case]["expected"]["net_outflows"])


@given(*[st.floats(0, 1000)] * 3)
def test_basels_own_formula(a, c, d):
    """LCR30.39."""
    over_15 = max(d - 15 / 85 * (a + c), d - 15 / 60 * a, 0)
    over_40 = max(c + d - over_15 - 2 / 3 * a, 0)
    found = capped_buffer([a, 0, c, d], [0] * 4, load_rules("basel3").hqla)
    assert found == pytest.approx(a + c + d - over_15 - over_40, abs=1e-9)


def agrees(ours, theirs):
    return abs(ours - theirs) <= 1e-3 * abs(theirs)


def test_banks_own_liq1(shared):
    rows = pl.read_csv(shared / "reference/market-liquidity/eu_liq1.csv", infer_schema_length=None)
    rate = load_rules("crr").outflow.stable_retail
    for row in rows.drop_nulls("net_agrees").to_dicts():
        inflows = {
            cap: row[name] or 0 for cap, name in {1: "exempt", 0.9: "cap90", 0.75: "cap75"}.items()
        }
        assert (
            agrees(net_outflows(row["outflows"], inflows), row["net_outflows"]) == row["net_agrees"]
        )
    for row in rows.drop_nulls("stable_agrees").to_dicts():
        assert agrees(rate * row["stable"], row["stable_weighted"]) == row["stable_agrees"]


def test_banks_own_liq2(shared):
    rows = pl.read_csv(shared / "reference/market-liquidity/eu_liq2.csv", infer_schema_length=None)
    rules, terms = load_rules("crr"), ("under_6m", "under_1y", "over_1y")

    def weighted(row, name, factors):
        return sum(
            (row[f"{name}_{t}"] or 0) * factor for t, factor in zip(terms, factors, strict=True)
        )

    for name, factors in {
        "stable": rules.asf.stable_retail,
        "less_stable": rules.asf.other_retail,
    }.items():
        for row in rows.drop_nulls(f"{name}_agrees").to_dicts():
            assert (
                agrees(weighted(row, name, factors), row[f"{name}_weighted"])
                == row[f"{name}_agrees"]
            )
    relief = [
        low - full for low, full in zip(rules.rsf.low_risk_loans, rules.rsf.loans, strict=True)
    ]
    for row in rows.drop_nulls("loans_agrees").to_dicts():
        ours = weighted(row, "loans", rules.rsf.loans) + weighted(row, "loans_rw35", relief)
        assert agrees(ours, row["loans_weighted"]) == row["loans_agrees"]
