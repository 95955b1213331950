"""The commands that read, check, repeat and prune stored runs."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sme_impact.flows.cli import options
from sme_impact.flows.cli.terminal import remark, say, tell
from sme_impact.reports.wording import count, counted
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option

if TYPE_CHECKING:
    from sme_impact.flows.run.request import Settings


def query(
    sql: Annotated[str, Option("One SELECT, in DuckDB's dialect.", "SQL")],
    *,
    out: options.Out = options.RESULTS,
    run: options.Run = None,
    format: options.Format = "table",
) -> None:
    """Query the results. It cannot change them.

    The tables show one run; schema `history` has all runs, and `by_date` those of record.
    Try "SHOW TABLES" or "FROM summary".
    """
    from sme_impact.flows.cli.tables import print_batches
    from sme_impact.flows.warehouse.dates.records import notices_of, open_run
    from sme_impact.flows.warehouse.query import query as answer

    stored = open_run(out, run)
    for notice in notices_of(stored):
        tell(notice, "yellow")
    print_batches(answer(sql, stored), format)


def report(
    *,
    out: options.Out = options.RESULTS,
    run: options.Run = None,
    pseudonyms: Annotated[
        bool, Option("Number the banks, and withhold what could name them.")
    ] = False,
    chart: Annotated[Path | None, Option("Also save the contribution chart.", "FILE.svg")] = None,
    baseline: Annotated[
        str | None, Option("The rules to compare with. Default: those before.", "NAME|FILE")
    ] = None,
    bank: Annotated[
        str | None, Option("Write only this bank's page, which names no other.", "ID")
    ] = None,
    all_approaches: options.AllApproaches = False,
) -> None:
    """Write a stored run's report again, with the analyses made since.

    The page and the workbook go to analyses/RUN_ID in the results folder; masked ones, to
    its folder pseudonyms.
    """
    from sme_impact.flows.report import WORKBOOK, report_again
    from sme_impact.flows.warehouse.dates.records import notices_of, open_run

    stored = open_run(out, run)
    for notice in () if pseudonyms or bank else notices_of(stored):
        say(notice, "yellow")
    page = report_again(
        stored,
        pseudonyms=pseudonyms,
        chart=chart,
        baseline=baseline,
        bank=bank,
        all_approaches=all_approaches,
    )
    if chart:
        say(f"Chart:    {chart}")
    say(f"Report:   {page}")
    if bank is None:
        say(f"Workbook: {page.with_name(WORKBOOK)}")


def runs(*, out: options.Out = options.RESULTS, format: options.Format = "table") -> None:
    """List the stored runs, oldest first."""
    import polars as pl

    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.warehouse.catalog import mend_catalog
    from sme_impact.flows.warehouse.dates.records import read_records
    from sme_impact.flows.warehouse.runs.listing import existing_runs
    from sme_impact.flows.warehouse.views import runs_rows

    existing_runs(out)
    mend_catalog(out)
    table = pl.DataFrame(runs_rows(read_records(out)), infer_schema_length=None)
    if format == "table":  # The identifier holds the time, and the rest is seldom needed.
        table = table.drop("started_at", "rows_accepted", "rows_set_aside", strict=False)
        if table.height and not table["missing_banks"].count():
            table = table.drop("missing_banks")
    show = {"overrides": lambda text: text[1:-1], "rows_read": count, "rows_rejected": count}
    show |= dict.fromkeys(("of_record", "superseded"), lambda is_so: "yes" if is_so else "")
    print_table(table, format, show=show)


def verify(
    run: Annotated[str | None, Option("One run. Default: all of them.", "RUN")] = None,
    *,
    out: options.Out = options.RESULTS,
    format: options.Format = "table",
) -> None:
    """Check runs and their analyses against their hashes and totals, and list what is at fault."""
    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.warehouse.catalog import mend_catalog
    from sme_impact.flows.warehouse.dates.records import find_run
    from sme_impact.flows.warehouse.runs.listing import existing_runs
    from sme_impact.flows.warehouse.verify import verify

    checked = existing_runs(out) if run is None else [find_run(out, run)]
    mend_catalog(out)
    faults = verify(checked)
    if format != "table":
        print_table(faults, format)
    files = sum(len(each.listing.outputs) + 1 for each in checked)
    remark(f"Intact: {counted(len(checked), 'run')}, {counted(files, 'file')}.", format)


def rerun(
    settings: Annotated["Settings", options.NO_REPORT, options.MEMORY],
    run: Annotated[str, Option("Its identifier, number or date, or latest.", "RUN")],
    *,
    out: options.Out = options.RESULTS,
    direct: options.Direct = False,
    format: options.Format = "table",
) -> None:
    """Repeat a stored run from its own copies of the inputs, and compare every figure.

    It publishes nothing, so the latest run stays the latest.
    """
    from sme_impact.flows.cli.assessing import carry_out
    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.run.rerun import rerun
    from sme_impact.flows.warehouse.dates.records import open_run

    stored = open_run(out, run)
    settings.check()
    print_table(carry_out(rerun, direct, run=stored.run_id, out=out, settings=settings), format)
    remark(f"Confirmed: repeating run {stored.run_id} gives equal figures.", format)


def prune(
    *,
    keep: Annotated[
        int | None, Option("Keep the last N reference dates, and N undated runs.", "N", min=1)
    ] = None,
    before: Annotated[
        datetime | None, Option("Only runs begun before this UTC day.", "DATE")
    ] = None,
    superseded: Annotated[bool, Option("Only runs that a later one has corrected.")] = False,
    dry_run: Annotated[bool, Option("List them; remove none.")] = False,
    out: options.Out = options.RESULTS,
) -> None:
    """Remove old or superseded runs for good, with their analyses. It never takes the latest."""
    from sme_impact.flows.warehouse.prune import prunable, prune

    if keep is None and before is None and not superseded:
        raise UsageError("Say what to prune: --keep N, --before DATE, --superseded, or several.")
    day = before.date() if before else None
    old = (prunable if dry_run else prune)(out, keep, day, superseded=superseded)
    for run in old:
        say(run.run_id)
    tell(f"{'Would remove' if dry_run else 'Removed'} {counted(len(old), 'run')}.")
    if day and not old:
        tell("--before goes by the day on which a run was made. --keep goes by reference date.")


def catalog(*, out: options.Out = options.RESULTS) -> None:
    """Rebuild impact.duckdb from the stored runs, as after moving the folder."""
    from sme_impact.flows.warehouse.catalog import CATALOG, write_catalog
    from sme_impact.flows.warehouse.dates.records import open_run

    latest = open_run(out)
    write_catalog(out)
    tell(f"Rebuilt {out / CATALOG}. It shows run {latest.run_id}.")
