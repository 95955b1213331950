"""Tables whose columns have types: Parquet, Arrow, a DuckDB file, a frame in memory."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from pathlib import Path

import duckdb
import polars as pl

from sme_impact.flows.duck import connect, cursor, file_literal, identifier, literal
from sme_impact.flows.execution.budget import CELL_BYTES, narrowed
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec, quoted
from sme_impact.transforms.intake.raw import RawTable

# Columns of any other type are read as text.
_PLAIN_TYPE = re.compile(
    r"VARCHAR|BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\)"
    r"|DATE|TIMESTAMP.*[^\]]|TIMESTAMP"
)
_POLARS_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


@contextmanager
def _reading(name: str, form: str) -> Iterator[duckdb.DuckDBPyConnection]:
    try:
        with cursor() if form == "Parquet" else connect() as duck:
            yield duck
    except (duckdb.Error, pl.exceptions.ComputeError) as error:
        cause = str(error).splitlines()[0]
        raise DataRefused(
            f"{name} is a truncated or damaged {form} file. Ask for it again. ({cause})"
        ) from error


def _selection(types: Sequence[object]) -> list[str]:
    """For each place, the SQL that selects it."""
    return [
        f'{_plain(f"#{place + 1}", str(kind))} AS "{place}"' for place, kind in enumerate(types)
    ]


def _plain(cell: str, kind: str) -> str:
    if kind == "BLOB":  # Hive and Impala store text so.
        return f"coalesce(try(decode({cell})), {cell}::VARCHAR)"
    return cell if _PLAIN_TYPE.fullmatch(kind) else f"{cell}::VARCHAR"


def _time_zones(path: Path, types: Sequence[object]) -> dict[str, str]:
    """DuckDB gives each moment in this machine's zone. Only Arrow's note has the file's own."""
    zoned = [at for at, kind in enumerate(types) if str(kind).endswith("WITH TIME ZONE")]
    if not zoned:
        return {}
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.read_schema(file).types
    return {str(place): getattr(stored[place], "tz", None) or "UTC" for place in zoned}


def open_parquet(path: Path, spec: TableSpec, max_rows: int) -> RawTable:
    file = file_literal(path)
    with _reading(spec.name, "Parquet") as duck:
        table = duck.sql(f"FROM read_parquet({file}, hive_partitioning = false)")
        headers, types = table.columns, table.types
        raw.limit_columns(spec.name, len(headers))
        selection, zones = ", ".join(_selection(types)), _time_zones(path, types)
        dtypes = pl.DataFrame(table.select(selection).limit(0)).dtypes
        groups = duck.sql(
            f"SELECT any_value(row_group_num_rows), sum(total_uncompressed_size)"
            f" FROM parquet_metadata({file}) GROUP BY row_group_id ORDER BY row_group_id"
        ).fetchall()
        stored = duck.sql(f"SELECT name FROM parquet_schema({file})").fetchall()
    if len(stored) == len(headers) + 1:  # DuckDB renames `Drawn` beside `drawn`, hiding a rival.
        headers = [name for (name,) in stored[1:]]
    by_polars = _agreed(path, dtypes)
    text = max((size / rows for rows, size in groups if rows), default=0)
    max_rows = narrowed(max_rows, CELL_BYTES * len(headers) + text)
    parts = [
        ParquetRows(path, spec.name, selection, start, end - start, zones, by_polars)
        for start, end in pairwise(_cuts([rows for rows, _ in groups], max_rows))
    ]
    return RawTable(
        "Parquet",
        raw.tidy(headers),
        [*parts],
        numbers={place: dtypes[int(place)] for place in zones},
        head=replace(parts[0], rows=min(parts[0].rows, raw.HEAD_ROWS)) if parts else None,
        lines=sum(part.rows for part in parts),
    )


def _agreed(path: Path, dtypes: Sequence[pl.DataType]) -> dict[str, pl.Expr]:
    """Each place as Polars selects it, unless it would read any column otherwise than DuckDB."""

    def alike(own: pl.DataType, wanted: pl.DataType) -> bool:
        if isinstance(own, pl.Datetime):
            return own.time_zone is None and wanted in (pl.Datetime("us"), own)
        return wanted == (pl.String if own in (pl.Categorical, pl.Enum) else own)

    with suppress(*_POLARS_FAULTS, ValueError):
        if all(starmap(alike, zip(_scan(path).collect_schema().dtypes(), dtypes, strict=True))):
            return {str(place): pl.nth(place).cast(dtype) for place, dtype in enumerate(dtypes)}
    return {}


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _cuts(groups: Sequence[int], max_rows: int) -> list[int]:
    """Between row groups where they are small enough, since one that is cut is decoded twice."""
    cuts, start = [0], 0
    for rows in groups:
        if start > cuts[-1] and start + rows - cuts[-1] > max_rows:
            cuts.append(start)
        shares = math.ceil(rows / max_rows)
        cuts += [start + rows * share // shares for share in range(1, shares)]
        start += rows
    return [*cuts, start] if start else []


@dataclass(frozen=True)
class ParquetRows:
    """DuckDB reads any type, and names any fault. Polars is four times as fast on plain ones."""

    path: Path
    name: str
    selection: str
    start: int
    rows: int
    zones: dict[str, str]
    by_polars: dict[str, pl.Expr]
    cheap = True

    def read(self) -> pl.DataFrame:
        frame = None
        if self.by_polars:
            with suppress(*_POLARS_FAULTS):
                rows = _scan(self.path).slice(self.start, self.rows)
                frame = rows.select(**self.by_polars).collect()
        if frame is None or frame.height != self.rows:
            frame = self._by_duckdb()
        return raw.numbered(frame.rechunk(), self.start + 1)

    def _by_duckdb(self) -> pl.DataFrame:
        query = f"""
            SELECT {self.selection}
            FROM read_parquet({file_literal(self.path)}, hive_partitioning = false)
            WHERE file_row_number >= {self.start} AND file_row_number < {self.start + self.rows}
        """
        with _reading(self.name, "Parquet") as duck:
            frame = pl.DataFrame(duck.sql(query))
        if frame.height != self.rows:
            raise DataRefused(f"{self.name}: rename its column file_row_number, which DuckDB uses.")
        return frame.with_columns(_in_zone(frame[at], zone) for at, zone in self.zones.items())


def _in_zone(moments: pl.Series, zone: str) -> pl.Series:
    if offset := re.fullmatch(r"([-+])(\d\d):00", zone):  # These names count westward.
        zone = f"Etc/GMT{-int(offset[1] + offset[2]):+d}"
    try:
        return moments.dt.convert_time_zone(zone)
    except pl.exceptions.ComputeError:  # A zone with no name. The hour will raise a doubt.
        return moments.dt.convert_time_zone("UTC")


def open_arrow(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    """A Feather file, or a stream."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    copy, size = scratch_file(scratch, ".parquet"), 0
    try:
        with pa.OSFile(str(path)) as file:
            is_file = file.read(6) == b"ARROW1"
            file.seek(0)
            if is_file:
                reader = pa.ipc.open_file(file)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            else:
                batches = reader = pa.ipc.open_stream(file)
            with pq.ParquetWriter(copy, reader.schema) as writer:
                for batch in batches:
                    raw.limit_unpacked(spec.name, size := size + batch.nbytes, file.size())
                    writer.write_batch(batch)
    except (pa.ArrowException, OSError) as error:
        raise DataRefused(
            f"{spec.name} is a truncated or damaged Arrow file. Ask for it again. ({error})"
        ) from error
    return replace(open_parquet(copy, spec, max_rows), form="Arrow file")


def open_duckdb(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    """Tables only: a view could read any file on this machine."""
    copy = scratch_file(scratch, ".parquet")
    with _reading(spec.name, "DuckDB") as duck:
        duck.execute(f"ATTACH {literal(path)} AS sent (READ_ONLY, TYPE duckdb)")
        listing = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'sent'"
        tables = {
            table if schema == "main" else f"{schema}.{table}": (
                f"sent.{identifier(schema)}.{identifier(table)}"
            )
            for schema, table in duck.sql(listing).fetchall()
        }
        headers = {name: duck.sql(f"FROM {table}").columns for name, table in tables.items()}
        chosen = choose(headers, spec, "table")
        duck.execute(f"COPY (FROM {tables[chosen]}) TO {literal(copy)} (FORMAT parquet)")
    table = open_parquet(copy, spec, max_rows)
    table.form = f'DuckDB file, table "{chosen}"'
    table.warnings = unread(list(tables), chosen, "table")
    return table


def choose(headers: dict[str, list[str]], spec: TableSpec, noun: str) -> str:
    """Which of a workbook's sheets, or a database's tables, to read."""
    if not headers:
        raise DataRefused(f"{spec.name} is empty: it has no {noun} with anything in it.")
    scores = {name: spec.score(cells) for name, cells in headers.items()}
    if (named := spec.layout.file.sheet) is not None:
        fitting = [name for name in headers if name.strip().lower() == named.strip().lower()]
        doubt = f'there is no {noun} "{named}" with anything in it. It has: {quoted([*headers])}.'
    else:
        fitting = [name for name in headers if scores[name][0]]
        # A list of the columns' meanings names just one of them on a row.
        fitting = [name for name in fitting if scores[name][1] > 1] or fitting
        fitting = fitting or [max(headers, key=scores.__getitem__)]
        doubt = f"{len(fitting)} {noun}s could be the one to read: {quoted(fitting)}."
    if len(fitting) != 1:
        raise unresolved(
            spec.name, doubt, setting("file", "sheet", *(fitting or [*headers])[:5], is_open=True)
        )
    return fitting[0]


def unread(names: list[str], chosen: str, noun: str) -> list[str]:
    others = [name for name in names if name != chosen]
    return [f'Only {noun} "{chosen}" was read, not {quoted(others)}.'] if others else []


def open_frame(frame: pl.DataFrame, spec: TableSpec) -> RawTable:
    raw.limit_columns(spec.name, frame.width)
    placed = pl.DataFrame([cells.alias(str(place)) for place, cells in enumerate(frame)])
    placed = placed.with_columns(pl.selectors.by_dtype(pl.Null).cast(pl.String))
    return RawTable(
        "table in memory", raw.tidy(frame.columns), [raw.Ready(raw.numbered(placed, 1).clone)]
    )
