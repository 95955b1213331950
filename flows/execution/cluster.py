"""Partitions on a Dask cluster. Rows stay in a shared folder; only paths and sums pass through."""

import logging
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from sme_impact.flows.execution.budget import Budget
from sme_impact.schemas.errors import SmeImpactError, UsageError

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60

Client = Any  # distributed.Client, which is an optional extra.


@contextmanager
def dask_client(
    address: str, budget: Budget, shared: Path, under_prefect: bool
) -> Iterator[Client]:
    if not find_spec("prefect_dask"):
        raise UsageError("--dask needs an extra. In the checkout, run: pip install '.[dask]'")
    # Interrupted as it starts, Dask leaves half a cluster or blames the address. So it starts in a
    # thread, which Ctrl-C waits for.
    with ExitStack() as stack:
        with ThreadPoolExecutor(1, initializer=spare_children_ctrl_c) as starter:
            client = starter.submit(_connect, stack, address, budget, under_prefect).result()
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except OSError as error:
            raise _no_cluster(address, error) from error
        _check_workers(client, shared)
        yield client


def spare_children_ctrl_c() -> None:
    """Ctrl-C reaches the processes that this thread starts too, and each prints a traceback.

    They inherit its mask. The main thread still takes the signal, and stops them in good order.
    """
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting later, it would undo the mask.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _connect(stack: ExitStack, address: str, budget: Budget, under_prefect: bool) -> Client:
    from distributed import Client as DirectClient
    from distributed import LocalCluster

    if address == "local":
        cluster = LocalCluster(
            n_workers=budget.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,  # The partition size bounds it already.
            silence_logs=logging.CRITICAL,
        )
        address = stack.enter_context(cluster).scheduler_address
    options = {"timeout": _CONNECT_SECONDS, "set_as_default": False}
    try:
        if under_prefect:
            from prefect_dask.task_runners import DaskTaskRunner

            runner = DaskTaskRunner(address=address, client_kwargs=options)
            return stack.enter_context(runner).client
        return stack.enter_context(DirectClient(address, **options))
    except ValueError as error:
        raise UsageError(f"--dask takes `local` or tcp://HOST:PORT, not {address!r}.") from error
    except OSError as error:
        raise _no_cluster(address, error) from error


def _no_cluster(address: str, error: OSError) -> SmeImpactError:
    return SmeImpactError(
        f"There is no Dask scheduler with a worker at {address} ({error}). "
        "Start them, or use --dask local."
    )


def on_dask(
    client: Client, work: Callable[[Any], Any], items: Sequence[Any], *, done: Callable[[], None]
) -> list[Any]:
    """An `Executor` of plain futures, not Prefect tasks: a worker need not reach the server."""
    from distributed import KilledWorker, as_completed

    futures = [client.submit(_apply, _Sealed(work, item), pure=False) for item in items]
    outputs = {}
    try:
        for future in as_completed(futures, loop=client.loop):  # It may not be the default client.
            # Once it is here, losing the worker that held it does not repeat the work.
            outputs[future.key] = future.result()
            future.release()
            done()
    except KilledWorker as error:
        raise SmeImpactError(
            "Dask workers keep dying on one partition. Give them more memory, or lower --memory."
        ) from error
    finally:
        client.cancel([future for future in futures if future.key not in outputs])
    return [outputs[future.key] for future in futures]


class _Sealed:
    """Dask takes tuples and dataclasses apart, looking for its own keys in them."""

    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        self.work, self.item = work, item


def _apply(sealed: _Sealed) -> Any:
    return sealed.work(sealed.item)


def _check_workers(client: Client, shared: Path) -> None:
    # Polars' hash, which sends a row to its partition, is the same only within one version.
    for package in ("sme-impact", "polars"):
        for worker, theirs in client.run(version, package, on_error="return").items():
            if theirs != version(package):
                raise SmeImpactError(
                    f"Dask worker {worker} does not have {package} {version(package)}. "
                    "Install the same versions on every machine."
                )
    for worker, sees in client.run(os.access, str(shared), os.W_OK).items():
        if not sees:
            raise SmeImpactError(
                f"Dask worker {worker} cannot write to {shared}. "
                "Put --out on storage that every machine mounts at the same path."
            )
