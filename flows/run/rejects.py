"""The rejected rows, in file order: as Parquet for analysts, and as CSV to send to the banks."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.duck import literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.files import files_in, parquet_files, readers_of, write_parquet
from sme_impact.flows.lists import append_list, list_name
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.file_sets import replace_set
from sme_impact.transforms.validation.rejects import as_rejects

_BATCH_ROWS = 100_000


def write_rejects(scratch: Path, folder: Path, files: Sequence[str], budget: Budget) -> None:
    """From the partitions' rejects under `scratch`. `files` names the run's registers."""
    table = folder / "rejects.parquet"
    none = as_rejects(pl.DataFrame(schema={"file": pl.String}))
    append_list(folder / "rejects.csv", none)
    if not (parts := parquet_files(scratch / "rejects")):
        write_parquet(none, table)
        return
    import pyarrow.parquet as pq

    # Every row of a national register may be rejected, so let DuckDB sort them on disk.
    with spilling(scratch, budget) as connection:
        connection.execute(
            f"COPY (FROM {scan(parts)} ORDER BY file, line)"
            f" TO {literal(table)} (FORMAT parquet, COMPRESSION zstd)"
        )
    for batch in pq.ParquetFile(table).iter_batches(_BATCH_ROWS):
        rejects = pl.DataFrame(batch)
        append_list(folder / "rejects.csv", rejects)
        if len(files) > 1:  # One bank must not be sent another's rows.
            for (name,), own in rejects.partition_by("file", as_dict=True).items():
                append_list(folder / "rejects-by-file" / list_name(name, files), own)


def write_refused(scratch: Path, out: Path, files: Sequence[str], budget: Budget) -> Path:
    """Put a refused run's lists in `refused/`, in place of the last one's. Gives the main list."""
    new, folder = scratch / "refused", out / "refused"
    write_rejects(scratch, new, files, budget)
    names = files_in(new)
    readers = readers_of([scratch])  # It is as closed as the inputs.
    replace_set(folder / "rejects.sha256", {name: new / name for name in names}, readers)
    for name in files_in(folder):
        if name.startswith("rejects-by-file/") and name not in names:
            warn(f"{folder / name} is not one of this run's lists, and is left there.")
    return folder / "rejects.csv"
