"""A banks file with dates."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.intake.datasets import read_dataset
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.datasets import BANKS
from support.stored import QUICK, register

FAULT = Path(__file__).parents[2] / "faults/answers/dated-banks"
DECEMBER = date(2025, 12, 31)
TWO = "as_of,bank_id,own_funds\n2025-06-30,S,10\n2025-12-31,S,15\n"


def own_funds(folder, content, as_of, layout=None):
    (folder / "banks.csv").write_text(content, encoding="utf-8")
    if layout:
        (folder / "banks.layout.toml").write_text(layout)
    return read_dataset(BANKS, folder / "banks.csv", load_rules("crr3"), as_of)[
        "own_funds"
    ].to_list()


@pytest.mark.parametrize(
    ("content", "as_of", "expected"),
    [
        (TWO, DECEMBER, [15]),
        (TWO, date(2025, 6, 30), [10]),
        ("Stichtag;bank_id;own_funds\n30.06.2025;S;10\n31.12.2025;S;15\n", DECEMBER, [15]),
        ("as_of,bank_id,own_funds\n2025Q4,S,15\n2025Q2,S,10\n2025Q2,T,9\n", DECEMBER, [15]),
        ("bank_id,own_funds\nS,10\n", DECEMBER, [10]),
        ("as_of,bank_id,own_funds\n2025-06-30,S,10\n", None, [10]),
    ],
)
def test_the_row_of_the_runs_date_is_taken(tmp_path, content, as_of, expected):
    assert own_funds(tmp_path, content, as_of) == expected


def test_a_typed_file_has_dates_too(tmp_path):
    path = tmp_path / "banks.parquet"
    pl.read_csv(TWO.encode(), try_parse_dates=True).write_parquet(path)
    assert read_dataset(BANKS, path, load_rules("crr3"), DECEMBER)["own_funds"].to_list() == [15]


@pytest.mark.parametrize(
    ("content", "as_of", "layout", "complaint"),
    [
        (TWO, None, None, "the run has no date to choose by"),
        (TWO, date(2025, 9, 30), None, "none at the run's date, 2025-09-30"),
        (TWO + "2025-12-31,S,16\n", DECEMBER, None, "line 4: S, 2025-12-31 is on line 3 too"),
        (TWO + ",T,16\n", DECEMBER, None, "line 4: as_of is empty"),
        (TWO + "soon,T,16\n", DECEMBER, None, '"soon" cannot be read'),
        ("day,bank_id,own_funds\n2025-06-30,S,10\n", DECEMBER, None, 'as_of = "day"'),
        ("bank_id,own_funds\nS,10\n", DECEMBER, "[constants]\nas_of = 2025-06-30", "none at"),
    ],
)
def test_a_file_that_may_be_of_another_date_is_refused(tmp_path, content, as_of, layout, complaint):
    with pytest.raises(DataRefused, match=complaint):
        own_funds(tmp_path, content, as_of, layout)


@pytest.mark.slow
def test_the_run_and_its_analyses_take_decembers_row_and_refuse_junes(cli, no_catalog):
    run = ("run", FAULT / "l.csv", "--rules", "crr3", "--as-of", DECEMBER, *QUICK, "--banks")
    assert cli(*run, FAULT / "two.csv").status == 0
    assert {row["own_funds"] for row in cli("solvency", "--format", "json").rows} == {15e6}
    analyses = (
        "stress --banks",
        "concentration --banks",
        "impact --to crr --portfolio all --banks",
    )
    for call in (run, ["solvency"], *map(str.split, analyses)):
        refused = cli(*call, FAULT / "june.csv")
        assert refused.status == 3
        assert "none at the run's date, 2025-12-31. Add each bank's figures" in refused.err


def test_each_date_takes_its_own_approach_and_a_late_irb_bank_is_refused(cli, no_catalog):
    for day in ("2025-06-30", "2025-09-30", "2025-12-31"):
        register(f"q/{day}/a.csv", [100])
    Path("banks.csv").write_text(
        "as_of,bank_id,approach\n2025-06-30,A,sa\n2025-09-30,A,irb_f\n2025-12-31,B,sa\n"
    )
    done = cli("run", "q", "--each-date", "--banks", "banks.csv", *QUICK)
    assert "line 3: A uses irb_f at 2025-09-30, and has no row at 2025-12-31" in done.err
    results = sorted(Path("results/runs").glob("*/results/*.parquet"))
    assert [pl.read_parquet(path)["approach_used"].item() for path in results] == ["sa", "irb_f"]
