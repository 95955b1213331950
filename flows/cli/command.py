"""A function as a Click command, whose options the project file may fill."""

import os
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from click.core import ParameterSource

from sme_impact.flows.cli.terminal import tell
from sme_impact.schemas.errors import CheckFailed, UsageError
from sme_impact.schemas.option import REQUIRED, Parameter

USUAL_NAME = "sme-impact.toml"
_NO_FILE = "none"


class Command(click.Command):
    def __init__(
        self, name: str, help: str, work: Callable[..., None], parameters: Sequence[Parameter]
    ) -> None:
        super().__init__(name, help=help, short_help=help.partition("\n")[0])
        self.work, self.parameters = work, parameters

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Only the command that is called needs its options built."""
        config = click.Option(
            ["--config"],
            metavar="FILE",
            help=f"A project file, or {_NO_FILE}. Default: {USUAL_NAME}, if it is here.",
            callback=self._use_project,
            is_eager=True,
            expose_value=False,
        )
        self.params += [*map(_for_click, self.parameters), config]
        return super().parse_args(ctx, args)

    def _use_project(self, ctx: click.Context, _: object, given: str | None) -> None:
        """Called before any other option is read. The context's `obj` is then the `Project`."""
        if (path := _project_file(given)) is None:
            return
        from sme_impact.flows.config.project import key_name, needs_correcting, read_project

        commands = by_table(ctx.find_root().command)
        ctx.obj = read_project(path, {name: each.parameters for name, each in commands.items()})
        [table] = (name for name, command in commands.items() if command is self)
        ctx.default_map = ctx.obj.options(table, self.parameters)
        for each in self.params:
            if each.name in ctx.default_map:
                try:
                    each.process_value(ctx, ctx.default_map[each.name])  # Its range or choices.
                except click.BadParameter as error:
                    fault = error.message or "it is empty. Give it a value."
                    raise needs_correcting(path, [f"{key_name(each.name)}: {fault}"]) from None

    def invoke(self, ctx: click.Context) -> None:
        given: dict[str, Any] = {
            name: (list(value) or None) if isinstance(value, tuple) else value
            for name, value in ctx.params.items()
        }
        if ctx.default_map:
            from sme_impact.flows.config.project import OVERRIDES, key_name, laid_over

            source = ctx.get_parameter_source
            used = [n for n in ctx.default_map if source(n) is ParameterSource.DEFAULT_MAP]
            typed_names = {n for n in given if source(n) is ParameterSource.COMMANDLINE}
            for each in self.parameters:
                if each.name in used and typed_names.intersection(each.option.unless):
                    given[each.name] = None
                    used.remove(each.name)
            if OVERRIDES in ctx.default_map and OVERRIDES not in used:
                typed = given[OVERRIDES]
                given[OVERRIDES] = laid_over(ctx.default_map[OVERRIDES], typed)
                if given[OVERRIDES] != typed:
                    used.append(OVERRIDES)
            if used:
                tell(f"Using {ctx.obj.path} for {', '.join(map(key_name, used))}.")
        try:
            self.work(**given)
        except CheckFailed as failure:
            from sme_impact.flows.cli.tables import print_table

            print_table(failure.table, given["format"])
            raise


def by_table(command: click.Command, table: str = "") -> dict[str, Command]:
    """Every command below this one, by its table in a project file, such as `oprisk.ruin`."""
    if isinstance(command, Command):
        return {table: command}
    assert isinstance(command, click.Group)
    below = (by_table(each, f"{table}.{n}".lstrip(".")) for n, each in command.commands.items())
    return {name: each for found in below for name, each in found.items()}


def _project_file(given: str | None) -> Path | None:
    if given is None:
        return Path(USUAL_NAME) if os.path.lexists(USUAL_NAME) else None
    if not given:  # An unset variable in a script must not stand for the working folder.
        raise UsageError(f"--config needs a project file, its folder, or {_NO_FILE}.")
    if given == _NO_FILE:
        return None
    return Path(given, USUAL_NAME) if Path(given).is_dir() else Path(given)


def _for_click(each: Parameter) -> click.Parameter:
    if each.holds_tables:
        return click.Option([each.flag, each.name], type=dict, hidden=True)
    shared: dict[str, Any] = {"type": _click_type(each), "help": each.option.help}
    shared |= {"required": True} if each.default is REQUIRED else {"default": each.default}
    metavar = each.option.metavar
    if each.is_argument:
        shown = metavar if each.default is REQUIRED else f"[{metavar}]"
        return click.Argument([each.name], metavar=shown, nargs=-1 if each.is_list else 1, **shared)
    is_bare = each.option.bare is not None
    shared |= {"flag_value": each.option.bare} if is_bare else {}
    return click.Option(
        [each.flag, each.name],
        metavar=metavar or None,
        is_flag=False if is_bare else each.kind is bool or None,
        multiple=each.is_list,
        show_default=True,
        **shared,
    )


def _click_type(each: Parameter) -> Any:
    if each.kind is Path:
        return click.Path(path_type=Path, dir_okay=Path(each.option.metavar).stem != "FILE")
    if each.kind is datetime:
        return click.DateTime(["%Y-%m-%d"])
    if get_origin(each.kind) is Literal:
        return click.Choice(get_args(each.kind))
    return each.kind if each.option.min is None else click.IntRange(each.option.min)
