"""Scenario files, and the regression that turns macro figures into z."""

import shutil
from pathlib import Path
from statistics import NormalDist

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.errors import DataRefused, UsageError
from support.projected import BANK, BOOK, LOANS, published, scenario

N = NormalDist().cdf
GROWTH = [2, -2] * 6  # Its standard deviation is 2.
MACRO = "[macro]\ngdp_growth = [-4.0, -2, 0]\n"


def history(growth=GROWTH, slope=-0.1, **more):
    rates = [N(-2 + slope * each) for each in growth]
    columns = {"year": range(2000, 2000 + len(growth)), "rate": rates, "gdp_growth": growth}
    pl.DataFrame(columns | more).write_csv("history.csv")


def on_history(run, tables=MACRO, **changes):
    return run.projection(
        scenario=scenario(z=None, history="history.csv", tables=tables, **changes)
    )


def test_an_exact_history_gives_its_own_slope():
    history()
    run = published()
    result = on_history(run, MACRO + "[by.kind.B.macro]\ngdp_growth = [2.0, 2, 2]\n")
    assert result.tables["projection_fit"]["slope"].to_list() == pytest.approx([-2, -0.1])
    # G(rate) has a variance of 0.04, all of it explained.
    same = scenario(z=[2, 1, 0], correlation=0.04 / 1.04, tables="[by.kind.B]\nz = [-1, -1, -1]")
    assert result.table["cet1"].to_list() == pytest.approx(
        run.projection(scenario=same).table["cet1"]
    )


@pytest.mark.parametrize(
    ("name", "slopes", "r_squared", "rate"),
    [
        ("sp-defaults", [-1.591002, -0.054081], "0.19", 0.020193),
        ("us-delinquency", [-1.982447, -0.020737], "0.02", 0.012693),
    ],
)
def test_public_histories(cli, shared, name, slopes, r_squared, rate):
    shutil.copyfile(shared / "reference/projection" / f"{name}.csv", "history.csv")
    run = published(BOOK[:100])
    result = on_history(run, "[macro]\ngdp_growth = [-2.0]", profit_cut=[0])
    assert result.tables["projection_fit"]["slope"].to_list() == pytest.approx(slopes, abs=1e-6)
    assert result.table["stage3_share"][1] == pytest.approx(rate, abs=1e-6)
    assert f"R² is {r_squared}" in cli("projection", "--scenario", "scenario.toml").out


@pytest.mark.parametrize(
    ("past", "tables", "word"),
    [
        ({"growth": GROWTH[:6]}, MACRO, "few_years"),
        ({"slope": 0.1}, MACRO, "wrong_sign"),
        ({}, "[macro]\ngdp_growth = [-0.04, -0.02, 0]", "small_figures"),
    ],
)
def test_a_doubtful_fit_is_refused_unless_the_scenario_accepts_it(past, tables, word):
    history(**past)
    run = published()
    with pytest.raises(DataRefused, match=rf'put accept = \["{word}"\]'):
        on_history(run, tables)
    assert any("open to doubt" in note for note in on_history(run, tables, accept=[word]).notes)


def test_histories_that_cannot_serve():
    run = published()
    for past, tables, words in [
        ({"rate": [0.0, *[0.02] * 11]}, MACRO, "line 2: 2000 has a default rate of 0"),
        ({"year": [2000, *range(2000, 2011)]}, MACRO, "line 3: 2000 is there twice"),
        ({"growth": [2, -2]}, MACRO, "too few years: 2"),
        ({"growth": [1] * 12}, MACRO, "never changes"),
        ({"slope": 0}, MACRO, "do not move"),
        ({}, "[macro]\ngdp_growth = [-400.0, 0, 0]", "in the history's units"),
        ({}, "[macro]\nunemployment = [9.0, 9, 9]", "no column unemployment"),
        ({"oil": GROWTH}, "[macro]\noil = [9.0, 9, 9]", 'oil = "higher", or "lower"'),
    ]:
        history(**past)
        with pytest.raises(DataRefused, match=words):
            on_history(run, tables)
    assert on_history(run, f'{tables}\n[worse_when]\noil = "lower"').table.height == 12


def test_the_results_folder_may_give_the_default_rates():
    defaults = {2022: 0, 2023: 2, 2024: 10, 2025: 13}  # So far, among 100 borrowers.
    Path("dates").mkdir()
    for year, count in defaults.items():
        rows = [
            loan | {"bank_id": "B", "stage": 3 if n < count else 1}
            for n, loan in enumerate(BOOK[:100])
        ]
        pl.DataFrame(rows).write_csv(f"dates/{year}.csv")
        pl.DataFrame([BANK | {"bank_id": "B"}]).write_csv("banks.csv")
        options = {"rules": "crr3", "banks": "banks.csv", "report": False}
        run = sme_impact.run(f"dates/{year}.csv", as_of=f"{year}-12-31", **options)
    growth = [(NormalDist().inv_cdf(rate) + 2) / -0.1 for rate in (2 / 100, 8 / 98, 3 / 90)]
    pl.DataFrame({"year": [2023, 2024, 2025], "gdp_growth": growth}).write_csv("history.csv")
    result = on_history(run, default_rates="results", accept=["few_years"])
    assert result.tables["projection_fit"]["slope"].to_list() == pytest.approx([-2, -0.1])


def test_scenarios_that_need_correcting():
    run = published([LOANS["A"] | {"drawn": 100e6, "sector": "trade"}])
    for changes, words in [
        *(
            ({name: None}, name)
            for name in ("z", "profit_cut", "to_stage2", "to_stage1", "pass_through")
        ),
        ({"profit_cut": [0.2]}, "profit_cut has 1 figures for 3 years"),
        ({"profit_cut": [20, 20, 20]}, "0.2 takes 20% off"),
        ({"z": [1, "bad", 1]}, 'or "average"'),
        ({"z": [1.0] * 21}, "from 1 to 20"),
        ({"to_stage2": 5}, "to_stage2"),
        ({"lgd_ad": 0.1}, "lgd_ad: no such key"),
        ({"tables": MACRO}, "both z and macro"),
        ({"z": None, "tables": MACRO}, "need a history"),
        ({"z": None, "tables": MACRO, "history": "lost.csv"}, "no history"),
        ({"tables": "[by.sector.trade]\nz = [1]"}, "by.sector.trade.z has 1 figures"),
        ({"tables": "[by.sector.trades]\nlgd_add = 0"}, "No row has sector = 'trades'"),
        ({"tables": "[by.sectr.trade]\nlgd_add = 0"}, "no column 'sectr'"),
    ]:
        with pytest.raises(UsageError, match=words):
            run.projection(scenario=scenario(**changes))
    with pytest.raises(UsageError, match="one of: adverse, baseline"):
        run.projection(scenario="severe")
