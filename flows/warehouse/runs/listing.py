"""The runs of a results folder."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from sme_impact.flows.files import portable
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import UsageError

PRUNED_LIST = "pruned.txt"  # It explains gaps, and keeps a number from being used twice.
RUN_ID = re.compile(r"\d{6,}-\d{8}T\d{6}Z")


def refuse_odd_name(out: Path) -> None:
    if any(portable(name) != name for name in out.resolve().parts[1:]):
        raise UsageError(
            f"DuckDB cannot open files in {legible(str(out.resolve()))}: a folder's name holds a "
            "backslash, or bytes that are not UTF-8. Rename it, or give another --out."
        )


def run_number(run_id: str) -> int:
    return int(run_id.partition("-")[0])


def run_date(run_id: str) -> date:
    return date.fromisoformat(run_id.partition("-")[2][:8])


def all_runs(out: Path) -> list[StoredRun]:
    """Oldest first. The order is that of publication, whatever the clock did."""
    folder = out.resolve() / "runs"
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    ids = sorted(filter(RUN_ID.fullmatch, names), key=lambda name: (run_number(name), name))
    return [StoredRun(folder / run_id) for run_id in ids]


def pruned_numbers(out: Path) -> set[int]:
    path = out / PRUNED_LIST
    text = path.read_text("utf-8", "replace") if path.is_file() else ""
    return set(map(run_number, RUN_ID.findall(text)))


def readable_runs(out: Path) -> list[StoredRun]:
    """One damaged run must not stop tonight's, nor hide the others."""
    runs = []
    for run in all_runs(out):
        try:
            _ = run.listing
            runs.append(run)
        except DamagedRun as damage:
            warn(f"{damage} It is left out.")
    return runs


def refuse_newer_format(runs: Sequence[StoredRun]) -> None:
    """No release adds to a newer one's folder, so the last run that can be read tells."""
    for run in reversed(runs):
        if run.is_readable:  # Which raises for a newer format.
            return


def existing_runs(out: Path) -> list[StoredRun]:
    refuse_odd_name(out)
    if runs := all_runs(out):
        refuse_newer_format(runs)
        return runs
    studied = (out.parent / "study-results" / "runs").is_dir()
    hint = " The study's runs need --out study-results." if studied else ""
    raise UsageError(
        f"There is no run in {out}. Make one with `sme-impact run FILE`, "
        f"or name another results folder with --out.{hint}"
    )
