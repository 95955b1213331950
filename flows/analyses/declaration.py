"""How an analysis is declared. docs/contributing.md has a whole example.

The command, the Python method, the tables in DuckDB, the report's section, the worksheets and the
terminal's tables all follow from one function that is marked `@analysis`. Polars and what reads
stored runs are slow to import, and --help needs neither, so they wait until they are used.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Generic, ParamSpec, get_args

from pydantic_core import to_jsonable_python

from sme_impact.flows.basis import note_file, noting
from sme_impact.reports.wording import sentences
from sme_impact.schemas.analyses.outcome import DATES_SO_FAR, PLAIN, Basis, Outcome
from sme_impact.schemas.option import Option, parameters_of

if TYPE_CHECKING:
    from sme_impact.flows.warehouse.runs.stored import StoredRun
    from sme_impact.reports.blocks import Block
    from sme_impact.schemas.table import Table

Parameters = ParamSpec("Parameters")
Show = Callable[[Outcome], Iterable["Block"]]

By = Annotated[
    str | None, Option("Show each bank, segment, or value of any column of results.", "COLUMN")
]


@dataclass(frozen=True)
class Analysis(Generic[Parameters]):
    work: Callable[Parameters, Outcome]
    title: str
    keeps: Mapping[str, "Table"]
    show: Show | None
    order: int

    def __call__(self, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Outcome:
        """Do the work. If it is given a run, keep its tables and documents with it."""
        outcome = self.worked_out(*args, **kwargs)
        run = inspect.signature(self.work).bind(*args, **kwargs).arguments.get("run")
        with outcome.scratch:
            if run and outcome.of_run and (outcome.tables or outcome.documents):
                from sme_impact.flows.warehouse.keeping import keep_analysis  # DuckDB is slow.

                keep_analysis(run, outcome)
        return outcome.masked or outcome

    def worked_out(self, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Outcome:
        """The outcome, with what it rests on. Nothing is kept."""
        options = inspect.signature(self.work).bind(*args, **kwargs).arguments
        for each in parameters_of(self.work, but="run"):
            each.check(options.get(each.name, each.default))
        if (run := options.pop("run", None)) is None:
            return self.work(*args, **kwargs)
        from sme_impact.flows.analyses.reweighing import correction_notes

        basis = self.basis(**options)
        with noting(basis), run.unless_pruned():
            outcome = replace(self.work(*args, **kwargs), basis=basis)
            notes = outcome.about.get("notes", [])
            added = [note for note in correction_notes(run) if note not in notes]
        if added:
            return replace(outcome, about=outcome.about | {"notes": [*added, *notes]})
        return outcome

    def basis(self, **options: Any) -> Basis:
        """What a call rests on, as far as its options show."""
        basis = Basis(analysis=self.work.__name__, version=version("sme-impact"))
        for name, parameter in inspect.signature(self.work).parameters.items():
            value = options.get(name, parameter.default)
            # An option `write_…` names a file to make, which no figure depends on.
            if value in (parameter.default, [], ()) or name.startswith("write_"):
                continue
            if _takes_path(parameter.annotation) and Path(value).is_file():
                value = Path(value).absolute()
                with noting(basis):
                    note_file(value)
            basis.options[name] = to_jsonable_python(value, fallback=_plain)
        return basis

    def blocks(self, outcome: Outcome) -> list["Block"]:
        from sme_impact.reports.blocks import declared_table

        if outcome.about.get(PLAIN):
            return [
                replace(declared_table(name, table, self.keeps[name].columns), folded=True)
                for name, table in outcome.tables.items()
            ]
        if self.show:
            return list(self.show(outcome))
        columns = {
            name: each for table in self.keeps.values() for name, each in table.columns.items()
        }
        return [declared_table(self.title, outcome.printed, columns)]

    def notes(self, outcome: Outcome) -> list[str]:
        return sentences(outcome.about.get("notes", ()), anonymous=outcome.anonymous)


def opening(run: "StoredRun | None", outcome: Outcome) -> tuple[list[str], str]:
    """The notices and the heading above an answer. One made for one bank names no other."""
    if run is None or not outcome.of_run:
        return [], ""
    from sme_impact.flows.warehouse.dates.records import records_with
    from sme_impact.reports.blocks import Report
    from sme_impact.reports.commands import heading
    from sme_impact.reports.notices import notices
    from sme_impact.reports.pseudonyms import with_pseudonyms

    records = records_with(run)
    if outcome.basis and DATES_SO_FAR in outcome.basis.runs:
        run = records.by_date[-1]  # It is of the runs of record, whichever run was named.
    manifest = run.manifest
    if outcome.anonymous:
        report = Report(manifest, run.rules, {"summary": run.table("summary")}, {})
        manifest = with_pseudonyms(report, {}).manifest
    if "overrides" in outcome.about:  # It has weighed every run under rules of its own.
        manifest = manifest.model_copy(update={"overrides": outcome.about["overrides"]})
    position = records.position(run)
    if bank := outcome.about.get("bank"):
        withdrawn = [each for each in position.withdrawn_banks if each == bank]
        position = position._replace(missing_banks=(), withdrawn_banks=withdrawn)
    return notices(manifest, position, anonymous=outcome.anonymous), heading(manifest)


def _takes_path(annotation: Any) -> bool:
    return annotation is Path or any(map(_takes_path, get_args(annotation)))


def _plain(value: object) -> object:
    return list(value) if isinstance(value, range) else str(value)


def analysis(
    title: str,
    *,
    keeps: Mapping[str, "Table"] | None = None,
    show: Show | None = None,
    order: int = 100,
) -> Callable[[Callable[Parameters, Outcome]], Analysis[Parameters]]:
    """Declare a function that gives an `Outcome`. Its signature says what it needs.

    It begins with `run: StoredRun`; with `run: StoredRun | None` if it can do without; or with
    neither. An `Option` describes each other parameter. Its docstring is the command's help.

    `title` heads its section of the report, which comes in `order` among the analyses. `keeps`
    declares its tables. With no `show`, its answer shows as one plain table.
    """
    return lambda work: Analysis(work, title, keeps or {}, show, order)
