"""How an analysis is declared. docs/contributing.md has a whole example.

The command, the Python method, the tables in DuckDB, the report's section, the worksheets and the
terminal's tables all follow from one function that is marked `@analysis`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Concatenate, Generic, ParamSpec

from typer import Option

from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.blocks import Block, declared_table
from sme_impact.reports.wording import sentences
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.table import Table

Options = ParamSpec("Options")
Layout = Callable[[Outcome], Iterable[Block]]

By = Annotated[
    str | None,
    Option(metavar="COLUMN", help="Show each bank, segment, or value of any column of results."),
]


@dataclass(frozen=True)
class Analysis(Generic[Options]):
    work: Callable[Concatenate[StoredRun, Options], Outcome]
    title: str
    keeps: Mapping[str, Table]
    layout: Layout | None
    order: int

    def __call__(self, run: StoredRun, *args: Options.args, **kwargs: Options.kwargs) -> Outcome:
        """Do the work, and keep its tables with the run."""
        outcome = self.work(run, *args, **kwargs)
        if outcome.tables:
            from sme_impact.flows.warehouse.analyses import keep_analysis  # DuckDB is slow to load.

            keep_analysis(run, outcome)
        return outcome

    def blocks(self, outcome: Outcome) -> list[Block]:
        if self.layout:
            return list(self.layout(outcome))
        columns = {
            name: each for table in self.keeps.values() for name, each in table.columns.items()
        }
        return [declared_table(self.title, outcome.printed, columns)]

    def notes(self, outcome: Outcome) -> list[str]:
        return sentences(outcome.about.get("notes", ()), anonymous=outcome.anonymous)


def analysis(
    title: str,
    *,
    keeps: Mapping[str, Table] | None = None,
    layout: Layout | None = None,
    order: int = 100,
) -> Callable[[Callable[Concatenate[StoredRun, Options], Outcome]], Analysis[Options]]:
    """Declare a function from a stored run and its options to an `Outcome`.

    Its docstring is the command's help, and its parameters are Typer's. Where one has several
    types, the command line gives the first.

    `title` heads its section of the report, which comes in `order` among the analyses. `keeps`
    declares its tables. With no `layout`, its answer shows as one plain table.
    """
    return lambda work: Analysis(work, title, keeps or {}, layout, order)
