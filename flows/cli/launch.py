"""The `sme-impact` program. It tunes the whole process, which the Python interface must not."""

import gc
import os


def launch() -> None:
    # Polars hands memory back within a second, and the next partition then faults it in again.
    # Keeping it, in one pool, cuts the page faults of a large run by more than half.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000,narenas:1")
    # No step does linear algebra, and OpenBLAS's idle threads spin as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage.
    gc.set_threshold(200_000)

    from sme_impact.flows.cli.main import main

    try:
        main()
    finally:
        gc.freeze()  # Spares a last search for garbage, just before the process ends.
