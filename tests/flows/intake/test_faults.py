"""Small files that were once misread, or refused for no good reason. Each is one of a kind."""

from datetime import date
from pathlib import Path

import pytest

import sme_impact
from sme_impact.schemas.errors import DataRefused
from support.intake import read_files

FAULTS = Path(__file__).with_name("faults")
YEAR_END = date(2025, 12, 31)
TO_JUNE_2028 = 912 / 365

RIGHT = {
    "granted-or-balance.csv": {"drawn": [100_000, 0]},
    "flag-as-amount.csv": {"drawn": [250_000, 900_000, 400_000]},
    "placeholder-group.csv": {"group_id": [None] * 3},
    "null-dates.csv": {"maturity": [None] * 3},
    "format-thousands.xlsx": {"drawn": [12_000] * 3},
    "format-months.xlsx": {"maturity": [7 / 12] * 3},
    "formula-no-value.xlsx": {"code": ["not_a_number"] * 3},
    "hive-defaulted": {"defaulted": [False, False, True, True]},
    "hive-bank": {"bank_id": ["A", "A", "B", "B"]},
    "empty-part": {"drawn": [1e6] * 4},
    "paris-midnight.parquet": {"maturity": [TO_JUNE_2028] * 2},
    "own-grades.csv": {"pd": [0.01, 0.03], "carried:rating": ["B2", "C1"]},
    "sas-dates.csv": {"maturity": [2, TO_JUNE_2028]},
    "no-data-code.csv": {"turnover": [None, 3e6]},
    "stata.dta": {"drawn": [100_000, 200_000]},
    "renamed-part.xlsx": {"drawn": [1000, 2000, 3000]},
    "asian-dates.xlsx": {"maturity": [1, 1096 / 365]},
    "backslash.xlsx": {"drawn": [2_000_000, 3_000_000]},
    "anacredit-derecognised": {"provisions": [1000]},
    "anacredit-riad": {"borrower_id": ["D1", "D2"], "group_id": ["P", "P"]},
    "anacredit-month": {"maturity": [TO_JUNE_2028]},
    "anacredit-joined": {"drawn": [700_000], "borrower_id": ["D1"]},
    "anacredit-labels": {
        "counterparty_type": ["firm", "sovereign", "regional_government", "firm", "firm"],
        "financial_sector": ["regulated", None, None, None, "unregulated"],
    },
}
WARNINGS = {
    "placeholder-group.csv": '"ND5" on 3 rows, which was read as no group',
    "null-dates.csv": "dates that stand for none",
    "own-grades.csv": "They are carried, and the PDs are used",
    "anacredit-derecognised": "Loans derecognised in whole or part",
    "anacredit-joined": "Protections were not counted",
}


def read_fault(name, as_of=YEAR_END):
    layout = "anacredit" if name.startswith("anacredit") else None
    return read_files(FAULTS / name, layout=layout, as_of=as_of)


@pytest.mark.parametrize("name", RIGHT)
def test_each_gives_its_right_result(name):
    got = read_fault(name)
    assert {column: got[column] for column in RIGHT[name]} == RIGHT[name]
    assert not got.faults or "code" in RIGHT[name]
    assert WARNINGS.get(name, "") in got.warnings


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "segments"),
    [
        ("anacredit-parent", ["sme_corporate"] * 2),
        ("anacredit-branch", ["sme_corporate"] * 2),
        ("anacredit-large", ["other_corporate"]),
    ],
)
def test_anacredit_s_parents_branches_and_sizes_decide_the_class(name, segments):
    rows = read_fault(name).rows.select("borrower_id", "group_id", "drawn", "pd", "turnover")
    assert sme_impact.assess(rows, rules="crr3").results["segment"].to_list() == segments


def test_stacked_dates_need_a_choice():
    with pytest.raises(DataRefused, match="several reference dates, 2023-12-31, 2024-12-31"):
        read_fault("stacked-dates.csv", None)
    assert read_fault("stacked-dates.csv", date(2024, 12, 31))["drawn"] == [550_000, 80_000]


def test_a_moment_is_read_in_its_own_zone():
    assert read_fault("paris-midnight.parquet", None).intake.as_of == YEAR_END


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("format-koruna.xlsx", r"no rate for it(?s:.*)CZK = "),
        ("negative-provisions.csv", r"\[signs\]\n    provisions = -1"),
        ("ead-header.csv", r'takes the whole exposure as drawn(?s:.*)drawn = "EAD"'),
    ],
)
def test_a_refusal_offers_its_line(name, advice):
    with pytest.raises(DataRefused, match=advice):
        read_fault(name)
