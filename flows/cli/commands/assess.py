"""The commands that assess registers."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import click

from sme_impact.flows.cli import options
from sme_impact.flows.cli.terminal import tell, warn
from sme_impact.flows.registry import analyses as declared_analyses
from sme_impact.reports.wording import counted
from sme_impact.schemas.option import Option, parameters_of

if TYPE_CHECKING:
    from sme_impact.flows.orchestration.nightly import Night
    from sme_impact.flows.run.request import Settings


SETTLE, WARN_MOVE = 5.0, 0.2

RunSettings = Annotated["Settings", *options.READING, *options.PUBLISHING]
Inbox = Annotated[Path, Option("The folder of registers.", "INBOX")]
Settle = Annotated[
    float, Option("How long a file must rest. A run waits six times that.", "SECONDS")
]
WarnMove = Annotated[
    float, Option("Warn when a bank's exposure moves more in one night.", "FRACTION")
]
Analyses = Annotated[
    list[str] | None, Option("Add this analysis, with its options from the project file.", "NAME")
]


def study(
    settings: Annotated["Settings", *options.RULES, options.NO_REPORT],
    *,
    out: options.Out = Path("study-results"),
    tables: Annotated[
        Path | None, Option("Also write its tables as pools, to edit.", "FILE.csv")
    ] = None,
    direct: options.Direct = False,
    format: options.Format = "table",
) -> None:
    """Reproduce the 2003 study; print published beside reproduced.

    It builds a synthetic register from the study's tables and assesses it like any other.
    """
    from sme_impact.flows.cli.assessing import carry_out, show_files
    from sme_impact.flows.cli.tables import print_blocks, print_notices, print_table
    from sme_impact.flows.samples.study import study, write_pools
    from sme_impact.flows.warehouse.dates.records import notices_of
    from sme_impact.reports.commands import heading, study_summary
    from sme_impact.reports.sections.study import SYNTHETIC

    settings.check()
    if tables:
        write_pools(tables)
        tell(f"Wrote the study's tables to {tables}. Edit them, then `sme-impact run {tables}`.")
    run = carry_out(study, direct, out=out, settings=settings)
    for warning in run.manifest.warnings:
        warn(warning)
    print_notices(notices_of(run), format)
    figures = run.table("analyses/study_figures")
    if format == "table":
        blocks = study_summary(run.manifest, figures, run.table("contributions"))
        print_blocks(blocks, heading(run.manifest))
    else:
        tell(SYNTHETIC)
        print_table(figures, format)
    show_files(run, out, format)


def run(
    settings: RunSettings,
    files: options.Files,
    *,
    out: options.Out = options.RESULTS,
    direct: options.Direct = False,
    all_approaches: options.AllApproaches = False,
    format: options.Format = "table",
) -> None:
    """Assess one or more registers as one run.

    A register has one row a facility. It needs `drawn`, and `rating`, `pd` or `external_rating`.
    """
    from sme_impact.flows.cli.assessing import carry_out, show_run
    from sme_impact.flows.run.pipeline import run

    if not direct:
        settings.request(files)  # A wrong call need not wait for a server.
    made = carry_out(run, direct, registers=files, out=out, settings=settings)
    show_run(made, out, format, all_approaches=all_approaches)


def check(
    settings: Annotated["Settings", *options.READING],
    files: options.Files,
    *,
    write_layout: Annotated[
        Path | None,
        Option("Draft each bank's layout; or one, as this new file.", "[FILE]", bare="."),
    ] = None,
    format: options.Format = "table",
) -> None:
    """Say how registers are read, and what a run would reject and assume.

    Nothing is published. The exit status is 3 if a run would be refused.
    """
    from sme_impact.flows.cli.checking import check

    check(settings, files, write_layout, format)


def sample(
    file: Annotated[Path, Option("The .csv or .parquet, or a system's folder.", "FILE|FOLDER")],
    *,
    rows: Annotated[int, Option("How many loans.", "N", min=1)] = 10_000,
    seed: Annotated[int, Option("The same gives the same file.", "N", min=0)] = 0,
    protections: Annotated[
        bool, Option("Also write guarantees and collateral, beside it.")
    ] = False,
    system: Annotated[
        bool, Option("Write six banks over eight quarters, with a project file.")
    ] = False,
) -> None:
    """Write a realistic synthetic register, or a whole banking system.

    It has several banks, groups, undrawn lines, own estimates, defaults and gaps.
    """
    from sme_impact.flows.samples.register import write_sample
    from sme_impact.flows.samples.system import write_system

    if system:
        write_system(file, rows, seed)
        tell(f"Wrote a synthetic banking system to {file}: {rows:,} loans at each of eight dates.")
        return
    _, *beside = write_sample(file, rows, seed, protections=protections)
    also = "".join(f", and their protections to {path}" for path in beside)
    tell(f"Wrote {counted(rows, 'synthetic loan')} to {file}{also}.")


def nightly(
    settings: RunSettings,
    inbox: Inbox,
    *,
    out: options.Out = options.RESULTS,
    settle: Settle = SETTLE,
    warn_move: WarnMove = WARN_MOVE,
    analyses: Analyses = None,
    direct: options.Direct = False,
    format: options.Format = "table",
) -> None:
    """Assess every register in a folder as one run, unless nothing has changed.

    It waits for files that are being written, and compares the run with that of the date before.
    """
    from sme_impact.flows.cli.assessing import carry_out, show_files, show_run
    from sme_impact.flows.cli.tables import print_notices
    from sme_impact.flows.orchestration.nightly import nightly
    from sme_impact.flows.warehouse.dates.records import notices_of, open_run

    night = _night(inbox, out, settings, settle, warn_move, analyses or [])
    run = carry_out(nightly, direct, **night)
    shown = run or open_run(out)
    if run is None and format == "table":
        print_notices(notices_of(shown), format)
        show_files(shown, out, format)
    else:
        show_run(shown, out, format)


def schedule(
    settings: RunSettings,
    inbox: Inbox,
    *,
    cron: Annotated[str, Option("When to run, such as '30 2 * * *'.", "EXPR")],
    timezone: Annotated[str, Option("Of --cron, such as Europe/Paris.", "ZONE")] = "UTC",
    out: options.Out = options.RESULTS,
    settle: Settle = SETTLE,
    warn_move: WarnMove = WARN_MOVE,
    analyses: Analyses = None,
) -> None:
    """Serve `nightly` as a Prefect deployment, until Ctrl-C or SIGTERM.

    It uses the server at PREFECT_API_URL, or else starts a local one and stops it on exit.
    """
    night = _night(inbox, out, settings, settle, warn_move, analyses or [])
    # Only now, with our settings for it in place, may Prefect be imported.
    from sme_impact.flows.cli.schedule import serve

    project = click.get_current_context().obj
    serve(night, cron, timezone, project.path if project else None)


def _night(
    inbox: Path, out: Path, settings: "Settings", settle: float, warn_move: float, names: list[str]
) -> "Night":
    """Each of its analyses has the options that the project file gives it."""
    from sme_impact.flows.orchestration.nightly import Night, check_night

    project, analyses = click.get_current_context().obj, dict[str, dict[str, Any]]()
    for name in (re.sub("[-. ]", "_", name) for name in names):
        analyses[name] = {}
        if project and (entry := declared_analyses().get(name)):
            table = f"{entry.family}.{entry.command}".lstrip(".")
            analyses[name] = project.options(table, parameters_of(entry.load().work, but="run"))
    night = Night(
        inbox=inbox,
        out=out,
        settings=settings,
        settle=settle,
        warn_move=warn_move,
        analyses=analyses,
    )
    check_night(**night)
    return night
