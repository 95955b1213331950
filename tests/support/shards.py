"""An inbox with a file for each bank, and the test that a run equals a fresh one."""

import json
import shutil
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from sme_impact.flows.warehouse.query import query
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.outputs.tables import TABLES
from support.stored import QUICK, run_folders

NIGHT = ("nightly", "inbox", "--settle", 0, "--max-rejected", 1, "--warn-move", 1e9, *QUICK)


def send(name, drawn, banks=None, **columns):
    """inbox/NAME.csv, of bank NAME unless its rows are those of `banks` in turn."""
    banks, numbers = banks or name, range(len(drawn))
    rows = {
        "bank_id": [banks[n % len(banks)] for n in numbers],
        "exposure_id": [f"{name}{n}" for n in numbers],
        "borrower_id": [f"F{n % 3}" for n in numbers],
        "drawn": drawn,
        "pd": 0.01,
        "turnover": 9e6,
    }
    Path("inbox").mkdir(exist_ok=True)
    pl.DataFrame(rows | columns).write_csv(f"inbox/{name}.csv")


def secure(name, value):
    """Cash against the first loan of inbox/NAME.csv."""
    text = f"exposure_id,bank_id,type,value,vault\n{name}0,{name},cash,{value},7\n"
    Path(f"inbox/{name}.protections.csv").write_text(text)


def last_run(out="results"):
    return StoredRun(run_folders(out)[-1])


def night(cli, *options):
    call = cli(*NIGHT, *options)
    assert call.status == 0, call.err
    return last_run()


def redone(run):
    """The banks that this run weighed itself, as one text: each is a letter."""
    shards = json.loads((run.folder / "manifest.json").read_text())["shards"]
    return "".join(sorted(b for s in shards if s["weighed_in"] == run.run_id for b in s["banks"]))


def in_order(table):
    return table.sort(pl.col(pl.String, pl.Int64, pl.Float64), pl.col(pl.Enum).cast(pl.String))


def assert_as_if_fresh(cli, run, *options):
    """To the bit, in Python and in SQL, as a first run of the same inbox."""
    shutil.rmtree("fresh", ignore_errors=True)
    call = cli("run", "inbox", "--max-rejected", 1, *QUICK, "--out", "fresh", *options)
    assert call.status == 0, call.err
    fresh = last_run("fresh")
    for name in TABLES:
        assert_frame_equal(in_order(run.table(name)), in_order(fresh.table(name)), check_exact=True)
    for name in ("results", "protections"):
        ours, theirs = (pl.concat(query(f"FROM {name} ORDER BY ALL", r)) for r in (run, fresh))
        assert_frame_equal(ours, theirs, check_exact=True)
        assert ours.columns == run.table(name).columns
    for key in ("rows", "drawn", "protections", "inputs", "actual", "as_of", "bank_ids"):
        assert run.record[key] == fresh.record[key], key
    assert set(fresh.manifest.warnings) <= set(run.manifest.warnings)
    assert (run.folder / "rejects.csv").read_bytes() == (fresh.folder / "rejects.csv").read_bytes()
