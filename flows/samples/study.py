"""The study of 2003: its synthetic register, which is run like any other."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from sme_impact.data import DATA
from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.analyses.reweighing import read_partition
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.files import scratch_folder, write_new, write_parquet
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.study import Study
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
