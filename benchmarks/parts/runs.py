"""How long a run takes, by its size, its shape and its server."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from registers import (
    MILLION,
    STUDY,
    copied,
    each_bank,
    french,
    in_duckdb,
    lopsided,
    register,
    sample,
    small_files,
    with_notes,
    workbook,
)
from timing import BENCH, COMMAND, OUT, QUIET, measure, ours, side_by_side


def everyday(repeats: int) -> None:
    study_size = register(STUDY)
    commands = {
        "--help": [COMMAND, "--help"],
        "206,558 rows": ours(study_size),
        "206,558 rows, with the reports": ours(study_size, "--direct"),
        "1m rows of CSV": ours(register(MILLION, "csv")),
        "1m rows of French CSV": ours(french(MILLION)),
    }
    side_by_side(commands, repeats)


def demo(repeats: int) -> None:
    """The README's commands, in units of the imports that any of them needs."""
    project = ("--config", sample("demo", 10_000, "--system"), "--out", OUT)
    imports = "import duckdb, polars, pandera.polars, scipy.special"
    commands = {
        "importing the four libraries": [BENCH / "ours/bin/python", "-c", imports],
        "run --direct": [COMMAND, "run", "--direct", *project],
        "impact": [COMMAND, "impact", "--from", "crr", "--to", "crr3", *project],
    }
    unit, run, impact = side_by_side(commands, max(repeats, 5))
    print(f"  {run.seconds / unit.seconds:.1f} and {impact.seconds / unit.seconds:.1f} units")


def shapes(repeats: int) -> None:
    commands = {
        "1 row": ours(register(1)),
        "1 file of 6,000 rows": ours(register(6_000, "csv")),
        "300 files of 20 rows": ours(small_files(300, 20)),
        "300 banks of 20 rows": ours(each_bank(6_000, 300, "csv")),
        "a workbook of 200,000 rows": ours(workbook(200_000)),
    }
    side_by_side(commands, repeats)
    commands = {
        "3,000 files of 20 rows": ours(small_files(3_000, 20)),
        "3,000 banks of 20 rows": ours(each_bank(60_000, 3_000, "csv")),
        "1m rows, each with 2,000 characters": ours(with_notes(MILLION, 2_000)),
    }
    side_by_side(commands, 1)


def secured(repeats: int) -> None:
    one, ten = (sample(f"secured-{n}m.parquet", n * MILLION, "--protections") for n in (1, 10))
    commands = {"1m rows": ours(register(MILLION)), "with as many protections": ours(one)}
    plain, covered = side_by_side(commands, repeats)
    print(f"  {covered.seconds / plain.seconds:.2f} times as long")
    side_by_side({"10m rows with as many protections": ours(ten)}, 1)


def memory(_: int) -> None:
    commands = {
        "50m rows": ours(register(50 * MILLION)),
        "10m rows, 90% at one bank": ours(lopsided(10 * MILLION)),
        "10m rows, --memory 1GB": ours(register(10 * MILLION), *QUIET, "--memory", "1GB"),
    }
    side_by_side(commands, 1)


def against_floor(repeats: int) -> None:
    floor = (
        "SET preserve_insertion_order = false;"  # A run keeps no order either.
        f"COPY (FROM '{OUT}/runs/*/results/*.parquet') TO '{BENCH}/floor.parquet'"
        " (COMPRESSION zstd, COMPRESSION_LEVEL 1)"
    )
    csv, parquet, copy = side_by_side(
        {
            "10m rows of CSV": ours(register(10 * MILLION, "csv")),
            "10m rows of Parquet": ours(register(10 * MILLION)),
            "the floor: DuckDB copying those results": in_duckdb(floor),
        },
        repeats,
    )
    (manifest,) = OUT.glob("runs/*/manifest.json")
    print(f"  Parquet is {parquet.seconds / copy.seconds:.2f} times the floor")
    print(f"  CSV is {csv.seconds / parquet.seconds:.2f} times Parquet")
    print(f"  steps: {json.loads(manifest.read_text())['seconds']}")


def resent(_: int) -> None:
    """The night on which one bank of 50 resends its file, against the first."""
    inbox = BENCH / "inbox"
    for folder in (inbox, OUT):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(each_bank(10 * MILLION, 50), inbox)
    night = [COMMAND, "nightly", inbox, "--out", OUT, "--settle", "0", *QUIET]
    (first := measure(night)).show("the first night: 10m rows at 50 banks")
    stored = on_disk(OUT)
    changed = "* REPLACE (round(1.02 * drawn, 2) AS drawn)"
    shutil.copy(copied(inbox / "B7.parquet", changed, "resent.parquet"), inbox / "B7.parquet")
    (second := measure(night)).show("one bank resends, with its movement analysis")
    added = on_disk(OUT) - stored
    print(f"  {second.seconds / first.seconds:.3f} of the time")
    print(
        f"  {added / stored:.3f} of the disk: {added / 1e6:,.0f} MB more than {stored / 1e6:,.0f}"
    )
    reusing = max(OUT.glob("runs/*"))
    print(f"  steps: {json.loads((reusing / 'manifest.json').read_text())['seconds']}")
    # `rerun` weighs every bank afresh, and compares every table.
    rerun = [COMMAND, "rerun", "latest", "--out", OUT, *QUIET, "--format", "json"]
    tables = json.loads(subprocess.run(rerun, check=True, capture_output=True).stdout)
    print(f"  against a fresh run: {', '.join({table['outcome'] for table in tables})}")


def on_disk(folder: Path) -> int:
    """In bytes. A file with several names counts once."""
    return sum({each.st_ino: each.st_size for each in map(Path.stat, folder.rglob("*"))}.values())


@contextmanager
def running_server() -> Iterator[None]:
    from sme_impact.flows.orchestration.local_server import LocalServer

    with LocalServer(services=True) as server:
        server.open()
        os.environ.update(PREFECT_API_URL=server.url, PREFECT_API_AUTH_STRING=server.password)
        yield
        del os.environ["PREFECT_API_URL"]


def against_direct(server: str, repeats: int) -> None:
    for rows in (STUDY, MILLION):
        commands = {
            f"{rows:,} rows, direct": ours(register(rows)),
            f"{rows:,} rows, {server}": ours(register(rows), "--no-report"),
        }
        direct, served = side_by_side(commands, repeats)
        print(f"  Prefect adds {served.seconds - direct.seconds:.1f} s")


def prefect(repeats: int) -> None:
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_HOME"] = str(BENCH / "prefect")
    measure(ours(register(1), "--no-report"))  # The first start builds Prefect's database.
    against_direct("embedded server", repeats)
    with running_server():
        against_direct("running server", repeats)
