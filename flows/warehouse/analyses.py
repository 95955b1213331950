"""What is worked out from a run, kept for analysts and for the report.

One made while the run was being built lies in the run's own folder. Later ones go to
`analyses/RUN_ID/`, since a published run never changes.
"""

import json
from pathlib import Path

import polars as pl

from sme_impact.flows.files import as_parquet, parquet_files, read_parquet, replacing, sync
from sme_impact.flows.messages import warn
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.catalog import column_types, write_catalog
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import SmeImpactError


def later_folder(run: StoredRun) -> Path:
    return run.out / "analyses" / run.run_id


def write_analysis(run: StoredRun, outcome: Outcome, folder: Path) -> None:
    declared = analysis_tables()
    checked = {name: declared[name].checked(table) for name, table in outcome.tables.items()}
    for name, table in checked.items():
        content = as_parquet(
            table.select(pl.lit(run.run_id).alias("run_id"), pl.all()),
            metadata={"about": json.dumps(outcome.about, default=str)},
        )
        with replacing(folder / f"{name}.parquet") as unfinished:
            unfinished.write_bytes(content)
            sync(unfinished)


def analysis_columns(folder: Path) -> dict[str, dict[str, str]]:
    """Of a run's own analyses, for its manifest: the catalog then need not open them."""
    paths = parquet_files(folder / "analyses")
    return column_types({f"analyses/{path.stem}": path for path in paths}) if paths else {}


def keep_analysis(run: StoredRun, outcome: Outcome) -> None:
    """Keep an outcome's tables with a published run, each in place of the last of its name."""
    try:
        write_analysis(run, outcome, later_folder(run))
    except OSError as error:
        # A reader with no right to write still gets the answer.
        warn(f"This was not kept in {later_folder(run)}: {error.strerror or error}.")
        return
    try:
        write_catalog(run.out)
    except (OSError, SmeImpactError) as error:
        warn(f"This was kept in {later_folder(run)}, but is not in the catalog yet: {error}")


def analyses_of(run: StoredRun) -> dict[str, Outcome]:
    """Each kept table, by name, with its `about`."""
    found = {}
    for folder in (run.folder / "analyses", later_folder(run)):
        for path in parquet_files(folder):
            if folder != later_folder(run):
                run.require_intact(path)
            try:
                with path.open("rb") as file:
                    about = json.loads(pl.read_parquet_metadata(file)["about"])
                found[path.stem] = Outcome(read_parquet(path).drop("run_id"), about=about)
            except (pl.exceptions.PolarsError, KeyError, ValueError):
                warn(f"{path} is unreadable, and is left out. Repeat the command that made it.")
    return found
