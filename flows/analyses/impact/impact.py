"""`impact`: the reforms that a call asks for, beside those that the run has kept."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import polars as pl

from sme_impact.flows.analyses.banks import BanksFile
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.impact.brief import with_brief
from sme_impact.flows.analyses.impact.reform import Question
from sme_impact.flows.analyses.positions import PositionsFile
from sme_impact.flows.analyses.reweighing import by_column
from sme_impact.flows.basis import note_again, note_file
from sme_impact.flows.config.rule_sets import Overrides
from sme_impact.flows.config.toml_files import build
from sme_impact.flows.messages import withheld
from sme_impact.flows.refresh import current_analyses
from sme_impact.flows.warehouse.analyses import basis_of, kept_files
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.impact.notes import of_all_reforms
from sme_impact.reports.analyses.impact.tables import show
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.impact import IMPACT_TABLES, QUESTION, UNNAMED, Reform
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option

MOST_VALUES = 10_000  # Of --by. Each has a row for every step and approach.
MOST_REFORMS = 20

Slice = list[str] | str | Mapping[str, object] | None
_FILES = ("from_", "to", "banks", "positions")


@analysis("The impact of a reform", keeps=IMPACT_TABLES, show=show, order=5)
def impact(
    run: StoredRun,
    *,
    from_: Annotated[
        str | Path | None, Option("A rule set or file. Default: the run's own.", "RULES")
    ] = None,
    to: Annotated[
        str | Path | None,
        Option(
            "The reform. Default: the run's own; with --set or --guarantee, as --from.", "RULES"
        ),
    ] = None,
    overrides: Annotated[
        list[str] | Overrides | None,
        Option("Override a figure on the --to side.", "KEY=VALUE", flag="--set"),
    ] = None,
    guarantee: Annotated[
        float | None,
        Option("On the --to side, a state guarantees this share of each sound loan.", "SHARE"),
    ] = None,
    guarantee_where: Annotated[Slice, Option("Who is eligible for it.", "COLUMN=VALUE")] = None,
    guarantee_budget: Annotated[
        float | None, Option("The most that it guarantees in all.", "EUROS")
    ] = None,
    portfolio: Annotated[
        str | None,
        Option("All SME loans; the study's, the default under cp3; or all.", "sme|study|all"),
    ] = None,
    where: Annotated[
        Slice, Option("Narrow the portfolio, as in sector=construction.", "COLUMN=VALUE")
    ] = None,
    cost_of_capital: Annotated[
        float | None, Option("Such as 0.1 a year: adds basis points on the loan rate.", "FRACTION")
    ] = None,
    by: By = None,
    banks: BanksFile = None,
    positions: PositionsFile = None,
    rules_date: Annotated[
        str | date | None,
        Option("The date for the rules' transitions. Default: the run's.", "DATE"),
    ] = None,
    name: Annotated[
        str | None, Option("Keep the reform under this name, beside the others.", "NAME")
    ] = None,
    drop: Annotated[
        list[str] | None, Option("Take a reform that was kept out of the brief.", "NAME")
    ] = None,
    title: Annotated[str | None, Option("Your own title for the brief.", "TEXT")] = None,
    paragraph: Annotated[str | None, Option("Your own opening paragraph.", "TEXT")] = None,
    pseudonyms: Annotated[bool, Option("Name nobody, in the brief or here.")] = False,
    reforms: Annotated[
        dict[str, dict[str, Any]] | None,
        Option("By name, the options of each of several reforms.", unless=(*QUESTION, "drop")),
    ] = None,
) -> Outcome:
    """Split a reform's effect on capital by provision, and write a two-page brief.

    With no reform given, it works out each table [reforms.NAME] of the project file.
    """
    given = locals()
    shared = {
        key: given[key] for key in Reform.model_fields if given.get(key) not in (None, [], ())
    }
    column = by_column(run, by, MOST_VALUES)
    with withheld(counted=False):  # What is amiss with other analyses is for `report` to say.
        kept, _ = current_analyses(run, records_with(run))
    earlier = _earlier(run, drop or [])
    asked = _asked(shared, reforms or {}, name, may_be_none=bool(drop))
    every = _in_order(asked, earlier, is_list=bool(reforms) and name is None)
    if not every:
        raise UsageError("That would leave no reform. Give the next one too, as in --to crr3.")
    if len(every) > MOST_REFORMS:
        raise UsageError(f"A run keeps up to {MOST_REFORMS} reforms. Take some out with --drop.")

    answers = {n: each for n, each in _answers_in(kept).items() if n in every.keys() - asked.keys()}
    questions = {}
    for each in (each for each in every if each not in answers):
        with _of_reform(each, is_one_of_several=len(every) > 1):
            questions[each] = Question(run, each, every[each])
    with withheld() if pseudonyms else nullcontext():
        for each, question in questions.items():
            with _of_reform(each, is_one_of_several=len(every) > 1):
                answers[each] = question.answer(column)
    note_again({"reforms": {n: each.model_dump(exclude_none=True) for n, each in every.items()}})

    tables = {t: pl.concat(answers[n].tables[t] for n in every) for t in IMPACT_TABLES}
    abouts = [answers[each].about for each in every]
    about = {"reforms": abouts, "notes": of_all_reforms(abouts)}
    rows = pl.concat(answers[each].table for each in asked) if asked else tables["impact"].clear()
    outcome = Outcome(rows, tables, about, column if asked else None)
    return with_brief(run, outcome, kept, pseudonyms=pseudonyms)


def _asked(
    shared: Mapping[str, Any], reforms: Mapping[str, Any], name: str | None, *, may_be_none: bool
) -> dict[str, Reform]:
    """One of a list takes the call's options where it has none, but no part of another question."""
    if name is not None and not name.strip():
        raise UsageError("--name is empty. Give the reform a name, such as today.")
    if not reforms or name not in (None, *reforms):
        if may_be_none and name is None:
            return {}
        return {name or UNNAMED: _reform(shared, "The reform")}
    found = {}
    for each in [name] if name else reforms:
        own = {{"from": "from_"}.get(key, key): value for key, value in reforms[each].items()}
        apart = (
            (*QUESTION, "guarantee_where", "guarantee_budget") if own.keys() & {*QUESTION} else ()
        )
        inherited = {key: value for key, value in shared.items() if key not in apart}
        found[each] = _reform({"listed": True} | inherited | own, f"The reform {each}")
    return found


def _reform(options: Mapping[str, Any], origin: str) -> Reform:
    """With its files in full, since it may be worked out again from another folder."""
    files = {k: Path(v).absolute() for k, v in options.items() if k in _FILES and Path(v).is_file()}
    for path in files.values():
        note_file(path)
    return build(Reform, {**options, **files}, origin)


def _earlier(run: StoredRun, drop: list[str]) -> dict[str, Reform]:
    path = kept_files(run).get("impact")
    basis = path and basis_of(run, path, records_with(run))
    reforms = basis.again.get("reforms", {}) if basis else {}
    if unknown := sorted({*drop} - {*reforms}):
        kept = listed([*reforms]) or "none"
        raise UsageError(f"Run {run.run_id} has no reform {unknown[0]!r}. It has: {kept}.")
    return {name: Reform(**each) for name, each in reforms.items() if name not in drop}


def _in_order(
    asked: Mapping[str, Reform], earlier: Mapping[str, Reform], *, is_list: bool
) -> dict[str, Reform]:
    """The brief is about the first: that of a whole list, or an unnamed one."""
    if is_list:
        earlier = {n: each for n, each in earlier.items() if not each.listed and n != UNNAMED}
    first = asked if is_list or UNNAMED in asked else {}
    return {**first, **earlier, **asked}


def _answers_in(kept: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """The reforms that are kept and still hold. Any other is worked out again."""
    whole = kept.get("impact")
    if not (whole and whole.basis and whole.basis.version == version("sme-impact")):
        return {}
    for file in whole.basis.files:
        note_file(Path(file))
    return {
        about["reform"]: Outcome(
            whole.table,
            {name: kept[name].table.filter(reform=about["reform"]) for name in IMPACT_TABLES},
            about,
        )
        for about in whole.about["reforms"]
    }


@contextmanager
def _of_reform(name: str, *, is_one_of_several: bool) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        if not is_one_of_several or name == UNNAMED:
            raise
        raise UsageError(f"The reform {name}: {error}") from error
