"""The two synthetic registers: the study's, which is run like any other, and the sample."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.config.toml_files import DATA, build, read_toml
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import replacing, scratch_folder, write_parquet
from sme_impact.flows.intake.sources import read_scale, scale_file
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.study import Study
from sme_impact.transforms.credit.weigh import Context, from_results, register_of
from sme_impact.transforms.study import figures as study_figures
from sme_impact.transforms.study.registers import sample_parts, study_register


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
    rows = register_of(from_results(run.table("results")))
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
            for number, part in enumerate(sample(rows, seed)):
                part.write_csv(file, include_header=number == 0, float_scientific=False)
        else:
            with pq.ParquetWriter(file, example.to_arrow().schema, compression="zstd") as writer:
                for part in sample(rows, seed):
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
