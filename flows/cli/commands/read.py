"""`query` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from sme_impact.flows.cli import options
from sme_impact.flows.cli.options import Format

app = typer.Typer()


@app.command(rich_help_panel=options.ANALYSE)
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT, in DuckDB's dialect.")],
    out: options.Out = options.RESULTS,
    run: options.Run = None,
    format: options.Formatted = Format.table,
) -> None:
    """Query the results. It cannot change them.

    The tables show one run; schema `history` has all runs. Try "SHOW TABLES" or "FROM summary".
    """
    from sme_impact.flows.cli.terminal import print_batches
    from sme_impact.flows.warehouse.query import query as answer

    print_batches(answer(sql, out, run), format)


@app.command(rich_help_panel=options.ANALYSE)
def report(
    out: options.Out = options.RESULTS,
    run: options.Run = None,
    pseudonyms: Annotated[
        bool,
        typer.Option("--pseudonyms", help="Number the banks, and withhold what could name them."),
    ] = False,
    chart: Annotated[
        Path | None,
        typer.Option(metavar="FILE.svg", dir_okay=False, help="Also save the contribution chart."),
    ] = None,
) -> None:
    """Write a stored run's report again, with the analyses made since.

    The page and the workbook go to analyses/RUN_ID in the results folder.
    """
    from sme_impact.flows.cli.terminal import say
    from sme_impact.flows.report import WORKBOOK, report_again
    from sme_impact.flows.warehouse.runs import open_run

    page = report_again(open_run(out, run), pseudonyms=pseudonyms, chart=chart)
    if chart:
        say(f"Chart:    {chart}")
    say(f"Report:   {page}")
    say(f"Workbook: {page.with_name(WORKBOOK)}")
