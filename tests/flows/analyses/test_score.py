"""`score`, and a model in a run. The check figures are statsmodels' and the course notes'."""

import csv
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sme_impact
from support.stored import QUICK

pytestmark = pytest.mark.usefixtures("no_catalog")

JSON = ("--format", "json")


def fitted(cli, file, *options):
    return cli("score", "fit", file, "--target", "failed", "--model", "model.toml", *JSON, *options)


def coefficients(call):
    return {row["term"]: row["coefficient"] for row in call.rows}


def firms(size=400):
    random = np.random.default_rng(1)
    margin, sector = random.normal(size=size), random.choice(["building", "trade"], size)
    failed = random.random(size) < 1 / (1 + np.exp(1.5 + 1.5 * margin - (sector == "building")))
    return pl.DataFrame({"margin": margin.round(4), "sector": sector, "failed": failed.astype(int)})


def test_altmans_exercise(cli):
    figures = {"working_capital": 170, "total_assets": [670, 0], "ebit": 60, "sales": 2200}
    figures |= {"market_equity": 380, "total_liabilities": 240, "retained_earnings": 300}
    pl.DataFrame(figures).write_csv("firms.csv")
    call = cli("score", "apply", "firms.csv", "--model", "altman", *JSON)
    assert [(row["score"], row["zone"]) for row in call.rows] == [
        (pytest.approx(5.457, abs=5e-4), "safe"),
        (None, None),
    ]
    assert "1 firm got no score" in call.err
    pl.DataFrame(figures).drop("ebit").write_csv("firms.csv")
    assert "has no column ebit" in cli("score", "apply", "firms.csv", "--model", "altman").err


def test_the_logit_of_altmans_sample(cli, shared):
    call = fitted(cli, shared / "registers/altman-66.csv", "--raw")
    expected = {"constant": 0.5503, "RE": -0.15736, "EBIT": -0.19474}
    assert coefficients(call) == pytest.approx(expected, rel=1e-4)
    errors = [row["standard_error"] for row in call.rows]
    assert errors == pytest.approx([0.951, 0.0749, 0.1224], rel=1e-3)
    assert "0.9972 in sample" in call.err


def test_fishers_direction(cli):
    # Four points whose deviations are exactly 40 and 20, with a correlation of 0.8.
    cloud = [(40 * a, 20 * (0.8 * a + 0.6 * b)) for a in (-1, 1) for b in (-1, 1)]
    rows = [(mx + x, my + y, bad) for mx, my, bad in ((40, 90, 1), (90, 100, 0)) for x, y in cloud]
    pl.DataFrame(rows, ["x", "y", "failed"], orient="row").write_csv("firms.csv")
    found = coefficients(fitted(cli, "firms.csv", "--method", "fisher", "--raw"))
    assert (found["x"] < 0, found["y"] / -found["x"]) == (True, pytest.approx(1.176, abs=5e-4))


def test_real_ratios_with_gaps_and_outliers_need_no_preparation(cli, shared):
    call = fitted(cli, shared / "registers/polish-firms.csv")
    assert float(re.search(r"AUC: ([\d.]+) out of sample", call.err)[1]) >= 0.85


def test_categories_count_copies_are_dropped_and_the_file_gives_the_pds(cli):
    firms().with_columns(twice=2 * pl.col("margin"), id=pl.int_range(400)).write_csv("firms.csv")
    call = fitted(cli, "firms.csv")
    assert len(coefficients(call)) == 3
    assert ("collinear with earlier terms: twice" in call.err, "not used: id" in call.err) == (
        True,
        True,
    )
    scored = pl.DataFrame(cli("score", "apply", "firms.csv", "--model", "model.toml", *JSON).rows)
    # At a logit's maximum, PDs add up to the defaults in each category.
    for _, pds, defaults in (
        scored.group_by("sector").agg(pl.sum("pd"), pl.col("failed").cast(int).sum()).rows()
    ):
        assert pds == pytest.approx(defaults)
    rate, before = scored["pd"].mean(), tomllib.loads(Path("model.toml").read_text())["constant"]
    after = coefficients(fitted(cli, "firms.csv", "--default-rate", 0.02))["constant"]
    assert after - before == pytest.approx(math.log(0.02 / 0.98) - math.log(rate / (1 - rate)))


@pytest.mark.parametrize(
    ("edit", "options", "said"),
    [
        ({"failed": pl.lit(0)}, (), "false for every firm"),
        ({"loss": pl.col("failed") * 5}, (), "If loss gives the outcome away, --ignore it"),
        ({}, ("--raw",), "text or gaps: sector"),
        ({"failed": pl.lit("perhaps")}, (), "Which of these mean that a firm failed?"),
    ],
)
def test_what_cannot_be_fitted_is_told(cli, edit, options, said):
    firms().with_columns(**edit).write_csv("firms.csv")
    call = fitted(cli, "firms.csv", *options)
    assert (call.status, said in call.err, Path("model.toml").exists()) == (3, True, False)


def test_a_run_refuses_the_pds_of_a_sample_chosen_for_its_failures(cli):
    sample = firms()
    pl.concat(sample.filter(failed=n).head(100) for n in (0, 1)).write_csv("firms.csv")
    Path("loans.layout.toml").write_text('[file]\nscore_model = "model.toml"\n')
    Path("loans.csv").write_text("drawn,pd,margin,sector\n100,0.01,0,trade\n100,,0,trade\n")
    assert "PDs average 50%" in fitted(cli, "firms.csv").err
    call = cli("run", "loans.csv", *QUICK)
    assert (call.status, "--default-rate" in call.err) == (2, True)
    assert "PDs average" not in fitted(cli, "firms.csv", "--default-rate", 0.02).err
    assert cli("run", "loans.csv", *QUICK).status == 0


def test_a_layouts_model_scores_unrated_firms_and_stays_with_the_run(cli):
    Path("model.toml").write_text(
        'constant = -4\nterms = [{column = "sales", coefficient = -1e-6}]'
    )
    Path("loans.layout.toml").write_text('[file]\nscore_model = "model.toml"\n')
    with Path("loans.csv").open("w") as file:
        rows = [("drawn", "pd", "sales"), (100, "", 10**6), (100, 0.05, 10**6), (100, "", "")]
        csv.writer(file).writerows(rows)
    assert cli("run", "loans.csv", *QUICK).status == 0
    run = sme_impact.open()
    results = run.table("results").sort("line")
    assert results["pd_used"].to_list() == [pytest.approx(1 / (1 + math.exp(5))), 0.05, None]
    assert ["scored_pd" in flags for flags in results["flags"].to_list()] == [True, False, False]
    assert results["turnover"].to_list() == [1e6, 1e6, None]
    Path("model.toml").unlink()
    assert set(run.rerun(report=False).table["outcome"]) == {"identical"}


@pytest.mark.filterwarnings("ignore:The model's PDs average")
def test_python_fits_and_applies_a_model(cli):
    firms().write_csv("firms.csv")
    call = {"target": "failed", "model": "model.toml", "ignore": "sector"}
    result = sme_impact.score_fit("firms.csv", **call)
    assert result.table["term"].to_list() == ["constant", "margin"]
    assert result.tables["calibration"]["firms"].to_list() == [40] * 10
    scored = sme_impact.score_apply("firms.csv", model="model.toml").table
    assert scored["pd"].sum() == pytest.approx(firms()["failed"].sum())
    with pytest.raises(sme_impact.UsageError, match="method is logit or fisher, not 'probit'"):
        sme_impact.score_fit("firms.csv", **call, method="probit")


def paste(call):
    assert call.status == 3, call.err
    with Path("firms.layout.toml").open("a") as layout:
        layout.write(call.err.rsplit(".layout.toml):\n", 1)[1])


def test_the_advice_on_words_for_the_outcome_and_codes_for_gaps_works_when_pasted(cli):
    gaps = pl.when(pl.int_range(pl.len()) >= 20).then("margin")
    firms().with_columns(gaps).write_csv("clean.csv")
    words = pl.col("failed").replace_strict({0: "Active", 1: "Bankrupt"})
    firms().with_columns(words, gaps.otherwise(-9999)).write_csv("firms.csv")
    paste(fitted(cli, "firms.csv"))
    paste(fitted(cli, "firms.csv"))
    assert coefficients(fitted(cli, "firms.csv")) == coefficients(fitted(cli, "clean.csv"))


def test_a_level_has_one_term_however_it_is_written(cli):
    firms().write_csv("clean.csv")
    shouted = pl.when(pl.int_range(pl.len()) < 90).then(pl.col("sector").str.to_uppercase())
    firms().with_columns(shouted.otherwise("sector")).write_csv("firms.csv")
    assert coefficients(fitted(cli, "firms.csv")) == coefficients(fitted(cli, "clean.csv"))
    assert "does not name" not in cli("score", "apply", "firms.csv", "--model", "model.toml").err


@pytest.mark.parametrize("options", [(), ("--raw",)])
def test_a_model_is_not_applied_to_figures_in_another_unit(cli, options):
    firms().drop("sector").write_csv("clean.csv")
    fitted(cli, "clean.csv", *options)
    firms().with_columns(pl.col("margin") * 100).write_csv("firms.csv")
    paste(cli("score", "apply", "firms.csv", "--model", "model.toml"))
    clean, percent = (
        [row["pd"] for row in cli("score", "apply", file, "--model", "model.toml", *JSON).rows]
        for file in ("clean.csv", "firms.csv")
    )
    assert percent == pytest.approx(clean)
