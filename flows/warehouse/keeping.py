"""Keep an analysis with its run: its tables and its documents, all or none."""

import json
from importlib.metadata import version
from pathlib import Path

import polars as pl

from sme_impact.flows.files import as_parquet, discard, parquet_files, readers_in, replacing
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.registry import analysis_tables
from sme_impact.flows.warehouse.analyses import changing_analyses, later_folder
from sme_impact.flows.warehouse.catalog import column_types, write_catalog
from sme_impact.flows.warehouse.file_sets import HASHES, replace_set
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import Basis, Outcome
from sme_impact.schemas.errors import SmeImpactError


def write_analysis(draft: StoredRun, outcome: Outcome) -> None:
    """Into a run that is not yet published."""
    readers = _readers(draft, outcome)
    for name, content in _tables(draft, outcome).items():
        with replacing(draft.folder / "analyses" / name, readers) as unfinished:
            unfinished.write_bytes(content)


def analysis_columns(folder: Path) -> dict[str, dict[str, str]]:
    """Of a run's own analyses, for its manifest: the catalog then need not open them."""
    paths = parquet_files(folder / "analyses")
    return column_types({f"analyses/{path.stem}": path for path in paths}) if paths else {}


def keep_analysis(run: StoredRun, outcome: Outcome) -> None:
    """With a published run, in place of the last that began with the same table."""
    folder, documents = later_folder(run), outcome.documents
    files: dict[str, bytes | Path] = {**_tables(run, outcome)}
    files |= {each.name: each.content for each in documents if each.content is not None}
    try:
        with changing_analyses(run.out):
            run.require_unpruned()
            listing = folder / f"{Path(next(iter(files))).stem}{HASHES}"
            replace_set(listing, files, _readers(run, outcome))
            for gone in (each for each in documents if each.content is None):
                discard(folder / gone.name)
    except OSError as error:
        # A reader with no right to write still gets the answer.
        warn(f"This was not kept in {folder}: {error.strerror or error}.")
        return
    for label in dict.fromkeys(each.label for each in documents if each.content is not None):
        first, *others = (folder / each.name for each in documents if each.label == label)
        tell(f"{label}: {first.parent if others else first}")
    try:
        if outcome.tables:
            write_catalog(run.out, only_analyses=True)
    except (OSError, SmeImpactError) as error:
        warn(f"This was kept in {folder}, but is not in the catalog yet: {error}")


def _tables(run: StoredRun, outcome: Outcome) -> dict[str, bytes]:
    basis = outcome.basis or Basis(version=version("sme-impact"))
    metadata = {"about": json.dumps(outcome.about, default=str), "basis": basis.model_dump_json()}
    declared, run_id = analysis_tables(), pl.lit(run.run_id).alias("run_id")
    return {
        f"{name}.parquet": bytes(
            as_parquet(declared[name].checked(table).select(run_id, pl.all()), metadata=metadata)
        )
        for name, table in outcome.tables.items()
    }


def _readers(run: StoredRun, outcome: Outcome) -> int:
    """Those who may read all that it rests on."""
    readers = run.readers
    if basis := outcome.basis:
        for file in filter(Path.exists, map(Path, basis.files)):
            readers &= readers_in(run.folder, file)
        for run_id in {run_id for run_ids in basis.runs.values() for run_id in run_ids}:
            readers &= StoredRun(run.out / "runs" / run_id).readers
    return readers
