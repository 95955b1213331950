"""The Prefect flows. Deploy one by its import path, or call it like any function.

Each has one task for each of the steps in `run/steps.py`.
"""

from pathlib import Path
from typing import Any

from prefect import flow

from sme_impact.flows.orchestration import nightly as nights
from sme_impact.flows.orchestration.recording import record
from sme_impact.flows.run import pipeline
from sme_impact.flows.run import rerun as reruns
from sme_impact.flows.run.request import Settings
from sme_impact.flows.samples import study as studies

_DEFAULTS = Settings()


@flow(name="sme-impact-run", persist_result=False, log_prints=False)
def run(
    registers: list[str], out: Path = Path("results"), settings: Settings = _DEFAULTS
) -> str | None:
    """Assess exposure registers under SA, IRB-F and IRB-A. Gives the new run's identifier."""
    return record(lambda runner: pipeline.run(runner, registers, out, settings))


@flow(name="sme-impact-nightly", persist_result=False, log_prints=False)
def nightly(
    inbox: Path,
    out: Path = Path("results"),
    settings: Settings = _DEFAULTS,
    settle: float = 5.0,
    warn_move: float = 0.2,
    analyses: dict[str, dict[str, Any]] | None = None,
) -> str | None:
    """Assess the registers in a folder, unless nothing has changed. Then add the `analyses`."""
    night = (inbox, out, settings, settle, warn_move, analyses or {})
    return record(lambda runner: nights.nightly(runner, *night))


@flow(name="sme-impact-study", persist_result=False, log_prints=False)
def study(out: Path = Path("study-results"), settings: Settings = _DEFAULTS) -> str | None:
    """Reproduce the 2003 study."""
    return record(lambda runner: studies.study(runner, out, settings))


@flow(name="sme-impact-rerun", persist_result=False, log_prints=False)
def rerun(run: str, out: Path = Path("results"), settings: Settings = _DEFAULTS) -> None:
    """Repeat a stored run, and fail if a figure differs. Nothing is published."""
    record(lambda runner: reruns.rerun(runner, run, out, settings))
