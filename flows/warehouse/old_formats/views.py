"""The columns that DuckDB shows of a stored table, whichever release stored it."""

from collections.abc import Mapping
from typing import NamedTuple

from sme_impact.flows.duck import identifier
from sme_impact.flows.warehouse.old_formats.results import (
    has_approach_as_text,
    link_names_today,
    names_today,
)
from sme_impact.schemas.outputs.tables import TABLES

_APPROACH = (
    "CASE WHEN approach IS NOT NULL AND NOT list_contains(flags, 'assumed_approach')"
    " THEN approach_used END"
)


class ViewColumn(NamedTuple):
    name: str
    type: str
    sql: str

    @property
    def is_stored(self) -> bool:
        """Whether `sql` is just the name of a column of the files."""
        return self.sql.startswith('"')


def shared_view(table: str, stored: Mapping[str, str]) -> tuple[ViewColumn, ...]:
    """Under today's names, so that no run's carried text joins another's column of values."""
    names = {name: name for name in stored}
    if table == "results":
        names = names_today(list(stored))
    elif table == "protections":
        names = link_names_today(list(stored))
    columns = [ViewColumn(new, stored[old], identifier(old)) for old, new in names.items()]
    if has_approach_as_text(names):
        columns.append(ViewColumn("approach", "VARCHAR", _APPROACH))
    return tuple(columns)


def own_view(
    table: str, stored: Mapping[str, str]
) -> tuple[tuple[ViewColumn, ...], dict[str, str]]:
    """`shared_view`, and each stored name that it leaves free, with that column's comment."""
    shared = shared_view(table, stored)
    taken = {each.name.lower() for each in shared}
    today = {each.sql: each.name for each in shared}
    free = [name for name in stored if name.lower() not in taken]
    return (
        (*shared, *(ViewColumn(name, stored[name], identifier(name)) for name in free)),
        {name: f"The name under which this run stored {today[identifier(name)]}." for name in free},
    )


def comparable(
    table: str, stored: Mapping[str, str], repeated: Mapping[str, str]
) -> dict[str, str]:
    """What a repeat must agree with. A column that was carried then may be read now."""
    ours = TABLES[table].columns
    return {
        each.name: each.type
        for each in shared_view(table, stored)
        if each.is_stored and each.name != "flags" and (each.name in ours or each.name in repeated)
    }
