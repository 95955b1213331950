"""The `sme-impact` program. It tunes the whole process, which the Python interface must not."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

from sme_impact.flows.execution.budget import cores


class _OnFirstUse:
    """SciPy imports these with the rest of NumPy, for a tenth of a small run, and uses neither."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: object = None
    ) -> ModuleSpec | None:
        if name not in ("numpy.f2py", "numpy.testing"):
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def launch() -> None:
    # Polars hands memory back within a second, and the next partition then faults it in again.
    # Keeping it, in one pool, cuts the page faults of a large run by more than half.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000,narenas:1")
    if sys.platform == "linux":
        os.environ.setdefault("POLARS_THP", "1")  # In huge pages, which take far fewer still.
    # Every frame here fits in memory, and the streaming engine is slow to start on a small one.
    os.environ.setdefault("POLARS_ENGINE_AFFINITY", "in-memory")
    # Its thousands of small queries come from two threads of ours. Where those fill the cores,
    # handing each query to Polars' threads adds a quarter to the time.
    if sys.argv[1:2] == ["impact"] and cores() <= 2:
        os.environ.setdefault("POLARS_MAX_THREADS", "1")
    # Our matrices are small, and OpenBLAS's idle threads spin as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage.
    gc.set_threshold(200_000)
    sys.meta_path.insert(0, _OnFirstUse())

    from sme_impact.flows.cli.main import main

    try:
        main()
    finally:
        gc.freeze()  # Spares a last search for garbage, just before the process ends.
