"""Write a synthetic register, with or without its protections."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from sme_impact.flows.files import replacing
from sme_impact.flows.intake.sources.scales import read_scale, scale_file
from sme_impact.flows.samples.study import load_study
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.transforms.samples.protections import sample_protections
from sme_impact.transforms.samples.register import sample_parts


def sample(rows: int, seed: int) -> Iterator[pl.DataFrame]:
    scale = read_scale(scale_file(Layout(), None))
    return sample_parts(rows, seed, load_study(), scale)


def _protections(rows: int, seed: int) -> Iterator[pl.DataFrame]:
    random = np.random.default_rng(seed)
    return (sample_protections(part, random) for part in sample(rows, seed))


def write_sample(path: Path, rows: int, seed: int, *, protections: bool = False) -> list[Path]:
    """Gives the files written: the register, and any protections beside it."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(
            f"Cannot tell what to write to {path}. End its name in .csv or .parquet, "
            "or add --system for a folder."
        )

    makers = {path: sample}
    if protections:
        makers[path.with_suffix(f".protections{path.suffix}")] = _protections
    for file, make in makers.items():
        if file.exists() and file.stat().st_size and _columns(file) != next(make(1, seed)).columns:
            raise UsageError(
                f"{file} exists and is not a sample. Choose another name, or remove it."
            )
    for file, make in makers.items():
        write_parts(file, make(rows, seed))
    return list(makers)


def write_parts(path: Path, parts: Iterator[pl.DataFrame]) -> None:
    """As CSV or Parquet, by the file's name."""
    first = next(parts)
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        if path.suffix.lower() == ".csv":
            for part in chain([first], parts):
                part.write_csv(file, include_header=part is first, float_scientific=False)
        else:
            with pq.ParquetWriter(file, first.to_arrow().schema, compression="zstd") as writer:
                for part in chain([first], parts):
                    writer.write_table(part.to_arrow())


def _columns(path: Path) -> list[str]:
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            file.seek(0)
            return file.readline(1000).decode(errors="replace").strip().split(",")
        try:
            return list(pq.read_schema(file).names)
        except ValueError:
            return []
