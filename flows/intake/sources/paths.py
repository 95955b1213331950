"""The data files that a path, a folder or a glob stands for, and what to call them."""

import glob
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sme_impact.flows.files import is_companion, is_temporary
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.transforms.intake.layouts import SUFFIX

# With one of these in it, a folder's files are not the table.
_NOT_AS_THEY_STAND = {
    "_delta_log": "is a Delta table, whose files include deleted rows. Export it as Parquet.",
    ".hoodie": "is a Hudi table, whose files include deleted rows. Export it as Parquet.",
    "_temporary": "has a folder _temporary: Spark has not finished writing it. Ask for it again.",
}


def expand(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for mark, fault in _NOT_AS_THEY_STAND.items():
            if (path / mark).is_dir():
                raise DataRefused(f"{path} {fault}")
        yield from _registers_among(listing(path))
    elif path.is_file():
        if not path.name.endswith(SUFFIX):  # The shell's `inbox/*` brings the layouts along.
            yield path
    elif path.exists():
        raise UsageError(f"{path} is a pipe or a device. Save its content to a file first.")
    elif path.is_symlink():
        raise UsageError(f"{path} is a link that leads to no file. Mend or remove it.")
    elif matches := sorted(glob.glob(str(path.expanduser()), recursive=True)):  # noqa: PTH207
        yield from _registers_among(list(map(Path, matches)))
    else:
        raise UsageError(f"There is no file {path}. Check the path.")


def listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise UsageError(f"Cannot list {folder}: {error.strerror}.") from error


def _registers_among(paths: list[Path]) -> Iterator[Path]:
    for path in paths:
        if is_temporary(path) or (path.is_file() and is_companion(path)):
            continue
        is_results = (path / "runs").is_dir() and any(
            (path / mark).exists() for mark in ("impact.duckdb", "refused")
        )
        if not is_results:
            yield from expand(path)


def distinct(files: list[Path]) -> list[Path]:
    """Each file once, however it was spelt or linked."""
    first: dict[Path, Path] = {}
    for file in files:
        first.setdefault(file.resolve(), Path(os.path.normpath(file.parent.resolve() / file.name)))
    return list(first.values())


def refuse_unsaved(file: Path) -> None:
    if not os.access(file, os.R_OK):
        raise UsageError(f"Cannot read {file}: permission denied.")
    if file.with_name(file.name + ".wal").exists():
        raise DataRefused(
            f"{file.name} has changes that are still in {file.name}.wal. Close the program that "
            "has it open, or open it in DuckDB and run CHECKPOINT."
        )


def short_names(paths: list[Path]) -> list[str]:
    """Base names, with as many folders in front as it takes to tell them apart."""
    names = [path.name for path in paths]
    for depth in range(2, max(len(path.parts) for path in paths) + 1):
        seen = Counter(names)
        names = [
            name if seen[name] == 1 else "/".join(path.parts[-depth:])
            for name, path in zip(names, paths, strict=True)
        ]
    names = list(map(legible, names))
    return [
        name if names.count(name) == 1 else f"{name} ({place})"
        for place, name in enumerate(names, 1)
    ]
