"""Work under Prefect, on the server that is configured or else on an embedded one.

Prefect is imported inside the functions, so that the embedded server can start meanwhile.
"""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from sme_impact.flows.execution.workers import Progress
from sme_impact.flows.orchestration.local_server import HOST, LocalServer
from sme_impact.schemas.errors import SmeImpactError

if TYPE_CHECKING:
    from sme_impact.flows.orchestration.watch import Watch

_LAUNCHED: ContextVar[LocalServer | None] = ContextVar("launched", default=None)


class Connection(NamedTuple):
    url: str  # Fit to be shown.
    watch: "Watch"
    embedded: LocalServer | None
    opened: Future[None] | None = None  # If the embedded server may still be starting.


@contextmanager
def launching() -> Iterator[None]:
    """Around a command that will ask to be `connected`: the server loads while the command does."""
    if os.environ.get("PREFECT_API_URL"):
        yield
        return
    with LocalServer() as server:
        token = _LAUNCHED.set(server)
        try:
            yield
        finally:
            _LAUNCHED.reset(token)


@contextmanager
def connected(
    progress: Progress, *, services: bool = False, wait: bool = True
) -> Iterator[Connection]:
    """`services` is for the embedded server, and `wait` is whether to wait until it has opened."""
    with ExitStack() as stack:
        with progress.showing("Prefect"):
            server = _LAUNCHED.get() or LocalServer(services=services)
            # A profile may name a server too, but only Prefect can tell.
            if _LAUNCHED.get():
                stack.push(server)
            elif not os.environ.get("PREFECT_API_URL"):
                stack.enter_context(server)
            from prefect.settings import get_current_settings, temporary_settings

            from sme_impact.flows.orchestration.watch import Watch, in_background, without_password

            if url := get_current_settings().api.url:
                stack.close()
                connection = Connection(without_password(url), Watch(), None)
                if fault := connection.watch.fault():
                    raise SmeImpactError(
                        f"The Prefect server at {connection.url} cannot be reached ({fault}). "
                        "Start it or correct PREFECT_API_URL; unset that to use an embedded "
                        "server; or add --direct."
                    )
            else:
                opened = in_background(server.open)
                for needed in ("sme_impact.flows.orchestration.flows", "pandera.polars"):
                    import_module(needed)  # While the server imports its own.
                if wait:
                    opened.result()
                _bypass_proxies()
                stack.enter_context(
                    temporary_settings({"api.url": server.url, "api.auth_string": server.password})
                )
                connection = Connection(server.url, Watch(), server, None if wait else opened)
        logging.raiseExceptions = False  # Or a log that cannot be sent prints a traceback.
        yield connection


def _bypass_proxies() -> None:
    """A bank's HTTP_PROXY could not reach our loopback, and should not see what we send there."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if listed != "*":
        os.environ["no_proxy"] = f"{listed},{HOST}" if listed else HOST
