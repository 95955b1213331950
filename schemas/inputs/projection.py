"""A projection's scenario, and the history of default rates that may go with it."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sme_impact.schemas.rules.figures import Section, Share, within
from sme_impact.schemas.table import Column, Table

AVERAGE = "average"
MOST_YEARS = 20
WORST_Z = 10  # Beyond it, nearly every loan defaults within the year.

Z = Annotated[float, within(-WORST_Z, WORST_Z, f'a z from -{WORST_Z} to {WORST_Z}, or "{AVERAGE}"')]
Factor = Annotated[Z | None, BeforeValidator(lambda z: None if z == AVERAGE else z)]
Cut = Annotated[float, within(-1, 10, "a fraction from -1 to 10: 0.2 takes 20% off the profit")]
Correlation = Annotated[float, within(0, 0.99, "a fraction from 0 to 0.99, such as 0.05")]
Figure = Annotated[float, Field(strict=True)]
Objection = Literal["few_years", "wrong_sign", "small_figures"]


class EconomicPath(Section):
    """For each year, a `z` or the `macro` figures. An average year's z is None."""

    z: list[Factor] | None = None
    macro: dict[str, list[Figure]] | None = None
    lgd_add: Share | None = None

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if self.z is not None and self.macro is not None:
            raise ValueError("it has both z and macro figures. Keep one of the two")
        return self

    @property
    def lists(self) -> dict[str, list[Any]]:
        named = {f"macro.{name}": figures for name, figures in (self.macro or {}).items()}
        return named if self.z is None else {"z": self.z}


class Scenario(EconomicPath):
    """A loan takes the first path of `by` that names it, or else the scenario's own."""

    title: str = ""
    profit_cut: list[Cut]
    to_stage2: Share
    to_stage1: Share
    pass_through: Share
    correlation: Correlation | None = None
    history: str | None = None
    default_rates: Literal["history", "results"] = "history"
    worse_when: dict[str, Literal["higher", "lower"]] = Field(default_factory=dict)
    accept: list[Objection] = Field(default_factory=list)
    by: dict[str, dict[str, EconomicPath]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not self.lists:
            raise ValueError("it lacks z. Give one for each year, or a history and a table [macro]")
        if not 0 < self.years <= MOST_YEARS:
            raise ValueError(f"it has {self.years} years. Give from 1 to {MOST_YEARS}")
        if self.macro and not self.history:
            raise ValueError('macro figures need a history of default rates: history = "FILE"')
        if self.history and not self.macro:
            raise ValueError("a history needs a table [macro] in place of z, with a list a figure")
        if self.history and self.correlation is not None:
            raise ValueError("the history gives the correlation. Take out one of the two")
        lists = self.lists | {"profit_cut": self.profit_cut}
        for column, value, path in self.own_paths:
            where = f"by.{column}.{value}"
            if not path.lists and path.lgd_add is None:
                raise ValueError(f"{where} is empty. Give it z, macro figures or lgd_add")
            if path.macro and not path.macro.keys() <= (self.macro or {}).keys():
                raise ValueError(f"{where} has a macro figure that the table [macro] lacks")
            lists |= {f"{where}.{name}": each for name, each in path.lists.items()}
        for name, figures in lists.items():
            if len(figures) != self.years:
                raise ValueError(f"{name} has {len(figures)} figures for {self.years} years")
        return self

    @property
    def years(self) -> int:
        return len(next(iter(self.lists.values())))

    @property
    def own_paths(self) -> list[tuple[str, str, EconomicPath]]:
        return [(name, *each) for name, paths in self.by.items() for each in paths.items()]

    @property
    def paths(self) -> list[EconomicPath]:
        return [self, *(path for _, _, path in self.own_paths)]

    @property
    def where(self) -> dict[str, list[str]]:
        return {column: list(paths) for column, paths in self.by.items() if paths}


def history_table(macro: Iterable[str], *, with_rates: bool) -> Table:
    columns = {"year": Column("count", "The year.")}
    if with_rates:
        columns["rate"] = Column("rate", "The share of performing borrowers that defaulted in it.")
    columns |= dict.fromkeys(macro, Column("number", "A macro figure."))
    return Table("One row for each year.", columns, required=tuple(columns))
