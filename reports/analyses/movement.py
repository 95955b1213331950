"""Why RWA moved since an earlier run: a waterfall, and the borrowers behind it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, by_heading, headings
from sme_impact.reports.kinds import (
    FINE_CHANGE,
    FINE_EUROS,
    Headings,
    Kind,
    approach_name,
    in_cents,
    under,
)
from sme_impact.reports.wording import euros, joined
from sme_impact.schemas.analyses.movement import BORROWER, OPENING, STEPS
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.results import ACTUAL, approaches_in
from sme_impact.transforms.movement import tables

# The terminal shows a step's code, as the notes and the stored tables do.
_STEP = Kind(lambda step: {**STEPS, tables.NET: "Net change"}[step], terminal=str)
_BORROWER = headings("bank_id", "borrower")
_NAMED = pl.coalesce("borrower_id", "loan " + col("exposure_id")).alias("borrower")


def show(outcome: Outcome) -> Iterator[Block]:
    movement, borrowers = outcome.tables["movement"], outcome.tables["movement_borrowers"]
    steps, since = tables.added_up(movement), _run_named(outcome.about["before"], outcome.anonymous)
    moves = steps.filter(~tables.IS_END)
    yield _sentence(moves, since) if moves.height else f"Nothing moved since {since}."
    if steps.is_empty():
        return
    note = (
        "In euros. The register is weighed again after each change, in this order. A step that "
        "moves nothing is left out."
    )
    wide, columns = tables.side_by_side(steps), _columns(steps["approach"])
    table = Grid("RWA, step by step", wide, columns, note, totals=(0, -1))
    yield Chart(_waterfall(steps), table) if moves.height else table
    if BY in outcome.table.columns:
        each = tables.side_by_side(outcome.table, BY)
        yield _steps_of_each(f"The steps by {outcome.by}", each, by_heading(outcome.by))
    elif borrowers.height and outcome.by:
        each = tables.side_by_side(borrowers, *BORROWER).with_columns(_NAMED)
        yield _steps_of_each("The steps of the borrowers that moved most", each, _BORROWER)
    elif borrowers.height:
        columns = _BORROWER | {
            key: (approach_name(key), FINE_CHANGE) for key in approaches_in(steps["approach"])
        }
        columns["step"] = ("Largest step", _STEP)
        yield Grid(
            "The borrowers that moved most", tables.movers(borrowers).with_columns(_NAMED), columns
        )
    if moves.height and movement["bank_id"].n_unique() > 1:
        banks = tables.side_by_side(tables.added_up(movement, "bank_id"), "bank_id")
        yield replace(_steps_of_each("Each bank's steps", banks, headings("bank_id")), detail=True)


def _columns(names: Iterable[str]) -> Headings:
    amounts = {key: (approach_name(key), in_cents(FINE_EUROS)) for key in approaches_in(names)}
    return {"step": ("Step", _STEP), **amounts}


def _run_named(run: Mapping[str, Any], anonymous: bool) -> str:
    if anonymous:  # A user's rule set may be named after a bank.
        return f"run {run['run_id']}"
    overridden = f" with {', '.join(run['overrides'])} overridden" if run["overrides"] else ""
    dated = f", as of {run['as_of']}" if run["as_of"] else ""
    return f"run {run['run_id']} ({run['rules']}{overridden}{dated})"


def _sentence(moves: pl.DataFrame, since: str) -> str:
    ways = joined(
        f"{_way(float(moves.filter(approach=approach)['rwa'].sum()))} {under(approach)}"
        for approach in approaches_in(moves["approach"])
    )
    if ACTUAL in moves["approach"]:
        moves = moves.filter(approach=ACTUAL)
    largest = moves.sort(col("rwa").abs(), maintain_order=True).row(-1, named=True)
    return (
        f"Since {since}, the RWA of the whole register is {ways}. "
        f"The largest step is “{STEPS[largest['step']]}”, {_way(largest['rwa'])} "
        f"{under(largest['approach'])}."
    )


def _way(change: float) -> str:
    return f"{'up' if change > 0 else 'down'} {euros(abs(change))}" if change else "unchanged"


def _waterfall(steps: pl.DataFrame) -> Bars:
    """It starts from 0, not from the opening RWA, beside which no night's step would show."""
    rows, title = tables.waterfall(steps), "Change in RWA"
    looks = {"group": "approach", "total": tables.NET, "start": "start"}
    return Bars(rows, "step", "rwa", FINE_CHANGE, title, **looks, names=_STEP)


def _steps_of_each(title: str, steps: pl.DataFrame, keys: Headings) -> Grid:
    openings = (steps["step"] == OPENING).arg_true().to_list()
    return Grid(title, steps, keys | _columns(steps.columns), totals=openings, folded=True)
