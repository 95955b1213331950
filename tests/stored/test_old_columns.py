"""Each input is one typed column, over runs of every release."""

import shutil
from pathlib import Path

import pytest

from sme_impact.flows.warehouse import views
from support.stored import QUICK, as_analyst, register

STORED = Path(__file__).parent


@pytest.fixture
def first(cli):
    shutil.copytree(STORED / "format-1-v1.0", "results")


@pytest.fixture
def second(cli):
    shutil.copytree(STORED / "format-1-v1.1", "results")


def add_run(cli):
    loans = register("new.csv", [100], margin="3%", approach="IRB-F")
    assert cli("run", loans, *QUICK, "--as-of", "2026-03-31").status == 0


def rows(cli, sql, *options):
    return [tuple(row.values()) for row in cli("query", sql, "--format", "json", *options).rows]


@pytest.mark.parametrize("most_shapes", [20, 1])
def test_a_twins_values_join_those_of_new_runs(cli, second, monkeypatch, most_shapes):
    monkeypatch.setattr(views, "_MOST_SHAPES", most_shapes)
    add_run(cli)
    sql = "SELECT DISTINCT exposure_id, margin, input_margin, approach FROM {}.results ORDER BY 1"
    for schema in ("history", "by_date"):
        assert as_analyst(sql.format(schema))[:5] == [
            ("L0", 0.03, None, "irb_f"),
            ("N1", 0.02, "0.02", "irb_a"),
            ("N2", 0.02, "0.02", "irb_a"),
            ("N3", None, "ask", "irb_a"),
            ("S1", None, None, None),
        ]
    assert not [row for row in as_analyst("DESCRIBE history.results") if row[0] == "margin_used"]


@pytest.mark.parametrize("most_shapes", [20, 1])
def test_text_that_had_no_meaning_is_not_taken_for_ours(cli, first, monkeypatch, most_shapes):
    monkeypatch.setattr(views, "_MOST_SHAPES", most_shapes)
    add_run(cli)
    sql = "SELECT sum(margin), count(input_margin), count(approach) FROM history.results"
    assert as_analyst(sql) == [(0.03, 9, 1)]


def test_a_run_shown_alone_keeps_its_stored_names_too(cli, second):
    sql = "SELECT margin, margin_used, input_margin FROM results WHERE exposure_id = 'N1'"
    assert rows(cli, sql) == [(0.02, 0.02, "0.02")]


def test_so_does_one_of_the_first_release(cli, first):
    assert rows(cli, "SELECT margin FROM results WHERE exposure_id = 'N3'") == [("ask",)]


def test_an_analysis_slices_an_old_run_by_todays_names(cli, second):
    for name, value in (("guarantor_type", "sovereign"), ("approach", "irb_a")):
        found = cli("regimes", "--by", name, "--format", "json").rows
        assert {row.get(f"by_{name}", row[name]) for row in found} == {value, None}
