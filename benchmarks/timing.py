"""Time whole processes, with their processor seconds and their peak memory.

The process that times them stays small, since a child starts out counting its parent's memory.
"""

import os
import shutil
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
BENCH = HERE.parent / ".bench"
OUT = BENCH / "results"
COMMAND = str(BENCH / "ours" / "bin" / "sme-impact")
QUIET = ("--direct", "--no-report")

Command = Sequence[str | Path]


def ours(path: Path, *options: str) -> Command:
    return [COMMAND, "run", path, "--out", OUT, *(options or QUIET)]


@dataclass(frozen=True)
class Measure:
    seconds: float
    processor: float
    megabytes: float
    finished: bool = True

    def show(self, name: str, remark: str = "") -> None:
        figures = f"{self.seconds:7.2f} s{self.processor:7.1f} processor s{self.megabytes:6.0f} MB"
        print(f"{name:<44}{figures}  {remark}".rstrip(), flush=True)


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
    processor = usage.ru_utime + usage.ru_stime
    return Measure(seconds, processor, usage.ru_maxrss * unit / 1e6, finished=not child.returncode)


def side_by_side(commands: Mapping[str, Command], repeats: int) -> list[Measure]:
    """Take turns, so that a slow spell of the machine falls on all alike. Print the medians."""
    taken: dict[str, list[Measure]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            if command[:2] == [COMMAND, "run"]:
                shutil.rmtree(OUT, ignore_errors=True)
            taken[name].append(measure(command))
    medians = []
    for name, runs in taken.items():
        seconds = [run.seconds for run in runs]
        median = Measure(
            statistics.median(seconds),
            statistics.median(run.processor for run in runs),
            max(run.megabytes for run in runs),
        )
        median.show(name, f"{min(seconds):.2f} to {max(seconds):.2f} s" if repeats > 1 else "")
        medians.append(median)
    return medians


def install(environment: str, *requirements: str | Path) -> Path:
    python = BENCH / environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", *requirements], check=True)
    return python
