"""Take over the shards that an earlier run weighed from the very same files and rules."""

import hashlib
import os
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import islice
from pathlib import Path

import polars as pl

from sme_impact import data, flows, schemas, transforms
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import hard_link, write_parquet
from sme_impact.flows.messages import warn
from sme_impact.flows.run.datasets import Datasets
from sme_impact.flows.run.inputs import Inputs, described, digest, libraries
from sme_impact.flows.run.shards.storing import part_name
from sme_impact.flows.warehouse.runs.listing import all_runs
from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.flows.warehouse.verify import is_manifest_altered
from sme_impact.reports.wording import listed
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Shard
from sme_impact.schemas.outputs.tables import PARTITIONED

_MOST_RUNS = 10  # Of those that have some of the files. Each one's whole manifest is read.
_REJECTS = "rejects.parquet"


class Keys:
    """A shard's key is the hash of all that decides its rows."""

    def __init__(self, inputs: Inputs, datasets: Datasets) -> None:
        request = inputs.request
        rules, dates = request.rules.model_dump(mode="json"), (request.as_of, request.rules_date)
        self._common = digest(rules, dates, _our_code(), libraries())
        self._datasets = datasets
        self._sources = {
            name: digest(described(each.source), [file.sha256 for file in each.files])
            for name, each in inputs.sources.items()
        }

    def of(self, sources: Sequence[str], banks: Sequence[str], as_of: date | None) -> str:
        approaches = self._datasets.approaches(as_of)
        own = [self._sources.get(name) for name in sources], [approaches.get(b) for b in banks]
        return digest(self._common, own, as_of)


@cache
def _our_code() -> str:
    """Not the version's number, which stays the same as a checkout is updated."""
    folders = (each.__path__[0] for each in (data, flows, schemas, transforms))
    files = (Path(at, name) for top in folders for at, _, names in os.walk(top) for name in names)
    code = sorted(path.read_bytes() for path in files if path.suffix in (".py", ".toml"))
    return hashlib.sha256(b"".join(code)).hexdigest()


@dataclass(frozen=True)
class Reused:
    run: StoredRun
    shard: Shard

    @property
    def readings(self) -> dict[str, list[FileReading]]:
        """By source."""
        found = defaultdict(list)
        for each in self.run.manifest.inputs_of(self.shard):
            found[each.source["name"]].append(each.reading)
        return found

    def files(self, shard: Shard) -> dict[str, str]:
        """Its files in the earlier run, each with the name that it has as that `shard`."""
        names = {self.shard.sums: shard.sums} | {
            f"{table}/{old}": f"{table}/{new}"
            for table in PARTITIONED
            for old, new in zip(self.shard.parts, shard.parts, strict=True)
        }
        return {old: new for old, new in names.items() if old in self.run.listing.outputs}


def find_reusable(out: Path, inputs: Inputs, keys: Keys) -> list[Reused]:
    """The sound shards whose sources are all here, unchanged. No two share a bank or a source."""
    found: list[Reused] = []
    waiting = {name: each.files[0].sha256 for name, each in inputs.sources.items()}
    taken: set[str] = set()
    for run in islice(_runs_with(out, inputs, waiting.values()), _MOST_RUNS):
        same = [
            Reused(run, shard)
            for shard in run.manifest.shards
            if all(name in waiting for name in shard.sources)
            and taken.isdisjoint(shard.banks)
            and shard.key == keys.of(shard.sources, shard.banks, run.manifest.as_of)
        ]
        for each in _sound([each for each in same if _stands_alone(each, inputs)]):
            found.append(each)
            taken.update(each.shard.banks)
            for name in each.shard.sources:
                del waiting[name]
    return found


def _runs_with(out: Path, inputs: Inputs, hashes: Collection[str]) -> Iterator[StoredRun]:
    """The last first: those under these rules that kept a file with one of the `hashes`."""
    rules = inputs.request.rules
    wanted = rules.name, set(rules.overrides), inputs.request.rules_date
    for run in reversed(all_runs(out)):
        if not hashes:
            return
        with suppress(DamagedRun):
            listing = run.listing
            if (
                (listing.rules.name, set(listing.overrides), listing.rules_date) == wanted
                and not set(listing.outputs.values()).isdisjoint(hashes)
                and not is_manifest_altered(run)
            ):
                yield run


def _stands_alone(reused: Reused, inputs: Inputs) -> bool:
    """A file that names no bank took it from the rest of its run, which must then be the same."""
    return len(reused.shard.sources) == len(inputs.sources) or all(
        reading.bank_column or inputs.sources[name].source.beside
        for name, readings in reused.readings.items()
        for reading in readings
    )


def _sound(shards: Sequence[Reused]) -> Iterator[Reused]:
    files = [[*each.files(each.shard), _REJECTS] for each in shards]
    if shards:
        in_threads(shards[0].run.fault, list({name for own in files for name in own}))
    for each, names in zip(shards, files, strict=True):
        if name := next(filter(each.run.fault, names), None):
            warn(
                f"{each.run.folder / name} is {each.run.fault(name)}, so "
                f"{listed(each.shard.banks)} is not reused from there. Restore that file."
            )
        else:
            yield each


def copy_rejects(shards: Sequence[Reused], folder: Path) -> None:
    """Put their rejected rows with those of the new shards."""
    files: dict[StoredRun, list[str]] = defaultdict(list)
    for each in shards:
        files[each.run] += [reading.name for own in each.readings.values() for reading in own]
    for run, names in files.items():
        if run.manifest.rejected:
            rejects = run.scan(run.paths("rejects")).filter(pl.col("file").is_in(names))
            write_parquet(rejects.collect(), folder / f"{run.run_id}.parquet")


def take_over(reused: Reused, inputs: Inputs, draft: StoredRun) -> tuple[Shard, dict[str, str]]:
    """Link or copy a shard's files into the new run. Gives it as it is there, and their hashes."""
    number = min(inputs.sources[name].number for name in reused.shard.sources)
    parts = [part_name(number, place) for place in range(len(reused.shard.parts))]
    shard = reused.shard.model_copy(update={"number": number, "parts": parts})
    run, hashes = reused.run, {}
    for old, new in reused.files(shard).items():
        hashes[new] = run.listing.outputs[old]
        if not hard_link(run.folder / old, draft.folder / new, draft.readers):
            shutil.copyfile(run.folder / old, draft.folder / new)
    # The new run has its own copies of the inputs, which need not take space twice.
    earlier = [file for each in run.manifest.inputs_of(reused.shard) for file in each.files]
    sound = {file.sha256: run.folder / file.kept for file in earlier if not run.fault(file.kept)}
    for file in (file for name in shard.sources for file in inputs.sources[name].files):
        if file.sha256 in sound:
            hard_link(sound[file.sha256], draft.folder / file.kept, draft.readers)
    return shard, hashes
