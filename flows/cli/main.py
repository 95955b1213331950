"""The `sme-impact` command: gathers the commands, and turns errors into exit statuses."""

import signal
import sys
from typing import Annotated, NoReturn

import typer

from sme_impact.flows.cli.analyses import analysis_commands
from sme_impact.flows.cli.commands import assess, oprisk, rules, score, stored
from sme_impact.flows.cli.project import may_have_project, with_project
from sme_impact.flows.cli.terminal import allow_any_character, show_message, tell
from sme_impact.flows.messages import listening
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import SmeImpactError, UsageError, is_disk_full, resume_interruption


def _app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        help="What Basel rules do to the capital held against loans to small and medium firms.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,  # They would print a register's rows as local variables.
    )
    asked = [word for word in arguments if not word.startswith("-")][:1]
    # Typer builds every command that it is given. Only a project file needs them all.
    if arguments[:1] == ["run"] and not may_have_project(arguments):
        app.add_typer(assess.app)
        return app
    # In the order of --help.
    for commands in (
        assess.app,
        analysis_commands(asked),
        stored.app,
        rules.app,
        oprisk.app,
        score.app,
    ):
        app.add_typer(commands)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sme-impact {version('sme-impact')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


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
            command = with_project(_app(words))
            # On Windows, Typer would put the variable PATH in the place of LIKE '%path%'.
            command(arguments, prog_name="sme-impact", windows_expand_args=not takes_text)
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
