"""Parse a layout's text, and check it against a table's columns."""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from sme_impact.schemas.inputs.layout import AS_OF, OWN_KINDS, UNITS, Layout, unit_size
from sme_impact.schemas.table import Column, Columns
from sme_impact.transforms.intake.names import AnyPath

SUFFIX = ".layout.toml"


def own_layout(path: AnyPath) -> AnyPath:
    """Where a file's own layout belongs: loans.layout.toml for loans.csv and loans.csv.gz."""
    is_packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    unpacked = path.with_suffix("") if is_packed else path
    return path.with_name(unpacked.stem + SUFFIX)


def pasted(layout: Layout, lines: str) -> Layout:
    """The layout with these lines at its end."""
    content = layout.model_dump()
    content["rates"] |= {str(day): rates for day, rates in content.pop("rates_at").items()}
    return type(layout).model_validate(merged(content, tomllib.loads(lines)))


def parse_layout(text: str) -> dict[str, Any]:
    """A refusal's lines are pasted at the end, so a table may come twice. The later line wins."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        content: dict[str, Any] = {}
        above = ""  # Empty lines, so that a fault keeps its line's number.
        for table in re.split(r"(?m)^(?=[ \t]*\[)", text):
            content = merged(content, tomllib.loads(above + table))
            above += "\n" * table.count("\n")
        return content


def merged(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Table by table. Where both have a key, the later wins."""
    both = (key for key in later if isinstance(later[key], dict) and type(earlier.get(key)) is dict)
    return earlier | later | {key: merged(earlier[key], later[key]) for key in both}


def same_header(one: str, other: str) -> bool:
    """Only case and spaces may differ: "Exposure %" is not "Exposure"."""
    return one.casefold().split() == other.casefold().split()


def own_columns(layout: Layout, columns: Columns) -> Columns:
    """The user's own columns that a layout names or types."""
    names = [*(name for name, header in layout.columns.items() if header), *layout.types]
    return {
        name: Column(OWN_KINDS[layout.types.get(name, "text")], "The user's own.")
        for name in names
        if name not in columns
    }


def layout_faults(layout: Layout, ours: Columns) -> list[str]:
    own = own_columns(layout, ours)
    columns = ours | own
    faults = [
        f"{table}.{name}: no such column{did_you_mean(name, ours)}"
        for table in ("columns", "units", "values", "constants", "signs")
        for name in getattr(layout, table)
        if name not in columns
    ]
    faults += [
        f"when: no column {name}{did_you_mean(name, ours)}"
        for name in sorted(layout.stated - {*layout.constants, *(columns.keys() - {AS_OF})})
    ]
    faults += [
        f"columns.{name}: no such column{did_you_mean(name.lower(), ours)}. If it is one of your "
        "own, give it a type under [types]"
        for name in own
        if name not in layout.types and get_close_matches(name.lower(), ours, cutoff=0.8)
    ]
    faults += [
        f"types.{name}: only a column of your own can be given a type"
        for name, kind in layout.types.items()
        if name in ours and kind != ours[name].kind
    ]
    faults += [
        f"signs.{name}: this column has no sign"
        for name in layout.signs
        if name in columns and columns[name].kind not in UNITS
    ]
    for name, unit in layout.units.items():
        if name in columns and not unit_size(columns[name].kind, unit):
            allowed = UNITS.get(columns[name].kind)
            cure = f"choose among {', '.join(allowed)}" if allowed else "this column has no unit"
            faults.append(f'units.{name}: "{unit}" will not do; {cure}')
    return faults + [
        f"constants.{name}: it is also under [columns]; keep one of the two"
        for name in layout.constants
        if layout.columns.get(name) and name != AS_OF
    ]


def did_you_mean(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""
