"""Never wait long for a Prefect server that is gone.

Prefect's client retries each request for minutes, and cannot be told to stop. So it is called in
threads that can be left behind, and waited for only while the server answers.
"""

import re
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import copy_context
from threading import Thread
from typing import Any

from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import temporary_settings

LOOK_SECONDS = 2
_ANSWER_SECONDS = 10
_LONGEST_SECONDS = 60  # A server may answer, and still be unable to store anything.


def fulfil(future: Future[Any], work: Callable[[], object]) -> None:
    """With the work's output, or with whatever it raises."""
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def in_background(work: Callable[[], object]) -> Future[Any]:
    """With our Prefect settings. Unlike a pool's thread, it does not hold up Python's exit."""
    future: Future[Any] = Future()
    Thread(target=copy_context().run, args=[fulfil, future, work], daemon=True).start()
    return future


class Watch:
    """On the server that Prefect's settings name."""

    def __init__(self) -> None:
        with temporary_settings({"client.max_retries": 0}):
            self._client, self._impatient = get_client(sync_client=True), copy_context()

    def fault(self) -> str | None:
        """Why the server cannot be used just now."""
        hello = in_background(lambda: self._impatient.copy().run(self._client.hello))
        if not wait([hello], _ANSWER_SECONDS).done:
            return f"no answer in {_ANSWER_SECONDS} s"
        if error := hello.exception():
            return without_password(str(error) or type(error).__name__).splitlines()[0]
        if hello.result().headers.get("content-type", "").startswith("text/html"):
            return "a web page answers; the API's address usually ends in /api"
        return None

    def wait(self, *futures: Future[Any]) -> str | None:
        """Until one is done. Gives what went wrong, with it or with the server."""
        deadline = time.monotonic() + _LONGEST_SECONDS
        try:
            while not (done := wait(futures, LOOK_SECONDS, FIRST_COMPLETED).done):
                if fault := "it is too slow" if time.monotonic() > deadline else self.fault():
                    return fault
        finally:
            if not any(future.done() for future in futures):
                abandon_unsent()
        error = done.pop().exception()
        return type(error).__name__ if error else None


def without_password(text: str) -> str:
    """Of any address in it."""
    return re.sub(r"(://[^/:\s]*):[^/\s]*@", r"\1:***@", text)


def abandon_unsent() -> None:
    """At exit Prefect calls `drain`, which has no time limit."""
    for sender in (EventsWorker, APILogWorker):
        sender.drain = lambda *_, **__: False  # type: ignore[method-assign]
