"""JSON Lines, or an array of objects. Any object may bring a new key, so all are looked at."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import polars as pl

from sme_impact.flows.duck import cursor, file_literal, literal
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.flows.intake.formats.text_files import TextPart, cut, last_line
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE, MALFORMED
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import RawTable
from sme_impact.transforms.validation.numbers import typed_cells

_NUMBERS = {"BIGINT": pl.Int64(), "UBIGINT": pl.Int64(), "DOUBLE": pl.Float64()}
_SOUND = """CASE WHEN json_valid(text) AND text LIKE '{%' THEN text END"""


def is_array(head: bytes) -> bool:
    """Whatever the encoding: in UTF-16, every other byte of these signs is 0."""
    signs = head[:4000].translate(None, b"\0\xef\xbb\xbf\xff\xfe \t\r\n")
    return signs.startswith((b'[{"', b"[{}")) or signs == b"[]"


def open_json_array(path: Path, spec: TableSpec, scratch: Path, max_rows: int) -> RawTable:
    """It is copied to an object a line, with every digit. So a row's `line` is its number."""
    copy, fault = scratch_file(scratch, ".jsonl"), None
    try:
        with cursor() as duck:
            duck.execute(f"""
                COPY (
                    SELECT replace(replace(json, chr(10), ' '), chr(13), ' ')
                    FROM read_json_objects({file_literal(path)}, format = 'array',
                        compression = 'uncompressed', hive_partitioning = false)
                ) TO {literal(copy)} (FORMAT csv, HEADER false, QUOTE '', ESCAPE '')
            """)
    except duckdb.InvalidInputException as error:
        fault = str(error).splitlines()[0].rpartition('", ')[2].strip()
    with path.open("rb") as file:  # DuckDB passes an array that was cut just after a comma.
        file.seek(max(0, path.stat().st_size - 4000))
        if not file.read().rstrip().endswith(b"]"):
            fault = "it has no closing bracket"
    if fault:
        raise DataRefused(
            f"{spec.name} is truncated, or is not valid JSON. Ask for the file again. ({fault})"
        )
    if not copy.stat().st_size:
        raise raw.EmptyFile(f"{spec.name} is an empty JSON array. Ask for the file again.")
    return replace(open_json_lines(copy, spec, max_rows), form="JSON array")


def open_json_lines(path: Path, spec: TableSpec, max_rows: int) -> RawTable:
    text_parts = cut(path, spec.name, start=0, line=1, rows=min(max_rows, 100_000))
    kinds: dict[str, set[str]] = {}
    exact = True  # Whether all whole numbers are short enough to keep their digits as numbers.
    for text_part in text_parts:
        exact = exact and not re.search(rb":\s*-?\d{16}", text_part.bytes())
        for key, kind in _keys(text_part):
            kinds.setdefault(key, set()).update({kind} - {"NULL"})
        raw.limit_columns(spec.name, len(kinds))
    if not kinds:
        raise DataRefused(f"{spec.name} is not JSON Lines: no line of it is a whole object.")
    if (
        not text_parts[-1].bytes().endswith(b"\n")
        and _select(text_parts[-1], f"{_SOUND} IS NULL")[-1, 1]
    ):
        raise DataRefused(
            f"{spec.name} looks truncated: it stops in the middle of line "
            f"{last_line(text_parts)}. Ask for the file again."
        )
    headers = raw.tidy(list(kinds))
    figures, unchanged = tuple(spec.figures(headers)), tuple(spec.unchanged(headers))
    return RawTable(
        form="JSON Lines",
        headers=headers,
        parts=[_Objects(text_part, tuple(kinds), figures, unchanged) for text_part in text_parts],
        lines=last_line(text_parts),
        head=_Objects(_first_lines(text_parts[0]), tuple(kinds), (), ()),
        numbers={
            str(place): pl.Float64() if "DOUBLE" in seen else pl.Int64()
            for place, seen in enumerate(kinds.values())
            if exact
            and seen
            and seen <= set(_NUMBERS)
            and (place not in figures or place in unchanged)
        },
    )


def _first_lines(text_part: TextPart) -> TextPart:
    start = replace(text_part, size=min(text_part.size, 1 << 16))
    return replace(start, size=start.bytes().rfind(b"\n") + 1 or text_part.size)


def _lines(text_part: TextPart) -> pl.DataFrame:
    texts = pl.Series("text", text_part.bytes().splitlines()).cast(pl.String)
    lines = texts.str.strip_chars("\ufeff \t").to_frame().with_row_index(LINE, text_part.line)
    return lines.filter(pl.col("text") != "").with_columns(pl.col(LINE).cast(pl.Int64))


def _select(text_part: TextPart, expressions: str) -> pl.DataFrame:
    with cursor() as duck:
        duck.register("lines", _lines(text_part).to_arrow())
        return pl.DataFrame(duck.sql(f"SELECT line, {expressions} FROM lines"))


def _keys(text_part: TextPart) -> list[tuple[str, str]]:
    """Each key, in the order met, with each type that it has."""
    # Not `json_structure`, which is as deep as the line: Python cannot parse one of any depth.
    both = f"to_json([json_keys({_SOUND}), json_type({_SOUND}, '$.*')])"
    shapes = _select(text_part, f"{both} AS shape")["shape"].unique(maintain_order=True)
    return [
        pair
        for keys, kinds in map(json.loads, shapes)
        for pair in zip(keys or (), kinds or (), strict=True)
    ]


@dataclass(frozen=True)
class _Objects:
    text_part: TextPart
    keys: tuple[str, ...]
    figures: tuple[int, ...]
    unchanged: tuple[int, ...]
    cheap = False

    def read(self) -> pl.DataFrame:
        pointers = [literal("/" + key.replace("~", "~0").replace("/", "~1")) for key in self.keys]
        numeric = [pointers[place] for place in self.figures] or pointers[:1]
        found = _select(
            self.text_part,
            f"""json_extract_string({_SOUND}, [{", ".join(pointers)}]) AS cells,
                json_type({_SOUND}, [{", ".join(numeric)}]) AS kinds,
                json_keys({_SOUND}) AS keys""",
        )
        cells = [pl.col("cells").list.get(at).alias(str(at)) for at in range(len(self.keys))]
        cells += [cells[place].alias(AS_WRITTEN.format(place)) for place in self.unchanged]
        for order, place in enumerate(self.figures):
            is_double = pl.col("kinds").list.get(order) == "DOUBLE"
            cells[place] = (
                pl.when(is_double).then(typed_cells(cells[place])).otherwise(cells[place])
            ).alias(str(place))
        keys = pl.col("keys")
        fault = (
            pl.when(keys.is_null())
            .then(pl.lit("the line is not a JSON object"))
            .when(keys.list.n_unique() < keys.list.len())
            .then(pl.lit("the object has the same key twice"))
        )
        return raw.without_empty_rows(found.select(LINE, *cells, fault.alias(MALFORMED)))
