"""Small registers whose totals are plain to see, and results folders made from them."""

import hashlib
import json
from contextlib import closing
from pathlib import Path

import duckdb
import polars as pl

from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.files import sha256, write_parquet
from sme_impact.flows.warehouse.publishing import as_stored
from sme_impact.flows.warehouse.runs.stored import StoredRun

QUICK = ("--direct", "--no-report")
TOTAL = "SELECT sum(exposure) AS total FROM summary WHERE approach = 'sa'"


def register(path, drawn, bank="A", **carried):
    """One loan for each amount, so that the exposure is their sum."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [",".join(["bank_id,exposure_id,borrower_id,drawn,pd,turnover", *carried])]
    for number, amount in enumerate(drawn):
        lines.append(
            ",".join([f"{bank},L{number},F{number},{amount},0.01,9000000", *carried.values()])
        )
    path.write_text("\n".join(lines) + "\n")
    return path


def publish(cli, drawn, *options, **carried):
    """Assess such a register into `results`, and give the run's folder."""
    call = cli("run", register("loans.csv", drawn, **carried), *QUICK, *options)
    assert call.status == 0, call.err
    return run_folders()[-1]


def keep_regimes(folder):
    """Keep an analysis with a run, after it was published."""
    regimes(StoredRun(folder))


def restate(folder, name, edit):
    """The run as a faulty release would have stored it: with other rows, and their hash."""
    write_parquet(edit(pl.read_parquet((folder / name).read_bytes())), folder / name)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["outputs"][name] = sha256(folder / name)
    (folder / "manifest.json").write_bytes(as_stored(manifest))
    return StoredRun(folder)


def run_folders(out="results"):
    return sorted(Path(out).resolve().glob("runs/*"))


def total(cli, *options):
    return cli("query", TOTAL, "--format", "json", *options).rows[0]["total"]


def as_analyst(sql, out="results"):
    """Through plain DuckDB, with none of our code."""
    with closing(duckdb.connect(Path(out) / "impact.duckdb", read_only=True)) as connection:
        return connection.execute(sql).fetchall()


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def debris(out="results"):
    return [path for path in Path(out).rglob(".*") if path.suffix != ".lock"]
