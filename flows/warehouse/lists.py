"""Folders of CSV lists to send to the banks. People work in them, so only our own files go."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.files import replacing, set_aside, sha256
from sme_impact.flows.warehouse.publishing import files_of
from sme_impact.reports.render.csv_file import as_csv

RECONCILED = "reconcile/lists.sha256"  # Among a run's later analyses.


def list_name(name: str, names: Sequence[str]) -> str:
    """A file name that is safe and distinct, for one of several banks or registers."""
    plain = re.sub(r"[^\w.-]+", "_", name)[-100:]
    return f"{names.index(name) + 1}-{plain}.csv"


def append_list(path: Path, rows: pl.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    new = not path.exists()
    # The mark at the start tells Excel that this is UTF-8.
    with path.open("a", encoding="utf-8-sig", newline="") as file:
        file.write(as_csv(rows, header=new))


def own_lists(record: Path) -> list[str]:
    """The files beside a `record` of hashes that are still as we wrote them."""
    folder = record.parent
    written = record.read_text("utf-8", "replace") if record.exists() else ""
    listed = (name for name in files_of(folder) if f"  {name}\n" in written)
    return [name for name in listed if f"{sha256(folder / name)}  {name}\n" in written]


def replace_lists(new: Path, record: Path) -> None:
    """Move the files of `new` beside the `record`, in place of those that it lists."""
    folder, names = record.parent, files_of(new)
    for name in own_lists(record):
        (folder / name).unlink()
    with replacing(record) as unfinished:
        unfinished.write_text("".join(f"{sha256(new / n)}  {n}\n" for n in names), "utf-8")
    for name in names:
        if os.path.lexists(folder / name):
            set_aside(folder / name)
        with replacing(folder / name) as unfinished:
            shutil.move(new / name, unfinished)
