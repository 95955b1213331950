"""What the commands that make a run have in common."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click
import polars as pl

from sme_impact.flows.analyses.pages.baseline import baseline_of, baseline_tables
from sme_impact.flows.analyses.reweighing import has_column
from sme_impact.flows.cli.tables import print_blocks, print_notices, print_table
from sme_impact.flows.cli.terminal import progress_bar, remark, warn
from sme_impact.flows.config.rule_sets import built_in_names, lineage, load_rules
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.warehouse.dates.records import notices_of
from sme_impact.flows.warehouse.old_formats.tables import summary_table
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.blocks import Report
from sme_impact.reports.commands import heading, run_summary
from sme_impact.reports.in_use import in_use
from sme_impact.schemas.rules.words import words_of
from sme_impact.transforms.summaries.portfolio import weights_by_segment
from sme_impact.transforms.weigh import treats

Output = TypeVar("Output")
# A baseline weighs every loan again. With --no-report, a larger run is spared that.
_QUICKLY_WEIGHED = 100_000


def carry_out(work: Callable[..., Output], direct: bool, **parameters: Any) -> Output:
    """Call `work` itself, or the Prefect flow of the same name, which takes the same parameters."""
    progress = progress_bar()
    if direct:
        return work(Runner(progress), **parameters)
    from sme_impact.flows.orchestration.connection import connected

    # Dask and a night's analyses use Prefect themselves, so they cannot start ahead of it.
    wait = parameters["settings"].dask is not None or work.__name__ == "nightly"
    with connected(click.get_current_context().meta["server"], progress, wait=wait) as server:
        from sme_impact.flows.orchestration import flows, recording

        flow = partial(getattr(flows, work.__name__), **parameters)
        return recording.Caller(server, progress).output_of(flow, partial(work, **parameters))


def show_run(run: StoredRun, out: Path, format: str, *, all_approaches: bool = False) -> None:
    print_notices(notices_of(run), format)
    for warning in run.manifest.warnings:
        warn(warning)
    names = ("summary", "sme_summary", "buckets", "assumptions", "reject_causes", "cover")
    tables = {name: summary_table(run, name) for name in (*names, "contributions")}
    if format == "table":
        report = Report(run.manifest, run.rules, tables, {}, all_approaches=all_approaches)
        report, has_baseline = replace(report, all_sme=not lineage(run.rules).of_the_study), True
        if rules := baseline_of(run):
            report = replace(report, baseline=words_of(rules.name).short)
            has_baseline = (
                run.manifest.rows.accepted <= _QUICKLY_WEIGHED
                or (run.folder / "report.html").exists()
            )
            if has_baseline:
                report = replace(report, tables=tables | baseline_tables(run, tables, rules))
        blocks = run_summary(report, _treated_by(run, tables["summary"]), has_baseline=has_baseline)
        print_blocks(blocks if all_approaches else in_use(blocks), heading(run.manifest))
    else:
        print_table(weights_by_segment(tables), format)
    show_files(run, out, format)


def show_files(run: StoredRun, out: Path, format: str) -> None:
    write = partial(remark, format=format)
    folder = out / "runs" / run.run_id
    write("")
    if (folder / "report.html").exists():
        write(f"Report:   {folder / 'report.html'} (and .xlsx)")
    if run.manifest.rejected:
        write(f"Rejects:  {folder / 'rejects.csv'}")
    write(f"Parquet:  {folder}")
    write(f"DuckDB:   {out / 'impact.duckdb'}")


def _treated_by(run: StoredRun, summary: pl.DataFrame) -> list[str]:
    """The built-in rule sets that would weigh every row that this run left out of scope."""
    if summary.filter(segment="out_of_scope").is_empty():
        return []
    telling = ("segment", "counterparty_type", "product", "asset_kind", "specialised")
    columns = [name for name in telling if has_column(run, name)]
    kinds = pl.concat(
        rows.filter(segment="out_of_scope").unique() for rows in run.each_read(columns)
    )
    return [name for name in built_in_names() if treats(load_rules(name), kinds)]
