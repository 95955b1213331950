"""Options that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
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


Out = Annotated[Path, Option("--out", metavar="DIR", help="The results folder.")]
Run = Annotated[
    str | None, Option("--run", metavar="RUN", help="A stored run.", show_default="the latest")
]
Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Registers: files, folders or globs.")
]
Formatted = Annotated[Format, Option("--format", help="How to print the table.")]
Rules = Annotated[
    str, Option("--rules", metavar="NAME|FILE", help="A rule set: `sme-impact rules` lists them.")
]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a rule or assumption, by the key that `sme-impact rules NAME` shows.",
    ),
]
LayoutFile = Annotated[
    Path | None,
    Option(
        "--layout",
        metavar="FILE",
        help="How the files map to register columns, for those with no NAME.layout.toml beside.",
    ),
]
MaxRejected = Annotated[
    float,
    Option(
        "--max-rejected",
        metavar="FRACTION",
        min=0,
        max=1,
        help="Refuse the run if a file has a larger share of its rows or amount rejected.",
    ),
]
AsOf = Annotated[
    str | None,
    Option(
        "--as-of",
        metavar="DATE",
        help="The reference date, as YYYY-MM-DD.",
        show_default="the register's own",
    ),
]
Direct = Annotated[bool, Option("--direct", help="Run the same steps without Prefect.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip the HTML and Excel reports.")]
Memory = Annotated[
    str | None,
    Option(
        "--memory",
        metavar="SIZE",
        help="The memory to stay within; with more, more cores are used.",
        show_default="SME_IMPACT_MEMORY, or 2GB",
    ),
]
Dask = Annotated[
    str | None,
    Option(
        "--dask",
        metavar="local|ADDRESS",
        help="Run the partitions on Dask. Its workers must see --out at the same path.",
    ),
]


Command = Callable[..., None]

# The options that make up `Settings`, each with its default.
_SETTINGS: dict[str, tuple[Any, Any]] = {
    "layout": (LayoutFile, None),
    "rules": (Rules, "cp3"),
    "overrides": (Overrides, None),
    "as_of": (AsOf, None),
    "max_rejected": (MaxRejected, 0.01),
    "no_report": (NoReport, False),
    "memory": (Memory, None),
    "dask": (Dask, None),
}


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command these options, or all of them, and pass them to it as its `settings`."""
    shared = {name: _SETTINGS[name] for name in names or _SETTINGS}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**given: Any) -> None:
            from sme_impact.flows.run.request import Settings

            chosen = {name: given.pop(name) for name in shared}
            report = not chosen.pop("no_report", False)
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
    command.__dict__["__signature__"] = inspect.Signature(
        [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, (_, default) in parameters.items()
        ]
    )
    return command
