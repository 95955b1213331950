"""What is shown, described once: paragraphs, tables and charts.

The terminal, the page, the workbook and a notebook all render from these, and keep text as text.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import polars as pl

from sme_impact.reports.kinds import (
    BASEL1,
    DECLARED,
    LINE,
    TEXT,
    USUAL,
    Headings,
    Kind,
    approach_name,
)
from sme_impact.reports.notices import Position, notices
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.outputs.results import ACTUAL, approaches_in
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import Columns
from sme_impact.transforms.summaries.baseline import BASELINE
from sme_impact.transforms.summaries.portfolio import Scope, scoped

Spec = dict[str, Any]  # A part of a Vega-Lite specification.
_MOST_OPEN = 36


@dataclass(frozen=True)
class Report:
    """`tables` has the run's summary tables, the first of its `rejects`, and `curves`."""

    manifest: Manifest
    rules: RuleSet
    tables: Mapping[str, pl.DataFrame]
    analyses: Mapping[str, Outcome]
    pseudonyms: bool = False
    baseline: str = BASEL1
    position: Position = field(default_factory=Position)
    remarks: Mapping[str, str] = field(default_factory=dict)  # By kept table, or on "baseline".
    stand_ins: Collection[str] = ()  # Those of `tables` that `query` does not have.
    all_sme: bool = False  # Whether its headline is about all SME loans, or the study's portfolio.
    all_approaches: bool = False  # Whether the page shows what-ifs beside the approaches in use.

    @property
    def notices(self) -> list[str]:
        return notices(self.manifest, self.position, anonymous=self.pseudonyms)

    @property
    def approaches(self) -> tuple[str, ...]:
        return approaches_in(self.tables["summary"]["approach"])

    @property
    def shown(self) -> tuple[str, ...]:
        """The approaches that sentences speak of."""
        return (
            (ACTUAL,) if ACTUAL in self.approaches and not self.all_approaches else self.approaches
        )

    @property
    def scoped(self) -> tuple[Scope | None, Mapping[str, pl.DataFrame]]:
        """The loans that the headline is about, and `compared` with a `summary` that suits them."""
        return scoped(self.compared, all_sme=self.all_sme)

    @property
    def compared(self) -> Mapping[str, pl.DataFrame]:
        """`tables`, in which `rwa_basel1` is the baseline's RWA under each row's approach."""
        return {name: self.tables.get(BASELINE + name, each) for name, each in self.tables.items()}

    @property
    def one_baseline(self) -> str:
        """Where a single figure stands for the baseline, it is that of the first approach."""
        is_plain = self.baseline == BASEL1 or len(self.shown) == 1
        return self.baseline if is_plain else f"{self.baseline} ({approach_name(self.shown[0])})"


@dataclass(frozen=True)
class Grid:
    """A table as it is shown. A null shows as a dash."""

    title: str
    frame: pl.DataFrame
    columns: Headings
    note: str = ""
    sheet: str = ""  # The worksheet's name, where the title is over 31 characters.
    heat: Sequence[str] = ()  # Columns shaded by value, on one scale.
    totals: Sequence[int] = ()  # Rows in bold and unshaded; -1 is the last.
    folded: bool = False  # On the page, closed until the reader opens it.
    detail: bool = False  # For the report alone: the terminal leaves it out.
    grouped: bool = False  # The first column becomes headings over runs of rows.
    of_what_ifs: bool = False  # It says nothing once the approaches that are not in use are out.

    def folded_if_long(self) -> "Grid":
        return replace(self, folded=self.frame.height > _MOST_OPEN)

    def is_total(self, row: int) -> bool:
        return row in self.totals or row - self.frame.height in self.totals


@dataclass(frozen=True)
class Bars:
    """A labelled bar for each row, in the frame's order. `title` names the axis and its unit.

    The other strings name columns. `group` puts headings over runs of rows; `colour` (by default
    the label) holds keys of the charts' COLOURS; `start` floats each bar, as in a waterfall.
    With `total`, the label of the rows that add up the others, those are coloured by their sign.
    `names` words the labels, if not as is usual for their column.
    """

    frame: pl.DataFrame
    label: str
    value: str
    kind: Kind
    title: str
    _: KW_ONLY
    group: str | None = None
    colour: str | None = None
    total: str | None = None
    start: str | None = None
    names: Kind | None = None


@dataclass(frozen=True)
class Lines:
    """A line for each value of `series`, named at its end. `kinds` and `titles` are (x, y).

    Layers in `over` share the axes, through fields named `x` and `y`. So do `dots`, which may
    have a `label`.
    """

    frame: pl.DataFrame
    x: str
    y: str
    series: str
    kinds: tuple[Kind, Kind]
    titles: tuple[str, str]
    _: KW_ONLY
    log_x: bool = False
    over: Sequence[Spec] = ()
    dots: pl.DataFrame | None = None
    width: float = 2  # Of each line, in pixels.


@dataclass(frozen=True)
class Chart:
    """A drawing with its figures. The table's title heads both."""

    drawing: Bars | Lines | Spec
    table: Grid


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class KeyFigures:
    figures: Sequence[KeyFigure]


@dataclass(frozen=True)
class Caveat:
    """A paragraph that stands out, because the figures mislead without it."""

    text: str


Block = str | Caveat | KeyFigures | Chart | Grid


@dataclass(frozen=True)
class Section:
    """A plain string among the blocks is a paragraph."""

    title: str
    blocks: Sequence[Block] = field(default_factory=list)
    parts: Sequence["Section"] = ()  # On the page, each is closed until the reader opens it.

    @property
    def tables(self) -> list[Grid]:
        shown = [block.table if isinstance(block, Chart) else block for block in self.blocks]
        return [block for block in shown if isinstance(block, Grid)]


def in_brief(blocks: Sequence[Block]) -> list[str | Caveat | Grid]:
    """For the terminal and a notebook: each chart's table, and no detail."""
    plain = (block.table if isinstance(block, Chart) else block for block in blocks)
    return [
        block
        for block in plain
        if isinstance(block, str | Caveat) or (isinstance(block, Grid) and not block.detail)
    ]


def declared_table(title: str, frame: pl.DataFrame, declared: Columns) -> Grid:
    """Every column under its own name, worded as its declaration suggests."""
    kinds = {name: DECLARED.get(column.kind, TEXT) for name, column in declared.items()}
    columns = {name: (name, {**kinds, "line": LINE}.get(name, TEXT)) for name in frame.columns}
    return Grid(title, frame, columns)


def plain_table(
    title: str, frame: pl.DataFrame, show: Mapping[str, Callable[[Any], str]] | None = None
) -> Grid:
    """For a frame that has no declaration. `show` words the values of some columns."""
    columns = {
        name: (name, Kind((show or {}).get(name, _worded), "General" if of.is_numeric() else None))
        for name, of in frame.schema.items()
    }
    return Grid(title, frame, columns)


def _worded(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return str(value)


def headings(*usual: str, **own: tuple[str, Kind]) -> Headings:
    """Columns under their usual headings, or else as text under their own names; then others."""
    return {n: USUAL.get(n, (n.replace("_", " ").capitalize(), TEXT)) for n in usual} | own


def all_of(kind: Kind, **labels: str) -> Headings:
    return {name: (label, kind) for name, label in labels.items()}


def by_heading(column: str | None, otherwise: str = BY) -> Headings:
    """The heading of the column that --by added, or else of the column `otherwise`."""
    if column is None:
        return headings(otherwise)
    return {BY: USUAL[column] if column in ("bank_id", "segment") else (column, TEXT)}


def usual_kind(column: str) -> Kind:
    return headings(column)[column][1]
