"""A table that Spark, Arrow or DuckDB wrote as many files, with columns in the folders' names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePath
from urllib.parse import unquote

import polars as pl

from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE, MALFORMED
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import Edited, EmptyFile, RawTable

_NUMBERED = re.compile(r"part[-.](\w-)?\d|0\d{5}_\d+$|(0000\d{4}|[0-9a-f]{32}-\d+)\.parquet$")
_COLUMN = re.compile(r"([^=]+)=(.*)")
_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")


def column_folders(path: PurePath) -> PurePath:
    """Those just above a file that are named like `bank_id=A`."""
    return PurePath(*[*takewhile(_COLUMN.fullmatch, path.parts[-2::-1])][::-1])


def is_one_of_many(path: PurePath) -> bool:
    in_folders = path.suffix == ".parquet" and bool(column_folders(path).parts)
    return in_folders or _NUMBERED.match(path.name) is not None


def open_many(
    files: Mapping[str, Path], spec: TableSpec, open_one: Callable[[Path, TableSpec], RawTable]
) -> RawTable:
    """`files` are by their paths in the table's folder. Lines run on from each to the next."""
    whole = RawTable("", [], [])
    opened: list[tuple[RawTable, dict[int, int], dict[int, str | None], int]] = []
    for name, path in files.items():
        named = (folder.partition("=") for folder in column_folders(PurePath(name)).parts)
        given = {unquote(key): None if text in _NULLS else unquote(text) for key, _, text in named}
        try:
            shown = f"{spec.name}/{name}" if len(files) > 1 else spec.name
            table = open_one(path, replace(spec, name=shown))
        except EmptyFile:
            continue
        given = {key: text for key, text in given.items() if key not in table.headers}
        places = _placed([*table.headers, *given], whole.headers)
        constants = dict(zip(places[len(table.headers) :], given.values(), strict=True))
        opened.append(
            (table, dict(enumerate(places[: len(table.headers)])), constants, whole.lines)
        )
        whole.lines += table.lines
        whole.titles += table.titles
        whole.warnings += [each for each in table.warnings if each not in whole.warnings]
        whole.formats |= {places[at]: text for at, text in table.formats.items()}
    if not opened:
        raise raw.no_header(spec)
    raw.limit_columns(spec.name, width := len(whole.headers))
    for table, moves, constants, before in opened:
        move = partial(_in_places, moves, constants, width, before)
        whole.parts += [Edited(part, move) for part in table.parts]
    # A place is of numbers only if every file says so.
    numbers = [
        {str(moves[int(place)]): dtype for place, dtype in table.numbers.items()}
        for table, moves, _, _ in opened
    ]
    whole.numbers = {
        place: raw.common_type([each[place] for each in numbers])
        for place in set(numbers[0]).intersection(*numbers)
    }
    form = opened[0][0].form
    whole.form = f"{form}, in {len(files):,} files" if len(files) > 1 else form
    return whole


def _placed(headers: list[str], known: list[str]) -> list[int]:
    """Where each header is among those `known`, to which new ones are added."""
    places: list[int] = []
    for header in headers:
        free = (at for at, other in enumerate(known) if other == header and at not in places)
        places.append(next(free, len(known)))
        if places[-1] == len(known):
            known.append(header)
    return places


def _in_places(
    moves: dict[int, int],
    constants: dict[int, str | None],
    width: int,
    lines_before: int,
    frame: pl.DataFrame,
) -> pl.DataFrame:
    """One file's rows, with their cells in the whole table's places."""
    columns = {str(place): pl.lit(None) for place in range(width)}
    columns |= {str(at): pl.lit(text, pl.String) for at, text in constants.items()}
    for old, new in moves.items():
        columns[str(new)] = pl.col(str(old))
        if AS_WRITTEN.format(old) in frame.columns:
            columns[AS_WRITTEN.format(new)] = pl.col(AS_WRITTEN.format(old))
    faults = [MALFORMED] if MALFORMED in frame.columns else []
    return frame.select(pl.col(LINE) + lines_before, *faults, **columns)
