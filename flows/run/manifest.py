"""What a run keeps of its inputs, and the manifest that records them.

A run reads its own copies, since the originals may change at any time.
"""

import hashlib
import json
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sme_impact.data import DATA
from sme_impact.flows.files import copy_hashed, portable, sha256
from sme_impact.flows.intake.sources.source import Source
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse import publishing
from sme_impact.flows.warehouse.catalog import column_types
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Findings, Input, InputFile, KeptDataset, Manifest
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.schemas.outputs.tables import PARTITIONED, TABLES

_PATHS = {"paths", "layout_path"}

_LIBRARIES = ("polars", "duckdb", "pandera", "scipy", "numpy", "pyarrow", "prefect")


class StillWritten(DataRefused):
    """The one refusal that waiting cures."""


@dataclass(frozen=True)
class Kept:
    source: Source  # Pointing at the copies.
    files: list[InputFile]
    layout_file: InputFile | None


def keep_source(folder: Path, numbered: tuple[int, Source]) -> Kept:
    number, source = numbered
    shelves = (Path(f"inputs/{number}", portable(name)).parent.as_posix() for name in source.files)
    files = [_keep(path, folder, shelf) for path, shelf in zip(source.paths, shelves, strict=True)]
    layout = _keep(source.layout_path, folder, f"layouts/{number}") if source.layout_path else None
    copies = tuple(folder / file.kept for file in files)
    return Kept(source.model_copy(update={"paths": copies}), files, layout)


def keep_dataset(folder: Path, name: str, files: Sequence[Path]) -> list[InputFile]:
    """The layout stays beside its file, where it is found again."""
    return [_keep(path, folder, f"inputs/{name}") for path in files]


def _keep(original: Path, folder: Path, shelf: str) -> InputFile:
    kept = f"{shelf}/{portable(original.name)}"
    before = original.stat()
    digest = copy_hashed(original, folder / kept)
    after = original.stat()
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise StillWritten(f"{original} changed while it was read. Run again once it is complete.")
    return InputFile(original=as_named(original), kept=kept, sha256=digest)


def as_named(path: Path) -> str:
    """From the working folder if it lies there, so that a manifest tells little of the machine."""
    for base in (DATA, Path.cwd()):
        if path.is_relative_to(base):
            return path.relative_to(base).as_posix()
    return str(path)


def _described(source: Source) -> dict[str, Any]:
    """A source as the manifest stores it: all but where its files lay."""
    return source.model_dump(mode="json", exclude=_PATHS)


def kept_sources(run: StoredRun) -> list[Source]:
    """A stored run's sources, pointing at its own copies."""
    sources = []
    for each in (each for each in run.manifest.inputs if each.files):
        paths = [run.folder / file.kept for file in each.files]
        layout = each.layout_file and run.folder / each.layout_file.kept
        sources.append(Source(**each.source, paths=tuple(paths), layout_path=layout))
    return sources


def hashes_of(sources: Sequence[Source]) -> list[list[str]]:
    return [[sha256(path) for path in source.paths] for source in sources]


def fingerprint(request: Request, hashes: Sequence[Sequence[str]]) -> str:
    """Of all that decides the figures. `hashes` are those of each source's files."""
    content = [
        [_described(source) for source in request.sources],
        hashes,
        request.rules.model_dump(mode="json"),
        str(request.as_of),
        request.max_rejected,
        version("sme-impact"),
        {each.name: list(map(sha256, files)) for each, files in request.datasets.items()},
        str(request.rules_date),
    ]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def _libraries() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def _owners(
    kept: Sequence[Kept], readings: Sequence[FileReading]
) -> Iterator[tuple[Kept, FileReading]]:
    """A reading that is no source's own is of protections found in the register before it."""
    by_name = {each.source.name: each for each in kept}
    owner = kept[0]
    for reading in readings:
        owner = by_name.get(reading.name) or Kept(owner.source, [], None)
        yield owner, reading


def draft_manifest(
    request: Request,
    folder: Path,
    started_at: datetime,
    kept: Sequence[Kept],
    datasets: dict[str, KeptDataset],
    findings: Findings,
) -> Manifest:
    rules = request.rules.model_dump(mode="json")
    first_files = {name: folder / f"{name}.parquet" for name in TABLES}
    first_files |= {name: folder / name / "part-00000.parquet" for name in PARTITIONED}
    return Manifest(
        run_id=folder.name,
        kind=request.kind,
        started_at=started_at,
        as_of=findings.as_of,
        as_of_given=request.as_of,
        rules_date=request.rules_date,
        actual=ACTUAL in findings.tables["summary"]["approach"],
        datasets=datasets,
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
                source=_described(each.source),
                reading=reading,
                reconciliation=findings.reconciliations[reading.name],
            )
            for each, reading in _owners(kept, findings.readings)
        ],
        rows=findings.rows,
        drawn=findings.drawn,
        protections=findings.protections,
        bank_ids=sorted(findings.tables["summary"]["bank_id"].unique()),
        warnings=findings.warnings,
        seconds={},
        columns=column_types(first_files),
        outputs=dict.fromkeys(publishing.files_of(folder), ""),
    )
