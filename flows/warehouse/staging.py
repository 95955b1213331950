"""Where a run is built or taken apart, out of sight. Use it under `exclusive`."""

import re
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

from sme_impact.flows.files import discard, is_temporary
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.runs.listing import (
    RUN_ID,
    all_runs,
    pruned_numbers,
    refuse_newer_format,
    run_number,
)
from sme_impact.schemas.errors import SmeImpactError

STAGING = ".staging"
PRUNED = ".pruned-run"  # Not inside: making a folder needs space, which `prune` may not have.
_OURS = re.compile(rf"{RUN_ID.pattern}|scratch(-[0-9a-f]{{32}})?")


def stage(out: Path, started_at: datetime) -> Path:
    """A new folder, in which to build the next run."""
    runs = all_runs(out)
    refuse_newer_format(runs)
    number = max([0, *pruned_numbers(out), *(run_number(run.run_id) for run in runs)]) + 1
    folder = _staging(out) / f"{number:06}-{started_at.astimezone(UTC):%Y%m%dT%H%M%SZ}"
    folder.mkdir()
    return folder


def new_scratch(out: Path) -> Path:
    """A name that no earlier run has used, so that nothing it left can pass for ours."""
    return _staging(out) / f"scratch-{uuid4().hex}"


def _staging(out: Path) -> Path:
    staging = out.resolve() / STAGING
    if staging.is_symlink() or staging.is_file():
        raise SmeImpactError(f"{staging} is not a plain folder, and runs are built there. Move it.")
    staging.mkdir(exist_ok=True)
    return staging


def clear(out: Path) -> None:
    """Remove what this run, or one that was killed, has left."""
    discard(out / PRUNED)
    staging = out / STAGING
    if staging.is_symlink():
        warn(f"{staging} was a link to {staging.readlink()}. The link alone is removed.")
        discard(staging)
    elif staging.is_dir():
        for path in list(staging.iterdir()):
            if _OURS.fullmatch(path.name):
                discard(path)
            elif not is_temporary(path):
                warn(f"{path} is no part of a run, and is left there. Move or remove it.")
        if not any(staging.iterdir()):
            discard(staging)
