"""Evidence against a reading is read right, or is a doubt whose lines work when pasted."""

import shutil
import tomllib
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.facts import IMPAIRED
from support.intake import answered, read_files

CASES = tomllib.loads(Path(__file__).with_name("cases.toml").read_text(encoding="utf-8"))
FILES = Path(__file__).parents[3] / "faults" / "files"
YEAR_END = date(2025, 12, 31)

SHOWN = {
    "in_default": pl.col("defaulted").fill_null(False) | IMPAIRED,
    "groups": pl.col("group_id").fill_null(""),
    "classes": pl.coalesce("asset_kind", "specialised", pl.lit("")),
    "countries": pl.col("country").fill_null(""),
    "kinds": pl.concat_str("counterparty_type", "product", separator=" ", ignore_nulls=True),
}


def check(path, expected, doubt=None):
    if doubt:
        assert doubt in answered(path, as_of=YEAR_END)
    read = read_files(path, as_of=YEAR_END)
    rows = complete(read.rows, REGISTER).with_columns(**SHOWN)
    assert {name: rows[name].to_list() for name in expected} == expected
    assert not read.faults or "code" in expected


@pytest.mark.parametrize("name", CASES)
def test_each_case(tmp_path, name):
    case, path = dict(CASES[name]), tmp_path / "loans.csv"
    path.write_text(case.pop("file").replace(" / ", "\n") + "\n", encoding="utf-8")
    path.with_suffix(".layout.toml").write_text(case.pop("layout", ""), encoding="utf-8")
    check(path, case, case.pop("doubt", None))


def years_to(*day):
    return (date(*day) - YEAR_END).days / 365


FAULTS = {
    "unit-word-header/loans.csv": (None, {"drawn": [1.25e9, 0.4e9, 2.1e9]}),
    "unit-word-title/loans.csv": ("v tis. EUR", {"drawn": [1_850_500, 2_400_000, 4_100_000]}),
    "currency-column-unseen/loans.csv": ("currencies", {"currency": ["EUR", "HUF", "SEK"]}),
    "no-header/loans.csv": ("has no header", {"drawn": [127000.19, 227000.81, 97000.78, 81000.5]}),
    "default-evidence/loans.csv": ("date_of_default", {"in_default": [True, False, True]}),
    "group-phrase/loans.csv": ("Pas de groupe", {"groups": [""] * 3}),
    "only-a-warning/ccy.csv": ("currencies", {"currency": ["HUF"] * 2}),
    "only-a-warning/st.csv": ("Charged Off", {"in_default": [True, False]}),
    "only-a-warning/unit.csv": ("thousands", {"drawn": [2_500_000, 1_800_000]}),
    "not-loans/l.csv": (
        '"equity", "project_finance"',
        {
            "classes": ["equity", "project_construction", "covered_bond", ""],
            "slot": [None, "3", None, None],
        },
    ),
    "encoding-advice/loans.csv": ("not all cp1252", {"carried:sector": ["製造業", "建設業"]}),
    "npl-as-anacredit/loans.csv": (
        "date_of_default",
        {"drawn": [250_000, 90_000], "in_default": [True] * 2},
    ),
    "lakh-grouping/loans.csv": (None, {"drawn": [1_234_567, 150_000, 45_000]}),
    "year-month/loans.csv": (
        None,
        {"maturity": [years_to(2035, 5, 31), years_to(2050, 2, 28), years_to(2030, 12, 31)]},
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_file_that_was_once_misread(tmp_path, name):
    folder = shutil.copytree((FILES / name).parent, tmp_path / "case")
    doubt, expected = FAULTS[name]
    check(folder / Path(name).name, expected, doubt)


def test_evidence_on_the_last_of_many_rows_counts(tmp_path):
    rows = {
        "drawn": 5e4,
        "pd": 0.01,
        "x": ["EUR"] * 9000 + ["SEK"],
        "y": ["sain"] * 9000 + ["douteux"],
    }
    pl.DataFrame(rows).write_parquet(path := tmp_path / "loans.parquet")
    answered(path)
    last = read_files(path).rows.row(-1, named=True)
    assert (last["currency"], last["defaulted"]) == ("SEK", True)


@pytest.mark.parametrize(("code", "is_doubt"), [("MISC", True), ("G7777", True), ("G4711", False)])
def test_a_group_of_implausibly_many_rows_is_in_doubt_unless_it_is_like_the_others(
    tmp_path, code, is_doubt
):
    groups = [code] * 40 + [f"G{n}" for n in range(60)]
    pl.DataFrame({"drawn": 5e4, "pd": 0.01, "group_id": groups}).write_csv(
        path := tmp_path / "l.csv"
    )
    check(
        path, {"groups": [""] * 40 + groups[40:] if is_doubt else groups}, is_doubt and "40 of 100"
    )


def test_rows_in_different_units_are_refused(read):
    with pytest.raises(DataRefused, match="in different units"):
        read("drawn,pd,unit\n12,0.01,thousands\n15000,0.01,EUR\n")


def test_a_drafts_open_answer_is_asked_again(cli):
    text = (FILES / "unanswered-draft/l.csv").read_text(encoding="utf-8")
    Path("l.csv").write_text(text.replace("Obligation sécurisée", "Code 47"), encoding="utf-8")
    cli("check", "l.csv", "--as-of", YEAR_END, "--write-layout")
    call = cli("run", "l.csv", "--as-of", YEAR_END, "--rules", "crr3", "--direct")
    assert (call.status, "Code 47" in call.err) == (3, True)


def test_a_draft_says_what_the_cells_tell(cli):
    shutil.copy(FILES / "unanswered-draft/l.csv", "l.csv")
    cli("check", "l.csv", "--as-of", YEAR_END, "--write-layout")
    kinds = ["individual residential_mortgage", "bank", "firm loan"]
    check(Path("l.csv"), {"kinds": kinds, "classes": ["", "covered_bond", ""]})


@pytest.mark.parametrize(
    ("header", "cell", "day"),
    [
        ("snapshot_date", "15/12/2025", date(2025, 12, 15)),
        ("Periode", "2025Q3", date(2025, 9, 30)),
        ("xyz", "12/31/2025", YEAR_END),
        ("xyz", "2025-12-15", None),
        ("xyz", "2025", None),
        ("last review", "2025-12-31", None),
        ("end date", "2030-12-31", None),
    ],
)
def test_a_lone_snapshot_date_is_the_reference_date(read, header, cell, day):
    assert read(f"drawn,pd,{header}\n1,0.1,{cell}\n2,0.1,{cell}\n").intake.as_of == day


def test_a_file_sent_twice_is_refused_in_any_format_and_order(tmp_path):
    loans = pl.DataFrame({"bank_id": "A", "drawn": [250_000.0, 1000.5], "pd": 0.01})
    loans.write_csv(tmp_path / "a.csv")
    loans.reverse().select("pd", "drawn", "bank_id").write_parquet(tmp_path / "b.parquet")
    with pytest.raises(DataRefused, match=r"b\.parquet has the same rows as a\.csv"):
        read_files(tmp_path)
    for name in "ab":
        (tmp_path / f"{name}.layout.toml").write_text('[columns]\nexposure_id = ""')
    assert len(read_files(tmp_path)["drawn"]) == 4


@pytest.mark.parametrize("as_of", [None, YEAR_END])
def test_two_dates_of_one_bank_are_never_added_up(as_of):
    with pytest.raises(DataRefused, match=r"at 2025-09-30;.*at 2025-12-31\. Give --each-date"):
        read_files(FILES / "dated-folders/q", as_of=as_of)


def test_two_books_that_were_made_a_day_apart_are(tmp_path):
    for name, drawn in (("retail_20260105", 1), ("corporate_20260106", 2)):
        (tmp_path / f"{name}.csv").write_text(f"bank_id,drawn,pd\nA,{drawn},0.01\n")
    assert read_files(tmp_path)["drawn"] == [2, 1]


@pytest.mark.slow
def test_the_words_for_sizes_and_currencies_are_those_of_cldr():
    from sme_impact.data import DATA
    from support.cldr import countries, derived

    assert (DATA / "cldr.toml").read_text(encoding="utf-8") == derived()
    assert (DATA / "countries.toml").read_text(encoding="utf-8") == countries()
