"""`trend`, `migration`, `backtest` and `peers`, on books whose counts are plain to see."""

import csv
from collections import Counter
from datetime import date, datetime
from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.errors import DataRefused, UsageError
from support.loans import weighed
from support.small_runs import run_files, run_table
from support.stored import as_analyst

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]


def book(day):
    """200 firms of grade 47, of which 100 build. By June 12 builders and 1 trader have defaulted.

    By December those have left, as have 7 sound firms; 30 have fallen to 57.
    """
    rows = []
    for n in range(200):
        failed = n < 12 or n == 100
        if day != "2025-12-31" or not (failed or n >= 193):
            rating = "57" if day == "2025-12-31" and 20 <= n < 50 else "47"
            loan = {"bank_id": "Alder", "borrower_id": f"F{n}", "drawn": 1000.0, "rating": rating}
            loan["sector"] = "building" if n < 100 else "trade"
            rows.append(loan | {"defaulted": failed and day == "2025-06-30"})
    return [*rows, rows[-1] | {"drawn": 1.0, "rating": "69"}]  # A smaller loan decides no grade.


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    for day, rules in (("2025-12-31", "crr3"), ("2024-12-31", "cp3"), ("2025-06-30", "crr3")):
        stored = run_table(book(day), folder, as_of=day, rules=rules)
    return sme_impact.open(stored.out)


def test_the_trend_is_by_date_and_under_the_last_dates_rules(run):
    result = run.trend(by="sector")
    rows = result.table.filter(approach="sa", sector="building")
    assert rows["as_of"].to_list() == [date(2024, 12, 31), date(2025, 6, 30), date(2025, 12, 31)]
    assert rows["exposure"].to_list() == [100_000, 100_000, 88_000]
    assert rows["rwa"].to_list() == [75_000, 88 * 750 + 12 * 1500, 66_000]
    assert rows["default_share"].to_list() == [0, 0.12, 0]
    first = sme_impact.assess(pl.DataFrame(book("2024-12-31")), rules="crr3").results["rwa_irb_a"]
    assert result.tables["trend"].filter(approach="irb_a")["rwa"][0] == pytest.approx(first.sum())
    assert "Weighed again under these rules: 2024-12-31." in result.notes


def test_a_default_within_the_year_counts_though_the_borrower_has_left(run):
    moves = run.migration().table.filter(from_grade="47")
    assert dict(moves["to_grade", "borrowers"].rows()) == {
        "47": 150,
        "57": 30,
        "default": 13,
        "exit": 7,
    }
    assert moves["share"].to_list() == [0.75, 0.15, 0.065, 0.035]
    assert run.migration(bands=True).table["from_grade"][0] == "PD 0.75–2.5%"


def test_a_planted_weak_sector_is_found_and_priced(run):
    result = run.backtest(by="sector")
    weak, sound = result.table.to_dicts()
    assert (weak["sector"], weak["defaults"], weak["pd"]) == ("building", 12, pytest.approx(0.0103))
    assert (weak["p_value"] < 1e-6, sound["p_value"] > 0.3) == (True, True)
    pds = [0.12] * 58 + [0.0223 * 0.12 / 0.0103] * 30
    fresh = weighed("crr3", *({"drawn": 1000, "pd": pd} for pd in pds))
    assert weak["rwa_observed"] == pytest.approx(sum(loan["rwa_irb_a"] for loan in fresh))
    assert result.tables["backtest"]["grade", "borrowers", "defaults"].rows() == [("47", 200, 13)]


@pytest.mark.parametrize("name", ["scale.csv", "scale.toml"])
def test_run_accepts_the_scale_that_is_written(run, tmp_path, name):
    run.backtest(write_scale=tmp_path / name)
    (layout := tmp_path / "layout.toml").write_text(f'[file]\nrating_scale = "{name}"\n')
    loans = pl.DataFrame({"drawn": 100, "rating": ["37", "47", "57"]})
    results = sme_impact.assess(loans, layout=layout).results.sort("line")
    assert results["pd_used"].to_list() == pytest.approx([0.0014, 0.065, 0.065])


@pytest.mark.catalog
def test_each_has_its_table_and_its_chart(run):
    run.trend(), run.migration(), run.backtest()
    page = run.report(pseudonyms=True).read_text()
    for title in ("Date by date", "Default within a year", "PDs and observed defaults"):
        assert f"Chart: {title}" in page
    assert "Alder" not in page
    assert as_analyst("SELECT sum(borrowers) FROM analyses.migration", run.folder.parents[1]) == [
        (200,)
    ]


def test_too_short_a_history_and_generated_identifiers_are_refused(tmp_path):
    loans = {"drawn": [100.0], "pd": 0.01}
    run = sme_impact.open(run_table(loans, tmp_path, as_of="2025-12-31").out)
    with pytest.raises(UsageError, match="Add 2024-12-31 or 2026-12-31"):
        run.migration()
    run_table(loans, tmp_path, as_of="2024-12-31")
    with pytest.raises(DataRefused, match="Generated identifiers"):
        run.backtest()


def test_a_bank_that_has_not_sent_the_years_end_has_not_lost_its_borrowers(tmp_path):
    loans = pl.DataFrame({"bank_id": ["A", "B"], "exposure_id": "1", "drawn": 100.0, "pd": 0.01})
    run_table(loans, tmp_path, as_of="2024-12-31")
    run = sme_impact.open(run_table(loans[:1], tmp_path, as_of="2025-12-31").out)
    result = run.migration()
    assert result.table["share"].to_list() == [1, 0, 0]
    assert "Absent at 2025-12-31, so not in the cohort of 2024-12-31: B." in result.notes
    assert "The set of banks changes at 2025-12-31. It lacks: B." in run.trend().notes


def test_the_bank_with_lower_pds_is_named_with_what_that_is_worth(tmp_path):
    pds = {"Low": 0.005, "Mid": 0.02, "High": 0.04}
    loans = [
        {"bank_id": bank, "borrower_id": f"F{n}", "drawn": 1000.0, "pd": pd}
        for bank, pd in pds.items()
        for n in range(10)
    ]
    run = sme_impact.open(run_table([*loans, loans[0] | {"borrower_id": "alone"}], tmp_path).out)
    [low] = run.peers().table.filter(pl.col("p_value") < 0.05, bank_id="Low").to_dicts()
    fresh = sme_impact.assess(pl.DataFrame({"drawn": [1000], "pd": 0.03})).results["rwa_irb_a"][0]
    expected = {"borrowers": 10, "peer_pd": 0.03, "p_value": 0.5**10, "rwa_at_peers": 10 * fresh}
    assert {name: low[name] for name in expected} == pytest.approx(expected)
    assert (
        "F1"
        not in run.report(pseudonyms=True).read_text().split("The largest differences")[1][:3000]
    )


def test_a_public_rating_history_gives_the_matrix_of_an_independent_count(shared, tmp_path):
    with (shared / "registers/rating-history.csv").open() as file:
        events = [(datetime.strptime(row["Date"], "%d-%m-%Y"), row) for row in csv.DictReader(file)]  # noqa: DTZ007
    events.sort(key=lambda event: event[0])
    years = {
        year: {row["CustomerId"]: row["Rating"] for day, row in events if day.year <= year}
        for year in (2001, 2002, 2003)
    }
    Path(layout := tmp_path / "layout.toml").write_text('[file]\nrating_scale = "sp"\n')
    for year, ratings in years.items():
        rated = [(firm, rating, 100) for firm, rating in ratings.items() if rating != "NR"]
        pl.DataFrame(rated, ["borrower_id", "rating", "drawn"], orient="row").write_csv(
            tmp_path / "a.csv"
        )
        stored = run_files(
            [tmp_path / "a.csv"], tmp_path / "out", as_of=f"{year}-12-31", layout=layout
        )
    counted = Counter(
        (rating, {"D": "default", "NR": "exit"}.get(later := years[year + 1][firm], later))
        for year in (2001, 2002)
        for firm, rating in years[year].items()
        if rating not in ("D", "NR")
    )
    table = sme_impact.open(stored.out).migration().table.filter(pl.col("borrowers") > 0)
    assert {(a, b): n for a, b, n in table[:, :3].rows()} == counted


def test_thousands_of_grades_are_refused_by_migration_alone(tmp_path):
    grades = pl.DataFrame({"n": range(2000)}).select(
        grade=pl.format("G{}", "n"), pd=(pl.col("n") + 1) / 10_000
    )
    grades.write_csv(tmp_path / "scale.csv")
    (layout := tmp_path / "layout.toml").write_text('[file]\nrating_scale = "scale.csv"\n')
    loans = grades.select(borrower_id="grade", rating="grade", drawn=100.0)
    for day in ("2024-12-31", "2025-12-31"):
        stored = run_table(loans, tmp_path, as_of=day, layout=layout)
    run = sme_impact.open(stored.out)
    with pytest.raises(DataRefused, match=r"2,000 different grades.* up to 100\. Give --bands"):
        run.migration()
    assert run.migration(bands=True).table["borrowers"].sum() == 2000
    tested = run.backtest()
    assert (tested.table.height, tested.notes) == (2000, [])  # With no default, no PD is too low.


def test_cohorts_that_overlap_make_an_interval_no_narrower(tmp_path):
    loans = {"borrower_id": [f"F{n}" for n in range(10)], "drawn": 100.0, "pd": 0.01}
    for day in ("2024-06-30", "2024-12-31", "2025-06-30", "2025-12-31"):
        stored = run_table(loans, tmp_path, as_of=day)
    [failed] = sme_impact.open(stored.out).migration().table.filter(to_grade="default").to_dicts()
    assert failed["high"] == pytest.approx(0.2172, abs=1e-4)  # Jeffreys' for 0 of 10, not of 20.


def test_peers_compares_no_identifiers_that_name_different_firms(tmp_path):
    loans = {"bank_id": ["A", "B"], "borrower_id": "1", "drawn": 100.0, "pd": 0.01}
    run = sme_impact.open(run_table(loans | {"turnover": [1e6, 9e6]}, tmp_path).out)
    result = run.peers()
    assert (result.tables["peers"].height, "different firms" in result.notes[0]) == (0, True)
