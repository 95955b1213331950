"""CSV lists to send to the banks."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.reports.render.csv_file import as_csv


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
