"""The blank forms of data/templates, and the table of a template's cells."""

from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.rules.figures import Section
from sme_impact.schemas.table import Column, Columns, Table

TEMPLATE_NAMES = (
    "C07.00",
    "C08.01",
    "C08.03",
    "CR4",
    "CR5",
    "CR6",
    "CR8",
    "CR10",
    "OV1",
    "LIQ1",
    "LIQ2",
)


class Line(Section):
    """A sheet, a row or a column. data/templates/README.md says what each key means."""

    code: str
    label: str
    where: str = "true"
    sum: str | None = None
    over: str | None = None
    obligors: bool = False
    total: bool = False
    memo: bool = False
    memo_where: str | None = None
    unfilled: bool = False
    percent: bool = False
    steps: tuple[str, ...] = ()
    of_bank: str | None = None
    sheets: tuple[str, ...] = ()

    @property
    def adds_up(self) -> bool:
        return self.over is None and not self.obligors


class Template(Section):
    title: str
    version: str
    under_crr3: str | None = None
    remark: str | None = None
    by_borrower: bool = False
    of_liquidity: bool = False
    headline: str  # The column that sums a sheet up,
    total_rows: tuple[str, ...]  # over these rows.
    sheets: tuple[Line, ...]
    rows: tuple[Line, ...]
    columns: tuple[Line, ...]

    @property
    def axes(self) -> dict[str, tuple[Line, ...]]:
        return {"sheet": self.sheets, "row": self.rows, "column": self.columns}


def has_row(sheet: Line, row: Line) -> bool:
    """Memorandum rows are on some sheets only, as are rows that name theirs."""
    if row.sheets:
        return sheet.code in row.sheets
    return not row.memo or sheet.total or sheet.memo_where is not None


CELL: Columns = {
    "bank_id": RESULTS["bank_id"],
    **{name: Column("choice", f"The {name}'s code.") for name in ("sheet", "row", "column")},
}
_VALUE: Columns = {
    "value": Column("number", "Euros, a fraction or a count. Deductions are negative.")
}


def table_name(template: str) -> str:
    return f"template_{template.lower().replace('.', '_')}"


TEMPLATE_TABLES = {
    table_name(name): Table(
        f"The cells of {name}, for comparison. Some rows are totals; no sheet is.",
        CELL | _VALUE,
        key=tuple(CELL),
    )
    for name in TEMPLATE_NAMES
}

FILED = Table(
    "A bank's own return: one row for each cell.",
    {name: Column("text", each.meaning) for name, each in CELL.items()}
    | {"value": Column("ratio", "The figure that was filed.")},
    required=("row", "column", "value"),
)
