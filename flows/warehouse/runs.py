"""Reading stored runs. Parquet files and manifests are the record; all else derives from them."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError

from sme_impact.flows.files import file_fault, portable, read_parquet, readers_of
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.old_formats.manifests import with_todays_keys
from sme_impact.flows.warehouse.old_formats.rules import stored_rules
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import SmeImpactError, UsageError
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.outputs.manifest import FORMAT_VERSION, Format, Listing, Manifest
from sme_impact.schemas.outputs.results import APPROACHES, WITH_ACTUAL
from sme_impact.schemas.outputs.tables import PARTITIONED
from sme_impact.schemas.rules.rule_set import RuleSet

MANIFEST = "manifest.json"
PRUNED_LIST = "pruned.txt"  # It explains gaps, and keeps a number from being used twice.
RUN_ID = re.compile(r"\d{6,}-\d{8}T\d{6}Z")
_INPUTS = b',\n "inputs": ['

Model = TypeVar("Model", bound=BaseModel)


class DamagedRun(SmeImpactError):
    def __init__(self, folder: Path, fault: str) -> None:
        if not os.path.lexists(folder):
            words = "was pruned while it was being read. `sme-impact runs` lists the others."
        elif not os.access(folder, os.X_OK):
            words = "is closed to you, as its inputs were. Ask its owner."
        else:
            words = (
                f"is damaged: {fault}. Restore {folder} from a backup; "
                "`sme-impact verify` lists what differs."
            )
        super().__init__(f"Run {folder.name} {words}")


class NewerFormat(SmeImpactError):
    pass


@dataclass(frozen=True)
class StoredRun:
    """A run's folder: published under `runs/`, or about to be."""

    folder: Path
    _faults: dict[str, str | None] = field(default_factory=dict, compare=False, repr=False)

    @property
    def run_id(self) -> str:
        return self.folder.name

    @property
    def out(self) -> Path:
        return self.folder.parent.parent

    @property
    def is_published(self) -> bool:
        return self.folder.parent.name == "runs"

    @property
    def is_readable(self) -> bool:
        with suppress(DamagedRun):
            return bool(self.listing)
        return False

    def require_unpruned(self) -> None:
        if not os.path.lexists(self.folder):
            raise DamagedRun(self.folder, "it is gone")

    @contextmanager
    def unless_pruned(self) -> Iterator[None]:
        """Around work on a run. A file that vanishes may fail in any way, so say what happened."""
        try:
            yield
        except Exception:
            self.require_unpruned()
            raise

    @cached_property
    def listing(self) -> Listing:
        """The head of the manifest, which is quick enough to read for a thousand runs."""
        text = self.manifest_text()
        head, found, _ = text.partition(_INPUTS)
        with suppress(ValidationError):
            listing = Listing.model_validate_json(head + b"}" if found else text)
            if listing.format_version <= FORMAT_VERSION:
                return listing
        return self._parsed(Listing)

    @cached_property
    def manifest(self) -> Manifest:
        return self._parsed(Manifest)

    @cached_property
    def record(self) -> dict[str, Any]:
        """The manifest as plain JSON."""
        return self.manifest.model_dump(mode="json")

    def manifest_text(self) -> bytes:
        try:
            return (self.folder / MANIFEST).read_bytes()
        except (FileNotFoundError, NotADirectoryError) as error:
            raise DamagedRun(self.folder, f"its {MANIFEST} is missing") from error
        except PermissionError as error:
            raise DamagedRun(self.folder, f"its {MANIFEST} is unreadable") from error

    def _parsed(self, model: type[Model]) -> Model:
        text = self.manifest_text()
        try:
            if (version := Format.model_validate_json(text).format_version) > FORMAT_VERSION:
                raise NewerFormat(
                    f"Run {self.run_id} in {self.out} has format version {version}, newer than "
                    f"the {FORMAT_VERSION} that this sme-impact reads. Upgrade sme-impact."
                )
            return model.model_validate(with_todays_keys(json.loads(text)))
        except ValidationError as error:
            raise DamagedRun(self.folder, f"its {MANIFEST} is unreadable") from error

    @cached_property
    def rules(self) -> RuleSet:
        try:
            return stored_rules(self.manifest.rules)
        except ValidationError as error:
            raise SmeImpactError(
                f"The rules stored in run {self.run_id} cannot be read. If `sme-impact verify` "
                f"finds it intact, use sme-impact {self.manifest.version}, which made it."
            ) from error

    @cached_property
    def scales(self) -> dict[str, RatingScale]:
        scales = [RatingScale.model_validate(each.source["scale"]) for each in self.manifest.inputs]
        return {scale.name: scale for scale in scales}

    @cached_property
    def bank_ids(self) -> frozenset[str]:
        return frozenset(self.listing.bank_ids or self.table("summary")["bank_id"])

    @property
    def approaches(self) -> tuple[str, ...]:
        """The first leads: it is `actual` if the run was given approaches."""
        return WITH_ACTUAL if self.manifest.actual else APPROACHES

    @cached_property
    def readers(self) -> int:
        """Who else may read what holds the run's rows: those who may read all that it was given."""
        given = [*self.folder.glob("inputs/**/*"), *self.folder.glob("analyses/*")]
        return readers_of(filter(Path.is_file, given))

    def kept(self, dataset: Dataset) -> Path | None:
        """The run's copy of a dataset's file, if it was given one. Any layout lies beside it."""
        if dataset.name not in self.manifest.datasets:
            return None
        paths = [self.folder / file.kept for file in self.manifest.datasets[dataset.name].files]
        for path in paths:
            self.require_intact(path)
        return paths[0]

    def paths(self, table: str) -> list[Path]:
        """A table's files as the manifest lists them: a lost one is an error, not a lower sum."""
        return [self.folder / name for name in self.file_names(table)]

    def file_names(self, table: str) -> list[str]:
        if table not in self.files:
            raise SmeImpactError(f"Run {self.run_id} has no table {table}. Use a later run.")
        return self.files[table]

    @cached_property
    def files(self) -> dict[str, list[str]]:
        """By table, such as `summary`, `results` or `analyses/NAME`: its files' names."""
        files = defaultdict(list)
        for name in self.listing.outputs:
            if name.endswith(".parquet"):
                folder = name.partition("/")[0]
                files[folder if folder in PARTITIONED else name.removesuffix(".parquet")].append(
                    name
                )
        return {table: files[table] for table in self.listing.columns if table in files}

    def fault(self, name: str) -> str | None:
        """Whether a listed file is `missing`, `unreadable` or `altered`. It is hashed once."""
        if name not in self._faults:
            self._faults[name] = file_fault(self.folder / name, self.listing.outputs[name])
        return self._faults[name]

    def require_intact(self, path: Path) -> None:
        """A damaged Parquet file may fail in any way, or give other figures without failing."""
        name = path.relative_to(self.folder).as_posix()
        if self.is_published and (  # A draft has no hashes yet.
            fault := self.fault(name) if name in self.listing.outputs else "added"
        ):
            raise DamagedRun(self.folder, f"{name} is {fault}")

    def read(self, path: Path, columns: list[str] | None = None) -> pl.DataFrame:
        self.require_intact(path)
        with self.unless_pruned():
            return read_parquet(path, columns).drop("run_id", strict=False)

    def table(self, name: str) -> pl.DataFrame:
        """A whole table. For `results`, which may not fit in memory, use `partitions`."""
        return pl.concat(self.read(path) for path in self.paths(name))

    def beside(self, results: Path, table: str) -> Path | None:
        """The file of `table` for the same partition as a file of results, if it has one."""
        name = f"{table}/{results.name}"
        return self.folder / name if name in self.listing.outputs else None

    def partitions(self, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
        """The results, a file at a time. Each holds all the rows of its borrowers and groups."""
        return (self.read(path, columns) for path in self.paths("results"))


def refuse_odd_name(out: Path) -> None:
    if any(portable(name) != name for name in out.resolve().parts[1:]):
        raise UsageError(
            f"DuckDB cannot open files in {legible(str(out.resolve()))}: a folder's name holds a "
            "backslash, or bytes that are not UTF-8. Rename it, or give another --out."
        )


def run_number(run_id: str) -> int:
    return int(run_id.partition("-")[0])


def run_date(run_id: str) -> date:
    return date.fromisoformat(run_id.partition("-")[2][:8])


def all_runs(out: Path) -> list[StoredRun]:
    """Oldest first. The order is that of publication, whatever the clock did."""
    folder = out.resolve() / "runs"
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    ids = sorted(filter(RUN_ID.fullmatch, names), key=lambda name: (run_number(name), name))
    return [StoredRun(folder / run_id) for run_id in ids]


def pruned_numbers(out: Path) -> set[int]:
    path = out / PRUNED_LIST
    text = path.read_text("utf-8", "replace") if path.is_file() else ""
    return set(map(run_number, RUN_ID.findall(text)))


def readable_runs(out: Path) -> list[StoredRun]:
    """One damaged run must not stop tonight's, nor hide the others."""
    runs = []
    for run in all_runs(out):
        try:
            _ = run.listing
            runs.append(run)
        except DamagedRun as damage:
            warn(f"{damage} It is left out.")
    return runs


def refuse_newer_format(runs: Sequence[StoredRun]) -> None:
    """No release adds to a newer one's folder, so the last run that can be read tells."""
    for run in reversed(runs):
        if run.is_readable:  # Which raises for a newer format.
            return


def existing_runs(out: Path) -> list[StoredRun]:
    refuse_odd_name(out)
    if runs := all_runs(out):
        refuse_newer_format(runs)
        return runs
    studied = (out.parent / "study-results" / "runs").is_dir()
    hint = " The study's runs need --out study-results." if studied else ""
    raise UsageError(
        f"There is no run in {out}. Make one with `sme-impact run FILE`, "
        f"or name another results folder with --out.{hint}"
    )
