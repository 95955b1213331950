"""Time whole processes side by side, with their peak memory: `make bench`.

It keeps its registers and each contender's own environment under .bench/, and needs 40 GB there for
50 million rows. This process stays small, since a child starts out counting its parent's memory.
"""

import argparse
import json
import os
import platform
import shutil
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
BENCH = HERE.parent / ".bench"
OUT = BENCH / "results"
COMMAND = str(BENCH / "ours" / "bin" / "sme-impact")
MILLION = 1_000_000

# Each peer's requirements. It is stopped once it has taken half as long again as the best so far.
PEERS = {
    "risk-weighted-assets": ["risk-weighted-assets==1.2.2", "pyarrow"],
    "creditriskengine": ["creditriskengine==0.31.0", "pyarrow"],
}

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float
    finished: bool = True


def measure(command: Command, limit: float = 3600) -> Measure:
    os.sync()  # Or this process would pay for the last one's writes.
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    stopper = threading.Timer(limit, os.kill, (child.pid, signal.SIGKILL))
    stopper.start()
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    stopper.cancel()
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode and seconds < limit:
        sys.exit(f"{command} ended with status {child.returncode}.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Measure(seconds, usage.ru_maxrss * unit / 1e6, finished=not child.returncode)


def side_by_side(commands: Mapping[str, Command], repeats: int) -> list[Measure]:
    """Take turns, so that a slow spell of the machine falls on all alike. Print the medians."""
    taken: dict[str, list[Measure]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            if command[0] == COMMAND:
                shutil.rmtree(OUT, ignore_errors=True)
            taken[name].append(measure(command))
    medians = []
    for name, runs in taken.items():
        seconds = [run.seconds for run in runs]
        medians.append(Measure(statistics.median(seconds), max(run.megabytes for run in runs)))
        print(
            f"{name:<44}{medians[-1].seconds:7.2f} s ({min(seconds):.2f} to {max(seconds):.2f})"
            f"{medians[-1].megabytes:7.0f} MB",
            flush=True,
        )
    return medians


def sample(name: str, rows: int, *options: str) -> Path:
    path = BENCH / name
    if not path.exists():
        subprocess.run([COMMAND, "sample", path, "--rows", str(rows), *options], check=True)
    return path


def register(rows: int, kind: str = "parquet") -> Path:
    return sample(f"sample-{rows}.{kind}", rows)


def in_duckdb(sql: str) -> Command:
    script = "import duckdb, sys; duckdb.execute('SET enable_progress_bar = false;' + sys.argv[1])"
    return [sys.executable, "-c", script, sql]


def copied(source: Path, select: str, name: str, options: str = "") -> Path:
    path = BENCH / name
    if not path.exists():
        sql = f"COPY (SELECT {select} FROM '{source}') TO '{path}' {options}"
        subprocess.run(in_duckdb(sql), check=True)
    return path


def lopsided(rows: int) -> Path:
    bank = "CASE WHEN hash(coalesce(group_id, borrower_id)) % 10 < 9 THEN 'BIG' ELSE bank_id END"
    return copied(register(rows), f"* REPLACE ({bank} AS bank_id)", f"lopsided-{rows}.parquet")


def french(rows: int) -> Path:
    """1 234,56 between semicolons, with oui and non."""
    amounts = ("drawn", "undrawn", "turnover", "provisions")
    changed = [
        *(f"translate(format('{{:,.2f}}', {name}), ',.', ' ,') AS {name}" for name in amounts),
        *(
            f"replace({name}::TEXT, '.', ',') AS {name}"
            for name in ("pd", "lgd", "ccf", "maturity")
        ),
        "if(defaulted, 'oui', 'non') AS defaulted",
    ]
    select = f"* REPLACE ({', '.join(changed)})"
    return copied(register(rows), select, f"french-{rows}.csv", "(DELIMITER ';')")


def ours(path: Path, *options: str) -> Command:
    return [COMMAND, "run", path, "--out", OUT, *(options or ("--direct", "--no-report"))]


def install(environment: str, *requirements: str | Path) -> Path:
    python = BENCH / environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", *requirements], check=True)
    return python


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
        ending = "" if other.finished else ", stopped unfinished"
        print(f"{name:<44}{other.seconds:7.2f} s{other.megabytes:7.0f} MB{ending}")


def against_floor(repeats: int) -> None:
    floor = (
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


def growth(repeats: int) -> None:
    sizes = (1, 10, 50)
    commands = {f"{size}m rows": ours(register(size * MILLION)) for size in sizes}
    medians = side_by_side(commands, repeats)
    each = (f"{m.seconds / size:.2f}" for m, size in zip(medians, sizes, strict=True))
    print(f"  seconds a million rows: {', '.join(each)}")


def memory(_: int) -> None:
    small = ("--direct", "--no-report", "--memory", "1GB")
    commands = {f"{n}m rows, 90% at one bank": ours(lopsided(n * MILLION)) for n in (10, 50)}
    side_by_side({**commands, "10m rows, --memory 1GB": ours(register(10 * MILLION), *small)}, 1)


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
        taken = measure([COMMAND, *question.split(), "--out", OUT])
        print(f"  {question:<42}{taken.seconds:7.2f} s{taken.megabytes:7.0f} MB", flush=True)


def analyses(_: int) -> None:
    ask("10m rows", ours(register(10 * MILLION)), "explain L005000000", "stress --scenario severe")


def reform(_: int) -> None:
    # Hardly any loan has this RWA, so that every cause is tried on nearly all.
    path = copied(register(MILLION), "*, 0.7 * drawn AS reported_rwa", "reported.parquet")
    run = ours(path, "--direct", "--no-report", "--rules", "crr")
    ask("1m rows under crr", run, "impact --to crr3", "reconcile")


def history(_: int) -> None:
    questions, quiet = ("trend", "migration", "backtest"), ("--direct", "--no-report")
    system, plain = sample("system", MILLION, "--system"), BENCH / "plain"
    plain.mkdir(exist_ok=True)
    for quarter in (system / "quarters").iterdir():
        shutil.copy(register(MILLION), plain / f"{quarter.name}.parquet")
    ask("8 dates of 1m rows", ours(plain, *quiet, "--each-date", "--rules", "crr3"), *questions)
    options = ("--each-date", "--rules", "crr", "--banks", str(system / "banks.csv"))
    ask("8 dates of a system", ours(system / "quarters", *quiet, *options), *questions)


def concentration(_: int) -> None:
    apart = "exposure_id AS borrower_id, NULL::TEXT AS group_id"
    select = f"* REPLACE ({apart}, 'B' || hash(exposure_id) % 20 AS bank_id)"
    path = copied(register(MILLION), select, "borrowers.parquet")
    ask("1m borrowers at 20 banks", ours(path), "concentration", "economic-capital")


def everyday(repeats: int) -> None:
    study_size = register(206_558)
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


def prefect(repeats: int) -> None:
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_HOME"] = str(BENCH / "prefect")
    small = register(206_558)
    measure(ours(small, "--no-report"))  # The first start builds Prefect's database.
    side_by_side({"206,558 rows, embedded server": ours(small, "--no-report")}, repeats)
    with running_server():
        for rows in (206_558, MILLION):
            direct, served = side_by_side(
                {
                    f"{rows:,} rows, direct": ours(register(rows)),
                    f"{rows:,} rows, running server": ours(register(rows), "--no-report"),
                },
                repeats,
            )
            print(f"  Prefect adds {served.seconds - direct.seconds:.1f} s")


PARTS = {
    "everyday": everyday,
    "peers": against_peers,
    "floor": against_floor,
    "growth": growth,
    "memory": memory,
    "prefect": prefect,
    "secured": secured,
    "analyses": analyses,
    "reform": reform,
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
