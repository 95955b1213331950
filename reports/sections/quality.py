"""Data quality: where every row went, and how much rests on assumptions."""

import re

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Report, Section, all_of, headings
from sme_impact.reports.kinds import COUNT, EUROS, PERCENT, TEXT, Kind
from sme_impact.reports.wording import capitalised, counted, euros
from sme_impact.schemas.rules.figures import HIGHEST_WEIGHT
from sme_impact.transforms.summaries.portfolio import exposure_by_flag

_UNFOLDED = 15


def _flag_name(flag: str) -> str:
    words = flag.replace("irb_a", "IRB-A").replace("_", " ")
    words = re.sub(r"\b(pd|lgd|ccf|elbe|oecd|scra)\b", lambda found: found[0].upper(), words)
    return capitalised(words)


_FLAG = Kind(_flag_name, terminal=str)


def section(report: Report) -> Section:
    manifest = report.manifest
    rows = manifest.rows
    registers = counted(len(manifest.registers), "register")
    aside = f", {rows.set_aside:,} set aside (such as a total)" if rows.set_aside else ""
    blocks: list[Block] = [
        f"{counted(int(rows.read), 'row')} read from {registers}: "
        f"{rows.accepted:,} accepted{aside} and {f'{rows.rejected:,}' if rows.rejected else 'none'}"
        " rejected. A faulty row is rejected, never repaired."
    ]
    if chosen := manifest.set_aside_by_layouts:
        drawn = euros(sum(row.drawn or 0 for row in chosen))
        blocks.append(f"Layouts set aside exposures of {drawn}, which no figure includes.")
    if len(manifest.inputs) > 1:
        blocks.append(_files(report))
    if manifest.rejected:
        blocks.append(causes_table(report.tables["reject_causes"]))
    blocks.append(_assumptions(report.tables["assumptions"]))
    if manifest.warnings:
        warnings = pl.DataFrame({"warning": manifest.warnings})
        columns = {"warning": ("The run said", TEXT)}
        blocks.append(Grid("Warnings", warnings, columns, folded=warnings.height > _UNFOLDED))
    return Section("Data quality", blocks)


def _files(report: Report) -> Grid:
    files = pl.DataFrame(
        {
            "file": each.name,
            **each.reconciliation.rows.model_dump(),
            "drawn": float(each.reconciliation.drawn.accepted),
        }
        for each in report.manifest.inputs
    )
    counts = all_of(COUNT, read="Rows read", accepted="Accepted", rejected="Rejected")
    columns = headings(
        "file", **counts, set_aside=("Set aside", COUNT), drawn=("Amount accepted", EUROS)
    )
    return Grid("Rows by file", files, columns, folded=files.height > _UNFOLDED)


def causes_table(causes: pl.DataFrame) -> Grid:
    causes = causes.with_columns(
        first_case=pl.format("{}, line {}: {}", "file", "line", "reason"),
        cause=pl.concat_str("field", "code", separator=": ", ignore_nulls=True),
    )
    columns = headings("cause", "rows", drawn=("Amount, unsigned", EUROS)) | headings("first_case")
    note = "A row counts under its first fault. A run's rejects.csv lists every rejected row."
    return Grid("Rejects by cause", causes, columns, note, folded=causes.height > _UNFOLDED)


def assumptions_table(assumptions: pl.DataFrame) -> Grid:
    columns = {"flag": ("Flag", _FLAG), **headings("exposure", "share", "meaning")}
    note = "Shares of the whole register. A loan may rest on several, so they do not add up."
    title, flags = "Exposure that rests on each assumption", exposure_by_flag(assumptions)
    if float(flags["exposure"].sum()) < float(assumptions["exposure"].sum()) - 0.01:
        note += " Each counts only where it can move a loan under its own approach."
    if funds := float(flags.filter(flag="no_fund_weight")["exposure"].sum()):
        note += f" At 1,250%, the funds with no weight add {euros(HIGHEST_WEIGHT * funds)} of RWA."
    return Grid(title, flags, columns, note, "Exposure on assumptions")


def _assumptions(assumptions: pl.DataFrame) -> Block:
    table = assumptions_table(assumptions)
    if table.frame.is_empty():
        return "No exposure rests on an assumption of the rule set."
    return Chart(
        Bars(table.frame, "flag", "share", PERCENT, "Share of exposure", names=_FLAG), table
    )
