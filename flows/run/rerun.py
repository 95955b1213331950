"""Repeat a stored run from what its folder holds, out of sight, and compare the figures."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.runner import Runner
from sme_impact.flows.files import replacing
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.inputs import kept_sources
from sme_impact.flows.run.request import Request, Settings
from sme_impact.flows.warehouse.agreement import DIFFERENT, agreement
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun, open_run
from sme_impact.flows.warehouse.verify import lost_files
from sme_impact.schemas.errors import CheckFailed


def rerun(runner: Runner, run: str, out: Path, settings: Settings) -> pl.DataFrame:
    """How each table of the repeat agrees with the stored one. A difference raises.

    It works in a temporary folder, so it needs no right to write to the results.
    """
    stored = open_run(out, run)
    if lost := lost_files(stored):
        raise DamagedRun(stored.folder, lost[0])
    note = f"This repeats run {stored.run_id}. It is not published."
    request = Request(
        sources=kept_sources(stored),
        rules=stored.rules,
        kind="rerun",
        as_of=stored.manifest.as_of_given,
        max_rejected=stored.manifest.max_rejected,
        report=settings.report,
        budget=Budget.of(settings.memory),
        review=lambda _: ([], [note]),
    )
    with TemporaryDirectory(prefix="sme-impact-") as scratch:
        again = pipeline.publish(request, Path(scratch), runner)
        _tell_versions(stored, again)
        _keep_reports(again, later_folder(stored) / "rerun")
        tables = runner.step(agreement, stored, again, Path(scratch), request.budget)
    if different := ", ".join(tables.filter(outcome=DIFFERENT)["table"]):
        raise CheckFailed(
            f"The repeat differs from run {stored.run_id} in {different}. "
            "Its manifest lists the versions that made it: repeat it with those.",
            tables,
        )
    return tables


def _tell_versions(run: StoredRun, again: StoredRun) -> None:
    then, now = (
        {"sme-impact": each.manifest.version, **each.manifest.libraries} for each in (run, again)
    )
    changed = [f"{n} {then[n]}, now {now[n]}" for n in then if now.get(n, then[n]) != then[n]]
    if changed:
        tell(f"The run was made with {'; '.join(changed)}.")


def _keep_reports(again: StoredRun, folder: Path) -> None:
    reports = sorted(again.folder.glob("report.*"))
    try:
        for report in reports:
            with replacing(folder / report.name) as unfinished:
                shutil.copyfile(report, unfinished)
    except OSError as error:
        warn(f"The reports were not kept in {folder}: {error.strerror or error}.")
    else:
        if reports:
            tell(f"The repeat's reports are in {folder}.")
