"""Note the runs and files that an analysis reads, so that it is known when it is out of date."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from sme_impact.schemas.analyses.outcome import Basis

_NOTED: ContextVar[Basis | None] = ContextVar("basis", default=None)


@contextmanager
def noting(basis: Basis) -> Iterator[None]:
    token = _NOTED.set(basis)
    try:
        yield
    finally:
        _NOTED.reset(token)


def note_file(path: Path) -> None:
    if (basis := _NOTED.get()) and path.is_file():
        with path.open("rb") as file:  # Not through `files`, which loads Polars: help needs none.
            basis.files[str(path.absolute())] = hashlib.file_digest(file, "sha256").hexdigest()


def note_runs(choice: str, run_ids: Iterable[str]) -> None:
    if basis := _NOTED.get():
        basis.runs[choice] = list(run_ids)


def note_again(options: Mapping[str, Any]) -> None:
    """For an answer that also holds earlier calls': the options that would give all of it."""
    if basis := _NOTED.get():
        basis.again = to_jsonable_python(options)
