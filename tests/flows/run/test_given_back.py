"""A run's results, given back: the same figures until they are edited, and every edit counts."""

import re
import shlex
import shutil
import warnings
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sme_impact
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.register import REGISTER
from support.stored import QUICK, run_folders

TESTS = Path(__file__).parents[2]
FAULT = TESTS / "faults/answers/given-back"
LOAN = {"exposure_id": ["L1"], "drawn": 2e6, "pd": 0.01, "turnover": 20e6}
STATE = {"guarantor_type": "sovereign", "guarantor_zero_weight": True}
# 2m at 100% and the supporting factor of 0.7619; a state guarantees 70%, or half.
BARE, COVERED, HALF = 1_523_800, 457_140, 761_900


def sa(found):
    results = found.table("results") if hasattr(found, "table") else found.results
    return round(results["rwa_sa"].sum())


def assess(columns, **options):
    return sme_impact.assess(pl.DataFrame(columns), **{"rules": "crr3"} | options)


def paste(error, name="again.layout.toml"):
    Path(name).write_text(error[error.index("    [") :])
    return name


@pytest.fixture
def run(cli):
    return sme_impact.run(FAULT / "l.csv", rules="crr3", as_of="2025-12-31", report=False)


def test_unedited_results_give_the_runs_figure_or_say_what_to_pass(run):
    results, links = run.table("results"), run.table("protections")
    with pytest.raises(UsageError, match=r"(?s)rules='crr3'.*protections=run\.table"):
        sme_impact.assess(results)
    with pytest.raises(UsageError, match=r"protections=run\.table"):
        sme_impact.assess(results, rules="crr3")
    with pytest.raises(UsageError, match="rules='crr3'"):
        sme_impact.assess(results, protections=links)
    assert sa(sme_impact.assess(results, rules="crr3", protections=links)) == sa(run) == COVERED


def test_other_rules_or_no_protections_can_be_asked_for(run):
    results, none = run.table("results"), run.table("protections").clear()
    assert sa(sme_impact.assess(results, rules="crr3", protections=none)) == BARE
    assert sa(sme_impact.assess(results.with_columns(file_protections=0), rules="cp3")) == 2e6


def test_the_command_says_what_to_pass_too(run, cli):
    again = ("run", run.folder / "results", *QUICK, "--out", "again")
    call = cli(*again)
    assert (call.status, "--rules crr3" in call.err, "--protections" in call.err) == (2, True, True)
    assert cli(*again, "--rules", "crr3", "--protections", run.folder / "protections").status == 0
    assert sa(sme_impact.open("again")) == COVERED


def test_overrides_and_the_rules_date_are_asked_for_in_words_that_work(cli):
    options = {"overrides": {"retail.limit": 3e6}, "rules_date": "2033-01-01"}
    results = assess(LOAN, **options).results
    results.write_parquet("again.parquet")
    call = cli("run", "again.parquet", *QUICK, "--rules", "crr3")
    given = shlex.split(re.search("Give (.*), or rules=", call.err)[1])
    assert cli("run", "again.parquet", *QUICK, *given).status == 0
    again = sme_impact.open().table("results")
    assert again["rules_used"].to_list() == results["rules_used"].to_list()
    assert round(again["rwa_sa"].item()) == 1_142_850  # Retail, at 75%.


def test_a_link_that_the_loans_own_columns_give_counts_once():
    cash = pl.DataFrame({"exposure_id": ["L1"], "type": "cash", "value": 200_000.0})
    first = assess(LOAN | STATE | {"guaranteed_share": 0.4}, protections=cash)
    with pytest.warns(UserWarning, match="Set aside.*link that its loan's own columns give"):
        again = assess(first.results, protections=first.protections)
    assert (again.protections.height, sa(again)) == (2, sa(first))


def test_an_edited_share_counts_in_python_and_in_a_file(cli):
    first = assess(LOAN | STATE | {"guaranteed_share": 0.7})
    edited = first.results.with_columns(guaranteed_share=0.5)
    edited.write_parquet("edited.parquet")
    assert cli("run", "edited.parquet", "--rules", "crr3", *QUICK).status == 0
    assert (sa(first), sa(assess(edited)), sa(sme_impact.open())) == (COVERED, HALF, HALF)


def test_every_input_can_be_edited_or_added():
    values = {"amount": 5000.0, "rate": 0.03, "ratio": 0.03, "years": 2.0, "count": 3}
    values |= {"boolean": False, "text": "new"}
    # No asset can have all of these at once.
    of_other_assets = ("equity_kind", "prior_weight", "fund_weight", "pool_el", "dilution_el")
    edits = {
        name: "BBB" if name.endswith("_rating") else (*column.choices, values.get(column.kind))[0]
        for name, column in REGISTER.items()
        if name not in ("currency", *of_other_assets)
    } | {"rating": "37", "country": "FR", "managed_as": "corporate", "pool_class": "corporate"}
    edited = assess(LOAN).results.with_columns(pl.lit(edits[name]).alias(name) for name in edits)
    assert assess(edited).results.select(*edits).row(0, named=True) == edits


def test_a_banks_approach_is_kept_and_a_loans_own_wins(cli):
    loans = {"exposure_id": ["1", "2", "3"], "bank_id": ["A", "A", "B"]}
    pl.DataFrame(LOAN | loans).write_csv("loans.csv")
    Path("banks.csv").write_text("bank_id,approach\nA,irb_f\n")
    run = sme_impact.run("loans.csv", banks="banks.csv", report=False)
    results = run.table("results").sort("exposure_id")
    same = ("approach_used", "rwa_actual", "flags")
    assert_frame_equal(sme_impact.assess(results).results.select(same), results.select(same))
    edited = results.with_columns(approach=pl.Series(["irb_a", None, None]))
    assert sme_impact.assess(edited).results["approach_used"].to_list() == ["irb_a", "irb_f", "sa"]


@pytest.fixture
def stored(cli):
    """In dollars and thousands, on another scale, with an unrated firm and a respelt date."""
    Path("loans.csv").write_text(
        "exposure_id,drawn,rating,currency,as_of,group_turnover\n"
        "A,2000,3+,USD,31/12/2025,40000\nB,300,NR,EUR,2025-12-31,\n"
    )
    Path("loans.layout.toml").write_text(
        '[units]\ndrawn = "thousands"\ngroup_turnover = "thousands"\n[rates]\nUSD = 0.9\n'
        '[file]\nrating_scale = "bdf-2022"'
    )
    run = sme_impact.run("loans.csv", rules="crr3", report=False)
    return run.table("results").sort("exposure_id")


def test_the_reference_date_is_a_date_beside_its_spellings(stored):
    assert stored["as_of"].to_list() == ["31/12/2025", "2025-12-31"]
    assert stored["as_of_used"].to_list() == [date(2025, 12, 31)] * 2


def test_units_currencies_and_scales_are_not_applied_twice(stored):
    assert stored.select("drawn", "rating").rows() == [(1.8e6, "3+"), (3e5, None)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = assess(stored).results
    same = pl.col("^(rwa|ead|el)_.*$", "drawn", "segment", "turnover_used", "as_of_used", "flags")
    assert_frame_equal(again.select(same), stored.select(same))


def test_an_edited_date_is_not_ignored(stored, cli):
    edited = stored.with_columns(as_of=pl.lit("2030-12-31"), rating=None, pd=0.01)
    with pytest.raises(DataRefused, match="as_of_used has 2025-12-31") as doubt:
        assess(edited)
    again = assess(edited, layout=paste(str(doubt.value))).results
    assert again["as_of_used"].to_list() == [date(2030, 12, 31)] * 2


def test_results_are_not_read_on_another_scale(stored, cli):
    stored.write_parquet("again.parquet")
    call = cli("check", "again.parquet", "--rules", "crr3")
    assert (call.status, 'rating_scale = "bdf-2022"' in call.err) == (3, True)
    paste(call.err)
    assert cli("check", "again.parquet", "--rules", "crr3").status == 0
    mixed = stored.with_columns(rating=pl.lit("3+"), rating_scale=pl.Series(["bdf-2022", "own"]))
    with pytest.raises(DataRefused, match="several scales"):
        assess(mixed, layout="again.layout.toml")


def old_results(release):
    shutil.copytree(TESTS / "stored" / f"format-1-v{release}", "results")
    return sme_impact.open().table("results").filter(exposure_id="N1")


def test_results_of_release_1_1_need_their_rules_and_protections_named(cli):
    results = old_results("1.1")
    with pytest.raises(UsageError, match=r"(?s)under which rule set.*file_protections of 0"):
        sme_impact.assess(results)
    assert sa(assess(results.with_columns(file_protections=0))) == COVERED
    links = ("--protections", run_folders()[-1] / "protections")
    whole = sme_impact.open().table("results").filter(pl.col("exposure_id") != "N3")
    whole.write_parquet("again.parquet")
    assert (
        cli("run", "again.parquet", "--rules", "crr3", *links, *QUICK, "--out", "new").status == 0
    )
    again = sme_impact.open("new").table("results")
    assert round(again.filter(exposure_id="N1")["rwa_sa"].item()) == COVERED
    assert again["file_protections"].sum() == 3


@pytest.mark.parametrize(
    ("name", "cell"), [("guaranteed_share", "0.5"), ("guaranteed_share_used", 0.5)]
)
def test_an_edit_of_either_twin_counts_once_it_is_named(cli, name, cell):
    edited = old_results("1.1").with_columns(pl.lit(cell).alias(name), file_protections=0)
    with pytest.raises(DataRefused, match="differ on line 1"):
        assess(edited)
    Path("own.toml").write_text(f'[columns]\nguaranteed_share = "{name}"')
    assert sa(assess(edited, layout="own.toml")) == HALF


def test_text_that_release_1_0_carried_is_read_only_on_request(cli):
    results = old_results("1.0")
    with pytest.raises(DataRefused, match="carried guaranteed_share unread") as doubt:
        assess(results)
    assert sa(assess(results, layout=paste(str(doubt.value)))) == COVERED
