"""From the files that were loaded to their shards, and from shards to partitions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import get_args

import polars as pl

from sme_impact.flows.execution.budget import CELL_BYTES, as_rows
from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.flows.intake.own_results import is_results
from sme_impact.schemas.inputs.reading import Holds
from sme_impact.transforms.shards.columns import unified
from sme_impact.transforms.shards.grouping import batched, sharing_banks

Files = Mapping[str, Sequence[ParsedFile]]  # By source.

# A shard's own files cost more than weighing so few rows. So a multitude of such shards are packed.
_TINY_ROWS, _MOST_TINY = 500, 64


@dataclass(frozen=True)
class NewShard:
    """One that this run weighs: see `Shard`. `carried` has one type for each of its own columns."""

    number: int
    sources: list[str]
    files: list[str]
    banks: list[str]
    carried: dict[Holds, dict[str, pl.DataType]]
    size: int
    bytes: int
    is_reusable: bool


def form_shards(files: Files, numbers: Mapping[str, int]) -> list[NewShard]:
    """`numbers` are those of the sources. Each file's plan takes its shard's carried types."""
    banks = {name: [b for each in own for b in each.reading.banks] for name, own in files.items()}
    return [_shard(group, files, numbers) for group in _packed(sharing_banks(banks), files)]


def _packed(groups: list[list[str]], files: Files) -> Iterator[list[str]]:
    """Only those with the same columns share a pack, so that none changes another's rows."""
    tiny = defaultdict(list)
    for group in groups:
        own = [each for name in group for each in files[name]]
        if sum(each.reading.rows for each in own) > _TINY_ROWS:
            yield group
        else:
            columns = [(each.reading.holds, *each.plan.carried.values()) for each in own]
            tiny[str(columns)].append(group)
    count = sum(map(len, tiny.values()))
    size = 1 if count <= _MOST_TINY else ceil(count / (_MOST_TINY / 4))
    for alike in tiny.values():
        for start in range(0, len(alike), size):
            yield [name for group in alike[start : start + size] for name in group]


def _shard(sources: list[str], files: Files, numbers: Mapping[str, int]) -> NewShard:
    own = [each for name in sources for each in files[name]]
    of_kind = {holds: [f for f in own if f.reading.holds == holds] for holds in get_args(Holds)}
    carried = {holds: _share_carried(each) for holds, each in of_kind.items()}
    loans, links = (sum(f.reading.rows for f in each) for each in of_kind.values())
    # Every row gets the carried columns of all the files.
    size = sum(part.size for each in own for part in each.parts)
    size = max(size, CELL_BYTES * len(carried["register"]) * (loans + links))
    return NewShard(
        number=min(numbers[name] for name in sources),
        sources=sources,
        files=[each.reading.name for each in own],
        banks=sorted({bank for each in own for bank in each.reading.banks}),
        carried=carried,
        size=as_rows(loans, links, size / max(1, loans + links)),
        bytes=size,
        # What must be given with a run's own results is asked anew each time: see given_back.py.
        is_reusable=not any(is_results(each.plan.layout) for each in own),
    )


def _share_carried(files: Sequence[ParsedFile]) -> dict[str, pl.DataType]:
    shared = unified((each for file in files for each in file.plan.carried.values()), pl.String())
    by_name = {name.lower(): (name, dtype) for name, dtype in shared.items()}
    for plan in (file.plan for file in files):
        plan.carried = {place: by_name[name.lower()] for place, (name, _) in plan.carried.items()}
    return shared


def plan_partitions(shards: Sequence[NewShard], most_rows: int) -> list[list[NewShard]]:
    """The shards in each partition. A large one has several in a row, and small ones share one."""

    def fit(batch: list[NewShard]) -> bool:
        columns = {
            (holds, name, dtype)
            for shard in batch
            for holds, own in shard.carried.items()
            for name, dtype in own.items()
        }
        has_one_type_each = len({each[:2] for each in columns}) == len(columns)
        rows = as_rows(sum(shard.size for shard in batch), 0, CELL_BYTES * len(columns))
        return has_one_type_each and rows <= most_rows

    small = sorted((s for s in shards if s.size <= most_rows), key=lambda s: str(s.carried))
    large = (shard for shard in shards if shard.size > most_rows)
    own = [[shard] for shard in large for _ in range(ceil(shard.size / most_rows))]
    return own + batched(small, fit)
