"""Runs by reference date: corrections, schema `by_date`, a date for a run, and pruning."""

import shutil
from datetime import date
from pathlib import Path

import pytest

import sme_impact
from sme_impact.flows.warehouse.dates import corrections
from sme_impact.flows.warehouse.publishing import amend_manifest
from sme_impact.flows.warehouse.runs import all_runs, run_number
from support.small_runs import run_table
from support.stored import as_analyst, run_folders, total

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


def test_only_a_run_with_the_same_date_and_rules_and_all_the_banks_supersedes(cli, made):
    expected = [True, False, False, False, False, False]
    listed = cli("runs", "--out", made, "--format", "json").rows
    assert [row["superseded"] for row in listed] == expected
    assert as_analyst("SELECT list(superseded ORDER BY run_id) FROM runs", made) == [(expected,)]


def test_a_run_that_lists_no_banks_and_an_edited_rule_file_are_told_apart(out):
    first, *_, last = all_runs(out)
    first = amend_manifest(first, bank_ids=None)
    assert corrections([first, last]) == {first: last}
    mine = {**first.manifest.rules, "name": "mine"}
    first, last = (amend_manifest(run, rules=mine) for run in (first, last))
    assert corrections([first, last]) == {first: last}
    assert corrections([first, amend_manifest(last, rules={**mine, "irb": None})]) == {}


def test_by_date_counts_each_date_once(made):
    sql = "SELECT as_of, sum(drawn) FROM by_date.results GROUP BY ALL ORDER BY ALL"
    expected = [(date(2025, 3, 31), 330), (date(2025, 6, 30), 220)]
    assert as_analyst(sql, made) == sme_impact.open(made).query(sql).rows() == expected
    assert as_analyst("SELECT run_id[6] FROM by_date.runs", made) == [("6",), ("5",)]


def test_by_date_is_empty_without_dates_and_wins_over_a_files_own_as_of(tmp_path):
    (tmp_path / "register.layout.toml").write_text('[columns]\nas_of = ""\n')
    loans = {"drawn": [1], "pd": 0.01, "AS_OF": "mine"}
    out = run_table(loans, tmp_path).out
    assert as_analyst("SELECT as_of, rwa FROM by_date.summary", out) == []
    run_table(loans, tmp_path, as_of=MARCH)
    found = as_analyst("SELECT as_of, input_as_of FROM by_date.results", out)
    assert found == [(date(2025, 3, 31), "mine")]


def test_a_date_names_its_last_run(cli, made):
    assert [total(cli, "--out", made, "--run", day) for day in (MARCH, JUNE)] == [330, 220]
    assert run_number(sme_impact.open(made, date(2025, 6, 30)).run_id) == 5
    assert cli("verify", MARCH, "--out", made).status == 0
    call = cli("report", "--run", "2025-03-30", "--out", made)
    assert (call.status, f"Its dates are {JUNE}, {MARCH}." in call.err) == (2, True)


def test_compare_says_when_it_runs_backwards(cli, out):
    assert f"backwards, from {JUNE} to {MARCH}" in cli("compare").err
    call = cli("compare", MARCH, JUNE, "--format", "json")
    assert (call.rows[0]["rwa"], "backwards" in call.err) == (0.75 * 330, False)


def test_prune_can_take_the_superseded_alone_and_leaves_no_unexplained_gap(cli, out):
    run_table({"bank_id": ["A", "B"], "drawn": 1, "pd": 0.01}, Path(), as_of=JUNE)
    call = cli("prune", "--superseded")
    assert (numbers(), "Warning" in call.err, cli("verify").err) == ([3, 4, 6, 7], False, "")
    shutil.rmtree(run_folders()[1])
    assert "A run is missing between 000003" in cli("verify").err


def test_prune_keeps_a_run_whose_correction_is_damaged(cli, out):
    run_table({"drawn": [1], "pd": 0.01}, Path())
    (run_folders()[5] / "results/part-00000.parquet").unlink()
    assert "is damaged" in cli("prune", "--superseded").err
    assert numbers() == [1, 2, 3, 4, 5, 6, 7]


def test_prune_says_when_it_takes_a_dates_only_run(cli, out):
    assert "only run" not in cli("prune", "--keep", 2, "--dry-run").err
    assert f"only run that is left for {JUNE}." in cli("prune", "--keep", 1, "--dry-run").err
