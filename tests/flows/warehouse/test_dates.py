"""Runs by reference date: corrections, schema `by_date`, a date for a run, and pruning."""

import shutil
from datetime import date
from pathlib import Path

import pytest

import sme_impact
from sme_impact.flows.warehouse.runs.listing import run_number
from support.small_runs import run_table
from support.stored import QUICK, as_analyst, register, run_folders, total

MARCH, JUNE = "2025-03-31", "2025-06-30"
# Each run's date, banks, drawn amount at each bank, and other options.
RUNS = [
    (MARCH, "AB", 100, {}),
    (JUNE, "AB", 200, {}),
    (None, "A", 1, {}),
    (JUNE, "AB", 210, {"overrides": {"retail.limit": 2e6}}),
    (JUNE, "A", 220, {}),
    (MARCH, "ABC", 110, {}),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    for day, banks, drawn, options in RUNS:
        loans = {"bank_id": list(banks), "exposure_id": "L", "drawn": drawn, "pd": 0.01}
        run_table(loans, folder, as_of=day, **options)
    return folder / "results"


@pytest.fixture
def out(cli, made):
    return Path(shutil.copytree(made, "results"))


def numbers():
    return [run_number(folder.name) for folder in run_folders()]


def test_a_what_if_or_one_bank_alone_is_not_of_record_and_supersedes_nothing(cli, made):
    listed = cli("runs", "--out", made, "--format", "json").rows
    expected = {
        "superseded": [True, False, False, False, False, False],
        "of_record": [False, True, False, False, False, True],
        # C was loaded for March only after June was.
        "missing_banks": [None, "C", None, "C", "B, C", None],
    }
    for column, values in expected.items():
        assert [row[column] for row in listed] == values
        assert as_analyst(f"SELECT list({column} ORDER BY run_id) FROM runs", made) == [(values,)]


def test_by_date_counts_each_date_once(made):
    sql = "SELECT as_of, sum(drawn) FROM by_date.results GROUP BY ALL ORDER BY ALL"
    expected = [(date(2025, 3, 31), 330), (date(2025, 6, 30), 400)]
    with pytest.warns(UserWarning, match="Bank C is missing"):
        assert as_analyst(sql, made) == sme_impact.open(made).query(sql).rows() == expected
    assert as_analyst("SELECT run_id[6] FROM by_date.runs", made) == [("6",), ("2",)]


def test_by_date_is_empty_without_dates_and_wins_over_a_files_own_as_of(tmp_path):
    (tmp_path / "register.layout.toml").write_text('[columns]\nas_of = ""\n')
    loans = {"drawn": [1], "pd": 0.01, "AS_OF": "mine"}
    out = run_table(loans, tmp_path).out
    assert as_analyst("SELECT as_of, rwa FROM by_date.summary", out) == []
    run_table(loans, tmp_path, as_of=MARCH)
    found = as_analyst("SELECT as_of, input_as_of FROM by_date.results", out)
    assert found == [(date(2025, 3, 31), "mine")]


def test_a_date_names_its_run_of_record(cli, made):
    assert [total(cli, "--out", made, "--run", day) for day in (MARCH, JUNE)] == [330, 400]
    assert run_number(sme_impact.open(made, date(2025, 6, 30)).run_id) == 2
    assert cli("verify", MARCH, "--out", made).status == 0
    call = cli("report", "--run", "2025-03-30", "--out", made)
    assert (call.status, f"Its dates are {JUNE}, {MARCH}." in call.err) == (2, True)


def test_compare_goes_from_the_date_before_and_says_when_it_is_sent_backwards(cli, out):
    call = cli("compare", "--format", "json")
    assert (call.rows[0]["rwa"], "backwards" in call.err) == (0.75 * 330, False)
    assert f"backwards, from {JUNE} to {MARCH}" in cli("compare", JUNE, MARCH).err


def test_compare_sets_a_what_if_against_the_run_of_record(cli, out):
    rows = cli("compare", "--run", 4, "--format", "json").rows
    assert [row["rwa"] for row in rows if row["approach"] == "sa"] == [300, 15, 315]


def test_prune_can_take_the_superseded_alone_and_leaves_no_unexplained_gap(cli, out):
    run_table(
        {"bank_id": ["A", "B"], "exposure_id": "L", "drawn": 1, "pd": 0.01}, Path(), as_of=JUNE
    )
    call = cli("prune", "--superseded")
    assert (numbers(), "Warning" in call.err, cli("verify").err) == ([3, 4, 6, 7], False, "")
    shutil.rmtree(run_folders()[1])
    assert "A run is missing between 000003" in cli("verify").err


def test_prune_keeps_a_run_whose_correction_is_damaged(cli, out):
    run_table({"drawn": [1], "pd": 0.01}, Path())
    (run_folders()[5] / "results/part-00001-000.parquet").unlink()
    assert "is damaged" in cli("prune", "--superseded").err
    assert numbers() == [1, 2, 3, 4, 5, 6, 7]


def test_prune_counts_dates_says_which_it_takes_and_frees_no_number(cli, out):
    assert "Would remove 0 runs" in cli("prune", "--keep", 2, "--dry-run").err
    assert f"takes the run of record of {MARCH}." in cli("prune", "--keep", 1).err
    assert (numbers(), total(cli), cli("verify").err) == ([2, 3, 4, 5], 400, "")
    assert run_number(run_table({"drawn": [1], "pd": 0.01}, Path()).run_id) == 7


def test_a_run_with_no_date_is_told_that_it_is_not_the_latest(cli, out):
    call = cli("run", register("loans.csv", [7]), *QUICK)
    assert ("Name it with --run 7" in call.err, total(cli)) == (True, 400)
