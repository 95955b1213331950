"""The `sme-impact` command: gathers the commands, and turns errors into exit statuses."""

import signal
import sys
from collections.abc import Callable
from itertools import chain
from typing import Any, NoReturn, get_args

import click

from sme_impact.flows.cli.analyses import AnalysisCommand
from sme_impact.flows.cli.command import Command
from sme_impact.flows.cli.commands.assess import check, nightly, run, sample, schedule, study
from sme_impact.flows.cli.commands.rules import rules
from sme_impact.flows.cli.commands.stored import catalog, prune, query, report, rerun, runs, verify
from sme_impact.flows.cli.terminal import allow_any_character, show_message, tell
from sme_impact.flows.messages import listening
from sme_impact.flows.registry import all_analyses, family_help
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import SmeImpactError, UsageError, is_disk_full, resume_interruption
from sme_impact.schemas.option import parameters_of


class Program(click.Group):
    """What Basel rules do to the capital held against loans to small and medium firms."""

    def __init__(self) -> None:
        super().__init__("sme-impact", help=self.__doc__)
        click.version_option(package_name="sme-impact", message="%(prog)s %(version)s")(self)
        analyses, families = list[click.Command](), dict[str, click.Group]()
        for entry in all_analyses().values():
            if name := entry.family:
                family = families.setdefault(name, click.Group(name, help=family_help(name)))
                family.add_command(AnalysisCommand(entry))
            else:
                analyses.append(AnalysisCommand(entry))
        self.sections = {
            "Assess registers": _commands(study, run, check, sample, nightly, schedule),
            "Question a stored run": [*analyses, *_commands(query, report)],
            "Look after stored runs": _commands(runs, verify, rerun, prune, catalog),
            "Rules and models": [*_commands(rules), *families.values()],
        }
        for command in chain(*self.sections.values()):
            self.add_command(command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in self.sections.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{c.name:16}", c.get_short_help_str(100)) for c in commands])

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)  # Click's status, 1, would pass for a failure.


def _commands(*functions: Callable[..., None]) -> list[click.Command]:
    return [_command(function) for function in functions]


def _command(function: Callable[..., None]) -> click.Command:
    """The options that the annotation of its `settings` lists reach it as one `Settings`."""
    shared = get_args(function.__annotations__.get("settings"))[1:]

    def with_settings(**given: Any) -> None:
        chosen = {each.name: given.pop(each.name) for each in shared}
        chosen["report"] = not chosen.pop("no_report", False)
        if given.get("direct") is False:  # First, so that it loads during the imports below.
            from sme_impact.flows.orchestration.connection import launched

            context = click.get_current_context()
            context.meta["server"] = context.with_resource(launched())
        from sme_impact.flows.run.request import Settings

        function(Settings(**chosen), **given)

    parameters = [*parameters_of(function, but="settings"), *shared]
    work = with_settings if shared else function
    return Command(function.__name__, function.__doc__ or "", work, parameters)


def main(arguments: list[str] | None = None) -> None:
    # By default SIGTERM ends Python on the spot. As an exception, it lets each step clean up.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    allow_any_character()
    words = sys.argv[1:] if arguments is None else arguments
    # These take SQL or an identifier, and no file.
    takes_text = words[:1] in (["query"], ["explain"])
    try:
        if takes_text and (odd := [word for word in words if legible(word) != word]):
            raise UsageError(f"{odd[0]} is not UTF-8. Set the terminal or the script to UTF-8.")
        with listening(show_message):
            # On Windows, Click would put the variable PATH in the place of LIKE '%path%'.
            Program().main(
                arguments, "sme-impact", windows_expand_args=not takes_text, max_content_width=100
            )
    except SmeImpactError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        where = f": {error.filename}" if error.filename else ""
        _fail(f"{error.strerror or error}{where}. Check the path, its rights and the disk.", 1)
    except Exception as error:
        resume_interruption(error)
        if is_disk_full(error):
            _fail(f"A disk is full. Free some space, in TMPDIR too, and run again. ({error})", 1)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fail(message: str, status: int) -> NoReturn:
    tell(f"Error: {message}", "red")
    sys.exit(status)
