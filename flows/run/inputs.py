"""The copies and hashes that a run keeps of its inputs.

A run reads its own copies, since the originals may change at any time.
"""

import hashlib
import json
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sme_impact.data import DATA
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import copy_hashed, portable, sha256
from sme_impact.flows.intake.datasets import dataset_files
from sme_impact.flows.intake.sources.source import Source
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.errors import StillWritten
from sme_impact.schemas.inputs.datasets import DATASETS, Dataset
from sme_impact.schemas.outputs.manifest import InputFile

_LIBRARIES = ("polars", "duckdb", "pandera", "scipy", "numpy", "pyarrow", "prefect")


@dataclass(frozen=True)
class KeptSource:
    number: int
    source: Source  # Pointing at the copies.
    files: list[InputFile]
    layout_file: InputFile | None


@dataclass(frozen=True)
class Inputs:
    request: Request  # Pointing at the copies.
    sources: dict[str, KeptSource]  # By name.
    datasets: dict[Dataset, list[InputFile]]

    @property
    def files(self) -> Iterator[InputFile]:
        for files in (*(each.files for each in self.sources.values()), *self.datasets.values()):
            yield from files


def keep_inputs(request: Request, folder: Path) -> Inputs:
    sources = in_threads(partial(_keep_source, folder), [*enumerate(request.sources, 1)])
    # A dataset's layout stays beside its file, where it is found again.
    datasets = {
        dataset: [_keep(path, folder, f"inputs/{dataset.name}") for path in paths]
        for dataset, paths in request.datasets.items()
    }
    copies = {each: [folder / file.kept for file in files] for each, files in datasets.items()}
    request = replace(
        request,
        sources=[each.source for each in sources],
        datasets=copies,
        originals=request.sources,
    )
    return Inputs(request, {each.source.name: each for each in sources}, datasets)


def _keep_source(folder: Path, numbered: tuple[int, Source]) -> KeptSource:
    number, source = numbered
    shelves = (Path(f"inputs/{number}", portable(name)).parent.as_posix() for name in source.files)
    files = [_keep(path, folder, shelf) for path, shelf in zip(source.paths, shelves, strict=True)]
    layout = _keep(source.layout_path, folder, f"layouts/{number}") if source.layout_path else None
    copies = tuple(folder / file.kept for file in files)
    return KeptSource(number, source.model_copy(update={"paths": copies}), files, layout)


def _keep(original: Path, folder: Path, shelf: str) -> InputFile:
    kept = f"{shelf}/{portable(original.name)}"
    before = original.stat()
    digest = copy_hashed(original, folder / kept)
    after = original.stat()
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise StillWritten(f"{original} changed while it was read. Run again once it is complete.")
    return InputFile(original=_as_named(original), kept=kept, sha256=digest)


def _as_named(path: Path) -> str:
    """From the working folder if it lies there, so that a manifest tells little of the machine."""
    for base in (DATA, Path.cwd()):
        if path.is_relative_to(base):
            return path.relative_to(base).as_posix()
    return str(path)


def described(source: Source) -> dict[str, Any]:
    """A source as the manifest stores it: all but where its files lay."""
    return source.model_dump(mode="json", exclude={"paths", "layout_path"})


def kept_sources(run: StoredRun) -> list[Source]:
    """A stored run's sources, pointing at its own copies."""
    sources = []
    for each in (each for each in run.manifest.inputs if each.files):
        paths = [run.folder / file.kept for file in each.files]
        layout = each.layout_file and run.folder / each.layout_file.kept
        sources.append(Source(**each.source, paths=tuple(paths), layout_path=layout))
    return sources


def kept_datasets(run: StoredRun) -> dict[Dataset, list[Path]]:
    return {d: dataset_files(d, path) for d in DATASETS.values() if (path := run.kept(d))}


def fingerprint(request: Request, hashes: Sequence[Sequence[str]] | None = None) -> str:
    """Of all that decides a run's figures. `hashes` are those of each source's files, if known."""
    if hashes is None:
        hashes = in_threads(lambda source: list(map(sha256, source.paths)), request.sources)
    return digest(
        [described(source) for source in request.sources],
        hashes,
        {dataset.name: list(map(sha256, paths)) for dataset, paths in request.datasets.items()},
        request.rules.model_dump(mode="json"),
        (request.as_of, request.rules_date, request.max_rejected, version("sme-impact")),
    )


def digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


@cache
def libraries() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
