"""One layout for a bank at all its dates, and rates by date."""

from pathlib import Path

import pytest

import sme_impact
from sme_impact.schemas.errors import DataRefused
from support.intake import read_files

pytestmark = [
    pytest.mark.usefixtures("no_catalog"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

LOAN = "bank_id,exposure_id,drawn,pd\nA,1,12,0.01\n"
THOUSANDS = '[units]\ndrawn = "thousands"\n'
QUIETLY = ("--direct", "--no-report")


def save(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "layout"),
    [
        ("q/2025-12-31/A.csv", "q/A.layout.toml"),
        ("q/december/A.csv", "q/A.layout.toml"),
        ("q/2025/4/A.csv.gz", "q/A.layout.toml"),
        ("q/A_2025Q4.csv", "q/A.layout.toml"),
        ("q/A/2025-12-31.csv", "q/A/A.layout.toml"),
        ("q/A/2025-12-31.csv", "q/A.layout.toml"),
        ("q/2025Q4/A/loans.csv", "q/A/loans.layout.toml"),
    ],
)
def test_a_layout_is_found_under_the_name_without_its_date(cli, file, layout):
    save({file: LOAN, layout: THOUSANDS})
    assert read_files(Path(file))["drawn"] == [12_000]


def test_a_nearer_layout_wins_and_another_files_is_not_taken(cli):
    save({"q/2025Q4/A.csv": LOAN, "q/2025Q4/A.layout.toml": "", "q/A.layout.toml": THOUSANDS})
    save({"x/loans.csv": LOAN, "x/loans.layout.toml": THOUSANDS, "x/other/loans.csv": LOAN})
    assert [read_files(Path(each))["drawn"] for each in ("q", "x/other")] == [[12], [12]]


def test_the_project_file_names_each_banks_layout(cli):
    save(
        {
            "p/in/A-export.csv": LOAN,
            "p/in/B/l.csv": LOAN.replace("A", "B"),
            "p/in/C.csv": LOAN.replace("A", "C"),
        }
    )
    save({"p/k.toml": THOUSANDS, "p/m.toml": 'units.drawn = "millions"'})
    save({"p/sme-impact.toml": 'inputs = ["in"]\n[layouts]\n"A*.csv" = "k.toml"\nB = "m.toml"\n'})
    assert cli("run", "--config", "p", *QUIETLY).status == 0
    assert sme_impact.open().table("results").sort("bank_id")["drawn"].to_list() == [12e3, 12e6, 12]


def test_a_layout_extends_a_shared_one_whose_paths_are_its_own(cli):
    shared = THOUSANDS + '[constants]\nrating = "G"\nlgd = 0.2\n[file]\nrating_scale = "scale.csv"'
    save({"all/shared.toml": shared, "all/scale.csv": "grade,pd\nG,0.02\nH,0.03\n"})
    own = 'extends = "../all/shared.toml"\n[columns]\nrating = "Note"\n'
    save({"q/A.csv": "drawn,Note\n12,H\n", "q/A.layout.toml": own})
    run = sme_impact.run("q", report=False)
    assert run.table("results").select("drawn", "lgd", "pd_used").row(0) == (12_000, 0.2, 0.03)
    Path("all/shared.toml").unlink()
    assert set(run.rerun(report=False).table["outcome"]) == {"identical"}


def test_advice_for_one_bank_leaves_a_common_layout_alone(cli):
    save({"in/A.csv": LOAN, "in/B.csv": "drawn,pd\n5,0.01\n", "common.toml": THOUSANDS})
    words = cli("check", "in", "--layout", "common.toml").err
    save({"in/B.layout.toml": words.split("(in/B.layout.toml):\n")[1]})
    assert read_files(Path("in"), layout="common.toml").rows["bank_id", "drawn"].rows() == [
        ("A", 12_000),
        ("B", 5000),
    ]


def test_check_gives_every_files_doubts_and_drafts_a_layout_for_each_bank(cli):
    for day in ("2025-09-30", "2025-12-31"):
        save(
            {
                f"q/{day}/A.csv": "In thousands\ndrawn,pd\n12,0.01\n",
                f"q/{day}/C.csv": LOAN.replace("A", "C"),
            }
        )
        save({f"q/{day}/B.csv": "bank_id,drawn,pd,lgd,currency\nB,100,0.01,45,USD\n"})
    call = cli("check", "q", "--each-date")
    assert call.status == 3
    assert all(
        each in call.err
        for each in ("(q/A.layout.toml)", "(q/B.layout.toml)", "[rates.2025-09-30]")
    )
    assert not list(Path("q").glob("*.toml"))
    assert cli("check", "q", "--each-date", "--write-layout").status == 3  # The rates are open.
    assert sorted(path.name for path in Path("q").rglob("*.toml")) == [
        "A.layout.toml",
        "B.layout.toml",
    ]
    draft = Path("q/B.layout.toml")
    draft.write_text(draft.read_text().replace("# USD = 0.87", "USD = 0.5"))
    assert cli("check", "q", "--each-date").status == 0
    results = sme_impact.run("q", each_date=True, report=False).table("results").sort("bank_id")
    assert results["bank_id", "drawn", "lgd"].rows() == [
        ("A", 12_000, None),
        ("B", 50, 0.45),
        ("C", 12, None),
    ]


def test_rows_that_a_layout_sets_aside_are_accounted_for(cli):
    rows = "id,drawn,pd,book\n1,100,0.01,own\n2,200,junk,Sold\n3,400,0.01,sold\nTotal,700,,\n"
    save({"l.csv": rows, "l.layout.toml": '[set_aside]\nBook = ["sold"]'})
    call = cli("run", "l.csv", *QUIETLY)
    printed = " ".join(call.out.split())
    assert (
        "4 rows read: 1 accepted (€100 drawn), 0 rejected, 3 set aside (€600 by layouts)" in printed
    )
    assert "Amounts are read as euros: nothing gives a currency in l.csv." in printed
    assert 'line 3 and 1 more ("book" is "sold")' in cli("check", "l.csv").out
    notes = sme_impact.open().impact(to="crr3").notes
    assert any("€600 were set aside" in note for note in notes)
    save({"l.layout.toml": '[set_aside]\nBok = ["sold"]'})
    with pytest.raises(DataRefused, match='no column "Bok"'):
        read_files(Path("l.csv"))


def test_each_date_has_its_rates_and_compare_has_a_step_for_them(cli):
    header = "bank_id,exposure_id,drawn,pd,turnover,currency\n"
    save({"q/2025Q3/A.csv": header + "A,1,2000000.01,0.01,9e6,USD\nA,2,2000000,0.01,9e6,USD\n"})
    save({"q/2025Q4/A.csv": header + "A,1,2000000.01,0.01,9e6,USD\nA,2,3000000,0.01,9e6,USD\n"})
    save({"q/A.layout.toml": "[rates.2025-09-30]\nUSD = 0.8\n"})
    assert "[rates.2025-12-31]\n    USD = " in cli("run", "q", "--each-date", *QUIETLY).err
    save({"q/A.layout.toml": "[rates.2025-09-30]\nUSD = 0.8\n[rates.2025-12-31]\nUSD = 0.9\n"})
    assert "not run again: 2025-09-30" in cli("run", "q", "--each-date", *QUIETLY).err
    steps = sme_impact.open().compare().table
    assert set(steps["step"]) == {"opening", "exchange_rates", "amounts", "closing"}
    # An unrated firm above the retail limit weighs 100%.
    assert dict(steps.filter(approach="sa")["step", "rwa"].rows()) == pytest.approx(
        {
            "opening": 3_200_000.01,
            "exchange_rates": 400_000,
            "amounts": 900_000,
            "closing": 4_500_000.01,
        },
        abs=1e-3,
    )
    with pytest.raises(DataRefused, match="no reference date, and its layout gives rates by date"):
        read_files(Path("q/2025Q4"))
