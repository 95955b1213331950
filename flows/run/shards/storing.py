"""A shard's files in its run's folder, and what the manifest says of their columns."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.files import parquet_files, replacing, scan_parquet, write_parquet
from sme_impact.flows.run.shards.planning import NewShard
from sme_impact.flows.warehouse.catalog import column_types
from sme_impact.schemas.outputs.manifest import Shard, Variant
from sme_impact.schemas.outputs.tables import PARTITIONED, TABLES
from sme_impact.transforms.shards.columns import UNDER_OWN, unified
from sme_impact.transforms.summaries.sums import Sums, by_shard


def part_name(shard: int, place: int) -> str:
    """`place` counts the shard's partitions."""
    return f"part-{shard:05}-{place:03}.parquet"


def store_part(folder: Path, scratch: Path, table: str, part: str, rows: pl.DataFrame) -> None:
    """Rejects wait in `scratch`, to be sorted into one list."""
    write_parquet(rows, (folder if table in PARTITIONED else scratch) / table / part)


def store_shards(
    new: Sequence[NewShard], keys: Sequence[str], sums: Sums, folder: Path
) -> list[Shard]:
    """Add their exact sums to the parts that were stored as they were weighed."""
    of_bank = {bank: shard.number for shard in new for bank in shard.banks}
    of_file = {file: shard.number for shard in new for file in shard.files}
    packed = by_shard(sums, of_bank, of_file).partition_by("shard", as_dict=True, include_key=False)
    stored = [path.name for path in parquet_files(folder / "results")]
    shards = [
        Shard(
            number=each.number,
            key=key,
            weighed_in=folder.name,
            sources=each.sources,
            banks=each.banks,
            size=each.size,
            parts=[name for name in stored if name.startswith(f"part-{each.number:05}-")],
        )
        for each, key in zip(new, keys, strict=True)
    ]
    for shard in shards:  # `StoredRun.sums` reads them.
        with replacing(folder / shard.sums) as unfinished:
            content = packed[shard.number,].write_ipc(None, compression="zstd")
            unfinished.write_bytes(content.getbuffer())
    return shards


def empty(table: str) -> pl.DataFrame:
    return pl.DataFrame(schema={name: each.dtype for name, each in TABLES[table].columns.items()})


def describe_tables(
    folder: Path, hidden: Collection[str]
) -> tuple[dict[str, dict[str, str]], dict[str, list[Variant]]]:
    """The manifest's `columns` and `variants`. The run does not show the `hidden` of `results`."""
    small = (name for name in TABLES if name not in PARTITIONED)
    columns, variants = column_types({name: folder / f"{name}.parquet" for name in small}), {}
    for table in PARTITIONED:
        if not (paths := parquet_files(folder / table)):
            paths = [folder / table / "empty.parquet"]
            write_parquet(empty(table), paths[0])
        columns[table], own = _describe(table, _alike(paths), hidden if table == "results" else ())
        if own:
            variants[table] = own
    return {name: columns[name] for name in TABLES}, variants


def _alike(paths: Iterable[Path]) -> list[list[Path]]:
    groups = defaultdict(list)
    for path in paths:
        groups[str(scan_parquet(path).collect_schema())].append(path)
    return list(groups.values())


def _describe(
    table: str, groups: Sequence[Sequence[Path]], hidden: Collection[str]
) -> tuple[dict[str, str], list[Variant]]:
    ours = TABLES[table].columns
    stored = list(column_types({str(paths[0]): paths[0] for paths in groups}).values())
    # The banks file may give approaches to none of the run's banks, and then no file has these.
    of_ours = dict.fromkeys(UNDER_OWN, "DOUBLE") | {"approach_used": "VARCHAR"} | stored[0]
    shown = {name: of_ours[name] for name in ours if name not in hidden}
    carried = (each for types in stored for each in types.items() if each[0] not in ours)
    shown |= unified(carried, "VARCHAR")
    if all(shown.items() <= types.items() for types in stored):
        return shown, []
    return shown, [
        Variant(
            files=[f"{table}/{path.name}" for path in paths],
            columns={name: types[name] for name in types if name not in ours or name in UNDER_OWN},
        )
        for paths, types in zip(groups, stored, strict=True)
    ]
