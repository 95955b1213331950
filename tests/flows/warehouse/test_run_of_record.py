"""Which run stands for a date. The quarters have banks A and B, with one loan each."""

import shutil
from pathlib import Path

import pytest

import sme_impact
from sme_impact.flows.warehouse.dates.records import read_records
from sme_impact.flows.warehouse.publishing import amend_manifest
from sme_impact.flows.warehouse.runs.listing import all_runs, run_number
from support.reports import all_bytes
from support.stored import QUICK, as_analyst, register, total

ANSWERS = Path(__file__).parents[2] / "faults/answers"
FIRST, MIDDLE, LAST = "2024-12-31", "2025-06-30", "2025-12-31"
CRR = ("--rules", "crr", *QUICK)
NO_FACTOR = ("--set", "supporting_factor.below=1")

pytestmark = pytest.mark.usefixtures("no_catalog")


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quarters")
    shutil.copytree(ANSWERS / "quarters/q", folder / "q")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        sme_impact.run("q", rules="crr", each_date=True, report=False)
    return folder


@pytest.fixture
def quarters(cli, loaded):
    shutil.copytree(loaded, ".", dirs_exist_ok=True)


def of_record():
    return [run_number(run.run_id) for run in read_records(Path("results")).by_date]


def numbers():
    return [run_number(run.run_id) for run in all_runs(Path("results"))]


def correct(day, drawn, bank="a"):
    path = Path("q", day, f"{bank}.csv")
    header, row = path.read_text().splitlines()
    cells = row.split(",")
    path.write_text(f"{header}\n{','.join([*cells[:4], str(drawn), *cells[5:]])}\n")


def night(cli, *options):
    call = cli("nightly", *options, "--settle", 0, *CRR)
    assert call.status == 0, call.err
    return call


def test_two_books_at_one_date_both_stay(cli):
    for book in ("corporate", "retail"):
        call = cli("run", ANSWERS / f"two-books/{book}.csv", *QUICK)
    assert "lacks most loans of corporate.csv. Name it with --run 2" in call.err
    assert "Removed 0 runs" in cli("prune", "--superseded").err
    assert (total(cli), total(cli, "--run", 2)) == (9_000_000, 300_000)


@pytest.mark.parametrize(
    ("header", "first", "second", "corrects"),
    [
        ("exposure_id", ["1", "2"], ["1", "3"], True),
        ("exposure_id", ["1", "2", "3"], ["1"], False),
        ("exposure_id", ["1", "2"], ["3", "4"], False),
        ("exposure_id,borrower_id", ["1,F1", "2,F2"], ["1,G1", "2,G2"], False),
        ("name", ["x"], ["y"], True),
    ],
    ids=["one loan replaced", "an extract", "other loans", "other borrowers", "no identifiers"],
)
def test_a_file_of_the_same_name_corrects_only_its_own_loans(cli, header, first, second, corrects):
    for loans in (first, second):
        rows = "".join(f"{loan},100,0.01\n" for loan in loans)
        Path("loans.csv").write_text(f"{header},drawn,pd\n{rows}")
        assert cli("run", "loans.csv", "--as-of", LAST, *QUICK).status == 0
    assert of_record() == [2 if corrects else 1]
    for run in all_runs(Path("results")):  # As a release that kept no standing stored them.
        amend_manifest(run, standing=None)
    cli("prune", "--superseded")
    assert numbers() == ([2] if corrects else [1, 2])


@pytest.mark.usefixtures("quarters")
def test_after_a_correction_of_the_oldest_date_the_latest_is_still_the_latest(cli):
    correct(FIRST, 150_000)
    call = cli("run", "q", "--each-date", *CRR)
    assert f"at {FIRST}: exposure goes from €200,000 to €250,000" in call.err
    assert (of_record(), total(cli), total(cli, "--run", FIRST)) == ([4, 2, 3], 600_000, 250_000)
    assert f"as of {LAST}" in cli("regimes").out
    assert cli("prune", "--keep", 1).status == 0
    assert numbers() == [3]


@pytest.mark.usefixtures("quarters")
@pytest.mark.parametrize(
    ("again", "why"),
    [
        ((f"q/{LAST}", *CRR, *NO_FACTOR), "other rules"),
        ((f"q/{LAST}", *CRR, "--rules-date", "2033-01-01"), "other rules"),
        ((f"q/{LAST}", *QUICK, "--rules", "basel2"), "other rules"),
        ((f"q/{LAST}/a.csv", *CRR), "it lacks bank B"),
    ],
    ids=["--set", "--rules-date", "--rules", "one bank"],
)
def test_a_what_if_or_one_bank_moves_neither_by_date_nor_the_trend(cli, again, why):
    call = cli("run", *again)
    assert (why in call.err, "not the run of record" in call.out) == (True, True)
    trend = [row for row in cli("trend", "--format", "json").rows if row["approach"] == "sa"]
    # Retail at 75%, times the supporting factor of 0.7619.
    assert [(row["exposure"], round(row["risk_weight"], 4)) for row in trend] == [
        (exposure, 0.5714) for exposure in (200_000, 400_000, 600_000)
    ]
    assert cli("trend", "--run", 4).out.startswith("Run 000003")
    cli("prune", "--keep", 1)
    assert (of_record(), numbers()) == ([3], [3, 4])


@pytest.mark.usefixtures("quarters")
def test_loading_every_date_under_new_rules_replaces_them_all_through_any_pruning(cli):
    for day in (LAST, MIDDLE):
        cli("run", f"q/{day}", *CRR, *NO_FACTOR)
        assert of_record() == [1, 2, 3]
    cli("run", f"q/{FIRST}", *CRR, *NO_FACTOR)
    assert of_record() == [6, 5, 4]
    assert "it completed the load" in cli("prune", "--keep", 2, "--dry-run").err

    assert "does not replace" not in cli("run", "q", "--each-date", *CRR).err
    correct(LAST, 1)
    cli("run", "q", "--each-date", *CRR)
    cli("prune", "--superseded")
    assert (of_record(), numbers()) == ([7, 8, 10], [7, 8, 10])


def test_a_what_if_that_came_first_gives_way_and_a_later_one_must_insist(cli):
    run = ("run", register("loans.csv", [100]), "--as-of", LAST, *CRR)
    for options, expected in ((NO_FACTOR, 1), ((), 2), (NO_FACTOR, 2)):
        cli(*run, *options)
        assert of_record() == [expected]
    cli(*run, *NO_FACTOR, "--of-record")
    assert of_record() == [4]
    for command in (["query", "FROM summary"], ["regimes", "--format", "csv"]):
        assert cli(*command).err.startswith("Overridden: supporting_factor.below = 1")


@pytest.mark.usefixtures("quarters")
@pytest.mark.parametrize("inbox", [("q", "--each-date"), (f"q/{LAST}",)], ids=["archive", "inbox"])
def test_a_file_that_vanishes_is_named_until_it_is_back_and_loses_no_figure(cli, inbox):
    aside = Path(f"q/{LAST}/b.csv").rename("b.csv")
    for _ in range(2):
        assert "Bank B is missing" in night(cli, *inbox).err
    for command in (["query", "FROM summary"], ["regimes", "--format", "json"]):
        assert cli(*command).err.startswith("Bank B is missing from the last load")
    assert (numbers(), total(cli)) == ([1, 2, 3, 4], 600_000)
    aside.rename(f"q/{LAST}/b.csv")
    assert "missing" not in night(cli, *inbox).err + cli("query", "FROM summary").err


@pytest.mark.usefixtures("quarters")
def test_a_bank_that_stops_sending_heads_every_output_until_it_is_dropped(cli):
    for day in ("2026-03-31", "2026-06-30"):
        register(f"q/{day}/a.csv", [100])
        assert night(cli, "q", "--each-date").out.startswith("Bank B is missing")
    assert "Warning: 2026-06-30: Bank B is missing" in night(cli, "q", "--each-date").err
    report = ["report", "--chart", "chart.svg"]
    for command in (["regimes"], ["explain", "L0"], ["impact", "--to", "crr3"], report):
        assert cli(*command).out.startswith("Bank B is missing"), command
    run = sme_impact.open()
    assert run.regimes().notes[0].startswith("Bank B is missing")
    later = Path("results/analyses", run.run_id)
    assert all_bytes(later).count("Bank B is missing: these") == 2
    for path in (later / "brief.html", Path("chart.svg")):
        assert "Bank B is missing" in path.read_text()

    night(cli, "q", "--each-date", "--drop-bank", "B")
    register("q/2026-06-30/a.csv", [200])
    call = night(cli, "q", "--each-date")
    assert ("missing" in call.out + call.err, total(cli)) == (False, 200)


@pytest.mark.usefixtures("quarters")
def test_a_bank_that_has_left_keeps_its_past(cli):
    drop = (*CRR, "--drop-bank", "B")
    assert "also give --of-record" in cli("run", f"q/{MIDDLE}/a.csv", *drop).err
    assert f"at {LAST}, without B" in cli("run", f"q/{LAST}/a.csv", *drop).err
    assert "lacks B" in cli("prune", "--superseded").err
    assert (of_record(), numbers()) == ([1, 2, 5], [1, 2, 3, 4, 5])
    assert "names C, which no run" in cli("run", f"q/{LAST}", *CRR, "--drop-bank", "C").err


@pytest.mark.usefixtures("quarters")
def test_nights_do_not_repeat_a_past_date_that_they_cannot_drop_a_bank_from(cli):
    Path(f"q/{MIDDLE}/b.csv").unlink()
    for _ in range(2):
        night(cli, "q", "--each-date", "--drop-bank", "B")
    assert (of_record(), numbers()) == ([1, 2, 3], [1, 2, 3, 4])


def test_another_book_that_came_first_to_a_date_gives_way(cli):
    Path("other.csv").write_text("bank_id,exposure_id,borrower_id,drawn,pd\nA,X1,G1,5,0.01\n")
    cli("run", register("first.csv", [100]), "--as-of", FIRST, *CRR)
    assert f"shares no loan with {FIRST}" in cli("run", "other.csv", "--as-of", LAST, *CRR).err
    assert f"No loan is that of the date before at {LAST}" in cli("trend", "--format", "csv").err
    cli("run", register("last.csv", [200]), "--as-of", LAST, *CRR)
    cli("run", "other.csv", "--as-of", LAST, *CRR)
    assert (of_record(), total(cli)) == ([1, 3], 200)


@pytest.mark.usefixtures("quarters")
def test_a_what_if_that_came_first_to_a_date_does_not_move_the_trend(cli):
    shutil.copytree(f"q/{LAST}", "new")
    assert "no what-if" in cli("run", "new", "--as-of", "2026-03-31", *CRR, *NO_FACTOR).err
    call = cli("trend", "--format", "json")
    weights = [round(row["risk_weight"], 4) for row in call.rows if row["approach"] == "sa"]
    assert (weights, "Overridden" in call.err) == ([0.5714] * 4, False)


@pytest.mark.catalog
def test_nights_with_no_date_remember_a_missing_bank(cli):
    files = [register(f"inbox/{bank}.csv", [100], bank) for bank in "AB"]
    night(cli, "inbox")
    files[1].unlink()
    for drawn in (100, 110, 110):
        register(files[0], [drawn])
        assert "Bank B is missing" in night(cli, "inbox").err
    assert as_analyst("SELECT missing_banks FROM runs ORDER BY run_id") == [(None,), ("B",), ("B",)]
    assert "missing" not in night(cli, "inbox", "--drop-bank", "B").err


def test_one_undated_banks_file_is_flagged_at_all_but_the_latest_date(cli):
    for day in (FIRST, LAST):
        register(f"q/{day}/a.csv", [100])
    incomes = "gross_income_1,gross_income_2,gross_income_3"
    Path("banks.csv").write_text(f"bank_id,own_funds,{incomes}\nA,20,0,0,0\n")
    cli("run", "q", "--each-date", "--banks", "banks.csv", *CRR)
    flagged = ["serves a later date" in cli("solvency", "--run", day).err for day in (FIRST, LAST)]
    assert flagged == [True, False]
