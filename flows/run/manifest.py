"""A run's manifest, as it stands before the run is reviewed, reported and sealed."""

import platform
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from sme_impact.flows.run.inputs import Kept, described, fingerprint
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse import publishing
from sme_impact.flows.warehouse.catalog import column_types
from sme_impact.schemas.outputs.findings import Findings
from sme_impact.schemas.outputs.manifest import Input, Manifest
from sme_impact.schemas.outputs.tables import TABLES

_LIBRARIES = ("polars", "duckdb", "pandera", "scipy", "numpy", "pyarrow", "prefect")


@cache
def _libraries() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def draft_manifest(
    request: Request, folder: Path, started_at: datetime, kept: Sequence[Kept], findings: Findings
) -> Manifest:
    rules = request.rules.model_dump(mode="json")
    first_files = {name: folder / f"{name}.parquet" for name in TABLES}
    first_files["results"] = folder / "results" / "part-00000.parquet"
    return Manifest(
        run_id=folder.name,
        kind=request.kind,
        started_at=started_at,
        as_of=findings.as_of,
        as_of_given=request.as_of,
        version=version("sme-impact"),
        libraries=_libraries(),
        rules=rules,
        overrides=rules["overrides"],
        max_rejected=request.max_rejected,
        fingerprint=fingerprint(request, [[file.sha256 for file in each.files] for each in kept]),
        inputs=[
            Input(
                name=reading.name,
                files=each.files,
                layout_file=each.layout_file,
                source=described(each.source),
                reading=reading,
                reconciliation=findings.reconciliations[reading.name],
            )
            for each, reading in zip(kept, findings.readings, strict=True)
        ],
        rows=findings.rows,
        drawn=findings.drawn,
        warnings=findings.warnings,
        seconds={},
        columns=column_types(first_files),
        outputs=dict.fromkeys(publishing.files_of(folder), ""),
    )
