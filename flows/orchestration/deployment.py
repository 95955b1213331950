"""Serve a flow on a schedule, through any outage of the Prefect server."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.runner import Runner
from prefect.schedules import Schedule

from sme_impact.flows.execution.cluster import spare_children_ctrl_c
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.orchestration.connection import Connection
from sme_impact.flows.orchestration.watch import LOOK_SECONDS, abandon_unsent, in_background
from sme_impact.schemas.errors import SmeImpactError


@dataclass
class Deployment:
    """Prefect's runner works in the background. The caller's thread watches it and the server."""

    server: Connection
    flow: Flow[..., Any]
    name: str
    schedule: Schedule
    description: str
    _id: UUID = field(init=False)
    _runner: Runner = field(init=False)
    _polling: Future[Any] | None = None

    @contextmanager
    def served(self) -> Iterator[None]:
        """On leaving, it cancels a run under way and pauses the deployment."""
        if fault := self._serve():
            raise SmeImpactError(
                f"The Prefect server at {self.server.url} did not take the schedule ({fault}). "
                "Check the server, and start the schedule again."
            )
        try:
            yield
        finally:
            try:
                fault = self.server.watch.fault() or self.server.watch.wait(
                    in_background(self._stop)
                )
            finally:
                abandon_unsent()
                for run in multiprocessing.active_children():  # Prefect needs its server for this.
                    run.kill()
            if fault:
                warn(f"The deployment could not be paused ({fault}).")

    def keep_serving(self) -> None:
        """Until it is interrupted."""
        while True:
            time.sleep(LOOK_SECONDS)
            if fault := self.server.watch.fault() or self._gave_up():
                cure = "Restarting it" if self.server.embedded else "Waiting for it"
                _log(f"The Prefect server at {self.server.url} failed ({fault}). {cure}.")
                self._recover()
                _log("The Prefect server is back, and the schedule goes on.")

    def _gave_up(self) -> str | None:
        """Prefect's runner ends after three failed polls."""
        done = self._polling and self._polling.done()
        return "it does not say which runs are due" if done else None

    def _recover(self) -> None:
        while True:
            try:
                if self.server.embedded:
                    self.server.embedded.restart()
                if not (self.server.watch.fault() or self._serve()):
                    return
            except SmeImpactError as error:
                warn(f"{error} The schedule keeps trying.")
            time.sleep(LOOK_SECONDS)

    def _serve(self) -> str | None:
        """Gives the fault, if any. It deploys each time, as a server may come back empty."""
        if fresh := not self._polling or self._polling.done():
            # One process at a time. The results folder's lock keeps other commands' runs apart.
            self._runner = Runner(name=self.name, limit=1, pause_on_shutdown=False)
        fault = self.server.watch.wait(in_background(self._deploy))
        if fresh and not fault:
            self._polling = in_background(self._poll)
        return fault

    def _deploy(self) -> None:
        self._id = asyncio.run(
            self._runner.aadd_flow(
                self.flow, self.name, schedule=self.schedule, description=self.description
            )
        )

    def _poll(self) -> None:
        spare_children_ctrl_c()
        asyncio.run(self._runner.start())

    def _stop(self) -> None:
        if self._polling and self._runner.started:
            self._runner.handle_sigterm()
            self._polling.exception()  # Waits for it.
        with get_client(sync_client=True) as client:
            client.pause_deployment(self._id)


def _log(message: str) -> None:
    tell(f"{time.strftime('%Y-%m-%d %H:%M:%S', time.gmtime())} UTC: {message}")
