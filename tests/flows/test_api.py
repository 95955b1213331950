import inspect
import re
import warnings
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sme_impact
from support.stored import register, run_folders

LOAN = {"drawn": [2e6], "pd": [0.0103], "turnover": [20e6], "lgd": [0.45], "maturity": [2.5]}
WEIGHT = 0.852808  # The first worked case.


@pytest.mark.parametrize("table", [pl.DataFrame, pd.DataFrame, pa.table])
def test_any_table_is_assessed_and_nothing_is_written(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sme_impact.assess(table(LOAN)).results["rw_irb_f"].item() == pytest.approx(WEIGHT)
    assert list(tmp_path.iterdir()) == []


def test_nan_in_pandas_means_absent():
    table = pd.DataFrame({"drawn": [1e5, 1e5], "pd": [0.01, 0.01], "lgd": [0.3, float("nan")]})
    assert sme_impact.assess(table).results["lgd_irb_a"].to_list() == [0.3, 0.437]


@pytest.mark.parametrize("amount", [float("nan"), float("inf"), -1.0, None])
def test_a_bad_amount_is_refused_or_rejected_and_never_zero(amount):
    table = pl.DataFrame({"drawn": [100.0, amount], "pd": 0.01})
    with pytest.raises(sme_impact.DataRefused, match="line 2"):
        sme_impact.assess(table)
    assessed = sme_impact.assess(table, max_rejected=1)
    assert assessed.rejects["line", "field"].rows() == [(2, "drawn")]
    assert assessed.results["drawn"].to_list() == [100]


def test_files_go_into_a_results_folder(tmp_path):
    pl.DataFrame(LOAN).write_csv(tmp_path / "a.csv")
    run = sme_impact.run(tmp_path / "a.csv", out=tmp_path / "out", report=False)
    assert run.folder == tmp_path / "out" / "runs" / run.run_id
    assert run.table("summary").filter(approach="irb_f")["rwa"].item() == pytest.approx(
        2e6 * WEIGHT
    )
    with pytest.raises(sme_impact.UsageError, match="summary"):
        run.table("sumary")


@pytest.mark.parametrize(
    "table",
    [pa.table([[1], [2]], ["drawn", "drawn"]), pd.DataFrame({"drawn": 1, "rating": [37, "x"]})],
)
def test_a_table_that_arrow_cannot_hold_is_refused_in_words(table):
    with pytest.raises(sme_impact.DataRefused, match="its own name and one type"):
        sme_impact.assess(table)


def test_a_path_is_not_a_table():
    with pytest.raises(sme_impact.UsageError, match="call run"):
        sme_impact.assess("a.csv")


def test_the_released_arguments_are_all_still_there():
    shared = {"rules", "overrides", "layout", "as_of", "max_rejected"}
    assert set(inspect.signature(sme_impact.assess).parameters) >= {"table", *shared}
    assert set(inspect.signature(sme_impact.run).parameters) >= {"files", "out", "report", *shared}


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["assessed"].results["rw_irb_f"].round(4).to_list() == [0.5362, 0.8528]
    assert (names["run"].folder / "report.html").exists()
    assert names["stressed"].table["segment"].unique().sort().to_list() == [
        "retail",
        "sme_corporate",
    ]


@pytest.fixture
def two_runs(cli):
    Path("banks.csv").write_text(
        "bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nA,50,10,10,10\n"
    )
    for drawn in ([100, 200], [100, 600]):
        sme_impact.run(register("a.csv", drawn, note="<b>x</b>"), report=False)
    return sme_impact.open()


def test_each_method_gives_what_its_command_prints_and_prints_nothing(cli, capsys, two_runs):
    run = two_runs
    results = {
        "compare 1 2 --by bank": run.compare(before=1, by="bank"),
        "compare --before 2 --run 1": sme_impact.open(run=1).compare(before=run.run_id),
        "explain L1": run.explain("L1"),
        "regimes": run.regimes(),
        "solvency banks.csv --set capital.ratio=0.1": run.solvency(
            "banks.csv", overrides={"capital.ratio": 0.1}
        ),
        "stress --pd-multiplier 1.5 --where exposure_id=L1 --by note": run.stress(
            pd_multiplier=1.5, where={"exposure_id": "L1"}, by="note"
        ),
        "stress --reverse 1000": run.stress(reverse=1000),
        "verify 2": run.verify(),
        "rerun 2 --direct --no-report": run.rerun(report=False),
    }
    assert capsys.readouterr() == ("", "")
    for call, result in results.items():
        printed = cli(*call.split(), "--format", "json")
        assert result.table.to_dicts() == printed.rows, call
        assert [note for note in result.notes if f"Note: {note}" not in printed.err] == []
        assert "<b>" not in result._repr_html_()

    moved = results["compare 1 2 --by bank"]
    assert moved.table.row(1) == ("A", "sa", "amounts", 300)  # 400 more, at 75%.
    assert list(moved.tables) == ["movement", "movement_borrowers"]
    assert "<td" in moved._repr_html_()
    assert "No tier1 given" in repr(results["solvency banks.csv --set capital.ratio=0.1"])


def test_a_run_is_opened_queried_and_reported(two_runs):
    drawn = "SELECT sum(drawn) FROM results"
    assert two_runs.query(drawn).item() == 700
    assert sme_impact.open("results", 1).query(drawn).item() == 300
    two_runs.stress(downgrade=1)
    assert "ratings down 1 notch" in two_runs.report().read_text(encoding="utf-8")
    assert "pd_multiplier" in inspect.signature(two_runs.stress).parameters
    for wrong in (lambda: sme_impact.open(run=9), lambda: sme_impact.open(run=1).compare()):
        with pytest.raises(sme_impact.UsageError):
            wrong()
    (two_runs.folder / "summary.parquet").unlink()
    with pytest.raises(sme_impact.SmeImpactError, match=r"summary\.parquet is missing"):
        two_runs.verify()


def test_a_warning_is_pythons_own_and_comes_once_the_run_is_published(cli, capsys):
    Path("a.layout.toml").write_text("[constants]\nturnover = 1000000")
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="was not used"):  # noqa: PT012
        warnings.simplefilter("error")
        sme_impact.run(register("a.csv", [100]), report=False)
    with pytest.warns(UserWarning, match="was not used") as caught:
        sme_impact.run("a.csv", report=False)
    assert (len(run_folders()), caught[0].filename) == (2, __file__)
    assert capsys.readouterr() == ("", "")


def test_importing_all_names_leaves_pythons_open():
    names = {}
    exec("from sme_impact import *", names)
    assert ("assess" in names, "open" in names) == (True, False)
