"""The rejected rows, in file order: as Parquet for analysts, and as CSV to send to the banks."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.duck import literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.files import parquet_files, replacing, set_aside, sha256, write_parquet
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.publishing import files_of
from sme_impact.reports.render.csv_file import as_csv
from sme_impact.transforms.validation.rejects import as_rejects

_BATCH_ROWS = 100_000


def write_rejects(scratch: Path, folder: Path, files: Sequence[str], budget: Budget) -> None:
    """From the partitions' rejects under `scratch`. `files` names the run's registers."""
    table = folder / "rejects.parquet"
    none = as_rejects(pl.DataFrame(schema={"file": pl.String}))
    _append(folder / "rejects.csv", none)
    if not (parts := parquet_files(scratch / "rejects")):
        write_parquet(none.with_columns(run_id=pl.lit(folder.name)), table)
        return
    import pyarrow.parquet as pq

    # Every row of a national register may be rejected, so let DuckDB sort them on disk.
    with spilling(scratch, budget) as connection:
        connection.execute(
            f"COPY (SELECT *, {literal(folder.name)} AS run_id"
            f" FROM {scan(parts)} ORDER BY file, line)"
            f" TO {literal(table)} (FORMAT parquet, COMPRESSION zstd)"
        )
    for batch in pq.ParquetFile(table).iter_batches(_BATCH_ROWS, columns=none.columns):
        rejects = pl.DataFrame(batch)
        _append(folder / "rejects.csv", rejects)
        if len(files) > 1:  # One bank must not be sent another's rows.
            for (name,), own in rejects.partition_by("file", as_dict=True).items():
                plain = re.sub(r"[^\w.-]+", "_", name)[-100:]
                _append(folder / "rejects-by-file" / f"{files.index(name) + 1}-{plain}.csv", own)


def write_refused(scratch: Path, out: Path, files: Sequence[str], budget: Budget) -> Path:
    """Put a refused run's lists in `refused/`, in place of the last one's. Gives the main list.

    People correct registers there. So a file goes only if its hash shows that it is as we wrote it.
    """
    new, folder = scratch / "refused", out / "refused"
    write_rejects(scratch, new, files, budget)
    record, names = folder / "rejects.sha256", files_of(new)
    written = record.read_text("utf-8", "replace") if record.exists() else ""
    for name in files_of(folder):
        if f"  {name}\n" in written and f"{sha256(folder / name)}  {name}\n" in written:
            (folder / name).unlink()
        elif name.startswith("rejects-by-file/") and name not in names:
            warn(f"{folder / name} is not one of this run's lists, and is left there.")
    with replacing(record) as unfinished:
        unfinished.write_text("".join(f"{sha256(new / n)}  {n}\n" for n in names), "utf-8")
    for name in names:
        if os.path.lexists(folder / name):
            set_aside(folder / name)
        with replacing(folder / name) as unfinished:
            shutil.move(new / name, unfinished)
    return folder / "rejects.csv"


def _append(path: Path, rejects: pl.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    new = not path.exists()
    # The mark at the start tells Excel that this is UTF-8.
    with path.open("a", encoding="utf-8-sig", newline="") as file:
        file.write(as_csv(rejects, header=new))
