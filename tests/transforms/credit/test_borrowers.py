"""Totals across rows: the retail test, turnover, defaults and the supporting factor."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.loans import one, weighed

LOAN = {"bank_id": "A", "borrower_id": "F", "pd": 0.01, "turnover": 1e6}
HOME = {"product": "residential_mortgage"}


def column(name, rules, *loans, **options):
    return [row[name] for row in weighed(rules, *(LOAN | loan for loan in loans), **options)]


@given(st.lists(st.integers(0, 100_000_000), min_size=1, max_size=30), st.integers(0, 1))
def test_one_million_is_retail_however_it_is_split_and_a_cent_more_is_not(cuts, extra):
    # The study, section 1: the limit, and undrawn amounts counting half.
    edges = [0, *sorted(cuts), 100_000_000 + extra]
    cents = [high - low for low, high in pairwise(edges)]
    loans = [{"drawn": (n - n // 3) / 100, "undrawn": 2 * (n // 3) / 100} for n in cents]
    assert set(column("segment", "cp3", *loans)) == {"sme_corporate" if extra else "retail"}
    assert set(column("borrower_total", "cp3", *loans)) == {1_000_000.01 if extra else 1_000_000}


def test_a_group_is_not_a_borrower_of_the_same_code_and_unnamed_rows_stand_alone():
    loans = [
        {"drawn": 1, "borrower_id": "X"},
        {"drawn": 2, "borrower_id": "Y", "group_id": "X"},
        {"drawn": 4, "borrower_id": None, "group_id": "X"},
        {"drawn": 8, "borrower_id": None},
        {"drawn": 16, "borrower_id": None},
        {"drawn": 32, "borrower_id": "Y", "group_id": "X", "bank_id": "B"},
    ]
    assert column("borrower_total", "cp3", *loans) == [1, 6, 6, 8, 16, 32]


@pytest.mark.parametrize(
    ("rules", "total"),
    [
        # By hand: 100 + 0.5 × 100 + the home's 1,000.
        pytest.param("cp3", 1150, id="cp3 study, section 1: exposure, homes too"),
        pytest.param("basel2", 500, id="basel2 70: drawn and undrawn, and 300 above the value"),
        pytest.param("crr", 540, id="crr 123(c): drawn, and 440 above 80% of the value"),
        pytest.param("basel3", 140, id="basel3 CRE20.65: drawn and 40% of undrawn"),
        pytest.param("crr3", 400, id="crr3 123(1)(b): drawn, and 300 above the home's value"),
    ],
)
def test_what_counts_towards_the_retail_limit(rules, total):
    loans = [
        {"drawn": 100, "undrawn": 100, "defaulted": True},
        HOME | {"drawn": 1000, "property_value": 700},
    ]
    assert column("borrower_total", rules, *loans) == [total, total]


def test_the_highest_turnover_at_the_bank_counts():
    # CRR 123(a) keeps a large firm out of retail; the study, section 1, tests the amount alone.
    loans = [{"turnover": None}, {"turnover": 60e6}, {}, {"bank_id": "B", "turnover": None}]
    loans = [loan | {"drawn": 1e5} for loan in loans]
    assert column("turnover_used", "crr", *loans) == [60e6, 60e6, 60e6, None]
    assert column("segment", "crr", *loans) == ["other_corporate"] * 3 + ["retail"]
    assert column("segment", "cp3", *loans) == ["retail"] * 4


def test_a_default_marks_the_borrowers_other_rows_but_not_the_groups():
    # The study takes default row by row.
    loans = [{"defaulted": True}, {}, {"borrower_id": "G"}, {"bank_id": "B"}]
    loans = [loan | {"drawn": 1, "group_id": "group", "lgd": 0.4} for loan in loans]
    assert column("flags", "cp3", *loans) == [[], ["borrower_in_default"], [], []]
    assert column("in_default", "cp3", *loans) == [True, False, False, False]


def test_the_supporting_factor_counts_defaults_and_falls_back_on_homes():
    # CRR 501(1)(a), then (b). By hand, for 5m: (0.7619 × 2.5m + 0.85 × 2.5m) / 5m = 0.80595.
    loans = [{"drawn": 1e6}, {"drawn": 4e6, "defaulted": True}, HOME | {"drawn": 9e6}]
    by_loan = ["retail.default_spreads=false"]
    factors = column("supporting_factor", "crr", *loans, overrides=by_loan)
    assert factors == pytest.approx([0.80595, 1, 0.80595])
    homes_only = column("supporting_factor", "crr", HOME | {"drawn": 5e6}, {"drawn": 0})
    assert homes_only == pytest.approx([0.80595] * 2)


@pytest.mark.parametrize(("borrowers", "segment"), [(500, "retail"), (499, "sme_corporate")])
def test_granularity_is_tested_on_each_banks_own_retail_book(borrowers, segment):
    # Basel II, paragraph 70: at most 0.2% of the retail book, which is 1 in 500.
    book = [{"borrower_id": str(n), "drawn": 1234.57} for n in range(borrowers)]
    others = [{"drawn": 5e6}, {"bank_id": "B", "drawn": 1e6}]
    on = ["retail.granularity=true"]
    assert column("segment", "cp3", *book, *others, overrides=on)[:-2] == [segment] * borrowers
    assert "not_granular" in column("flags", "cp3", *book, *others, overrides=on)[-1]
    assert column("segment", "cp3", *book, *others)[-1] == "retail"


@pytest.mark.parametrize(
    ("turnover", "band"),
    [(0, "0-5m"), (4_999_999.99, "0-5m"), (5e6, "5-20m"), (35e6, "35-50m"), (50e6, "50m+")],
)
def test_a_turnover_band_holds_its_lower_edge(turnover, band):
    assert one("cp3", turnover=turnover)["turnover_band"] == band


# 0.38% is the geometric mean of grades 37 and 47, whose plain mean is 0.585%.
@pytest.mark.parametrize(("pd", "grade"), [(0, "37"), (0.0037, "37"), (0.0039, "47"), (0.99, "69")])
def test_a_pd_alone_is_bucketed_with_the_performing_grade_nearest_in_logs(pd, grade):
    assert one("cp3", pd=pd)["risk_class"] == grade


def test_each_row_is_read_on_its_own_scale():
    # The steps are from Implementing Regulation 2016/1799, Annex III; grade 57's is inferred.
    loans = [
        {"rating": "3", "rating_scale": "bdf-2004"},
        {"rating": "3", "rating_scale": "bdf-2022"},
        {"rating": "57"},
        {"rating_scale": "bdf-2022"},
        {"rating": "D", "rating_scale": "sp"},
    ]
    loans = [loan | {"drawn": 1} for loan in loans]
    assert column("step", "cp3", *loans) == [2, 4, 5, None, 6]
    assert column("risk_class", "cp3", *loans) == ["3", "3", "57", "ungraded", "default"]
