"""Fine points of the law, each with the article that settles it."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from support.loans import one, weighed

CASES = pl.read_csv(Path(__file__).parents[2] / "reference" / "law-cases.csv")
READINGS = {
    "default-spreads": "CRR 127(1), 178(1)",
    "homes-count-in-irb": "CRE30.20(3)",
    "no-value-no-relief": "CRR3 123(1)(b)",
    "no-value-in-default": "CRR3 124, 127(3)",
    "fully-secured": "Basel II 72",
    "provisions-on-the-rest": "CRR 127(1)",
    "committed-revolving": "CRR3 147(5a)(b)",
}
FIRM = {"bank_id": "B", "drawn": 2e6, "pd": 0.02, "lgd": 0.4, "maturity": 2.5}
LINE = {"counterparty_type": "individual", "product": "revolving", "drawn": 1e4, "lgd": 0.6}


@pytest.mark.parametrize("name", READINGS, ids=[f"{n}: {t}" for n, t in READINGS.items()])
def test_a_case_has_its_right_figure(name):
    loans = CASES.filter(case=name)
    rules, column, right = loans.select("rules", "column", "right").row(0)
    results = sme_impact.assess(loans, rules=rules, as_of="2026-06-30").results
    values = results.sort("exposure_id")[column.removeprefix("sum of ")]
    figure = values.sum() if column.startswith("sum of ") else values[0]
    assert figure == pytest.approx(right, abs=1)


@pytest.mark.parametrize("rules", ["basel2", "crr", "basel3", "crr3"])
def test_default_spreads_to_a_corporate_borrower_and_to_nobody_else(rules):
    # CRR 178(1); CRE36.68 and CRE36.71.
    firm, person = FIRM | {"group_id": "G"}, FIRM | {"counterparty_type": "individual"}
    small = FIRM | {"drawn": 1e5}
    loans = [
        each | {"borrower_id": name, "defaulted": bad}
        for name, each in {"firm": firm, "person": person, "small": small}.items()
        for bad in (True, False)
    ]
    others = [firm | {"borrower_id": "sister"}, FIRM | {"borrower_id": "firm", "bank_id": "C"}]
    rows = weighed(rules, *loans, *others)
    assert [row["in_default"] for row in rows] == [1, 1, 1, 0, 1, 0, 0, 0]
    assert [at for at, row in enumerate(rows) if "default_spread" in row["flags"]] == [1]
    assert (rows[1]["pd_used"], rows[1]["risk_class"]) == (1, "default")
    # Basel II's 150% is for the loan that is past due (paragraph 75).
    assert rows[1]["rw_sa"] == (1 if rules == "basel2" else 1.5)


@pytest.mark.parametrize("rules", ["basel2", "crr", "basel3", "crr3"])
@pytest.mark.parametrize(
    ("commitment", "qualifies"), [("cancellable", True), (None, True), ("up_to_one_year", False)]
)
def test_only_a_cancellable_line_is_qualifying_revolving(rules, commitment, qualifies):
    row = one(rules, **LINE, commitment=commitment)
    assert (row["correlation"] == 0.04) == qualifies  # CRE31.15.
    assert ("assumed_cancellable" in row["flags"]) == (commitment is None)


@pytest.mark.parametrize("rules", ["basel2", "crr", "basel3", "crr3"])
def test_the_granularity_test_moves_sa_alone(rules):
    off, on = (one(rules, [f"retail.granularity={x}"], drawn=1e5) for x in ("false", "true"))
    assert (off["segment"], on["segment"]) == ("retail", "sme_corporate")
    assert on["rw_sa"] > off["rw_sa"]
    assert (on["rw_irb_f"], on["rw_irb_a"]) == (off["rw_irb_f"], off["rw_irb_a"])


@pytest.mark.parametrize(
    ("loan", "flags"),
    [
        pytest.param({"pd": 0.0005, "lgd": 0.25}, [], id="CRR3 160(1), 161(4): on the floors"),
        pytest.param({"pd": 0.0004, "lgd": 0.25}, ["pd_floored"], id="PD below"),
        pytest.param({"pd": 0.0005, "lgd": 0.24}, ["lgd_floored"], id="LGD below"),
    ],
)
def test_a_floor_that_bites_is_flagged(loan, flags):
    assert one("crr3", maturity=3, **loan)["flags"] == flags


def sisters(rules, turnovers, overrides=(), **more):
    loans = [
        FIRM | {"group_id": "G", "borrower_id": name[0], "turnover": turnover} | more
        for name, turnover in turnovers.items()
    ]
    rows = weighed(rules, *loans, overrides=overrides)
    return {
        (r["turnover_used"], r["segment"], "assumed_group_turnover" in r["flags"]) for r in rows
    }


def test_a_group_is_as_large_as_its_consolidated_sales():
    # CRR 153(4); CRE31.8. A1 and A2 are two loans of one borrower.
    two, summed = {"A1": 30e6, "A2": 30e6, "B": 30e6}, ["assumptions.group_turnover=sum"]
    assert sisters("crr3", two) == {(30e6, "sme_corporate", True)}
    assert sisters("crr3", two, summed) == {(60e6, "other_corporate", True)}
    assert sisters("crr3", two, summed, group_turnover=45e6) == {(45e6, "sme_corporate", False)}


@pytest.mark.parametrize(
    ("turnovers", "drawn", "flagged"),
    [
        pytest.param({"A": 2e6, "B": 2e6}, 2e6, False, id="whole relief either way"),
        pytest.param({"A": 4e6, "B": 4e6}, 2e6, True, id="less relief on the sum"),
        pytest.param({"A": 4e6, "B": 4e6}, 1e5, False, id="retail has no such relief"),
        pytest.param({"A": 60e6, "B": 60e6}, 2e6, False, id="large either way"),
        pytest.param({"A": 3e8, "B": 3e8}, 2e6, True, id="IRB-A barred on the sum"),
        pytest.param({"A": 30e6, "B": None}, 2e6, False, id="one turnover"),
    ],
)
def test_the_assumption_on_a_groups_turnover_is_flagged_only_where_it_matters(
    turnovers, drawn, flagged
):
    assert [flag for *_, flag in sisters("crr3", turnovers, drawn=drawn)] == [flagged]
