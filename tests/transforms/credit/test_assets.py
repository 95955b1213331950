"""Assets other than plain loans, against weights that were worked out from the law."""

import tomllib
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from support.intake import read_files
from support.loans import one, weighed

CASES = tomllib.loads(Path(__file__).with_name("assets.toml").read_text(encoding="utf-8"))
REFERENCE = pl.read_csv(Path(__file__).parents[2] / "reference/classes.csv", infer_schema=False)


@pytest.mark.parametrize("name", CASES)
def test_each_case(name):
    case = {"rules": "crr3", "as_of": date(2025, 12, 31), "set": ()} | CASES[name]
    row = {"borrower_id": "F", "drawn": 5e6, "turnover": 200e6} | case["row"]
    [found] = weighed(case["rules"], row, overrides=case["set"], as_of=case["as_of"])
    found |= {each: found[f"rwa_{each}"] / (row["drawn"] or 1) for each in APPROACHES}
    for column, right in case["right"].items():
        assert found[column] == (None if right == "" else pytest.approx(right, abs=2e-6)), column


@pytest.mark.parametrize(
    ("rules", "as_of"), REFERENCE["rules", "as_of"].unique().sort(pl.all()).rows()
)
def test_the_reference_cases_from_their_file(rules, as_of):
    cases = REFERENCE.filter(rules=rules, as_of=as_of)
    register = cases.select(name for name in cases.columns if name in REGISTER)
    results = sme_impact.assess(register, rules=rules, as_of=as_of).results.sort("exposure_id")
    for case, found in zip(cases.to_dicts(), results.to_dicts(), strict=True):
        weight = found["rwa_actual"] / found["drawn"]
        assert weight == pytest.approx(float(case["right_weight"]), abs=1e-6), case["exposure_id"]
        if case["right_el"]:
            assert found["el_actual"] / found["drawn"] == pytest.approx(float(case["right_el"]))


def test_a_firms_shares_do_not_count_towards_what_it_owes():
    firm = {"borrower_id": "F", "turnover": 1e6, "pd": 0.01}
    loan, _ = weighed("crr3", firm | {"drawn": 9e5}, firm | {"drawn": 9e6, "asset_kind": "equity"})
    assert (loan["segment"], loan["supporting_factor"]) == ("retail", 0.7619)


@pytest.mark.parametrize(
    "row",
    [
        *(
            {"asset_kind": kind}
            for kind in ("equity", "fund", "covered_bond", "cash", "purchased_receivable")
        ),
        {"specialised": "project"},
        {"counterparty_type": "regional_government"},
    ],
)
def test_the_studys_rules_weigh_none_of_them(row):
    found = one("cp3", **row)
    assert (found["segment"], found["rwa_sa"], found["rwa_irb_a"]) == ("out_of_scope", None, None)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"asset_kind": "bitcoin"}, "is not one of loan, purchased_receivable, covered_bond"),
        ({"specialised": "project", "slot": "6"}, "is not one of 1, 2, 3, 4, 5"),
        ({"country": "ZZ"}, "is not a country of ISO 3166"),
        ({"asset_kind": "equity", "slot": "1"}, 'slot "1" is only for the asset_kind loan'),
        ({"slot": "1"}, "needs the kind of lending"),
        ({"specialised": "object", "slot": "5", "defaulted": "no"}, "defaulted is false"),
        ({"specialised": "object", "counterparty_type": "individual"}, "counterparty_type firm"),
        ({"equity_kind": "listed"}, "is only for the asset_kind equity"),
        ({"fund_weight": "0.5"}, "is only for the asset_kind fund"),
        ({"asset_kind": "fund", "fund_weight": "-1"}, "is negative"),
        ({"asset_kind": "cash", "product": "commercial_mortgage"}, "is no mortgage"),
        ({"asset_kind": "outside"}, "needs the bank's own RWA"),
        ({"salary_backed": "yes"}, "counterparty_type individual"),
    ],
)
def test_an_unknown_value_or_a_contradiction_rejects_the_row(tmp_path, cells, words):
    pl.DataFrame([{"drawn": "100000", "pd": "0.01"} | cells]).write_csv(path := tmp_path / "l.csv")
    assert words in read_files(path).rows["reason"].item()
