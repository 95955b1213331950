"""Other calculators, on the same work. Their side of it is in peers/."""

import json
import math
import subprocess
import sys
from pathlib import Path

from registers import (
    MILLION,
    STUDY,
    register,
    trading_book,
)
from timing import BENCH, COMMAND, HERE, QUIET, Command, install, measure, ours, side_by_side

# Each peer's requirements. It is stopped once it has taken half as long again as the best so far.
PEERS = {
    "risk-weighted-assets": ["risk-weighted-assets==1.2.2", "pyarrow"],
    "creditriskengine": ["creditriskengine==0.31.0", "pyarrow"],
}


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
