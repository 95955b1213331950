"""`impact.duckdb`: views of the runs' Parquet files. It holds no figure, and can be rebuilt."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import duckdb
from filelock import FileLock

from sme_impact.flows.duck import Connection, connect, cursor, literal, scan
from sme_impact.flows.files import discard, scratch_folder, set_aside, sync
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.analyses import finish_interrupted
from sme_impact.flows.warehouse.dates.records import open_records
from sme_impact.flows.warehouse.runs.listing import all_runs
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.views import ALL_RUNS, create_analysis_views, create_views
from sme_impact.schemas.errors import SmeImpactError
from sme_impact.schemas.outputs.tables import RUNS

CATALOG = "impact.duckdb"
_STAMP = "SELECT comment FROM duckdb_tables() WHERE table_name = 'runs'"


def write_catalog(out: Path, *, only_analyses: bool = False) -> Path:
    """Build a new file and rename it over the old, which its readers keep until they close.

    With `only_analyses`, the views of the runs are taken from the old one if it is up to date.
    """
    out = out.resolve()
    catalog, new = out / CATALOG, out / f".{CATALOG}.unfinished"
    with FileLock(out / ".catalog.lock"):
        _remove(new)
        try:
            _build(new, out, only_analyses)
            sync(new)
            if catalog.exists() and not _is_ours(catalog):
                kept = set_aside(catalog)
                if _log_of(catalog).exists():
                    _log_of(catalog).rename(_log_of(kept))
            # The log of a client that wrote to the old file would be replayed into the new.
            _log_of(catalog).unlink(missing_ok=True)
            new.replace(catalog)
        except duckdb.Error as error:
            raise SmeImpactError(f"{catalog} cannot be written: {error}") from error
        except PermissionError:  # Windows lets nobody replace a file that is open.
            warn(f"{catalog} is out of date and cannot be replaced. Run `sme-impact catalog`.")
        finally:
            _remove(new)
    return catalog


def _build(new: Path, out: Path, only_analyses: bool) -> None:
    stamp = _stamp(all_runs(out))  # First, so that a run published meanwhile shows as a change.
    records = open_records(out)
    with _creating(new) as database:
        is_copied = only_analyses and _copy_if_current(out / CATALOG, database, stamp)
        with _connect(database) as connection:
            if is_copied:
                connection.execute("DROP SCHEMA analyses CASCADE; DROP SCHEMA outdated CASCADE")
            else:
                create_views(connection, records, records.latest)
            create_analysis_views(connection, records)
            connection.execute(f"COMMENT ON TABLE runs IS {literal(stamp)}; CHECKPOINT")


def _copy_if_current(catalog: Path, copy: Path, stamp: str) -> bool:
    """While it is open for reading, no analyst can be changing it."""
    with suppress(duckdb.Error), closing(connect(catalog, access_mode="READ_ONLY")) as connection:
        if connection.execute(_STAMP).fetchall() == [(stamp,)]:
            shutil.copyfile(catalog, copy)
            return True
    return False


@contextmanager
def _creating(database: Path) -> Iterator[Path]:
    if "?" in str(database):  # DuckDB takes it for a URL's query, and misplaces its log.
        with scratch_folder() as folder:
            yield folder / CATALOG
            shutil.copyfile(folder / CATALOG, database)
    else:
        yield database


def _connect(database: Path) -> Connection:
    # The oldest format, so that DuckDB 1.1 opens it too.
    return connect(database, threads=1, storage_compatibility_version="v1.0.0")


def _log_of(database: Path) -> Path:
    return database.with_name(f"{database.name}.wal")


def _remove(database: Path) -> None:
    for path in (database, _log_of(database)):
        discard(path)


def _is_ours(catalog: Path) -> bool:
    """By the words on each view of `history`. Its bytes can be read even while it is in use."""
    with catalog.open("rb") as file:
        return ALL_RUNS.encode() in file.read(2**27)


def mend_catalog(out: Path) -> None:
    """Rebuild the catalog if the folder has moved or changed, and if we may write there."""
    with suppress(OSError, SmeImpactError):
        if not (runs := all_runs(out)):
            if _is_ours(out / CATALOG):
                _remove(out / CATALOG)
        elif finish_interrupted(out) or not _bears(out / CATALOG, _stamp(runs)):
            write_catalog(out)


def _bears(catalog: Path, stamp: str) -> bool:
    try:
        with closing(connect(catalog, access_mode="READ_ONLY")) as connection:
            return connection.execute(_STAMP).fetchall() == [(stamp,)]
    except duckdb.Error as error:
        # DuckDB will not open a file that an analyst holds for writing, so look at its bytes.
        in_use = isinstance(error, duckdb.ConnectionException) or "lock on" in str(error)
        return in_use and stamp.encode() in catalog.read_bytes()


def _stamp(runs: Sequence[StoredRun]) -> str:
    last = runs[-1].folder if runs else "none"
    return f"{RUNS.meaning} Built by {version('sme-impact')} from {len(runs)}, up to {last}."


def column_types(files: Mapping[str, Path]) -> dict[str, dict[str, str]]:
    """Each stored table's columns as DuckDB sees them, for the manifest."""
    types = {}
    with cursor() as connection:
        for table, path in files.items():
            described = connection.execute(f"DESCRIBE FROM {scan([path])}").fetchall()
            types[table] = {name: kind for name, kind, *_ in described if name != "run_id"}
    return types
