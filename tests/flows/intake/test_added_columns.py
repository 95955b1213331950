"""Columns that the first release carried unread, and results that come back as a register."""

import json
import warnings
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sme_impact
from support.small_runs import run_files

LOANS = {"exposure_id": ["A", "B"], "drawn": [2e6, 2e6], "pd": [0.01, 0.01]}


def results_of(path, **options):
    run = run_files([path], path.parent / "results", **options)
    return run.table("results").sort("exposure_id"), run


@pytest.mark.parametrize(
    ("suffix", "carried"),
    [
        ("csv", ["60000000.5", "7000000.0"]),
        *((kind, [60000000.5, 7e6]) for kind in ("parquet", "xlsx", "jsonl")),
    ],
)
def test_its_cells_are_carried_as_ever_and_understood_beside(tmp_path, suffix, carried):
    values, path = [60000000.5, 7e6], tmp_path / f"loans.{suffix}"
    frame = pl.DataFrame(LOANS | {"Group turnover": values, "unknown": values})
    writer = {"xlsx": "excel", "jsonl": "ndjson"}.get(suffix, suffix)
    getattr(frame, f"write_{writer}")(path)
    results, _ = results_of(path)
    assert results["Group turnover"].to_list() == results["unknown"].to_list() == carried
    assert results["group_turnover"].to_list() == values
    assert results["segment"].to_list() == ["other_corporate", "sme_corporate"]


@pytest.mark.parametrize("cell", ["large", "-7000000"])
def test_a_bad_cell_is_a_warning_unless_a_layout_names_the_column(tmp_path, cell):
    path = tmp_path / "loans.csv"
    pl.DataFrame(LOANS | {"group_turnover": ["60000000", cell]}).write_csv(path)
    results, run = results_of(path)
    assert results["group_turnover"].to_list() == [6e7, None]
    assert ["unread_cell" in flags for flags in results["flags"].to_list()] == [False, True]
    assert any(f'line 3: group_turnover "{cell}"' in text for text in run.manifest.warnings)
    path.with_suffix(".layout.toml").write_text('[columns]\ngroup_turnover = "group_turnover"')
    assert results_of(path)[1].table("rejects")["exposure_id"].to_list() == ["B"]


@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({"group_turnover": ["1,234", "5,678"]}, id="two ways to read"),
        pytest.param({"group_turnover (USD)": [6e7, 6e7]}, id="no rate"),
        pytest.param({"group_turnover": [6e7, 6e7], "Group turnover": [7e7, 7e7]}, id="twice"),
    ],
)
def test_a_doubt_about_it_is_a_warning_too(columns):
    with pytest.warns(UserWarning, match="carried,? (and )?not read"):
        results = sme_impact.assess(pl.DataFrame(LOANS | columns)).results
    assert results["turnover_used"].null_count() == 2
    assert set(columns) < set(results.columns)


@pytest.fixture
def stored(tmp_path):
    """In dollars and thousands, on another scale, with an unrated firm and a respelt date."""
    (tmp_path / "loans.csv").write_text(
        "exposure_id,drawn,rating,currency,as_of,group_turnover\n"
        "A,2000,3+,USD,31/12/2025,40000\nB,300,NR,EUR,2025-12-31,\n"
    )
    (tmp_path / "loans.layout.toml").write_text(
        '[units]\ndrawn = "thousands"\ngroup_turnover = "thousands"\n[rates]\nUSD = 0.9\n'
        '[file]\nrating_scale = "bdf-2022"'
    )
    return results_of(tmp_path / "loans.csv", rules="crr3")[0]


def test_the_reference_date_is_a_date_beside_its_spellings(stored):
    assert stored["as_of"].to_list() == ["31/12/2025", "2025-12-31"]
    assert stored["as_of_used"].to_list() == [date(2025, 12, 31)] * 2


def test_results_come_back_as_a_register_with_the_same_figures(stored):
    assert stored.select("drawn", "rating").rows() == [(1.8e6, "3+"), (3e5, None)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = sme_impact.assess(stored, rules="crr3").results
    same = pl.col("^(rwa|ead|el)_.*$", "drawn", "segment", "turnover_used", "as_of_used", "flags")
    assert_frame_equal(again.select(same), stored.select(same))


def test_results_are_not_read_on_another_scale(stored, cli):
    stored.write_parquet("again.parquet")
    call = cli("check", "again.parquet")
    assert (call.status, 'rating_scale = "bdf-2022"' in call.err) == (3, True)
    Path("again.layout.toml").write_text(f"[file]\nrating_scale = {json.dumps('bdf-2022')}")
    assert cli("check", "again.parquet").status == 0
