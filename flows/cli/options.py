"""Options that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from enum import StrEnum
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

RESULTS = Path("results")

# Headings in --help.
ASSESS = "Assess registers"
ANALYSE = "Question a stored run"
KEEP = "Look after stored runs"
REFER = "Rules and models"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Out = Annotated[Path, Option(metavar="DIR", help="The results folder.")]
Run = Annotated[
    str | None,
    Option("--run", metavar="RUN", help="A run, or its date. Default: the latest date."),
]
Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Registers: files, folders or globs.")
]
Formatted = Annotated[Format, Option(help="How to print the table.")]
Direct = Annotated[bool, Option("--direct", help="Run the same steps without Prefect.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a figure that `sme-impact rules` shows."),
]
_Protections = Annotated[
    list[str] | None,
    Option(
        metavar="FILE", help="Guarantees and collateral. NAME.protections.EXT is found by itself."
    ),
]

Command = Callable[..., None]


def _setting(metavar: str, help: str, default: Any = None) -> tuple[Any, Any]:
    kind = str | None if default is None else type(default)
    return Annotated[kind, Option(metavar=metavar, help=help)], default


# The options that make up `Settings`: each one's type and default.
_SETTINGS = {
    "layout": _setting("NAME|FILE", "How to read files that have no NAME.layout.toml beside."),
    "protections": (_Protections, None),
    "banks": _setting("FILE", "One row a bank: its approach and own figures. The run keeps it."),
    "rules": _setting("NAME|FILE", "A rule set: `sme-impact rules` lists them. Default: cp3."),
    "overrides": (Overrides, None),
    "as_of": _setting("DATE", "The reference date, as YYYY-MM-DD. Default: the register's own."),
    "each_date": (
        Annotated[
            bool, Option("--each-date", help="One run for each reference date of the input.")
        ],
        False,
    ),
    "of_record": (
        Annotated[
            bool,
            Option("--of-record", help="Replace its date's run of record, whatever it changes."),
        ],
        False,
    ),
    "drop_banks": (
        Annotated[
            list[str] | None,
            Option("--drop-bank", metavar="BANK", help="A bank that has left, and is not missing."),
        ],
        None,
    ),
    "rules_date": _setting(
        "DATE", "The date for the rules' transitions. Default: the reference date."
    ),
    "max_rejected": _setting("FRACTION", "The most of a file's rows or amount to reject.", 0.01),
    "no_report": (Annotated[bool, Option("--no-report", help="Skip the two reports.")], False),
    "memory": _setting("SIZE", "The memory to stay within. Default: SME_IMPACT_MEMORY, or 2GB."),
    "dask": _setting("local|ADDRESS", "Use Dask. Its workers must see --out at the same path."),
}


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command these options, or all of them, and pass them to it as its `settings`."""
    shared = {name: _SETTINGS[name] for name in names or _SETTINGS}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**given: Any) -> None:
            chosen = {name: given.pop(name) for name in shared}
            report = not chosen.pop("no_report", False)
            with ExitStack() as stack:
                if given.get("direct") is False:
                    from sme_impact.flows.orchestration.connection import launching

                    stack.enter_context(launching())
                from sme_impact.flows.run.request import Settings

                command(Settings(report=report, **chosen), **given)

        return with_parameters(with_options, {**parameters_of(command), **shared})

    return decorate


def parameters_of(function: Callable[..., Any]) -> dict[str, tuple[Any, Any]]:
    """The type and default of each parameter but the first."""
    _, *others = inspect.signature(function).parameters.values()
    return {each.name: (each.annotation, each.default) for each in others}


def with_parameters(command: Command, parameters: dict[str, tuple[Any, Any]]) -> Command:
    """Typer reads a command's options from its signature."""
    command.__annotations__ = {name: kind for name, (kind, _) in parameters.items()}
    keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    listed = [keyword(name, default=default) for name, (_, default) in parameters.items()]
    command.__dict__["__signature__"] = inspect.Signature(listed)
    return command
