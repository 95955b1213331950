"""A scoring model, as its TOML file holds it. The score is the constant plus each term."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sme_impact.schemas.table import Column, Columns

# The model's columns are read under this prefix, beside whatever else a header is read as.
INPUT = "score:"
_HIGHEST_RATE = 0.2  # A sample with more failures was chosen for them.


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Term(_Table):
    """`coefficient` times the column's figure, or times what one of the other keys makes of it."""

    column: str
    coefficient: float = 0
    over: str | None = None  # The column that divides it.
    level: str | None = None  # 1 where the column has this text, and 0 elsewhere.
    empty: bool = False  # 1 where the column is empty.
    values: tuple[float, ...] = ()  # With `ranks`: the figure's rank. An empty cell's is 0.5.
    ranks: tuple[float, ...] = ()
    sample: tuple[float, ...] = ()  # Of a plain figure: even quantiles of those it was fitted on.

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.over, self.level is not None, self.empty, self.values))) > 1:
            raise ValueError("give only one of over, level, empty and values")
        if len(self.values) != len(self.ranks) or list(self.values) != sorted(set(self.values)):
            raise ValueError("give `values` in rising order, and one of `ranks` for each")
        return self

    @property
    def quantiles(self) -> tuple[float, ...]:
        """What is known of the figures that it was fitted on."""
        return self.values or self.sample

    @property
    def name(self) -> str:
        if self.level is not None:
            return f"{self.column} = {self.level}"
        return f"{self.column} is empty" if self.empty else self.column


class ScoreModel(_Table):
    """With `zones`, the score gives a zone: the last whose lower edge it reaches.

    Without, it is the log of the odds of default.
    """

    source: str = ""
    constant: float = 0
    sample_default_rate: float | None = None  # What its PDs average, if no other rate was given.
    terms: tuple[Term, ...] = Field(min_length=1)
    base_levels: dict[
        str, tuple[str, ...]
    ] = {}  # By column: the sample's levels that have no term.
    lowest_zone: str | None = None
    zones: dict[str, float] = {}

    @property
    def overstated(self) -> str | None:
        """Why its PDs are no book's, and the cure."""
        if (rate := self.sample_default_rate or 0) <= _HIGHEST_RATE:
            return None
        return (
            f"The model's PDs average {rate:.0%}, as in its sample, which is too high for a run. "
            "Give `score fit` the long-run rate, such as --default-rate 0.02."
        )

    def levels(self, column: str) -> list[str]:
        named = (term.level for term in self.terms if term.column == column)
        return [*filter(None, named), *self.base_levels.get(column, ())]

    @property
    def inputs(self) -> Columns:
        """By header."""
        texts = {term.column for term in self.terms if term.level is not None}
        names = (name for term in self.terms for name in (term.column, term.over) if name)
        return {name: Column("text" if name in texts else "ratio", "") for name in names}
