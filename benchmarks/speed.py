"""The benchmarks: `make bench`, or some of them by name.

It keeps its registers and each contender's own environment under .bench/, and needs 40 GB there for
50 million rows.
"""

import argparse
import os
import platform
import shutil

from parts import questions, rivals, runs
from timing import BENCH, HERE, OUT, install

PARTS = {
    "everyday": runs.everyday,
    "demo": runs.demo,
    "shapes": runs.shapes,
    "resent": runs.resent,
    "peers": rivals.against_peers,
    "rwa-calc": rivals.against_rwa_calc,
    "floor": runs.against_floor,
    "memory": runs.memory,
    "prefect": runs.prefect,
    "secured": runs.secured,
    "analyses": questions.analyses,
    "reform": questions.reform,
    "projection": questions.projection,
    "liquidity": questions.liquidity,
    "skfolio": rivals.against_skfolio,
    "history": questions.history,
    "concentration": questions.concentration,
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
