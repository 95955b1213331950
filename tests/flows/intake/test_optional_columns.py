"""The columns that most registers lack are read as any other: right, or not at all."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.inputs.register import OPTIONAL
from support.intake import read_saved
from support.small_runs import run_files

LOANS = {"exposure_id": ["A", "B"], "drawn": [2e6, 2e6], "pd": [0.01, 0.01]}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "jsonl"])
def test_an_input_is_one_typed_column_that_is_stored_only_if_given(tmp_path, suffix):
    values, path = [60000000.5, 7e6], tmp_path / f"loans.{suffix}"
    writer = {"xlsx": "excel", "jsonl": "ndjson"}.get(suffix, suffix)
    getattr(pl.DataFrame(LOANS | {"Group turnover": values}), f"write_{writer}")(path)
    results = run_files([path], tmp_path / "results").table("results").sort("exposure_id")
    assert results["group_turnover"].to_list() == values
    assert results["segment"].to_list() == ["other_corporate", "sme_corporate"]
    assert results.columns[-1] == "flags"
    assert set(results.columns) & set(OPTIONAL) == {"group_turnover"}


@pytest.mark.parametrize(
    ("name", "good", "bad", "code"),
    [
        ("guaranteed_amount", "2000000", "2OOOOOO", "not_a_number"),
        ("group_turnover", "60000000", "-7000000", "negative"),
        ("margin", "0.02", "ask", "not_a_number"),
        ("approach", "A-IRB", "IRB", "unknown_value"),
        ("managed_as", "Corporates", "private", "unknown_value"),
        ("guarantor_sovereign_rating", "Aa1", "France", "unknown_rating"),
        ("guarantor_scra_grade", "a", "D", "unknown_value"),
        ("zero_weight", "yes", "perhaps", "not_boolean"),
        ("borrower_count", "40", "2.5", "not_a_number"),
    ],
)
def test_a_bad_cell_rejects_its_row(name, good, bad, code):
    found = sme_impact.assess(pl.DataFrame(LOANS | {name: [good, bad]}), max_rejected=1)
    assert found.rejects.select("exposure_id", "field", "code").rows() == [("B", name, code)]
    assert found.results[name].null_count() == 0


def test_so_does_one_under_a_header_in_another_language(tmp_path):
    read = read_saved(tmp_path, "drawn,pd,Umsatz\n100,0.01,4000000\n100,0.01,4 Mio\n")
    assert read.faults == [(3, "turnover", "not_a_number")]


def test_a_providers_country_and_grade_are_checked():
    links = {"exposure_id": ["A", "A", "B"], "type": "guarantee", "value": 1e6}
    links |= {"provider_sovereign_rating": ["AA", "France", None]}
    links |= {"provider_scra_grade": ["B", None, "Z"]}
    found = sme_impact.assess(pl.DataFrame(LOANS), protections=pl.DataFrame(links), max_rejected=1)
    assert found.rejects["field"].sort().to_list() == [
        "provider_scra_grade",
        "provider_sovereign_rating",
    ]
    assert found.protections["provider_sovereign_rating", "provider_scra_grade"].rows() == [
        ("AA", "B")
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"margin": ["250", "180"]}, "margin", [0.025, 0.018]),
        ({"Margin": ["2.5", "0.1"]}, "margin", [0.025, 0.001]),
        ({"margin": ["2.5%", "0.2"]}, "margin", [0.025, 0.002]),
        ({"margin": ["41000", "900"]}, "input_margin", ["41000", "900"]),
        ({"prior_liens": ["1", "0"]}, "input_prior_liens", ["1", "0"]),
        ({"guaranteed_amount": ["0.7", "0.9"]}, "input_guaranteed_amount", ["0.7", "0.9"]),
        ({"guaranteed_share": ["70", "90"]}, "guaranteed_share", [0.7, 0.9]),
        ({"guarantor_pd": ["0.4", "1.5"]}, "guarantor_pd", [0.004, 0.015]),
        ({"approach": ["by phone", "a visit"]}, "approach", [None, None]),
        ({"collateral_type": ["Cash deposit", "Horses"]}, "collateral_type", ["cash", "other"]),
        ({"reported RWA": ["50", "60"], "bank RWA": ["70", "80"]}, "reported_rwa", [50, 60]),
    ],
)
def test_a_header_that_may_mean_something_else_is_resolved_by_pasting(cli, columns, name, expected):
    pl.DataFrame(LOANS | columns).write_csv("loans.csv")
    call = cli("check", "loans.csv")
    assert call.status == 3
    Path("loans.layout.toml").write_text(call.err[call.err.index("    [") :])
    results = sme_impact.assess(pl.DataFrame(LOANS | columns), layout="loans.layout.toml").results
    assert results[name].to_list() == expected


@pytest.mark.parametrize(
    "columns",
    [{"margin": [0.025, -0.01]}, {"margin (bps)": [250, -100]}, {"margin": ["2.5%", "-1%"]}],
)
def test_a_margin_whose_unit_is_plain_raises_no_doubt(columns):
    results = sme_impact.assess(pl.DataFrame(LOANS | columns)).results
    assert results["margin"].to_list() == [0.025, -0.01]


def test_a_bare_rwa_that_holds_weights_is_only_carried():
    with pytest.warns(UserWarning, match="numbers up to 100, so it is not reported_rwa"):
        results = sme_impact.assess(pl.DataFrame(LOANS | {"RWA": [75, 100]})).results
    assert (results.columns[-1], "reported_rwa" in results) == ("RWA", False)


def test_labels_that_are_in_doubt_are_only_carried():
    labels = {"Branche": ["a", "b"], "secteur": ["c", "d"], "regio": [["x"], ["y"]]}
    results = sme_impact.assess(pl.DataFrame(LOANS | labels)).results
    assert results.columns[-3:] == [*labels]
