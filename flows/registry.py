"""Find the analyses: the functions under `flows/analyses` that are marked `@analysis`.

Their source is read, not imported, so that a command loads no analysis but its own.
"""

import ast
import re
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sme_impact.schemas.table import Table

FOLDER = Path(__file__).with_name("analyses")
# From the mark to the end of the docstring. Whole files would take ten times as long to parse.
_HEAD = re.compile(r'\n@analysis\(.*?""".*?"""', re.DOTALL)


class Entry(NamedTuple):
    module: str
    name: str
    help: str
    parameters: tuple[str, ...]
    needs_run: bool  # It may take a run, and yet do without.
    family: str  # Its folder, if the name begins with it: oprisk_ruin is `oprisk ruin`.

    @property
    def command(self) -> str:
        """Its last word on the command line."""
        return self.name.removeprefix(f"{self.family}_").replace("_", "-")

    def load(self) -> Any:
        """Its `Analysis`."""
        return getattr(import_module(self.module), self.name)


@cache
def all_analyses() -> dict[str, Entry]:
    found = {}
    for path in sorted(FOLDER.rglob("*.py")):
        for head in _HEAD.findall(path.read_text(encoding="utf-8")):
            [node] = ast.parse(head).body
            assert isinstance(node, ast.FunctionDef)
            parts = path.relative_to(FOLDER).with_suffix("").parts
            found[node.name] = Entry(
                ".".join([__package__, FOLDER.name, *parts]),
                node.name,
                ast.get_docstring(node) or "",
                tuple(each.arg for each in (*node.args.args, *node.args.kwonlyargs)),
                re.search(r"\brun: StoredRun[,)]", head) is not None,
                parts[0] if node.name.startswith(f"{parts[0]}_") else "",
            )
    return found


def analyses() -> dict[str, Entry]:
    """Those that take a stored run, and so may keep tables with it."""
    return {name: entry for name, entry in all_analyses().items() if "run" in entry.parameters}


def family_help(family: str) -> str:
    """Its folder's docstring."""
    return import_module(f"{__package__}.{FOLDER.name}.{family}").__doc__ or ""


def analysis_tables() -> Mapping[str, "Table"]:
    """The declaration of every table in the schema `analyses`."""
    from sme_impact.schemas.analyses.study import STUDY_TABLES

    declared = (entry.load().keeps.items() for entry in analyses().values())
    return STUDY_TABLES | {name: table for tables in declared for name, table in tables}
