"""Each case runs in memory and through files cut into two-row partitions."""

import polars as pl
import pytest

import sme_impact
from support.small_runs import run_table

COLUMNS = ["bank_id", "exposure_id", "borrower_id", "group_id", "drawn"]


@pytest.fixture(params=["in memory", pytest.param("in partitions", marks=pytest.mark.slow)])
def assess(request, tmp_path):
    def call(*rows, **columns):
        table = pl.DataFrame(
            rows, COLUMNS, orient="row", schema_overrides={"group_id": str, "borrower_id": str}
        ).with_columns(pd=0.01, turnover=5e6, **columns)
        if request.param == "in memory":
            assessed = sme_impact.assess(table, max_rejected=1)
            results, rejects = assessed.results, assessed.rejects
        else:
            run = run_table(table, tmp_path, max_rows=2)
            results, rejects = run.table("results"), run.table("rejects")
        return results.sort("line"), rejects

    return call


def flagged(results, code):
    return [row["line"] for row in results.to_dicts() if code in row["flags"]]


@pytest.mark.parametrize("borrower", ["F", None], ids=["named borrower", "no borrower"])
def test_of_identical_rows_the_first_is_kept(assess, borrower):
    loan = ("A", "1", borrower, None, 100)
    results, rejects = assess(loan, ("A", "2", "H", None, 5), loan, ("A", "3", "I", None, 5), loan)
    assert results["line"].to_list() == [1, 2, 4]
    assert rejects["line", "code"].rows() == [(3, "duplicate"), (5, "duplicate")]
    assert "repeats line 1" in rejects["reason"][0]


@pytest.mark.parametrize(
    "other",
    [
        pytest.param(("A", "1", "F", None, 101), id="another amount"),
        pytest.param(("A", "1", "Z", None, 100), id="another borrower"),
        pytest.param(("A", "1", "F", None, -1), id="a faulty amount"),
    ],
)
def test_rows_that_differ_under_one_identifier_are_all_rejected(assess, other):
    loan = ("A", "1", "F", None, 100)
    results, rejects = assess(loan, loan, ("A", "2", "H", None, 5), other)
    assert results["line"].to_list() == [3]
    assert rejects["line"].to_list() == [1, 2, 4]
    assert all("on 3 rows that differ" in reason for reason in rejects["reason"])


def test_a_carried_column_makes_rows_differ(assess):
    loan = ("A", "1", "F", None, 100)
    _, rejects = assess(loan, loan, ("A", "2", "H", None, 5), note=pl.Series(["x", "y", "z"]))
    assert rejects["code"].to_list() == ["conflicting_duplicate"] * 2


def test_a_rows_own_fault_comes_first(assess):
    _, rejects = assess(
        ("A", "1", "F", None, -1), ("A", "1", "F", None, 1), ("A", "2", "H", None, 5)
    )
    assert rejects["field"].to_list() == ["drawn", "exposure_id"]


def test_two_banks_may_use_one_identifier_and_see_two_groups(assess):
    results, rejects = assess(("A", "1", "F", "G", 100), ("B", "1", "F", "H", 100))
    assert (results.height, rejects.height) == (2, 0)


def test_a_borrower_in_two_groups_is_rejected_and_both_groups_are_flagged(assess):
    results, rejects = assess(
        ("A", "1", "F", "G", 100),
        ("A", "2", "F", "H", 100),
        ("A", "3", "F", None, 100),
        ("A", "4", "F2", "G", 100),
        ("A", "5", "F3", "H", 100),
        ("A", "6", "F4", "I", 100),
    )
    assert rejects["line", "code"].rows() == [(line, "two_groups") for line in (1, 2, 3)]
    assert flagged(results, "borrower_incomplete") == [4, 5]


def test_a_borrower_counts_whole_in_the_group_that_one_of_its_rows_names(assess):
    results, _ = assess(
        ("A", "1", "F", "G", 400_000),
        ("A", "2", "F", None, 400_000),
        ("A", "3", "F2", "G", 400_000),
        ("A", "4", "G", None, 400_000),  # A borrower with the group's code is not in the group.
    )
    assert results["segment"].to_list() == ["sme_corporate"] * 3 + ["retail"]
    assert results["group_id"].to_list() == ["G", None, "G", None]
    assert flagged(results, "assumed_group") == [2]


def test_repeats_are_found_among_rows_that_join_their_group(assess):
    stray = ("A", "2", "F", None, 100)
    others = [("A", f"x{n}", f"B{n}", f"G{n}", 1) for n in range(12)]
    results, rejects = assess(("A", "1", "F", "G", 100), stray, *others, stray)
    assert rejects["line", "code"].rows() == [(15, "duplicate")]
    assert results["borrower_total"][:2].to_list() == [200, 200]


def test_the_survivors_of_a_borrower_who_lost_a_row_are_flagged(assess):
    results, _ = assess(
        ("A", "1", "F", None, 100),
        ("A", "2", "F", None, -1),
        ("B", "3", "F", None, 100),
        ("A", "4", None, None, 100),
        ("A", "5", None, None, -1),
    )
    assert flagged(results, "borrower_incomplete") == [1]
