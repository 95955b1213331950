"""Find the analyses: the functions under `flows/analyses` that are marked `@analysis`.

Their source is read, not imported, so that listing them costs `--help` nothing.
"""

import ast
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sme_impact.schemas.table import Table

FOLDER = Path(__file__).with_name("analyses")


class Entry(NamedTuple):
    module: str
    name: str
    help: str
    options: tuple[str, ...]  # Its parameters, after the run.

    def load(self) -> Any:
        """Its `Analysis`."""
        return getattr(import_module(self.module), self.name)


@cache
def analyses() -> dict[str, Entry]:
    found = {}
    for path in sorted(FOLDER.rglob("*.py")):
        if "\n@analysis(" in (source := path.read_text(encoding="utf-8")):
            module = ".".join(
                [__package__, FOLDER.name, *path.relative_to(FOLDER).with_suffix("").parts]
            )
            for node in ast.parse(source).body:
                if isinstance(node, ast.FunctionDef) and any(
                    ast.unparse(mark).startswith("analysis(") for mark in node.decorator_list
                ):
                    help = ast.get_docstring(node) or ""
                    _, *options = (each.arg for each in (*node.args.args, *node.args.kwonlyargs))
                    found[node.name] = Entry(module, node.name, help, tuple(options))
    return found


def analysis_tables() -> Mapping[str, "Table"]:
    """The declaration of every table in the schema `analyses`."""
    from sme_impact.schemas.analyses.study import STUDY_TABLES

    declared = (entry.load().keeps.items() for entry in analyses().values())
    return STUDY_TABLES | {name: table for tables in declared for name, table in tables}
