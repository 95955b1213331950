"""The manifest, and `runs`, `verify` and `prune`."""

import hashlib
import json
import shutil
from pathlib import Path

import polars as pl

from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.verify import faults_of
from support.stored import (
    QUICK,
    as_analyst,
    contents,
    debris,
    keep_regimes,
    publish,
    register,
    run_folders,
    total,
)


def test_the_manifest_tells_what_went_in_and_what_came_out(cli):
    Path("loans.layout.toml").write_text('[units]\ndrawn = "thousands"\n')
    options = ("--set", "assumptions.maturity=3", "--as-of", "2025-12-31", "--max-rejected", 1)
    run = publish(cli, [1, 2, "many"], *options)
    text = (run / "manifest.json").read_text()
    manifest = json.loads(text)

    [source] = manifest["inputs"]
    for name, file in (
        ("loans.csv", *source["files"]),
        ("loans.layout.toml", source["layout_file"]),
    ):
        digest = hashlib.sha256(Path(name).read_bytes()).hexdigest()
        assert (file["original"], file["sha256"]) == (name, digest)
    on_disk = {path.relative_to(run).as_posix(): digest for path, digest in contents(run).items()}
    del on_disk["manifest.json"]
    assert manifest["outputs"] == on_disk
    assert (manifest["format_version"], manifest["libraries"]["polars"]) == (2, pl.__version__)
    assert manifest["rules"]["assumptions"]["maturity"] == 3
    assert manifest["drawn"]["accepted"] == 3000
    steps = "keep load validate check_across_rows weigh reject summarise publish"
    assert list(manifest["seconds"]) == steps.split()
    assert str(Path.cwd()) not in text

    [listed] = cli("runs", "--format", "json").rows
    assert json.loads(listed["overrides"]) == {"assumptions.maturity": 3}
    expected = {"run_id": run.name, "kind": "run", "as_of": "2025-12-31", "rules": "cp3"}
    assert listed.items() >= (expected | {"rows_read": 3, "rows_rejected": 1}).items()
    assert run.name in cli("runs").out


def test_verify_finds_every_file_that_is_altered_or_missing(cli):
    Path("loans.layout.toml").write_text("[columns]\n")
    run = publish(cli, [100])
    assert (cli("verify", "--format", "json").rows, "Intact" in cli("verify", 1).out) == ([], True)
    for path in contents(run):
        name, whole = path.relative_to(run).as_posix(), path.read_bytes()
        middle = len(whole) // 2
        flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
        for altered in (flipped, whole + b"\n", whole[:middle]):
            path.write_bytes(altered)
            assert faults_of(StoredRun(run)) == {name: "altered"}
        path.unlink()
        assert faults_of(StoredRun(run)) == {name: "missing"}
        path.write_bytes(whole)


def test_verify_covers_all_runs_and_names_what_it_finds(cli):
    first, second, third = (publish(cli, [drawn]) for drawn in (100, 200, 400))
    (first / "summary.parquet").unlink()
    shutil.copy(third / "results/part-00001-000.parquet", third / "results/part-00001.parquet")
    (third / "~$report.xlsx").touch()
    call = cli("verify", "--format", "json")
    assert (call.status, "2 of 3 runs" in call.err) == (1, True)
    assert json.loads(call.out) == [
        {"run_id": first.name, "file": "summary.parquet", "fault": "missing"},
        {"run_id": third.name, "file": "results/part-00001.parquet", "fault": "added"},
    ]
    assert cli("verify", second.name).status == 0
    assert as_analyst("SELECT sum(drawn) FROM results") == [(400,)]

    renamed = second.rename(second.with_name("000009-20200101T000000Z"))
    assert faults_of(StoredRun(renamed)) == {"manifest.json": "altered"}
    assert f"missing between {first.name} and {third.name}" in cli("verify").err


def test_a_newer_format_is_refused_by_every_command(cli):
    publish(cli, [100])
    (publish(cli, [200]) / "manifest.json").write_text('{"format_version": 3, "new": "shape"}')
    register("inbox/a.csv", [1])
    before = contents("results")
    for arguments in (
        ["query", "FROM summary", "--run", 1],
        ["runs"],
        ["verify"],
        ["catalog"],
        ["rerun", 1, *QUICK],
        ["prune", "--keep", 1],
        ["run", "loans.csv", *QUICK],
        ["nightly", "inbox", "--settle", 0, *QUICK],
    ):
        call = cli(*arguments)
        assert (call.status, "format version 3" in call.err) == (1, True), arguments
    assert contents("results") == before


def test_prune_is_explicit_and_never_takes_the_latest(cli):
    first, second, third = (publish(cli, [drawn]) for drawn in (100, 200, 400))
    keep_regimes(first)
    assert [cli("prune", *given).status for given in ([], ["--keep", 0])] == [2, 2]
    assert cli("prune", "--keep", 1, "--out", "mistyped").status == 2
    assert not Path("mistyped").exists()
    assert cli("prune", "--keep", 1, "--dry-run").out.split() == [first.name, second.name]
    assert cli("prune", "--keep", 1, "--before", "2001-01-01").status == 0
    assert run_folders() == [first, second, third]

    assert cli("prune", "--keep", 2, "--before", "2999-01-01").out.split() == [first.name]
    assert as_analyst("SELECT sum(drawn) FROM history.results") == [(600,)]
    assert (list(Path("results/analyses").iterdir()), debris()) == ([], [])

    assert cli("prune", "--before", "2999-01-01").status == 0
    assert (run_folders(), total(cli), cli("verify").err) == ([third], 400, "")
    assert publish(cli, [1]).name.startswith("000004-")


def test_prune_spares_all_while_the_latest_is_damaged(cli):
    publish(cli, [100])
    (publish(cli, [200]) / "summary.parquet").unlink()
    call = cli("prune", "--keep", 1)
    assert (call.status, "summary.parquet is missing" in call.err) == (1, True)
    assert len(run_folders()) == 2
