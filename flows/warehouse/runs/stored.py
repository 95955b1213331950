"""Reading a stored run. Parquet files and manifests are the record; all else derives from them."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.files import file_fault, readers_of, scan_parquet
from sme_impact.flows.warehouse.old_formats.manifests import with_todays_keys
from sme_impact.flows.warehouse.old_formats.rules import stored_rules
from sme_impact.schemas.errors import SmeImpactError
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.outputs.manifest import FORMAT_VERSION, Format, Listing, Manifest, Shard
from sme_impact.schemas.outputs.results import APPROACHES, WITH_ACTUAL
from sme_impact.schemas.outputs.tables import PARTITIONED, TABLES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.shards.columns import as_shown, unified
from sme_impact.transforms.shards.grouping import batched

MANIFEST = "manifest.json"
_INPUTS = b',\n "inputs": ['

Model = TypeVar("Model", bound=BaseModel)
# Files of results that are worked on together. They hold whole borrowers and groups.
Partition = tuple[Path, ...]

_listing = lru_cache(4096)(Listing.model_validate_json)  # A command lists the runs several times.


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
    _types: dict[str, dict[str, pl.DataType]] = field(
        default_factory=dict, compare=False, repr=False
    )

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
            listing = _listing(head + b"}" if found else text)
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
        stored = filter(None, (each.source["scale"] for each in self.manifest.inputs))
        scales = map(RatingScale.model_validate, stored)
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

    def kept(self, dataset: Dataset, given: Path | str | None = None) -> Path | None:
        """The file that is `given`, or else the run's copy, if any. A layout lies beside it."""
        if given is not None:
            return Path(given)
        if dataset.name not in self.manifest.datasets:
            return None
        paths = [self.folder / file.kept for file in self.manifest.datasets[dataset.name].files]
        for path in paths:
            self.require_intact(path)
        return paths[0]

    def paths(self, table: str) -> list[Path]:
        """A table's files as the manifest lists them: a lost one is an error, not a lower sum."""
        if table not in self.files:
            raise SmeImpactError(f"Run {self.run_id} has no table {table}. Use a later run.")
        return [self.folder / name for name in self.files[table]]

    @cached_property
    def files(self) -> dict[str, list[str]]:
        """By table, such as `summary`, `results` or `analyses/NAME`: its files' names."""
        files = defaultdict(list)
        for name in self.listing.outputs:
            if name.endswith(".parquet"):
                files[_table_of(name)].append(name)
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

    def table(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """A whole table. For `results`, which may not fit in memory, `read` each partition."""
        return self.read(self.paths(name), columns)

    def read(self, paths: Sequence[Path], columns: Sequence[str] | None = None) -> pl.DataFrame:
        """Files of one table, with these columns or all that the run shows."""
        for path in paths:
            self.require_intact(path)
        with self.unless_pruned():
            return self.scan(paths, columns).collect()

    def scan(self, paths: Sequence[Path], columns: Sequence[str] | None = None) -> pl.LazyFrame:
        """`read`, with no check of the files' hashes."""
        table = _table_of(paths[0].relative_to(self.folder).as_posix())
        names = list(self.listing.columns[table]) if columns is None else columns
        is_ours = table not in TABLES or all(name in TABLES[table].columns for name in names)
        carried = {} if is_ours else self._carried_types(table)
        actual = table == "results" and self.manifest.actual
        return pl.concat(
            (as_shown(scan_parquet(path), names, carried, actual=actual) for path in paths),
            rechunk=True,
        )

    def _carried_types(self, table: str) -> dict[str, pl.DataType]:
        """Where the shards differ in them."""
        if table not in self._types:
            found = []
            for variant in self.listing.variants.get(table, ()):
                try:
                    types = scan_parquet(self.folder / variant.files[0]).collect_schema()
                except (OSError, pl.exceptions.PolarsError):
                    self.require_intact(self.folder / variant.files[0])
                    raise
                found += [each for each in types.items() if each[0] not in TABLES[table].columns]
            self._types[table] = unified(found, pl.String())
        return self._types[table]

    @cached_property
    def partitions(self) -> list[Partition]:
        return self.partitions_of(self.manifest.shards)

    @property
    def splits_banks(self) -> bool:
        """If not, a partition can total its banks as it is weighed, with no pass beforehand."""
        return any(len(shard.parts) > 1 for shard in self.manifest.shards)

    def partitions_of(self, shards: Iterable[Shard]) -> list[Partition]:
        """Each file of a large shard on its own, and small shards together."""
        shards = [shard for shard in shards if shard.parts]
        most = Budget.of(None).partition_size(sum(shard.size for shard in shards))

        def fit(batch: list[Shard]) -> bool:
            return sum(each.size for each in batch) <= most

        small = [shard for shard in shards if len(shard.parts) == 1]
        names = [[part] for shard in shards if len(shard.parts) > 1 for part in shard.parts]
        names += [[each.parts[0] for each in batch] for batch in batched(small, fit)]
        return [tuple(self.folder / "results" / name for name in each) for each in names]

    def each_read(
        self, columns: Sequence[str], shards: Iterable[Shard] | None = None
    ) -> Iterator[pl.DataFrame]:
        """These columns of the results, or of some shards', a partition at a time."""
        partitions = self.partitions if shards is None else self.partitions_of(shards)
        return (self.read(partition, columns) for partition in partitions)

    def shards_unlike(self, other: "StoredRun") -> list[Shard]:
        """Those that the other run does not have, row for row."""
        hashed = self.is_published and other.is_published  # A draft's new files are not yet.

        def content(run: StoredRun, shard: Shard) -> tuple[str, ...]:
            parts = shard.parts if hashed else ()
            return shard.key, *(run.listing.outputs[f"results/{part}"] for part in parts)

        theirs = {content(other, shard) for shard in other.manifest.shards if shard.key}
        return [shard for shard in self.manifest.shards if content(self, shard) not in theirs]

    def beside(self, partition: Partition, table: str) -> list[Path]:
        """The files of `protections` or `tranches` for the same loans. There may be none."""
        names = (f"{table}/{path.name}" for path in partition)
        return [self.folder / name for name in names if name in self.listing.outputs]

    def sums(self, shard: Shard) -> dict[str, pl.DataFrame]:
        """A shard's exact sums. Only the release that stored them may read them."""
        self.require_intact(path := self.folder / shard.sums)
        packed = pl.read_ipc(path.read_bytes())
        return {each.name: each.item().struct.unnest() for each in packed}


def _table_of(name: str) -> str:
    folder = name.partition("/")[0]
    return folder if folder in PARTITIONED else name.removesuffix(".parquet")
