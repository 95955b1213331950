"""The rejected rows, in file order: as Parquet for analysts, and as CSV to send to the banks."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.duck import literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.files import write_parquet
from sme_impact.reports.render.csv_file import as_csv
from sme_impact.transforms.validation.rejects import as_rejects

_BATCH_ROWS = 100_000


def write_rejects(scratch: Path, folder: Path, files: Sequence[str], budget: Budget) -> None:
    """From the partitions' rejects under `scratch`. `files` names the run's registers."""
    table = folder / "rejects.parquet"
    none = as_rejects(pl.DataFrame(schema={"file": pl.String}))
    _append(folder / "rejects.csv", none)
    if not (parts := sorted((scratch / "rejects").glob("*.parquet"))):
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


def _append(path: Path, rejects: pl.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    new = not path.exists()
    # The mark at the start tells Excel that this is UTF-8.
    with path.open("a", encoding="utf-8-sig", newline="") as file:
        file.write(as_csv(rejects, header=new))
