"""The two synthetic registers: the study's, which is run like any other, and the sample."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from sme_impact.data import DATA
from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.analyses.reweighing import read_partition
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import replacing, scratch_folder, write_new, write_parquet
from sme_impact.flows.intake.sources.scales import read_scale, scale_file
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.study import Study
from sme_impact.transforms.samples.protections import sample_protections
from sme_impact.transforms.samples.register import sample_parts
from sme_impact.transforms.study import figures as study_figures
from sme_impact.transforms.study.registers import study_pools, study_register
from sme_impact.transforms.weigh import Context, register_of


def load_study() -> Study:
    path = DATA / "study.toml"
    return build(Study, read_toml(path), path)


def study(runner: Runner, out: Path, settings: Settings) -> StoredRun:
    """Assess the study's synthetic register, and set its figures beside the published ones."""
    with scratch_folder() as folder:
        folder.chmod(0o755)  # It is no secret, and its copy gets no more readers than it has.
        register = folder / "synthetic-register.parquet"
        write_parquet(study_register(load_study()), register)
        request = replace(settings.request([register], "study"), review=_review)
        return pipeline.publish(request, out, runner)


def _review(run: StoredRun) -> tuple[list[Outcome], list[str]]:
    paper = load_study()
    rows = register_of(pl.concat(read_partition(run, partition) for partition in run.partitions))
    # What the paper leaves unsaid is a matter of its own rules, whichever this run has.
    context = Context(load_rules("cp3"), run.scales)
    annex = load_rules("cp3-annex")
    tables = {
        "study_figures": study_figures.beside_published(paper, run.table("buckets")),
        "study_inconsistencies": study_figures.inconsistencies(paper),
        "study_sensitivities": study_figures.sensitivities(paper, rows, context, annex),
    }
    beside = Outcome(tables["study_figures"], tables, {"rules": context.rules.name})
    return [beside, regimes.work(run)], []


def write_pools(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise UsageError(f"The study's tables are written as CSV, so {path} must end in .csv.")
    write_new(path, study_pools(load_study()).write_csv(float_scientific=False))


def sample(rows: int, seed: int) -> Iterator[pl.DataFrame]:
    scale = read_scale(scale_file(Layout(), None))
    return sample_parts(rows, seed, load_study(), scale)


def write_sample(path: Path, rows: int, seed: int, *, protections: bool = False) -> list[Path]:
    """Gives the files written: the register, and any protections beside it."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(
            f"Cannot tell what to write to {path}. End its name in .csv or .parquet, "
            "or add --system for a folder."
        )

    def links(rows: int) -> Iterator[pl.DataFrame]:
        random = np.random.default_rng(seed)
        return (sample_protections(part, random) for part in sample(rows, seed))

    makers: dict[Path, Callable[[int], Iterator[pl.DataFrame]]] = {path: partial(sample, seed=seed)}
    if protections:
        makers[path.with_suffix(f".protections{path.suffix}")] = links
    for file, make in makers.items():
        if file.exists() and file.stat().st_size and _columns(file) != next(make(1)).columns:
            raise UsageError(
                f"{file} exists and is not a sample. Choose another name, or remove it."
            )
    for file, make in makers.items():
        write_parts(file, make(rows))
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
