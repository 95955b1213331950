"""The benchmarks: `make bench`, or some of them by name.

It keeps its registers and each contender's own environment under .bench/, and needs 40 GB there for
50 million rows.
"""

import argparse
import json
import math
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from registers import (
    MILLION,
    copied,
    each_bank,
    french,
    in_duckdb,
    lopsided,
    register,
    sample,
    small_files,
    trading_book,
    with_notes,
    workbook,
)
from timing import BENCH, COMMAND, HERE, OUT, Command, install, measure, side_by_side

STUDY = 206_558  # The loans of the study of 2003.
QUIET = ("--direct", "--no-report")

# Each peer's requirements. It is stopped once it has taken half as long again as the best so far.
PEERS = {
    "risk-weighted-assets": ["risk-weighted-assets==1.2.2", "pyarrow"],
    "creditriskengine": ["creditriskengine==0.31.0", "pyarrow"],
}


def ours(path: Path, *options: str) -> Command:
    return [COMMAND, "run", path, "--out", OUT, *(options or QUIET)]


def peer(name: str, path: Path) -> Command:
    python = install(f"peer-{name}", *PEERS[name])
    return [python, HERE / "peers/speed.py", name, path, BENCH / "peer.parquet"]


def against_peers(repeats: int) -> None:
    path = register(MILLION)
    fastest, *others = PEERS
    us, them = side_by_side({"1m rows": ours(path), fastest: peer(fastest, path)}, repeats)
    print(f"  {them.seconds / us.seconds:.1f} times as fast")
    for name in others:
        other = measure(peer(name, path), 1.5 * them.seconds)
        other.show(name, "" if other.finished else "stopped unfinished")


def against_rwa_calc(repeats: int) -> None:
    """The varied loans on which peers/weights.py compares the figures, in each tool's layout."""
    folder = BENCH / "varied"
    if not folder.exists():
        writer = [sys.executable, HERE / "peers/varied.py", folder, str(STUDY)]
        if subprocess.run(writer).returncode:
            print("  not timed")
            return
    python = BENCH / "peer-weights/bin/python"
    commands = {
        f"{STUDY:,} varied loans under crr": ours(
            folder / "loans.parquet", *QUIET, "--rules", "crr", "--as-of", "2024-12-31"
        ),
        "rwa-calc, its three approaches": [
            python,
            HERE / "peers/call_rwa_calc.py",
            *sorted(folder.glob("peer/*")),
        ],
    }
    us, them = side_by_side(commands, repeats)
    print(f"  {them.seconds / us.seconds:.1f} times as fast")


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


def memory(_: int) -> None:
    commands = {
        "50m rows": ours(register(50 * MILLION)),
        "10m rows, 90% at one bank": ours(lopsided(10 * MILLION)),
        "10m rows, --memory 1GB": ours(register(10 * MILLION), *QUIET, "--memory", "1GB"),
    }
    side_by_side(commands, 1)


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


def ask(name: str, run: Command, *questions: str) -> None:
    """Time a run, and then each question put to it, once."""
    side_by_side({name: run}, 1)
    for question in questions:
        measure([COMMAND, *question.split(), "--out", OUT]).show(f"  {question}")


def analyses(_: int) -> None:
    ask("10m rows", ours(register(10 * MILLION)), "explain L005000000", "stress --scenario severe")
    ask("1m rows", ours(register(MILLION)), "regimes")
    changed = "* REPLACE (round(1.02 * drawn, 2) AS drawn, 0.9 * pd AS pd)"
    measure(ours(copied(register(MILLION), changed, "next-quarter.parquet")))
    measure([COMMAND, "compare", "--out", OUT]).show("  compare")


def reform(repeats: int) -> None:
    # Hardly any loan has this RWA, so that every cause is tried on nearly all.
    path = copied(register(MILLION), "*, 0.7 * drawn AS reported_rwa", "reported.parquet")
    commands = {
        "1m rows under crr": ours(path, *QUIET, "--rules", "crr"),
        "  impact --to crr3": [COMMAND, "impact", "--to", "crr3", "--out", OUT],
    }
    run, impact = side_by_side(commands, repeats)
    print(f"  {impact.seconds / run.seconds:.2f} times the run")
    measure([COMMAND, "reconcile", "--out", OUT]).show("  reconcile")


def projection(repeats: int) -> None:
    """Under crr3, whose output floor has some loans weighed once more in each year."""
    staged = "*, 1 + (hash(exposure_id) % 10 = 0)::INT AS stage, 0.04 AS interest_rate"
    for rows, times in ((MILLION, repeats), (10 * MILLION, 1)):
        path = copied(register(rows), staged, f"staged-{rows}.parquet")
        figures = (
            "bank_id, sum(drawn) / 9 AS own_funds, own_funds AS cet1, own_funds / 8 AS"
            " pre_provision_profit, 0.4 AS payout, own_funds / 4 AS business_indicator"
        )
        banks = BENCH / f"banks-{rows}.csv"
        measure(in_duckdb(f"COPY (SELECT {figures} FROM '{path}' GROUP BY ALL) TO '{banks}'"))
        rules = ("--rules", "crr3", "--as-of", "2025-12-31")
        asked = ("--scenario", "adverse", "--banks", banks, "--out", OUT)
        commands = {
            f"{rows:,} rows under crr3": ours(path, *QUIET, *rules),
            "  projection": [COMMAND, "projection", *asked],
        }
        run, projected = side_by_side(commands, times)
        print(f"  {projected.seconds / run.seconds:.2f} times the run")
        measure([COMMAND, "ecl", "--out", OUT]).show("  ecl")


def liquidity(repeats: int) -> None:
    path = copied(register(MILLION), "*, 'linear' AS repayment", "amortising.parquet")
    funding = "bank_id, 'stable_retail_deposits' AS item, round(sum(drawn)) AS amount"
    sheet = BENCH / "balance-sheet.csv"
    measure(in_duckdb(f"COPY (SELECT {funding} FROM '{path}' GROUP BY ALL) TO '{sheet}'"))
    commands = {
        "1m rows under crr3": ours(path, *QUIET, "--rules", "crr3"),
        "  liquidity": [COMMAND, "liquidity", "--balance-sheet", sheet, "--out", OUT],
    }
    run, ratios = side_by_side(commands, repeats)
    print(f"  {ratios.seconds / run.seconds:.2f} times the run")


def against_skfolio(repeats: int) -> None:
    """Ours also gives three other methods, the back-test, stressed VaR and positions' shares."""
    positions, prices = trading_book(1_000, 2_520)
    python, answer = install("peer-skfolio", "skfolio==1.12.2"), BENCH / "skfolio.json"
    files = ("--positions", positions, "--prices", prices, "--out", BENCH / "no-results")
    var = [COMMAND, "market", "var", *files, "--format", "json"]
    commands = {
        "market var: 1,000 instruments, ten years": var,
        "skfolio": [python, HERE / "peers/call_skfolio.py", positions, prices, answer],
    }
    us, them = side_by_side(commands, max(repeats, 5))
    print(f"  {us.seconds / them.seconds:.2f} times as long")
    historical, *_ = json.loads(subprocess.run(var, check=True, capture_output=True).stdout)
    for name, theirs in json.loads(answer.read_text()).items():
        print(f"  {name}: {historical[name]:,.4f} and {theirs:,.4f}")
        if not math.isclose(historical[name], theirs, rel_tol=1e-9):
            sys.exit(f"The {name} differs from skfolio's.")
    measure([COMMAND, "market", "frontier", *files]).show("market frontier")


def history(_: int) -> None:
    questions = ("trend", "migration", "backtest")
    system, plain = sample("system", MILLION, "--system"), BENCH / "plain"
    plain.mkdir(exist_ok=True)
    for quarter in (system / "quarters").iterdir():
        shutil.copy(register(MILLION), plain / f"{quarter.name}.parquet")
    ask("8 dates of 1m rows", ours(plain, *QUIET, "--each-date", "--rules", "crr3"), *questions)
    options = ("--each-date", "--rules", "crr", "--banks", str(system / "banks.csv"))
    ask("8 dates of a system", ours(system / "quarters", *QUIET, *options), *questions)


def concentration(_: int) -> None:
    apart = "exposure_id AS borrower_id, NULL::TEXT AS group_id"
    select = f"* REPLACE ({apart}, 'B' || hash(exposure_id) % 20 AS bank_id)"
    path = copied(register(MILLION), select, "borrowers.parquet")
    ask("1m borrowers at 20 banks", ours(path), "concentration", "economic-capital")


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


PARTS = {
    "everyday": everyday,
    "demo": demo,
    "shapes": shapes,
    "resent": resent,
    "peers": against_peers,
    "rwa-calc": against_rwa_calc,
    "floor": against_floor,
    "memory": memory,
    "prefect": prefect,
    "secured": secured,
    "analyses": analyses,
    "reform": reform,
    "projection": projection,
    "liquidity": liquidity,
    "skfolio": against_skfolio,
    "history": history,
    "concentration": concentration,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    BENCH.mkdir(exist_ok=True)
    # As a user gets it. In .venv, pandera also imports the tests' pandas and Hypothesis.
    shutil.rmtree(HERE.parent / "build", ignore_errors=True)  # It would keep deleted modules.
    install("ours", "--constraint", HERE.parent / "constraints.txt", HERE.parent)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.parts or PARTS:
        print(f"\n{name}")
        PARTS[name](arguments.repeats)
    shutil.rmtree(OUT, ignore_errors=True)


if __name__ == "__main__":
    main()
