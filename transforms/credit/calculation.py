"""The calculation that the rules fill in: a column a figure, with the rules and flags behind it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.schemas.outputs.results import APPROACH_USED, APPROACHES, WITH_ACTUAL
from sme_impact.schemas.rules.figures import in_force
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete


@dataclass(frozen=True)
class Context:
    """All that a weight depends on besides the rows. `banks` is the register's `bank_totals`."""

    rules: RuleSet
    scales: Mapping[str, RatingScale]
    as_of: date | None = None
    banks: pl.DataFrame | None = None
    rules_date: date | None = None
    actual: bool = False  # Whether each row has its `approach_used`.
    labelled: bool = True  # Whether rows get their flags and buckets, which no figure depends on.

    @property
    def transitions_at(self) -> date | None:
        return self.rules_date or self.as_of

    @property
    def approaches(self) -> tuple[str, ...]:
        return WITH_ACTUAL if self.actual else APPROACHES


# The rows that a rule is for, its key, and how its figure gives the value if it is not the value.
Case = tuple[pl.Expr, str] | tuple[pl.Expr, str, Callable[[Any], pl.Expr]]
Named = Sequence[tuple[pl.Expr, str]]  # Rows, each with the name that they go by.

ALWAYS, NEVER = pl.lit(True), pl.lit(False)
NULL = pl.lit(None, pl.Float64)
NO_LINKS = pl.DataFrame(schema={"row": pl.UInt32})
_TRUE, _FALSE = pl.Series([True]), pl.Series([False])


class Calculation:
    def __init__(
        self,
        rows: pl.DataFrame,
        context: Context,
        links: pl.DataFrame = NO_LINKS,
        *,
        citing: bool = False,
    ) -> None:
        self.citing = citing  # Only an explanation needs every citation.
        self.rows = complete(rows, OPTIONAL | APPROACH_USED)
        self.links = links  # See links.py.
        self.context = context
        self.rules = context.rules
        self.classes: dict[str, pl.Expr] = {}  # The rows of each class that has any in scope.
        self.flags: dict[str, pl.Series] = {}
        self.cited: list[tuple[str, str, pl.Series]] = []

    def continued(self, context: Context) -> "Calculation":
        """A copy that goes on under other rules, and leaves this one as it is."""
        calc = copy(self)
        calc.context, calc.rules = context, context.rules
        calc.flags, calc.cited = dict(self.flags), list(self.cited)
        return calc

    def add(self, **columns: pl.Expr | pl.Series) -> None:
        # In turn: the workers keep the cores busy, and handing a column to a thread takes time.
        self.rows = self.rows.with_columns_seq(**columns)

    def add_under(self, approach: str, **figures: pl.Expr) -> None:
        """As FIGURE_APPROACH."""
        self.add(**{f"{name}_{approach}": value for name, value in figures.items()})

    def column(self, value: pl.Expr) -> pl.Series:
        if value.meta.is_column():  # Spares a query.
            return self.rows[value.meta.output_name()]
        found = self.rows.select(value).to_series()
        height = self.rows.height
        return found if len(found) == height else found.new_from_index(0, height)

    def where(self, condition: pl.Expr) -> pl.Series:
        """The rows that meet a condition. One that lacks the data does not."""
        if condition is ALWAYS or condition is NEVER:
            return (_TRUE if condition is ALWAYS else _FALSE).new_from_index(0, self.rows.height)
        rows = self.column(condition)
        return rows.fill_null(False) if rows.has_nulls() else rows

    def any(self, condition: pl.Expr) -> bool:
        return self.where(condition).any()

    def gives(self, column: str) -> bool:
        return self.rows[column].null_count() < self.rows.height

    def add_to_links(self, **columns: pl.Expr | pl.Series) -> None:
        self.links = self.links.with_columns_seq(**columns)

    def of_link(self, value: pl.Expr) -> pl.Expr:
        """Computed now. Polars would compute it again at each place where it is used."""
        return pl.lit(self.links.with_columns(found=value)["found"])

    def of_loan(self, value: pl.Expr) -> pl.Expr:
        """For each link, a value of its loan."""
        return pl.lit(self.column(value).gather(self.links["row"]))

    def any_link(self, condition: pl.Expr) -> pl.Expr:
        """For each loan, whether one of its links meets the condition."""
        found = np.zeros(self.rows.height, bool)
        if self.links.height:
            found[self.links.select(pl.col("row").filter(condition)).to_series().to_numpy()] = True
        return pl.lit(pl.Series(found))

    def over_links(self, value: pl.Expr) -> pl.Expr:
        """For each loan, the sum over its links."""
        if self.links.is_empty():
            return pl.lit(0.0)
        terms = self.links.select(value.cast(pl.Float64).fill_null(0.0)).to_series()
        sums = np.zeros(self.rows.height)  # `add.at` is several times as fast as `bincount`.
        np.add.at(sums, self.links["row"].to_numpy(), terms.to_numpy())
        return pl.lit(pl.Series(sums))

    def flag(self, code: str, condition: pl.Expr) -> None:
        if self.context.labelled:
            rows = self.where(condition)
            self.flags[code] = rows | self.flags[code] if code in self.flags else rows

    def cite(self, column: str, condition: pl.Expr, *keys: str) -> None:
        """Note that the figures under `keys` go into `column` where `condition` holds."""
        if self.citing:
            rows = self.where(condition)
            self.cited += [(column, key, rows) for key in keys]

    def citations(self, row: int) -> list[tuple[str, str]]:
        """Each column of a row with the key of a rule behind it, in the order of their use."""
        return [
            (column, key)
            for column, key, rows in self.cited
            if rows[row] and key in self.rules.sources and self.rules.figure(key) is not None
        ]

    def applied(self, *keys: str) -> pl.Expr:
        """The rows for which `choose` has taken the figure under any of `keys`."""
        uses = [pl.lit(rows) for _, cited, rows in self.cited if cited in keys]
        return pl.any_horizontal(uses) if uses else NEVER

    def choose(
        self, column: str, *cases: Case, among: pl.Expr = ALWAYS, otherwise: pl.Expr = NULL
    ) -> None:
        """Give each row the first case that fits it and that the rule set has a figure for.

        A case that fits no row is never computed, so only the rules in use cost time.
        """
        value, left = otherwise, self.where(among)
        for condition, key, *how in cases:
            figure = self.rules.figure(key)
            if figure is None or condition is NEVER or not left.any():
                continue
            rows = self.where(condition) & left
            if rows.any():
                figure = in_force(figure, self.context.transitions_at)
                chosen = how[0](figure) if how else pl.lit(float(figure))
                value = chosen if rows.all() else pl.when(rows).then(chosen).otherwise(value)
                left &= ~rows
                self.cited.append((column, key, rows))
        self.add(**{column: value})

    def adjust(self, column: str, *cases: Case, among: pl.Expr = ALWAYS) -> None:
        """As `choose`, but a row that no case fits keeps its value."""
        self.choose(column, *cases, among=among, otherwise=pl.col(column))

    def marked(self, column: str) -> pl.Expr:
        """The rows that a Boolean column of the register marks. Most registers lack it."""
        return pl.col(column).fill_null(False) if self.gives(column) else NEVER


def look_up(table: Sequence[Any], place: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """The table's entry at each row's place, counted from 0."""
    return pl.lit(pl.Series(table, dtype=dtype)).gather(place)


def first_fit(cases: Named, names: Iterable[str]) -> pl.Expr:
    """For each row, the name of the first case that fits it, as one of `names`."""
    codes = _codes(tuple(names))
    found = codes[None]
    for rows, name in reversed(cases):
        if rows is ALWAYS:
            found = codes[name]
        elif rows is not NEVER:
            found = pl.when(rows).then(codes[name]).otherwise(found)
    return found


@cache
def _codes(names: tuple[str, ...]) -> dict[str | None, pl.Expr]:
    """A literal of an enum is slow to make."""
    dtype = pl.Enum(names)
    return {name: pl.lit(name, dtype) for name in (None, *names)}


def ratio(top: pl.Expr, bottom: pl.Expr | float) -> pl.Expr:
    """Polars divides by a constant column through its reciprocal, and by any other directly.

    Always taking the reciprocal keeps a row's last bit from depending on its partition.
    """
    return top * (1.0 / bottom)


def blend(share: pl.Expr, part: pl.Expr | float, rest: pl.Expr | float) -> pl.Expr:
    """`part` on a share of the exposure and `rest` on the remainder."""
    return share * part + (1 - share) * rest


def covered(cover: pl.Expr, amount: pl.Expr) -> pl.Expr:
    """The share of `amount` that `cover` reaches. No cover reaches none."""
    share = pl.when(cover >= amount).then(1.0).otherwise(ratio(cover, amount))
    return pl.when(cover.fill_null(0) == 0).then(0.0).otherwise(share)
