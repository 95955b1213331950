import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.run.shards import partitions
from sme_impact.flows.warehouse.dates.records import open_run
from support.processes import COMMAND
from support.small_runs import run_files
from support.stored import QUICK, contents, publish, register, total

JSON = ("--format", "json")


def test_rerun_needs_only_the_runs_folder_and_changes_no_run(cli):
    register("inbox/a.csv", [1, 2, "many"])
    Path("inbox/b.csv").write_text("loan;owed;grade\n1;4,5;good\n")
    Path("inbox/scale.csv").write_text("rating,pd\ngood,0.02\n")
    Path("inbox/b.layout.toml").write_text(
        '[columns]\nexposure_id = "loan"\ndrawn = "owed"\nrating = "grade"\n'
        '[constants]\nbank_id = "B"\n[units]\ndrawn = "thousands"\n'
        '[file]\nrating_scale = "scale.csv"\ndecimal = ","\n'
    )
    Path("own.toml").write_text('extends = "cp3"\n')
    options = ("--rules", "own.toml", "--set", "assumptions.maturity=4", "--max-rejected", 0.5)
    assert cli("nightly", "inbox", "--settle", 0, *QUICK, *options).status == 0
    shutil.rmtree("inbox")
    Path("own.toml").unlink()
    publish(cli, [9])
    before = contents("results/runs")

    tables = {row["table"]: row for row in cli("rerun", 1, "--direct", *JSON).rows}
    assert {row["outcome"] for row in tables.values()} == {"identical"}
    assert (tables["results"]["rows_again"], tables["rejects"]["rows_again"]) == (3, 1)
    assert (contents("results/runs"), total(cli), total(cli, "--run", 1)) == (before, 9, 4503)
    assert len(list(Path("results/analyses").glob("000001-*/rerun/report.*"))) == 2


@pytest.mark.parametrize(
    ("edit", "status", "outcome", "differing"),
    [
        (pl.col("rwa_irb_a") * (1 + 1e-15), 0, "equal to 9 digits", 0),
        (pl.col("ead_irb_a") + 0.01 * (pl.col("line") == 2), 1, "different", 1),
        (pl.col("rwa_irb_a").reverse(), 1, "different", 2),  # The total is the same.
        (pl.lit(None, pl.Float64).alias("ead_irb_a"), 1, "different", 2),
        (pl.lit("other").alias("risk_class"), 1, "different", 4),  # Two gone, and two new.
    ],
)
def test_rerun_notices_other_figures(cli, monkeypatch, edit, status, outcome, differing):
    publish(cli, [100_000, 200_000])
    stored = partitions.as_stored
    monkeypatch.setattr(partitions, "as_stored", lambda *given: stored(*given).with_columns(edit))
    call = cli("rerun", "latest", *QUICK, *JSON)
    results = json.loads(call.out)[0]
    assert (call.status, results["outcome"]) == (status, outcome)
    assert results["rows_differing"] == differing


def test_rerun_refuses_a_run_whose_inputs_were_altered(cli):
    register(publish(cli, [100]) / "inputs/1/loans.csv", [101])
    call = cli("rerun", 1, *QUICK)
    assert (call.status, "inputs/1/loans.csv is altered" in call.err) == (1, True)


def test_summaries_are_identical_whatever_the_threads_partitions_and_row_order(cli):
    assert cli("sample", "loans.csv", "--rows", 3000).status == 0
    header, *lines = Path("loans.csv").read_text().splitlines()
    random.Random(1).shuffle(lines)
    Path("shuffled.csv").write_text("\n".join([header, *lines]))

    runs = [
        run_files(["loans.csv"], Path("out"), max_rows=5000, workers=1),
        run_files(["shuffled.csv"], Path("out"), max_rows=700, workers=3),
    ]
    threads = os.environ | {"POLARS_MAX_THREADS": "7"}
    command = [COMMAND, "run", "shuffled.csv", *QUICK, "--out", "out"]
    subprocess.run(command, env=threads, check=True, capture_output=True)
    runs.append(open_run(Path("out")))

    assert len(runs[1].paths("results")) > 1
    for table in ("summary", "buckets", "contributions", "assumptions", "near_limit"):
        assert runs[0].table(table).rows() == runs[1].table(table).rows()
        assert runs[0].table(table).rows() == runs[2].table(table).rows()
