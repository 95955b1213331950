"""Give every command `--config`, and fill its options from the project file."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.main import get_command

from sme_impact.flows.cli.analyses import analysis_commands
from sme_impact.flows.cli.terminal import tell
from sme_impact.flows.registry import analyses
from sme_impact.schemas.errors import UsageError

if TYPE_CHECKING:
    from sme_impact.flows.config.project import Key, Project

USUAL_NAME = "sme-impact.toml"
_NO_FILE = "none"
_OF_EVERY_ANALYSIS = ("out", "run", "format")

# Typer keeps the classes of its commands and parameters private.
Command = Any
Parameter = Any


def with_project(app: typer.Typer) -> Command:
    holder = typer.Typer(add_completion=False)
    holder.command()(_declaration)
    [option] = get_command(holder).params
    root = get_command(app)
    for _, command in _commands(root):
        command.params.append(option)
    return root


def may_have_project(arguments: Sequence[str]) -> bool:
    return _find(None) is not None or any(word.startswith("--config") for word in arguments)


def _use_project(ctx: typer.Context, given: str | None) -> None:
    """Called before any other option is read."""
    if (path := _find(given)) is None:
        return
    from sme_impact.flows.config.project import OVERRIDES, laid_over, read_project

    commands = dict(_commands(ctx.find_root().command))
    project = read_project(path, {name: _keys(name, each) for name, each in commands.items()})
    [name] = (name for name, command in commands.items() if command is ctx.command)
    defaults, work = _defaults(ctx, project, name, ctx.command), commands[name].callback
    ctx.default_map, ctx.obj = defaults, project

    def announced(**options: Any) -> Any:
        used = [
            n for n in defaults if getattr(ctx.get_parameter_source(n), "name", "") == "DEFAULT_MAP"
        ]
        if OVERRIDES in defaults and OVERRIDES not in used:
            typed = list(options[OVERRIDES])
            options[OVERRIDES] = laid_over(defaults[OVERRIDES], typed)
            if options[OVERRIDES] != typed:
                used.append(OVERRIDES)
        if used:
            tell(f"Using {path} for {', '.join(map(_key_name, used))}.")
        return work(**options)

    ctx.command.callback = announced


def _declaration(
    config: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help=f"A project file, or {_NO_FILE}. Default: {USUAL_NAME}, if it is here.",
            callback=_use_project,
            is_eager=True,
            expose_value=False,
        ),
    ] = None,
) -> None:
    pass


def night_analyses(ctx: typer.Context, names: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """The analyses that a night adds, each with the options that the project file has for it."""
    project: Project | None = ctx.obj
    wanted = {name.replace("_", "-"): name.replace("-", "_") for name in names or ()}
    commands = dict(_commands(get_command(analysis_commands(list(wanted))))) if wanted else {}
    chosen = {}
    for name, function in wanted.items():
        given = (
            _defaults(ctx, project, name, commands[name]) if project and name in commands else {}
        )
        chosen[function] = {n: value for n, value in given.items() if n not in _OF_EVERY_ANALYSIS}
    return chosen


def _find(given: str | None) -> Path | None:
    if given is None:
        return Path(USUAL_NAME) if os.path.lexists(USUAL_NAME) else None
    if not given:  # An unset variable in a script must not stand for the working folder.
        raise UsageError(f"--config needs a project file, its folder, or {_NO_FILE}.")
    if given == _NO_FILE:
        return None
    return Path(given, USUAL_NAME) if Path(given).is_dir() else Path(given)


def _commands(group: Command, prefix: str = "") -> Iterator[tuple[str, Command]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix}{name}.")
        else:
            yield prefix + name, command


def _key_name(parameter: str) -> str:
    return "inputs" if parameter == "files" else parameter.rstrip("_")


def _parameters(command: Command) -> dict[str, Parameter]:
    # `compare RUN RUN` is only short for two options.
    own = (each for each in command.params if each.name not in ("config", "runs"))
    return {_key_name(each.name): each for each in own}


def _keys(name: str, command: Command) -> dict[str, "Key"]:
    from sme_impact.flows.config.project import Key

    if parameters := _parameters(command):
        return {
            key: Key(
                each.type_descriptor.annotation,
                each.metavar or "",
                each.opts[0].lstrip("-").replace("-", "_"),
            )
            for key, each in parameters.items()
        }
    # An analysis that was not asked for is not imported.
    entry = analyses()[name.replace("-", "_")]
    return {_key_name(each): Key() for each in (*entry.options, *_OF_EVERY_ANALYSIS)}


def _defaults(
    ctx: typer.Context, project: "Project", name: str, command: Command
) -> dict[str, Any]:
    """By parameter. Typer checks each for its range or its choices."""
    from sme_impact.flows.config.project import needs_correcting

    parameters, options = _parameters(command), project.options(name, _keys(name, command))
    for key, value in options.items():
        try:
            parameters[key].process_value(ctx, value)
        except typer.BadParameter as error:
            fault = f"{key}: {error.message or 'it is empty. Give it a value.'}"
            raise needs_correcting(project.path, [fault]) from None
    return {parameters[key].name: value for key, value in options.items()}
