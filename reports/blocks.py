"""What is shown, described once: paragraphs, tables and charts.

The terminal, the page, the workbook and a notebook all render from these, and keep text as text.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from sme_impact.reports.kinds import APPROACH, DECLARED, LINE, SEGMENT, TEXT, Kind
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.columns import Columns
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.rules.rule_set import RuleSet

if TYPE_CHECKING:
    import altair as alt  # Slow to import, and the terminal draws no chart.

Headings = Mapping[str, tuple[str, Kind]]  # For each column that is shown, its heading and kind.

BANK_COLUMN = {"bank_id": ("Bank", TEXT)}
SEGMENT_COLUMN = {"segment": ("Segment", SEGMENT)}
APPROACH_COLUMN = {"approach": ("Approach", APPROACH)}


@dataclass(frozen=True)
class Report:
    """`tables` has the run's summary tables, the first of its `rejects`, and `curves`."""

    manifest: Manifest
    rules: RuleSet
    tables: Mapping[str, pl.DataFrame]
    analyses: Mapping[str, Outcome]
    pseudonyms: bool = False


@dataclass(frozen=True)
class Table:
    """A null shows as a dash."""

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

    def is_total(self, row: int) -> bool:
        return row in self.totals or row - self.frame.height in self.totals


@dataclass(frozen=True)
class Bars:
    """A labelled bar for each row, in the frame's order. `title` names the axis and its unit.

    The other strings name columns. `group` puts headings over runs of rows; `colour` (by default
    the label) holds keys of the charts' COLOURS; `start` floats each bar, as in a waterfall.
    `names` and `groups` word the labels and the headings.
    """

    frame: pl.DataFrame
    label: str
    value: str
    kind: Kind
    title: str
    _: KW_ONLY
    group: str | None = None
    colour: str | None = None
    start: str | None = None
    names: Kind = TEXT
    groups: Kind = TEXT


@dataclass(frozen=True)
class Lines:
    """A line for each value of `series`, named at its end. `kinds` and `titles` are (x, y).

    Layers in `over` share the axes, through fields named `x` and `y`.
    """

    frame: pl.DataFrame
    x: str
    y: str
    series: str
    kinds: tuple[Kind, Kind]
    titles: tuple[str, str]
    _: KW_ONLY
    names: Kind = TEXT
    log_x: bool = False
    over: "Sequence[alt.Chart]" = ()


@dataclass(frozen=True)
class Chart:
    """A drawing with its figures. The table's title heads both."""

    drawing: "Bars | Lines | alt.LayerChart"
    table: Table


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


Block = str | Caveat | KeyFigures | Chart | Table


@dataclass(frozen=True)
class Section:
    """A plain string among the blocks is a paragraph."""

    title: str
    blocks: Sequence[Block] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        shown = [block.table if isinstance(block, Chart) else block for block in self.blocks]
        return [block for block in shown if isinstance(block, Table)]


def in_brief(blocks: Sequence[Block]) -> list[str | Caveat | Table]:
    """For the terminal and a notebook: each chart's table, and no detail."""
    plain = (block.table if isinstance(block, Chart) else block for block in blocks)
    return [
        block
        for block in plain
        if isinstance(block, str | Caveat) or (isinstance(block, Table) and not block.detail)
    ]


def declared_table(title: str, frame: pl.DataFrame, declared: Columns) -> Table:
    """Every column under its own name, worded as its declaration suggests."""
    kinds = {name: DECLARED.get(column.kind, TEXT) for name, column in declared.items()}
    columns = {name: (name, {**kinds, "line": LINE}.get(name, TEXT)) for name in frame.columns}
    return Table(title, frame, columns)


def by_heading(outcome: Outcome) -> Headings:
    """The heading of the column that --by added."""
    name = outcome.by or ""
    return {BY: (BANK_COLUMN | SEGMENT_COLUMN).get(name, (name, TEXT))}
