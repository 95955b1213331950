"""The published study, as a register that takes the same way as any other."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.config.toml_files import DATA, build, read_toml
from sme_impact.flows.execution.runner import Runner
from sme_impact.flows.files import write_parquet
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.inputs.study import Study
from sme_impact.transforms.credit.stored import from_results
from sme_impact.transforms.credit.weigh import Context, register_of
from sme_impact.transforms.study import figures as study_figures
from sme_impact.transforms.study.register import study_register


def load_study() -> Study:
    path = DATA / "study.toml"
    return build(Study, read_toml(path), path)


def study(runner: Runner, out: Path, settings: Settings) -> StoredRun:
    """Assess the study's synthetic register, and set its figures beside the published ones."""
    with TemporaryDirectory(prefix="sme-impact-") as folder:
        register = Path(folder) / "synthetic-register.parquet"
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
