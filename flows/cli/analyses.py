"""A command for each declared analysis."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Union, get_args, get_origin

import typer

from sme_impact.flows.cli import options
from sme_impact.flows.cli.options import Command, Format
from sme_impact.flows.cli.terminal import tell
from sme_impact.flows.registry import analyses
from sme_impact.schemas.errors import UsageError

if TYPE_CHECKING:
    from sme_impact.flows.analyses.declaration import Analysis

_TwoRuns = Annotated[
    list[str] | None, typer.Argument(metavar="[RUN RUN]", help="Short for --before and --run.")
]


def analysis_commands(asked: Sequence[str]) -> typer.Typer:
    """Only the one that is `asked` for is imported. The others are there to be listed."""
    app = typer.Typer()
    for entry in analyses().values():
        name = entry.name.replace("_", "-")
        command = _command(entry.load()) if name in asked else lambda: None
        app.command(name, help=entry.help, rich_help_panel=options.ANALYSE)(command)
    return app


def _command(analysis: "Analysis[...]") -> Command:
    def command(out: Path, run: str | None, format: Format, **given: Any) -> None:
        from sme_impact.flows.analyses.declaration import opening
        from sme_impact.flows.cli.tables import print_blocks, print_notices, print_table
        from sme_impact.flows.warehouse.dates.records import open_run
        from sme_impact.reports.blocks import Caveat

        if runs := given.pop("runs", None):
            if len(runs) != 2 or run or given["before"]:
                raise UsageError("Name two runs, the opening one first, or use --before and --run.")
            given["before"], run = runs
        stored = open_run(out, run)
        outcome = analysis(stored, **given)
        blocks, notes = analysis.blocks(outcome), analysis.notes(outcome)
        notices, heading = opening(stored, outcome)
        print_notices(notices, format)
        if format is Format.table:
            print_blocks(blocks, heading if analysis.keeps else "")
        else:
            print_table(outcome.printed, format)
            notes = [block.text for block in blocks if isinstance(block, Caveat)] + notes
        for note in notes:
            tell(f"Note: {note}", "yellow")

    own = options.parameters_of(analysis.work)
    declared = inspect.signature(analysis.work).parameters
    parameters = {name: (_for_typer(declared[name]), default) for name, (_, default) in own.items()}
    if "before" in own:
        parameters["runs"] = (_TwoRuns, None)
    parameters |= {
        "out": (options.Out, options.RESULTS),
        "run": (options.Run, None),
        "format": (options.Formatted, Format.table),
    }
    return options.with_parameters(command, parameters)


def _for_typer(parameter: inspect.Parameter) -> Any:
    """Typer takes no union, so the command line gives the first of its types."""
    kind, option = get_args(parameter.annotation)
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0] | None if parameter.default is None else get_args(kind)[0]
    if parameter.kind is not parameter.KEYWORD_ONLY:
        return Annotated[kind, typer.Argument(metavar=option.metavar, help=option.help)]
    flag = option.flag or "--" + parameter.name.rstrip("_").replace("_", "-")
    return Annotated[kind, typer.Option(flag, metavar=option.metavar or None, help=option.help)]
