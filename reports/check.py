"""What `check` says: how each file was read, and what a run would make of it."""

from collections.abc import Iterator

import polars as pl

from sme_impact.reports.blocks import Block, Table
from sme_impact.reports.kinds import CENTS, COUNT, LINE, TEXT, in_cents
from sme_impact.reports.run_summary import reservations
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.findings import Findings
from sme_impact.schemas.outputs.manifest import Reconciliation

_MOST_SHOWN = 20
_READ = {name: (name.capitalize(), TEXT) for name in ("column", "header", "how")}
_CAUSES = {
    "field": ("Field", TEXT),
    "code": ("Code", TEXT),
    "rows": ("Rows", COUNT),
    "line": ("First line", LINE),
    "reason": ("Reason", TEXT),
}


def columns_read(findings: Findings) -> pl.DataFrame:
    """A row for each column of each file."""
    rows = [
        {"file": reading.name, **column.model_dump()}
        for reading in findings.readings
        for column in reading.columns
    ]
    names = ("file", "header", "column", "unit", "how")
    return pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String))


def check_summary(findings: Findings) -> Iterator[Block]:
    columns, causes = columns_read(findings), findings.tables["reject_causes"]
    for reading in findings.readings:
        read = columns.filter(file=reading.name).drop_nulls("column")
        yield Table(f"{reading.name}: {reading.form}", read, _READ)
        yield from _remarks(reading)
        yield _control_totals(findings.reconciliations[reading.name])
        yield Table("Rejects by cause", causes.filter(file=reading.name), _CAUSES)
    yield f"Reference date: {findings.as_of or 'none'}."
    if findings.rows.accepted:
        yield from reservations(findings.tables)


def _remarks(reading: FileReading) -> Iterator[str]:
    if carried := [f'"{each.header}"' for each in reading.columns if each.column is None]:
        yield f"Carried into the results, unread: {', '.join(carried)}."
    if reading.generated_ids:
        yield "There is no exposure_id, so equal rows count as different loans."
    for row in reading.set_aside[:_MOST_SHOWN]:
        more = f" and {row.rows - 1:,} more" if row.rows > 1 else ""
        yield f"Set aside: line {row.line}{more} ({row.reason})."
    if rest := sum(row.rows for row in reading.set_aside[_MOST_SHOWN:]):
        yield f"Set aside: {rest:,} more."


def _control_totals(totals: Reconciliation) -> Table:
    frame = pl.DataFrame(
        {"fate": fate.replace("_", " "), "rows": int(rows), "drawn": float(drawn)}
        for (fate, rows), (_, drawn) in zip(totals.rows, totals.drawn, strict=True)
    )
    columns = {
        "fate": ("", TEXT),
        "rows": ("Rows", COUNT),
        "drawn": ("Drawn, in euros", in_cents(CENTS)),
    }
    return Table("Control totals", frame, columns)
