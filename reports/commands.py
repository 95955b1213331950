"""What `run`, `study` and `check` say when they end, for a supervisor to read."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from sme_impact.reports.blocks import Block, Grid, Report, headings
from sme_impact.reports.kinds import CENTS, POINTS, in_cents, segment_name
from sme_impact.reports.sections import cover
from sme_impact.reports.sections.quality import assumptions_table, causes_table
from sme_impact.reports.sections.study import INFERRED, SYNTHETIC, beside_published
from sme_impact.reports.sections.weights import by_segment
from sme_impact.reports.wording import counted, euros, listed, percent
from sme_impact.schemas.inputs.reading import FileReading, Holds
from sme_impact.schemas.outputs.manifest import Findings, Manifest, Reconciliation
from sme_impact.transforms.summaries import portfolio

_CAUSES_SHOWN = 5

_MOST_SHOWN = 20


def heading(manifest: Manifest) -> str:
    dated = f", as of {manifest.as_of}" if manifest.as_of else ""
    if manifest.rules_date:
        dated += f", with the rules of {manifest.rules_date}"
    return f"Run {manifest.run_id} under {manifest.rules['name']}{dated}"


def run_summary(
    report: Report, treated_by: Sequence[str], *, has_baseline: bool
) -> Iterator[Block]:
    """`treated_by` names the rule sets that would weigh the rows which this run's does not."""
    manifest, tables = report.manifest, report.compared

    def weights(*, performing: bool = False) -> pl.DataFrame:
        rows = portfolio.weights_by_segment(tables, performing=performing)
        return portfolio.with_one_sme_total(rows, all_sme=report.all_sme)

    yield from _accounts(manifest)
    if files := [each.name for each in manifest.inputs if each.reading.assumes_euros]:
        yield f"Amounts are read as euros: nothing gives a currency in {listed(files, most=3)}."
    yield from describe_causes(tables["reject_causes"])
    summary = tables["summary"]
    columns, note = by_segment(report.approaches, report.one_baseline), ""
    if not has_baseline:
        del columns["rw_basel1"]
        note = f"`sme-impact report` sets them against {report.baseline}."
    yield Grid("Risk weights (RWA over exposure)", weights(), columns, note)
    whole, defaulted = summary.filter(approach="sa")["exposure", "exposure_defaulted"].sum().row(0)
    if defaulted:
        size = f"{euros(defaulted)}, {percent(defaulted / whole)} of the exposure"
        yield Grid(f"Without the defaulted loans ({size})", weights(performing=True), columns)
    else:
        yield "No exposure is marked as in default."
    yield from cover.in_brief(tables)
    yield from reservations(tables, treated_by, all_sme=report.all_sme)


def study_summary(
    manifest: Manifest, figures: pl.DataFrame, contributions: pl.DataFrame
) -> Iterator[Block]:
    yield SYNTHETIC
    yield from _accounts(manifest)
    yield beside_published(figures)
    yield f"{INFERRED} docs/study.md gives the causes of the differences."
    falls = portfolio.contribution_steps(contributions).pivot(
        "segment", index="approach", values="contribution"
    )
    columns = {name: (segment_name(name), POINTS) for name in falls.columns} | headings("approach")
    yield Grid("Contribution to the fall of the weight from Basel I, in points", falls, columns)


def reservations(
    tables: portfolio.Tables, treated_by: Sequence[str] = (), *, all_sme: bool = False
) -> Iterator[Block]:
    """What lies outside the headline's loans, and what rests on an assumption."""
    whole, outside, unknown, untreated, rows = portfolio.outside_portfolio(tables["buckets"])
    inside = "in the SME portfolio"
    if all_sme:
        lent = float(tables["sme_summary"].filter(approach="sa")["exposure"].sum())
        inside, outside = "lent to SMEs", round(whole - lent, 2)
    if outside:
        because = f", of which {euros(unknown)} for lack of turnover" if unknown else ""
        lead = "Not lent to SMEs" if all_sme else "Outside the SME portfolio"
        yield f"{lead}: {euros(outside)} ({percent(outside / whole)}){because}."
    else:
        yield f"All the exposure is {inside}."
    if rows:
        others = f" These treat them: {', '.join(treated_by)} (--rules)." if treated_by else ""
        yield (
            f"Out of scope, kept with no weight: {counted(rows, 'row')}, {euros(untreated)}."
            f" This rule set has no treatment for their class.{others}"
        )
    yield assumptions_table(tables["assumptions"])


def describe_causes(causes: pl.DataFrame) -> list[str]:
    """The worst causes, each with an example. `causes` is the `reject_causes` table."""
    lines = [
        f"  {counted(cause['rows'], 'row')} of {cause['file']}, "
        f"{'first ' if cause['rows'] > 1 else ''}on line {cause['line']}: {cause['reason']}"
        for cause in causes.head(_CAUSES_SHOWN).iter_rows(named=True)
    ]
    if rest := causes["rows"].slice(_CAUSES_SHOWN).sum():
        lines.append(f"  {counted(int(rest), 'row')} for other causes")
    return lines


def refusal(grounds: Sequence[str], causes: pl.DataFrame, limit: float, rejects: Path) -> str:
    refused = f"The run is refused, and nothing was published: {'; '.join(grounds)}."
    cure = f"Correct them, or raise --max-rejected (now {limit:g}) to assess the rest."
    return "\n".join([refused, *describe_causes(causes), f"They are all in {rejects}.", cure])


def _accounts(manifest: Manifest) -> Iterator[str]:
    rows, drawn = manifest.rows, manifest.drawn
    aside = f", {rows.set_aside:,} set aside" if rows.set_aside else ""
    if chosen := manifest.set_aside_by_layouts:
        aside += f" ({euros(sum(row.drawn or 0 for row in chosen))} by layouts)"
    lost = f" ({euros(drawn.rejected)})" if drawn.rejected else ""
    yield (
        f"{counted(int(rows.read), 'row')} read: {rows.accepted:,} accepted "
        f"({euros(drawn.accepted)} drawn), {rows.rejected:,} rejected{lost}{aside}."
    )
    if (links := manifest.protections).read:
        fates = f"{links.accepted:,} accepted, {links.rejected:,} rejected"
        yield f"{counted(int(links.read), 'row')} of protections read: {fates}."


def columns_read(findings: Findings) -> pl.DataFrame:
    """A row for each column of each file."""
    rows = [
        {"file": reading.name, **column.model_dump()}
        for reading in findings.readings
        for column in reading.columns
    ]
    names = ("file", "header", "column", "unit", "how")
    return pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String))


def check_summary(findings: Findings, *, all_sme: bool) -> Iterator[Block]:
    columns, causes = columns_read(findings), findings.tables["reject_causes"]
    for reading in findings.readings:
        read = columns.filter(file=reading.name).drop_nulls("column")
        yield Grid(f"{reading.name}: {reading.form}", read, headings("column", "header", "how"))
        yield from _remarks(reading)
        yield _control_totals(findings.reconciliations[reading.name], reading.holds)
        yield causes_table(causes.filter(file=reading.name))
    yield f"Reference date: {findings.as_of or 'none'}."
    if findings.rows.accepted:
        yield from cover.in_brief(findings.tables)
        yield from reservations(findings.tables, all_sme=all_sme)


def _remarks(reading: FileReading) -> Iterator[str]:
    if carried := [f'"{each.header}"' for each in reading.columns if each.column is None]:
        yield f"Carried into the results, unread: {', '.join(carried)}."
    if reading.holds == "register" and reading.assumes_euros:
        yield "Nothing gives a currency, so amounts are read as euros."
    if reading.generated_ids:
        yield "There is no exposure_id, so equal rows count as different loans."
    yield from (row.in_words for row in reading.set_aside[:_MOST_SHOWN])
    if rest := sum(row.rows for row in reading.set_aside[_MOST_SHOWN:]):
        yield f"Set aside: {rest:,} more."


def _control_totals(totals: Reconciliation, holds: Holds) -> Grid:
    frame = pl.DataFrame(
        {"fate": fate.replace("_", " "), "rows": int(rows), "drawn": float(drawn)}
        for (fate, rows), (_, drawn) in zip(totals.rows, totals.drawn, strict=True)
    )
    amount = "Drawn" if holds == "register" else "Value"
    columns = headings("fate", "rows", drawn=(f"{amount}, in euros", in_cents(CENTS)))
    return Grid("Control totals", frame, columns)
