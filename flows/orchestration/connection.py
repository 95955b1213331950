"""Work under Prefect, on the server that is configured or else on an embedded one.

Prefect is imported inside the functions, so that the embedded server can start meanwhile.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from urllib.parse import urlsplit

from sme_impact.flows.execution.workers import Progress
from sme_impact.flows.orchestration.local_server import HOST, local_server
from sme_impact.schemas.errors import SmeImpactError


@contextmanager
def connected(progress: Progress, *, services: bool = False) -> Iterator[str]:
    """Gives the API's address. `services` is for `local_server`."""
    with ExitStack() as stack, ExitStack() as spare:
        with progress.showing("Prefect"):
            # A profile may name a server too, but only Prefect can tell.
            if not os.environ.get("PREFECT_API_URL"):
                open_server = spare.enter_context(local_server(services=services))
            from prefect.settings import get_current_settings, temporary_settings

            if url := get_current_settings().api.url:
                spare.close()
                _require_reachable(url)
            else:
                stack.enter_context(spare.pop_all())
                for needed in ("sme_impact.flows.orchestration.flows", "pandera.polars"):
                    import_module(needed)  # While the server imports its own.
                url = open_server(get_current_settings().home)
                _bypass_proxies()
                stack.enter_context(temporary_settings({"api.url": url}))
        stack.callback(_flush)
        logging.raiseExceptions = False  # Or a log that cannot be sent prints a traceback.
        yield url


def _bypass_proxies() -> None:
    """A bank's HTTP_PROXY could not reach our loopback, and should not see what we send there."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if listed != "*":
        os.environ["no_proxy"] = f"{listed},{HOST}" if listed else HOST


def without_password(text: str, url: str) -> str:
    password = urlsplit(url).password
    return text.replace(f":{password}@", ":***@") if password else text


def _require_reachable(url: str) -> None:
    from prefect import get_client
    from prefect.settings import temporary_settings

    try:
        with (
            temporary_settings({"client.max_retries": 0, "api.request_timeout": 15}),
            get_client(sync_client=True) as client,
        ):
            if client.hello().headers.get("content-type", "").startswith("text/html"):
                raise ValueError("a web page answers; the API's address usually ends in /api")
    except Exception as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        message = (
            f"The Prefect server at {url} cannot be reached ({cause}). Start it or correct "
            "PREFECT_API_URL; unset that to use an embedded server; or add --direct."
        )
        raise SmeImpactError(without_password(message, url)) from error


def _flush() -> None:
    """Logs and task states are sent in the background: send them while the server is there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
