"""The columns that a shard stores, and those that its run shows.

What a shard stores depends on its own files alone. It has all of our columns, but for UNDER_OWN if
none of its loans has an approach; then the columns that its files carry. A run shows what any of
its shards was given, under one name and type.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.inputs.register import CARRIED, OPTIONAL
from sme_impact.schemas.outputs.results import APPROACH_USED, OF_ACTUAL

Type = TypeVar("Type")

UNDER_OWN = APPROACH_USED | OF_ACTUAL
# A loan with no approach counts as SA: these of UNDER_OWN then repeat another column.
AS_UNDER_SA = {"ead_actual": "ead_sa", "rw_actual": "rw_sa", "rwa_actual": "rwa_sa"}
NO_APPROACH = "assumed_approach"  # The flag that says so. It comes first in a loan's `flags`.


def stored_names(headers: Iterable[str], columns: Iterable[str]) -> dict[str, str]:
    """A carried column keeps its header, behind `input_` if one of our `columns` has it.

    DuckDB ignores the case of names, so `RWA_SA` would hide `rwa_sa` too.
    """
    names = {header: header for header in headers}
    ours = {*columns, "run_id"}
    taken = ours | {header.lower() for header in names}
    for header in names:
        if header.lower() in ours:
            while names[header].lower() in taken:
                names[header] = f"input_{names[header]}"
            taken.add(names[header].lower())
    return names


def as_stored(
    rows: pl.DataFrame, ours: Sequence[str], carried: Mapping[str, pl.DataType]
) -> pl.DataFrame:
    """Our columns, then a shard's `carried` ones, of which these rows may lack some."""
    present = {cells.name: cells for cells in rows}
    stored = {name: present[name] for name in ours}
    if NO_APPROACH in present and present[NO_APPROACH].all():
        stored = {name: cells for name, cells in stored.items() if name not in UNDER_OWN}
        stored["flags"] = stored["flags"].list.slice(1)
    for header, name in stored_names(carried, ours).items():
        cells = present.get(CARRIED + header, pl.Series().clear(rows.height))
        stored[name] = cells.cast(carried[header])
    return pl.DataFrame(stored)


def unified(columns: Iterable[tuple[str, Type]], text: Type) -> dict[str, Type]:
    """Files may spell a header differently, or type it differently: then it is `text`."""
    found: dict[str, tuple[str, Type]] = {}
    for name, kind in columns:
        spelling, first = found.setdefault(name.lower(), (name, kind))
        if first != kind:
            found[name.lower()] = spelling, text
    return dict(found.values())


def not_given(readings: Sequence[FileReading], *, actual: bool) -> set[str]:
    """The columns of `results` that a run of these files does not show."""
    registers = [each for each in readings if each.holds == "register"]
    hidden = set(OPTIONAL) - {column.column for each in registers for column in each.columns}
    if len(registers) == len(readings):
        hidden.add("file_protections")
    return hidden if actual else hidden | set(UNDER_OWN)


def as_shown(
    stored: pl.LazyFrame, names: Sequence[str], carried: Mapping[str, pl.DataType], *, actual: bool
) -> pl.LazyFrame:
    """One file's rows, with these of its run's columns.

    `carried` has the run's type of those that differ between files. `actual` says that the rows
    are results, in a run that shows UNDER_OWN.
    """
    types = stored.collect_schema()
    if actual and "approach_used" not in types:
        stored = stored.with_columns(
            **{name: pl.col(same) for name, same in AS_UNDER_SA.items()},
            approach_used=pl.lit("sa"),
            el_actual=pl.lit(None, pl.Float64),
            flags=pl.concat_list(pl.lit([NO_APPROACH], types["flags"]), "flags"),
        )
        types = stored.collect_schema()
    # By place, since a name such as `^.*$` would be a pattern.
    found = {name.lower(): (pl.nth(at), own) for at, (name, own) in enumerate(types.items())}

    def shown(name: str) -> pl.Expr:
        if name.lower() not in found:
            return pl.repeat(None, pl.len(), dtype=carried[name])
        cells, own = found[name.lower()]
        return cells if carried.get(name, own) == own else _as_text(cells, own)

    return stored.select(shown(name).alias(name) for name in names)


def _as_text(cells: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if not (dtype.is_nested() or dtype in (pl.Binary, pl.Duration)):
        return cells.cast(pl.String)

    def written(values: pl.Series) -> pl.Series:  # Polars has no cast for these.
        return pl.Series([None if v is None else str(v) for v in values.to_list()], dtype=pl.String)

    return cells.map_batches(written, pl.String)
