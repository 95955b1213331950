"""Load a template's blank form, and find its sheets, rows and columns by their codes."""

import re
from collections.abc import Sequence

from sme_impact import data
from sme_impact.schemas.analyses.templates import TEMPLATE_NAMES, Line, Template, has_row
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import RuleSet


def template_name(given: str) -> str:
    """However it is spelt: C 07.00, c_07_00, EU CR6."""

    def key(name: str) -> str:
        return re.sub(r"[\W_]|^EU", "", name.upper())

    if found := [name for name in TEMPLATE_NAMES if key(name) == key(given)]:
        return found[0]
    raise UsageError(f"There is no template {given!r}. There are: {', '.join(TEMPLATE_NAMES)}.")


def load_template(name: str, version: str) -> Template:
    """`version` is crr or crr3, and chooses the sheets."""
    form, sheets = dict(data.load(f"templates/{name}")), data.load("templates/sheets")
    if other := form.pop("rows_of", None):
        form["rows"] = data.load(f"templates/{other}")["rows"]
    form["sheets"] = (sheets[version] | sheets["any"])[form["sheets"]]
    return Template.model_validate(form)


def find_line(lines: Sequence[Line], code: str) -> Line | None:
    """Spreadsheets drop leading zeros, and XBRL puts s, r or c in front."""

    def key(code: str) -> str:
        return re.sub(r"^[src]?0*(?=\d)|(?<=eu)[ -]", "", code.strip().lower())

    return next((line for line in lines if key(line.code) == key(code)), None)


def find_cell(form: Template, cell: str) -> list[Line]:
    """The sheet, row and column that --cell names."""
    codes = [form.sheets[0].code, *cell.split(":")] if len(form.sheets) == 1 else cell.split(":")
    if len(codes) < 3:
        raise UsageError(f"--cell takes SHEET:ROW:COLUMN, not {cell!r}.")
    lines = []
    for (kind, known), code in zip(form.axes.items(), codes[-3:], strict=True):
        if not (line := find_line(known, code)) or line.unfilled:
            filled = ", ".join(each.code for each in known if not each.unfilled)
            raise UsageError(f"We fill no {kind} {code!r}. We fill {filled}.")
        lines.append(line)
    sheet, row, _ = lines
    if row.of_bank:
        raise UsageError(f"Row {row.code} rests on the banks file: `solvency` has its workings.")
    if not has_row(sheet, row):
        sheets = ", ".join(each.code for each in form.sheets if has_row(each, row))
        raise UsageError(f"Row {row.code} is on the sheets {sheets} alone.")
    return lines


def regulation_of(rules: RuleSet) -> str:
    """The one whose classes fit these rules."""
    if rules.covers_expected_loss:
        raise UsageError(
            f"The templates are the CRR's, and do not fit {rules.name}. "
            "Run the register with --rules crr or crr3."
        )
    return "crr3" if rules.output_floor else "crr"
