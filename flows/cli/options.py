"""Options that several commands share, each declared once."""

from pathlib import Path
from typing import Annotated, Literal

from sme_impact.schemas.inputs.datasets import DATASETS
from sme_impact.schemas.option import Option, Parameter

RESULTS = Path("results")

Out = Annotated[Path, Option("The results folder.", "DIR")]
Run = Annotated[str | None, Option("A run, or its date. Default: the latest date.", "RUN")]
Files = Annotated[list[str], Option("Registers: files, folders or globs.", "FILE...")]
Format = Annotated[Literal["table", "csv", "json"], Option("How to print the table.")]
AllApproaches = Annotated[bool, Option("Show all three approaches beside those in use.")]
Direct = Annotated[bool, Option("Run the same steps without Prefect.")]

_SET = Option("Override a figure that `sme-impact rules` shows.", "KEY=VALUE", flag="--set")
Overrides = Annotated[list[str] | None, _SET]


def _text(name: str, help: str, metavar: str, flag: str = "", is_list: bool = False) -> Parameter:
    return Parameter(name, str, Option(help, metavar, flag), is_list=is_list)


def _switch(name: str, help: str) -> Parameter:
    return Parameter(name, bool, Option(help), default=False)


# The options that make up `Settings`. A command's annotation of `settings` lists those it takes.
RULES = (
    _text("rules", "A rule set: `sme-impact rules` lists them. Default: cp3.", "NAME|FILE"),
    Parameter.of("overrides", Overrides),
)
MEMORY = _text("memory", "The memory to stay within. Default: SME_IMPACT_MEMORY, or 2GB.", "SIZE")
NO_REPORT = _switch("no_report", "Skip the two reports.")
READING = (
    _text("layout", "How to read files that have no layout of their own.", "NAME|FILE"),
    _text(
        "layouts",
        "The layout of the files or folders that fit.",
        "PATTERN=FILE",
        "--layout-for",
        True,
    ),
    _text(
        "protections",
        "Guarantees and collateral. NAME.protections.EXT is found by itself.",
        "FILE",
        is_list=True,
    ),
    *(_text(name, f"{each.help} The run keeps it.", "FILE") for name, each in DATASETS.items()),
    *RULES,
    _text("as_of", "The reference date, as YYYY-MM-DD. Default: the register's own.", "DATE"),
    _switch("each_date", "Take each reference date of the input on its own."),
    _text(
        "rules_date", "The date for the rules' transitions. Default: the reference date.", "DATE"
    ),
    Parameter(
        "max_rejected",
        float,
        Option("The most of a file's rows or amount to reject.", "FRACTION"),
        default=0.01,
    ),
    MEMORY,
)
PUBLISHING = (
    _switch("of_record", "Replace its date's run of record, whatever it changes."),
    _text("drop_banks", "A bank that has left, and is not missing.", "BANK", "--drop-bank", True),
    NO_REPORT,
    _text("dask", "Use Dask. Its workers must see --out at the same path.", "local|ADDRESS"),
)
