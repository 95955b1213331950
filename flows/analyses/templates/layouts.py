"""Read a template's layout, and find its sheets, rows and columns by their codes."""

import re
from collections.abc import Sequence

from sme_impact.data import DATA
from sme_impact.flows.config.toml_files import read_toml
from sme_impact.schemas.analyses.templates import TEMPLATE_NAMES, Line, Template
from sme_impact.schemas.errors import UsageError

_FOLDER = DATA / "templates"


def template_name(given: str) -> str:
    """However it is spelt: C 07.00, c_07_00, EU CR6."""

    def key(name: str) -> str:
        return re.sub(r"[\W_]|^EU", "", name.upper())

    if found := [name for name in TEMPLATE_NAMES if key(name) == key(given)]:
        return found[0]
    raise UsageError(f"There is no template {given!r}. There are: {', '.join(TEMPLATE_NAMES)}.")


def load_template(name: str, version: str) -> Template:
    """`version` is crr or crr3, and chooses the sheets."""
    layout, sheets = read_toml(_FOLDER / f"{name}.toml"), read_toml(_FOLDER / "sheets.toml")
    if other := layout.pop("rows_of", None):
        layout["rows"] = read_toml(_FOLDER / f"{other}.toml")["rows"]
    layout["sheets"] = (sheets[version] | sheets["any"])[layout["sheets"]]
    return Template.model_validate(layout)


def find_line(lines: Sequence[Line], code: str) -> Line | None:
    """Spreadsheets drop leading zeros, and XBRL puts s, r or c in front."""

    def key(code: str) -> str:
        return re.sub(r"^[src]?0*(?=\d)", "", code.strip().lower())

    return next((line for line in lines if key(line.code) == key(code)), None)
