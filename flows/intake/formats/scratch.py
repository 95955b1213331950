"""The files in which a reader leaves rows for later."""

from functools import partial
from pathlib import Path
from uuid import uuid4

import polars as pl

from sme_impact.transforms.intake.raw import Ready


def scratch_file(scratch: Path, suffix: str) -> Path:
    """A name that no other worker, or other attempt at the same work, will take."""
    return scratch / f"{uuid4().hex}{suffix}"


def stage(frame: pl.DataFrame, scratch: Path) -> Ready:
    path = scratch_file(scratch, ".arrow")
    with path.open("wb") as file:
        frame.write_ipc(file, compression="lz4")
    return Ready(partial(_read_staged, path))


def _read_staged(path: Path) -> pl.DataFrame:
    with path.open("rb") as file:  # Polars would take a path with [ or * for a glob.
        return pl.read_ipc(file)
