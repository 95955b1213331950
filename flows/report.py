"""Write a run's reports, from its summary tables and analyses."""

from dataclasses import replace
from io import BytesIO
from itertools import groupby
from pathlib import Path

import polars as pl

from sme_impact.flows.analyses.declaration import Analysis
from sme_impact.flows.analyses.history.peers import weight_gaps
from sme_impact.flows.analyses.one_bank import bank_file_name
from sme_impact.flows.analyses.pages.bank_figures import bank_tables
from sme_impact.flows.analyses.pages.baseline import baseline_of, baseline_tables
from sme_impact.flows.analyses.reweighing import context_of
from sme_impact.flows.config.rule_sets import lineage
from sme_impact.flows.files import (
    ANYONE,
    needing_space,
    readers_of,
    replacing,
    require_svg,
    write_svg,
)
from sme_impact.flows.refresh import current_analyses, refresh
from sme_impact.flows.registry import analyses, analysis_tables
from sme_impact.flows.warehouse.analyses import MASKED, changing_analyses, kept_files, later_folder
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.old_formats.tables import summary_table
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.impact.brief import BRIEF, brief_page
from sme_impact.reports.blocks import Block, Caveat, Report, Section
from sme_impact.reports.notices import Position
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.reports.render import charts
from sme_impact.reports.render.page import as_page
from sme_impact.reports.render.workbook import write_workbook
from sme_impact.reports.sections import (
    answer,
    banks,
    classes,
    cover,
    each_bank,
    provenance,
    quality,
    study,
    weights,
)
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.outcome import PLAIN, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.outputs.tables import PARTITIONED, TABLES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.rules.words import words_of
from sme_impact.transforms.history.gaps import gap_steps
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.summaries.classes import curves
from sme_impact.transforms.weigh import Context

PAGE, WORKBOOK = "report.html", "report.xlsx"

# Rejects may number millions, and a report must be quick whatever the run.
MOST_REJECTS = 5_000
_FIRST = [
    answer.section,
    answer.reading,
    weights.section,
    study.section,
    classes.composition,
    banks.section,
    each_bank.section,
    cover.section,
    classes.weight_against_pd,
    classes.retail_limit,
]
_LAST = [quality.section, provenance.section]


def report_again(
    run: StoredRun,
    *,
    pseudonyms: bool = False,
    chart: Path | None = None,
    baseline: str | Path | None = None,
    bank: str | None = None,
    all_approaches: bool = False,
) -> Path:
    """Write a published run's reports, with the analyses made since. Gives the page's path."""
    if bank is not None:
        if pseudonyms or chart:
            raise UsageError(
                "A bank's page names no other, and has its own chart. Drop "
                "--pseudonyms and --chart."
            )
        return _write_bank_page(run, bank, baseline, all_approaches)
    if chart:
        require_svg(chart)
    with run.unless_pruned():
        refresh(run, records_with(run))
        report = read_report(run, pseudonyms=pseudonyms, baseline=baseline)
        report = replace(report, all_approaches=all_approaches)
        readers = run.readers & readers_of(kept_files(run).values())
    if chart:
        _write_contribution_chart(report, chart)
    folder = later_folder(run) / MASKED if pseudonyms else later_folder(run)
    with needing_space(run.out, "no report was written"), changing_analyses(run.out):
        run.require_unpruned()
        write_reports(report, folder, readers)
        if (impact := report.analyses.get("impact")) and not impact.about.get(PLAIN):
            with replacing(folder / BRIEF, readers) as unfinished:
                unfinished.write_bytes(brief_page(report))
    return folder / PAGE


def _write_bank_page(
    run: StoredRun, bank: str, baseline: str | Path | None, all_approaches: bool
) -> Path:
    if bank not in run.bank_ids:
        known = sorted(run.bank_ids)
        raise UsageError(
            f"Run {run.run_id} has no bank {bank!r}{did_you_mean(bank, known)}. It has: "
            f"{listed(known)}."
        )
    with run.unless_pruned():
        report = read_report(run, baseline=baseline)
        tables = dict(report.tables)
        if len(run.bank_ids) > 1 and tables["bank_gaps"].is_empty():
            tables["bank_gaps"] = gap_steps(weight_gaps(run, context_of(run)))
    position = Position(of_record=report.position.of_record)  # The rest names other banks.
    report = replace(report, tables=tables, position=position, all_approaches=all_approaches)
    path = later_folder(run) / "banks" / f"{bank_file_name(bank)}.html"
    readers = run.readers & readers_of(kept_files(run).values())
    with needing_space(run.out, "no page was written"), changing_analyses(run.out):
        run.require_unpruned()
        with replacing(path, readers) as unfinished:
            unfinished.write_text(as_page(report, each_bank.alone(report, bank), bank), "utf-8")
    return path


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
    write_svg(path, charts.standalone(chart, report.notices))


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
    stand_ins, all_sme = TABLES.keys() - run.files, not lineage(run.rules).of_the_study
    report = replace(report, remarks=remarks, stand_ins=stand_ins, all_sme=all_sme)
    if rules := baseline_of(run, baseline):
        report = _with_baseline(report, run, rules)
    report = replace(report, tables={**report.tables, **bank_tables(run, kept)})
    return with_pseudonyms(report, analysis_tables()) if pseudonyms else report


def _with_baseline(report: Report, run: StoredRun, rules: RuleSet) -> Report:
    tables = {**report.tables, **baseline_tables(run, report.tables, rules)}
    if rules.covers_expected_loss != run.rules.covers_expected_loss and rules.irb and run.rules.irb:
        remark = "Only one of the two has expected loss in its IRB weights, so the bases differ."
        report = replace(report, remarks={**report.remarks, "baseline": remark})
    return replace(report, tables=tables, baseline=words_of(rules.name).short)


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
        blocks += [Caveat(note.replace("`", "")) for note in analysis.notes(outcome)]
    return Section(analysis.title, blocks)


def _first_rejects(run: StoredRun) -> pl.DataFrame:
    (path,) = run.paths("rejects")
    run.require_intact(path)
    return run.scan([path]).head(MOST_REJECTS).collect()
