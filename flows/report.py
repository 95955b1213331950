"""Write a run's reports, from its summary tables and analyses."""

from dataclasses import replace
from io import BytesIO
from itertools import groupby
from pathlib import Path

import polars as pl

from sme_impact.flows.analyses.declaration import Analysis
from sme_impact.flows.analyses.reweighing import context_of, correction, each_partition
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.files import ANYONE, needing_space, readers_of, replacing
from sme_impact.flows.refresh import current_analyses, refresh
from sme_impact.flows.registry import analyses, analysis_tables
from sme_impact.flows.warehouse.analyses import MASKED, changing_analyses, kept_files, later_folder
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.old_formats.tables import summary_table
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.impact.brief import BRIEF, brief_page
from sme_impact.reports.blocks import Block, Caveat, Report, Section
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.reports.render import charts
from sme_impact.reports.render.page import as_page
from sme_impact.reports.render.workbook import write_workbook
from sme_impact.reports.sections import (
    answer,
    banks,
    classes,
    cover,
    provenance,
    quality,
    study,
    weights,
)
from sme_impact.schemas.analyses.outcome import PLAIN, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.outputs.tables import PARTITIONED, TABLES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.summaries.baseline import against_baseline, tally_baseline
from sme_impact.transforms.summaries.classes import curves
from sme_impact.transforms.weigh import Context, register_of, weigh

PAGE, WORKBOOK = "report.html", "report.xlsx"

# Rejects may number millions, and a report must be quick whatever the run.
MOST_REJECTS = 5_000
_FIRST = [answer.section, weights.section, study.section, classes.composition, banks.section]
_FIRST += [cover.section, classes.weight_against_pd, classes.retail_limit]
_LAST = [quality.section, provenance.section]


def report_again(
    run: StoredRun,
    *,
    pseudonyms: bool = False,
    chart: Path | None = None,
    baseline: str | Path | None = None,
) -> Path:
    """Write a published run's reports, with the analyses made since. Gives the page's path."""
    if chart and chart.suffix.lower() != ".svg":
        raise UsageError(f"The chart is SVG, so {chart} must end in .svg.")
    with run.unless_pruned():
        refresh(run, records_with(run))
        report = read_report(run, pseudonyms=pseudonyms, baseline=baseline)
        readers = run.readers & readers_of(kept_files(run).values())
    if chart:
        with needing_space(chart, "no chart was written"):
            _write_contribution_chart(report, chart)
    folder = later_folder(run) / MASKED if pseudonyms else later_folder(run)
    with needing_space(run.out, "no report was written"), changing_analyses(run.out):
        run.require_unpruned()
        write_reports(report, folder, readers)
        if (impact := report.analyses.get("impact")) and not impact.about.get(PLAIN):
            with replacing(folder / BRIEF, readers) as unfinished:
                unfinished.write_bytes(brief_page(report))
    return folder / PAGE


def write_reports(report: Report, folder: Path, readers: int = ANYONE) -> None:
    """Write report.html and report.xlsx into `folder`."""
    sections = sections_of(report)
    content = BytesIO()  # On a full disk, XlsxWriter would leave its archive open.
    write_workbook(report, sections, content)
    with (
        replacing(folder / PAGE, readers) as page,
        replacing(folder / WORKBOOK, readers) as workbook,
    ):
        workbook.write_bytes(content.getbuffer())
        page.write_text(as_page(report, sections), encoding="utf-8")


def _write_contribution_chart(report: Report, path: Path) -> None:
    if (chart := weights.contribution_chart(report)) is None:
        raise UsageError(
            f"Run {report.manifest.run_id} has no SME exposure, so it has no contribution chart."
        )
    with replacing(path) as unfinished:
        unfinished.write_text(charts.standalone(chart, report.notices), encoding="utf-8")


def read_report(
    run: StoredRun, *, pseudonyms: bool = False, baseline: str | Path | None = None
) -> Report:
    small = (name for name in TABLES if name not in (*PARTITIONED, "rejects"))
    tables = {name: summary_table(run, name) for name in small}
    tables["rejects"] = _first_rejects(run)
    tables["curves"] = curves(Context(run.rules, run.scales, run.manifest.transitions_at))
    records = records_with(run)
    kept, remarks = current_analyses(run, records, masked=pseudonyms)
    report = Report(run.manifest, run.rules, tables, kept, position=records.position(run))
    report = replace(report, remarks=remarks, stand_ins=TABLES.keys() - run.files)
    if baseline not in (None, "basel1"):
        report = _with_baseline(report, run, load_rules(baseline or ""))
    return with_pseudonyms(report, analysis_tables()) if pseudonyms else report


def _with_baseline(report: Report, run: StoredRun, rules: RuleSet) -> Report:
    if correction(run):
        raise UsageError(
            f"Figures of run {run.run_id} have since been corrected, which would pass for a "
            "difference from the baseline. Run its files again, or use `sme-impact impact`."
        )
    context = context_of(run, rules)
    sums = each_partition(run, lambda rows: tally_baseline(rows, weigh(register_of(rows), context)))
    tables = {**report.tables, **against_baseline(report.tables, pl.concat(sums))}
    if rules.covers_expected_loss != run.rules.covers_expected_loss and rules.irb and run.rules.irb:
        remark = "Only one of the two has expected loss in its IRB weights, so the bases differ."
        report = replace(report, remarks={**report.remarks, "baseline": remark})
    return replace(report, tables=tables, baseline=rules.name)


def sections_of(report: Report) -> list[Section]:
    """Those that apply to this run: its own figures, the analyses that were kept, its data."""
    any_kept = report.analyses or report.remarks  # They are slow to import.
    kept = [entry.load() for entry in analyses().values()] if any_kept else []
    sections = [
        *(section(report) for section in _FIRST),
        *(_section_of(each, report) for each in sorted(kept, key=lambda each: each.order)),
        *(section(report) for section in _LAST),
    ]
    return [section for section in sections if section and section.blocks]


def _section_of(analysis: Analysis[...], report: Report) -> Section:
    remarks = (report.remarks[name] for name in analysis.keeps if name in report.remarks)
    blocks: list[Block] = [*map(Caveat, dict.fromkeys(remarks))]
    names = [name for name in analysis.keeps if name in report.analyses]
    # Tables that one call made were kept with the same `about`.
    for about, together in groupby(names, lambda name: report.analyses[name].about):
        tables = {name: report.analyses[name].table for name in together}
        outcome = Outcome(next(iter(tables.values())), tables, about, anonymous=report.pseudonyms)
        blocks += analysis.blocks(outcome)
        if notes := analysis.notes(outcome):
            blocks.append(Caveat(" ".join(notes).replace("`", "")))
    return Section(analysis.title, blocks)


def _first_rejects(run: StoredRun) -> pl.DataFrame:
    (path,) = run.paths("rejects")
    run.require_intact(path)
    return run.scan([path]).head(MOST_REJECTS).collect()
