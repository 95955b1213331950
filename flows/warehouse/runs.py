"""Reading stored runs. Parquet files and manifests are the record; all else derives from them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError

from sme_impact.flows.files import portable, read_parquet, sha256
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.old_formats.rules import stored_rules
from sme_impact.reports.wording import legible, listed
from sme_impact.schemas.errors import SmeImpactError, UsageError
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.outputs.manifest import FORMAT_VERSION, Format, Listing, Manifest
from sme_impact.schemas.outputs.results import APPROACHES, WITH_ACTUAL
from sme_impact.schemas.outputs.tables import PARTITIONED
from sme_impact.schemas.rules.rule_set import RuleSet

MANIFEST = "manifest.json"
RUN_ID = re.compile(r"\d{6,}-\d{8}T\d{6}Z")
_DATE = re.compile(r"\d{4}-\d\d-\d\d( 00:00:00)?")
_INPUTS = b',\n "inputs": ['

Model = TypeVar("Model", bound=BaseModel)


class DamagedRun(SmeImpactError):
    def __init__(self, folder: Path, fault: str) -> None:
        super().__init__(
            f"Run {folder.name} is damaged: {fault}. Restore {folder} from a backup; "
            "`sme-impact verify` lists what differs."
        )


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

    def _parsed(self, model: type[Model]) -> Model:
        text = self.manifest_text()
        try:
            if (version := Format.model_validate_json(text).format_version) > FORMAT_VERSION:
                raise NewerFormat(
                    f"Run {self.run_id} in {self.out} has format version {version}, newer than "
                    f"the {FORMAT_VERSION} that this sme-impact reads. Upgrade sme-impact."
                )
            return model.model_validate_json(text)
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
        named = self.listing.bank_ids
        return frozenset(self.table("summary")["bank_id"] if named is None else named)

    @property
    def approaches(self) -> tuple[str, ...]:
        """The first leads: it is `actual` if the run was given approaches."""
        return WITH_ACTUAL if self.manifest.actual else APPROACHES

    @property
    def banks(self) -> list[Path]:
        """The copy of any banks file, then of its layout."""
        paths = [self.folder / file.kept for file in self.manifest.banks]
        for path in paths:
            self.require_intact(path)
        return paths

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
            self._faults[name] = _fault(self.folder / name, self.listing.outputs[name])
        return self._faults[name]

    def require_intact(self, path: Path) -> None:
        """A damaged Parquet file may fail in any way, or give other figures without failing."""
        name = path.relative_to(self.folder).as_posix()
        is_published = self.folder.parent.name == "runs"  # A draft has no hashes yet.
        if is_published and (
            fault := self.fault(name) if name in self.listing.outputs else "added"
        ):
            raise DamagedRun(self.folder, f"{name} is {fault}")

    def read(self, path: Path, columns: list[str] | None = None) -> pl.DataFrame:
        self.require_intact(path)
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


def _fault(path: Path, digest: str) -> str | None:
    try:
        if not path.is_file():
            return "missing"
        return None if sha256(path) == digest else "altered"
    except OSError:
        return "unreadable"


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
        with suppress(DamagedRun):
            _ = run.listing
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


def open_run(out: Path, wanted: str | int | date | None = None) -> StoredRun:
    """The latest run, the one with this identifier or number, or the last of this date."""
    run = find_run(out, None if wanted is None else str(wanted))
    _ = run.manifest  # Damage is an error: no older run may pass for the latest.
    return run


def find_run(out: Path, wanted: str | None) -> StoredRun:
    """`open_run`, whatever state the run is in."""
    runs = existing_runs(out)
    if wanted and _DATE.fullmatch(wanted):
        return _last_at(out, wanted[:10])
    if wanted not in (None, "latest"):
        number = int(wanted) if wanted and wanted.isdecimal() else None
        found = [run for run in runs if run.run_id == wanted or run_number(run.run_id) == number]
        if len(found) != 1:
            raise UsageError(
                f"{wanted!r} does not name one run in {out}. The latest is {runs[-1].run_id}; "
                "`sme-impact runs` lists them all."
            )
        runs = found
    return runs[-1]


def _last_at(out: Path, day: str) -> StoredRun:
    last = {str(run.listing.as_of): run for run in readable_runs(out) if run.listing.as_of}
    if day not in last:
        dates = f"Its dates are {listed(sorted(last, reverse=True), most=12)}."
        undated = "None of its runs has one: give `run` the date with --as-of."
        raise UsageError(
            f"No run in {out} has the reference date {day}. {dates if last else undated}"
        )
    return last[day]
