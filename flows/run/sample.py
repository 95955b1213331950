"""Write a synthetic register, a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from sme_impact.flows.files import replacing
from sme_impact.flows.intake.scales import read_scale, scale_file
from sme_impact.flows.run.study import load_study
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.transforms.study.sample import sample_parts


def sample(rows: int, seed: int) -> Iterator[pl.DataFrame]:
    scale = read_scale(scale_file(Layout(), None))
    return sample_parts(rows, seed, load_study(), scale)


def write_sample(path: Path, rows: int, seed: int) -> None:
    kind = path.suffix.lower()
    if kind not in (".csv", ".parquet"):
        raise UsageError(f"Cannot tell what to write to {path}. End its name in .csv or .parquet.")
    example = next(sample(1, seed))
    if path.exists() and path.stat().st_size and _columns(path) != example.columns:
        raise UsageError(f"{path} exists and is not a sample. Choose another name, or remove it.")
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        if kind == ".csv":
            for number, batch in enumerate(sample(rows, seed)):
                batch.write_csv(file, include_header=number == 0, float_scientific=False)
        else:
            with pq.ParquetWriter(file, example.to_arrow().schema, compression="zstd") as writer:
                for batch in sample(rows, seed):
                    writer.write_table(batch.to_arrow())


def _columns(path: Path) -> list[str]:
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            file.seek(0)
            return file.readline(1000).decode(errors="replace").strip().split(",")
        try:
            return list(pq.read_schema(file).names)
        except ValueError:
            return []
