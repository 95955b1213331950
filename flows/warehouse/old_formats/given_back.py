"""The results of an earlier release, given back as a register. See results.py for their columns."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from sme_impact.flows.warehouse.old_formats.twins import TWINNED
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.reading import Field, Plan
from sme_impact.schemas.inputs.register import CARRIED, OPTIONAL
from sme_impact.transforms.intake.doubts import Doubt, Unresolved, setting
from sme_impact.transforms.validation.cells import read_column
from sme_impact.transforms.validation.words import header_key


def sources(file: str, headers: Sequence[str], layout: Layout) -> dict[str, str]:
    """The headers that hold an input's value, where that is not the input's own name."""
    if {"rules_used", "as_of_used"}.isdisjoint(headers):  # Release 1.0.
        doubts = [
            Doubt(
                f"the release that made these results carried {name} unread, in its register's "
                "own units and currency.",
                (setting("columns", name, name, note='if in euros or fractions; or "", unread'),),
            )
            for name in OPTIONAL
            if name in headers and name not in layout.columns
        ]
        if doubts:
            raise Unresolved(file, doubts)
    return {name: f"{name}_used" for name in TWINNED if f"{name}_used" in headers}


def require_equal_twins(rows: pl.DataFrame, plan: Plan, named: Collection[str]) -> None:
    """Where NAME and NAME_used differ, nothing shows which of them was edited."""
    headers = {header_key(header): header for header, _ in plan.carried.values()}
    doubts = []
    for name in TWINNED:
        twin, header = f"{name}_used", headers.get(header_key(name))
        if header is None or name in named or plan.layout.columns.get(name) != twin:
            continue
        own = read_column(rows, name, replace(plan, fields={name: Field(CARRIED + header)}))
        values = own.values, rows[name]
        if OPTIONAL[name].kind == "amount":
            differs = ((values[0] - values[1]).abs() > 0.0051).fill_null(False)
            differs |= values[0].is_null() != values[1].is_null()
        else:
            differs = values[0].ne_missing(values[1])
        for unreadable in own.faults.values():
            differs |= unreadable
        if differs.any():
            line = rows["line"].filter(differs)[0]
            text = f'"{header}" and "{twin}" differ on line {line}. Name the one that counts.'
            note = f'the value as the run read it; or "{header}", if you edited that'
            doubts.append(Doubt(text, (setting("columns", name, twin, note=note),)))
    if doubts:
        raise Unresolved(plan.file, doubts)


def may_hide_protections(headers: Collection[str]) -> bool:
    """Release 1.1 did not say in its results which loans had protections from a file."""
    return "as_of_used" in headers and {"rules_used", "file_protections"}.isdisjoint(headers)
