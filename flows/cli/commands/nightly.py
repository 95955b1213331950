"""`nightly` and `schedule`, which take the same options."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sme_impact.flows.cli import options
from sme_impact.flows.cli.options import Format, with_settings

if TYPE_CHECKING:
    from sme_impact.flows.run.request import Settings

app = typer.Typer()

SETTLE, WARN_MOVE = 5.0, 0.2

Inbox = Annotated[Path, typer.Argument(metavar="INBOX", help="The folder of registers.")]
Settle = Annotated[
    float,
    typer.Option(
        "--settle",
        metavar="SECONDS",
        min=0,
        help="How long a file must have been at rest. A run waits up to six times that.",
    ),
]
WarnMove = Annotated[
    float,
    typer.Option(
        "--warn-move",
        metavar="FRACTION",
        min=0,
        help="Warn when a bank's exposure moves by a larger share since the last nightly run.",
    ),
]


@app.command(rich_help_panel=options.ASSESS)
@with_settings()
def nightly(
    settings: "Settings",
    inbox: Inbox,
    out: options.Out = options.RESULTS,
    settle: Settle = SETTLE,
    warn_move: WarnMove = WARN_MOVE,
    direct: options.Direct = False,
    format: options.Formatted = Format.table,
) -> None:
    """Assess every register in a folder as one run, unless nothing has changed.

    It waits for files that are being written, and compares the run with the last nightly one.
    """
    from sme_impact.flows.cli.assessing import carry_out, show_files, show_run
    from sme_impact.flows.orchestration.nightly import Night, check_night, nightly
    from sme_impact.flows.warehouse.runs import open_run

    night = Night(inbox=inbox, out=out, settings=settings, settle=settle, warn_move=warn_move)
    check_night(**night)
    run = carry_out(nightly, direct, **night)
    show = show_files if run is None and format is Format.table else show_run
    show(run or open_run(out), out, format)


@app.command(rich_help_panel=options.ASSESS)
@with_settings()
def schedule(
    settings: "Settings",
    inbox: Inbox,
    cron: Annotated[str, typer.Option(metavar="EXPR", help="When to run, such as '30 2 * * *'.")],
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="Of --cron, such as Europe/Paris.")
    ] = "UTC",
    out: options.Out = options.RESULTS,
    settle: Settle = SETTLE,
    warn_move: WarnMove = WARN_MOVE,
) -> None:
    """Serve `nightly` as a Prefect deployment, until Ctrl-C or SIGTERM.

    It uses the server at PREFECT_API_URL, or else starts a local one and stops it on exit.
    """
    from sme_impact.flows.orchestration.nightly import Night, check_night

    night = Night(inbox=inbox, out=out, settings=settings, settle=settle, warn_move=warn_move)
    check_night(**night)
    from sme_impact.flows.cli.scheduled import serve_nights

    serve_nights(night, cron, timezone)
