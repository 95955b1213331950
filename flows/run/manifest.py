"""The manifest of a run that is about to be published."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from sme_impact.flows.run.inputs import Inputs, described, fingerprint, libraries
from sme_impact.flows.run.shards.storing import describe_tables
from sme_impact.flows.warehouse.publishing import files_of
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import (
    Accounts,
    Findings,
    Input,
    KeptDataset,
    Manifest,
    Shard,
)
from sme_impact.transforms.shards.columns import not_given


def draft_manifest(
    folder: Path,
    started_at: datetime,
    inputs: Inputs,
    readings: Mapping[str, Sequence[FileReading]],
    datasets: Mapping[Dataset, Accounts],
    findings: Findings,
    shards: list[Shard],
    hashes: Mapping[str, str],
) -> Manifest:
    """`readings` are by source. `hashes` are those of the reused files; `publish` adds the rest."""
    request, rules = inputs.request, inputs.request.rules.model_dump(mode="json")
    columns, variants = describe_tables(
        folder, not_given(findings.readings, actual=findings.actual)
    )
    known = {**hashes, **{file.kept: file.sha256 for file in inputs.files}}
    of_sources = [[file.sha256 for file in each.files] for each in inputs.sources.values()]
    return Manifest(
        run_id=folder.name,
        kind=request.kind,
        started_at=started_at,
        as_of=findings.as_of,
        as_of_given=request.as_of,
        rules_date=request.rules_date,
        actual=findings.actual,
        version=version("sme-impact"),
        libraries=libraries(),
        rules=rules,
        overrides=rules["overrides"],
        max_rejected=request.max_rejected,
        fingerprint=fingerprint(request, of_sources),
        inputs=[
            Input(
                name=reading.name,
                # A source's further readings are of protections that lie in its own files.
                files=[] if further else kept.files,
                layout_file=None if further else kept.layout_file,
                source=described(kept.source),
                reading=reading,
                reconciliation=findings.reconciliations[reading.name],
            )
            for name, kept in inputs.sources.items()
            for further, reading in enumerate(readings[name])
        ],
        datasets={
            dataset.name: KeptDataset(files=files, rows=datasets[dataset])
            for dataset, files in inputs.datasets.items()
        },
        shards=sorted(shards, key=lambda shard: shard.number),
        rows=findings.rows,
        drawn=findings.drawn,
        protections=findings.protections,
        bank_ids=sorted(findings.tables["summary"]["bank_id"].unique()),
        warnings=findings.warnings,
        seconds={},
        columns=columns,
        variants=variants,
        outputs={name: known.get(name, "") for name in files_of(folder)},
    )
