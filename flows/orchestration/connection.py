"""Work under Prefect, on the server that is configured or else on an embedded one.

Prefect is imported inside the functions, so that the embedded server can start meanwhile.
"""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from sme_impact.flows.execution.workers import Progress
from sme_impact.flows.orchestration.local_server import HOST, LocalServer
from sme_impact.schemas.errors import SmeImpactError

if TYPE_CHECKING:
    from sme_impact.flows.orchestration.watch import Watch


class Connection(NamedTuple):
    url: str  # Fit to be shown.
    watch: "Watch"
    embedded: LocalServer | None
    starting: Future[None] | None = None  # The embedded server's start, if nobody waited for it.

    def wait(self) -> None:
        """Until the embedded server has opened. Raises if it cannot."""
        if self.starting:
            self.starting.result()


def launched(*, services: bool = False) -> AbstractContextManager[LocalServer | None]:
    """The embedded server, if it may be needed. Enter it early: it loads while the command does."""
    return nullcontext() if os.environ.get("PREFECT_API_URL") else LocalServer(services=services)


@contextmanager
def connected(
    server: LocalServer | None, progress: Progress, *, wait: bool = True
) -> Iterator[Connection]:
    """`server` is what was `launched`, and `wait` is whether to wait until it has opened."""
    with ExitStack() as stack:
        with progress.showing("Prefect"):
            from prefect.settings import get_current_settings, temporary_settings

            from sme_impact.flows.orchestration.watch import Watch, in_background, without_password

            if url := get_current_settings().api.url:
                if server:  # A profile names another, which only Prefect could tell.
                    server.stop()
                connection = Connection(without_password(url), Watch(), None)
                if fault := connection.watch.fault():
                    raise SmeImpactError(
                        f"The Prefect server at {connection.url} cannot be reached ({fault}). "
                        "Start it or correct PREFECT_API_URL; unset that to use an embedded "
                        "server; or add --direct."
                    )
            else:
                assert server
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
