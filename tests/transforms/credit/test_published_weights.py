"""Figures from outside the package, through the public interface. See tests/reference."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = pl.read_csv(REFERENCE / "worked-cases.csv", schema_overrides={"rating": pl.String})
EXPECTED = ["segment", "ead_sa", "ead_irb_f", "ead_irb_a", "rw_sa", "rw_irb_f", "rw_irb_a"]
UNSCALED = {"irb.scaling": 1}


def results(table, rules, overrides=None):
    register = pl.DataFrame(table)
    return sme_impact.assess(register, rules=rules, overrides=overrides, as_of="2026-06-30").results


@pytest.mark.parametrize(
    ("case", "rules"), CASES["case", "rules"].unique(maintain_order=True).rows()
)
def test_worked_case(case, rules):
    rows = CASES.filter(case=case, rules=rules)
    found = results(rows.drop("case", "rules", *EXPECTED), rules)
    assert found.select(EXPECTED).rows() == [
        pytest.approx(row, abs=1e-6) for row in rows.select(EXPECTED).rows()
    ]


@pytest.mark.parametrize(
    ("file", "rules", "overrides", "cells"),
    [("basel2-annex5.csv", "basel2", UNSCALED, 152), ("basel3-cre99.csv", "basel3", None, 144)],
    ids=["Basel II, Annex 5", "Basel Framework, CRE99"],
)
def test_basel_table(file, rules, overrides, cells):
    table = pl.read_csv(REFERENCE / file)
    corporate = pl.col("asset_class") == "corporate"
    products = {
        "residential_mortgage": "residential_mortgage",
        "qualifying_revolving": "revolving_transactor",
    }
    register = table.select(
        "pd",
        "lgd",
        "maturity",
        drawn=pl.when(corporate).then(2e6).otherwise(5e4),
        turnover=pl.col("turnover_meur") * 1e6,
        counterparty_type=pl.when(corporate).then(pl.lit("firm")).otherwise(pl.lit("individual")),
        product=pl.col("asset_class").replace_strict(products, default="loan"),
    )
    found = results(register, rules, overrides)
    assert found.height == cells
    for approach in ("rw_irb_f", "rw_irb_a"):
        assert list(100 * found[approach]) == pytest.approx(
            list(table["risk_weight_pct"]), abs=0.01
        )


# The exercises are those of a course chapter, "Le risque de crédit et le risque opérationnel".


def test_exercise_1_a_small_balance_sheet():
    # By hand: 100 + 0 + 0.5 × 50 (Basel I, Annex 2), and 0.5 × 100 + 0 + 0.35 × 50 (Basel II,
    # paragraphs 66, 53 and 72).
    assets = {
        "drawn": [100e6, 10e6, 50e6],
        "external_rating": ["A", "AAA", None],
        "counterparty_type": ["firm", "sovereign", "individual"],
        "product": ["loan", "loan", "residential_mortgage"],
    }
    assert results(assets, "basel1")["rwa_sa"].sum() == pytest.approx(125e6)
    assert results(assets, "basel2")["rwa_basel1"].sum() == pytest.approx(125e6)
    assert results(assets, "basel2")["rwa_sa"].sum() == pytest.approx(67.5e6)


@pytest.mark.parametrize(
    ("option", "weights"),
    [(1, [20, 20, 100, 100, 100, 50]), (2, [20, 50, 20, 20, 50, 50])],
    ids=["option 1, by the state's rating", "option 2, by the bank's"],
)
def test_exercise_2_claims_on_banks(option, weights):
    # Basel II, paragraphs 60 to 63.
    claims = {
        "drawn": [1e6] * 6,
        "counterparty_type": ["bank"] * 6,
        "sovereign_rating": ["AAA", "AAA", "BB+", "BB+", None, "A"],
        "external_rating": ["BBB", "BBB", "AA", "AA", "A", None],
        "original_maturity": [1 / 12, 10, 3 / 12, 1, 4 / 12, 4 / 12],
    }
    assert list(100 * results(claims, "basel2", {"bank.option": option})["rw_sa"]) == pytest.approx(
        weights
    )


def test_exercise_4_corporate_loans():
    # Basel II, paragraphs 272 and 66. Annex 5 has 29.65% at an LGD of 45%: scale it by 60 / 45.
    loans = {"drawn": [100e6], "external_rating": "A", "pd": 0.001, "lgd": 0.6, "maturity": 2.5}
    row = results(loans, "basel2", UNSCALED).row(0, named=True)
    assert row["rwa_irb_a"] == pytest.approx(39.54e6, abs=0.005e6)
    assert (row["rwa_basel1"], row["rwa_sa"]) == (100e6, 50e6)


def test_exercise_5_mortgages():
    # Basel II, paragraphs 328 and 72. Annex 5 has 35.08% at an LGD of 45%: scale it by 20 / 45.
    loans = {"drawn": [50e6], "pd": 0.005, "lgd": 0.2}
    loans |= {"counterparty_type": "individual", "product": "residential_mortgage"}
    row = results(loans, "basel2", UNSCALED).row(0, named=True)
    assert row["rwa_irb_a"] == pytest.approx(7.795e6, abs=0.0005e6)
    assert (row["rwa_basel1"], row["rwa_sa"]) == pytest.approx((25e6, 17.5e6))
