"""One module is all that an analysis needs: the manual's example, in a copy of the package."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import sme_impact
from sme_impact.flows.warehouse.analyses import MASKED, later_folder
from support.reports import page_text
from support.small_runs import run_table
from support.stored import as_analyst

pytestmark = pytest.mark.usefixtures("no_catalog")

ROOT = Path(__file__).parents[3]
LOANS = {
    "exposure_id": ["1", "2", "3", "4"],
    "bank_id": ["North", "North", "South", "South"],
    "drawn": [100.0, 200.0, 400.0, 800.0],
    "rating": ["default", "47", "default", "default"],
    "sector": ["trade", "trade", "farming", "trade"],
}
USER = """
import sme_impact
from sme_impact.flows.cli.main import main

run = sme_impact.open()
assert run.defaults().table.rows() == [("North", 1, 100), ("South", 2, 1200)]
assert "€1,200.00" in run.defaults()._repr_html_()
run.report(pseudonyms=True)
main(["defaults", "--by", "sector", "--format", "json"])
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "sme_impact"
    shutil.copytree(ROOT / "api", package)
    for folder in ("data", "schemas", "transforms", "reports", "flows"):
        shutil.copytree(ROOT / folder, package / folder)
    return package


@pytest.mark.catalog
def test_the_manuals_analysis_is_a_command_a_method_a_table_and_a_section(tmp_path, package):
    manual = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    [example] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    (package / "flows/analyses/defaults.py").write_text(example, encoding="utf-8")
    run = run_table(LOANS, tmp_path, max_rows=2)

    done = subprocess.run(
        [sys.executable, "-c", USER], cwd=tmp_path, capture_output=True, text=True
    )

    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == [
        {"sector": "farming", "exposures": 1, "exposure": 400},
        {"sector": "trade", "exposures": 2, "exposure": 900},
    ]
    kept = as_analyst("SELECT bank_id, exposure FROM analyses.defaults", run.out)
    assert kept == [("North", 100), ("South", 1200)]
    comments = "SELECT comment FROM duckdb_columns() WHERE table_name = 'defaults'"
    assert ("The banking group.",) in as_analyst(comments, run.out)
    masked = later_folder(run) / MASKED
    assert re.search(r"Loans in default.*Bank 1\s+2\s+€1,200", page_text(masked), re.S)
    assert "Loans in default" in openpyxl.load_workbook(masked / "report.xlsx").sheetnames


FAMILY = '''
import polars as pl

from sme_impact.flows.analyses.banks import BanksFile
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome


@analysis("Given")
def toy_what_given(run: StoredRun | None, *, banks: BanksFile = None) -> Outcome:
    """Say what it was given."""
    return Outcome(pl.DataFrame({"has_run": [run is not None], "banks": [str(banks)]}))
'''
FAMILY_USER = """
from contextlib import suppress

import sme_impact
from sme_impact.flows.cli.main import main

assert sme_impact.toy_what_given(banks="b.csv").table.row(0) == (False, "b.csv")
assert sme_impact.open().toy_what_given().table.row(0) == (True, "None")
for more in (["--banks", "b.csv"], ["--out", "empty"], ["--out", "empty", "--run", "1"]):
    with suppress(SystemExit):
        main(["toy", "what-given", "--format", "csv", *more])
"""


def test_an_analysis_of_a_family_may_do_without_a_run(tmp_path, package):
    (folder := package / "flows/analyses/toy").mkdir()
    (folder / "__init__.py").write_text('"""Toys."""')
    (folder / "given.py").write_text(FAMILY)
    run_table(LOANS, tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", FAMILY_USER], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split()[1::2] == ["true,b.csv", "false,None"], done.stderr
    assert "There is no run in empty" in done.stderr


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Under SA a performing retail loan weighs 75%."""
    folder = tmp_path_factory.mktemp("by")
    before = pl.DataFrame(LOANS).with_columns(
        rating=pl.Series(["47", "47", "57", "57"]),
        sector=pl.Series(["trade", None, "farming", "trade"]),
        **{"RWA": pl.Series([1, 1, 2, 2]), "^.*$": pl.lit("odd")},
    )
    after = before.with_columns(
        drawn=pl.Series([100.0, 200.0, 440.0, 800.0]),
        rating=pl.Series(["57", "47", "57", "57"]),
        sector=pl.Series(["farming", None, "farming", "trade"]),
    )
    for loans in (before, after):
        run_table(loans, folder, max_rows=2)
    return sme_impact.open(folder / "results")


def standardised(result, *columns):
    return result.table.filter(approach="sa").select(result.table[:, 0].name, *columns).rows()


def test_by_takes_a_column_of_the_users_own_and_keeps_its_empty_cells(runs):
    assert standardised(runs.stress(drawdown=1, by="sector"), "rwa_before", "rwa_after") == [
        (None, 150, 150),
        ("farming", 405, 405),
        ("trade", 600, 600),
    ]
    regimes = runs.regimes(by="sector")
    assert regimes.table.filter(rules="basel1", approach="sa")["sector", "rwa"].rows() == [
        (None, 200),
        ("farming", 540),
        ("trade", 800),
    ]
    assert regimes.tables["regimes"]["segment"].unique().to_list() == ["retail"]


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        pytest.param(
            "sector",
            [("farming", "amounts", 30), ("farming", "other", 75), ("trade", "other", -75)],
            id="a column that weighs nothing changes last",
        ),
        pytest.param(
            "rating",
            [("47", "rating", -75), ("57", "amounts", 30), ("57", "rating", 75)],
            id="one that does changes in its own step",
        ),
    ],
)
def test_a_loan_whose_value_changes_moves_its_rwa_to_the_new_value(runs, by, expected):
    steps = standardised(runs.compare(by=by), "step", "rwa")
    assert [row for row in steps if row[1] not in ("opening", "closing") and row[2]] == expected


@pytest.mark.parametrize(
    ("by", "printed"), [("RWA", "by_RWA"), ("exposure", "by_exposure"), ("^.*$", "^.*$")]
)
def test_a_column_named_like_an_output_is_set_apart(cli, runs, by, printed):
    call = ("regimes", "--by", by, "--out", runs.folder.parents[1])
    assert list(cli(*call, "--format", "json").rows[0])[:3] == ["rules", printed, "approach"]
    assert f"Each {by} by rule set" in cli(*call).out


@pytest.mark.parametrize("analysis", ["compare", "regimes", "stress"])
@pytest.mark.parametrize(("by", "words"), [("secter", "did you mean sector"), ("flags", "several")])
def test_a_column_that_cannot_serve_is_named(runs, analysis, by, words):
    with pytest.raises(sme_impact.UsageError, match=words):
        getattr(runs, analysis)(by=by)
