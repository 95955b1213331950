"""The registers that lie between two runs, one change apart, and what each change does to RWA.

Each is weighed as a register in its own right, so a change answers for all its knock-on effects,
such as the supporting factor of the borrower's other loans. One is held back, to be a step of
its own: which side of the retail limit a loan is on.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl
from polars import col

from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.transforms.credit.borrowers import LIMIT_TESTS
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.exact import sum_by
from sme_impact.transforms.parties import party_numbers
from sme_impact.transforms.weigh import (
    Context,
    Reweigher,
    add_borrower_totals,
    finish,
)

RWA = r"^rwa_(actual|sa|irb_f|irb_a)$"  # Those that a frame has.
# What a move is added up by. `mover` is the borrower's rank, if it is among those that moved most.
_KEYS = ["bank_id", "segment", "mover", BY]

KEPT = "kept"  # The `fate` of a loan that both runs weighed. Any other fate names a step.
WHO = ("bank_id", "borrower_id", "group_used")

# What one unit of each loan's currency was worth, in a run that converted any. IN_EUROS has the
# names of the amounts that its file gave in euros all the same.
RATE, IN_EUROS = "exchange_rate", "in_euros"

_AMOUNTS = ("drawn", "undrawn", "commitment", "ccf")
_DEFAULT = ("defaulted", "stage", "days_past_due")
_GRADE = ("rating", "rating_scale", "pd", "external_rating", *_DEFAULT, "slot")
# None of these moves a weight.
_NO_WEIGHT = ("margin", "origination_pd", "interest_rate", "repayment", "hqla_level")
_OF_ASSETS = ("issuer_rating", "fund_weight", "pool_el", "dilution_el")  # Their quality.
_TURNOVERS = ("turnover", "group_turnover")
_NAMED = {
    "rating": (*_GRADE, "sovereign_rating", "scra_grade", *_OF_ASSETS),
    "lgd": ("lgd", "elbe", "effective_lgd"),
    "maturity": ("maturity", "original_maturity"),
    "turnover": _TURNOVERS,
    "protections": (
        PROTECTIONS,
        *(n for n in REGISTER if n.startswith(("guarant", "collateral", "prior"))),
    ),
    "approach": ("approach", "approach_used"),
}
# All that a loan says of itself. `other` takes whatever no earlier step has.
FIGURES = [
    name
    for name in (*REGISTER, "approach_used", "rating_scale")
    if name not in (*WHO, "exposure_id", "group_id", *_NO_WEIGHT)
]

Banks = Mapping[str, pl.DataFrame]  # By step, the `bank_totals`, where the rules need them.


@dataclass(frozen=True, eq=False)
class State:
    """A partition of the register after `step`. If `held`, that column has the LIMIT_TESTS.

    A step that changes nothing hands on the very same frame, which is then not weighed again.
    """

    step: str
    rows: pl.DataFrame
    context: Context
    held: bool = False


def departures(rows: pl.DataFrame, opening: Context, closing: Context) -> Iterator[State]:
    """From the opening register to those of its loans that the closing one has too."""
    yield State("restated", rows, opening, held=opening is closing)
    yield State("rules", rows, closing, held=True)
    for step in ("ended", "rejected", "unmatched"):
        rows = _without(rows, [step])
        yield State(step, rows, closing, held=True)


def arrivals(
    closing: pl.DataFrame, opening: pl.DataFrame, context: Context, by: str | None = None
) -> Iterator[State]:
    """From there to the closing register. Row for row, `opening` has the kept loans' figures.

    BY, a copy of the column `by`, changes in the same step as that column, or else in `other`.
    """

    def named(*columns: str) -> Sequence[str]:
        return (*columns, BY) if by in columns else columns

    figures = [*FIGURES, PROTECTIONS, BY] if by else [*FIGURES, PROTECTIONS]
    rows = _turned_back(closing, opening, figures)
    awaited = ["rejected", "unmatched", "new"]
    here = _without(rows, awaited)
    yield State("groups", here, context, held=True)
    for place, step in enumerate(awaited, 1):
        if (rows["fate"] == step).any():
            here = _without(rows, awaited[place:])
        yield State(step, here, context, held=True)

    rows = _revalued(here, closing, opening) if RATE in closing.columns else here
    yield State("exchange_rates", rows, context, held=True)
    rows = _take(rows, closing, named(*_AMOUNTS))
    yield State("amounts", rows, context, held=True)
    yield State("retail_limit", rows, context)
    # A grade or a PD may be all that says "default", and a cured loan needs its new one.
    turned = (opening["in_default"] != closing["in_default"]).fill_null(False)
    rows = _take(rows, closing, named(*_GRADE, "provisions", "elbe"), turned)
    yield State("defaults", rows, context)
    for step, columns in {**_NAMED, "other": figures}.items():
        rows = _take(rows, closing, named(*columns))
        yield State(step, rows, context)


def within_limit(rows: pl.DataFrame, context: Context, banks: pl.DataFrame | None) -> pl.Series:
    return add_borrower_totals(rows, replace(context, banks=banks)).select(LIMIT_TESTS).to_struct()


def levels(states: Iterable[State], banks: Banks) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each step, with the partition's RWA once it is made."""
    last, found = None, pl.DataFrame()
    for state in states:
        if last is None or not _alike(last, state, banks):
            context = replace(state.context, banks=banks.get(state.step))
            calc = Reweigher(state.rows).begin(context)
            if state.held:
                calc.add(**calc.rows["held"].struct.unnest().to_dict())
            found = level(finish(calc)[0].rows)
        last = state
        yield state.step, found


def level(weighed: pl.DataFrame) -> pl.DataFrame:
    """RWA in millionths of a euro. A loan out of scope has none."""
    keys = [name for name in _KEYS if name in weighed.columns]
    sums = sum_by(weighed, keys, {name: col(name) for name in weighed.select(RWA).columns})
    return sums.select(*keys, RWA).with_columns(col("segment").cast(pl.String))


def moves(levels: Sequence[tuple[str, pl.DataFrame]]) -> pl.DataFrame:
    """Each step brings its own level and takes away the one before."""
    steps, sums = zip(*levels, strict=True)
    taken = (each.with_columns(col(RWA) * -1) for each in sums)
    entries = [*zip(steps, sums, strict=True), *zip(steps[1:], taken, strict=False)]
    ledger: pl.DataFrame = pl.concat(each.with_columns(step=pl.lit(step)) for step, each in entries)
    return ledger.group_by(pl.exclude(RWA)).sum()


def _alike(one: State, other: State, banks: Banks) -> bool:
    return (
        one.rows is other.rows
        and one.context is other.context
        and one.held == other.held
        and (one.step not in banks or banks[one.step].equals(banks[other.step]))
    )


def _without(rows: pl.DataFrame, fates: Sequence[str]) -> pl.DataFrame:
    gone = rows["fate"].is_in(fates)
    return rows.filter(~gone) if gone.any() else rows


def _take(
    rows: pl.DataFrame, source: pl.DataFrame, columns: Iterable[str], where: pl.Series | None = None
) -> pl.DataFrame:
    """Copy columns from the same rows of `source`, or only the cells `where`."""
    offered = (
        source[name] if where is None else source[name].zip_with(where, rows[name])
        for name in columns
        if name in rows.columns
    )
    changed = [column for column in offered if not column.equals(rows[column.name])]
    return rows.with_columns(changed) if changed else rows


def _revalued(rows: pl.DataFrame, closing: pl.DataFrame, opening: pl.DataFrame) -> pl.DataFrame:
    """The opening amounts at the closing rates."""
    change = (closing[RATE] / opening[RATE]).fill_null(1)
    has_moved = (change != 1) & (closing["currency"] == opening["currency"]).fill_null(False)
    if not has_moved.any():
        return rows
    revalued = []
    for name in (name for name in FIGURES if name in REGISTER and REGISTER[name].kind == "amount"):
        amounts = (rows[name] * change).round(2)
        # Each rate rounded it to the cent, which must leave nothing for a later step.
        is_same = ((amounts - closing[name]).abs() <= 0.011 * change.clip(1)).fill_null(False)
        is_converted = has_moved & ~closing[IN_EUROS].list.contains(name).fill_null(False)
        revalued.append(closing[name].zip_with(is_same, amounts).zip_with(is_converted, rows[name]))
    return _take(rows, pl.DataFrame(revalued), [each.name for each in revalued])


def _turned_back(
    closing: pl.DataFrame, opening: pl.DataFrame, figures: Sequence[str]
) -> pl.DataFrame:
    """The closing register, with the opening figures of the loans that had any."""
    kept = closing["fate"] == KEPT
    rows = _take(closing, opening, figures, kept)
    own, of_group = (rows[name].ne_missing(closing[name]) for name in _TURNOVERS)
    revised = kept & (own | of_group)
    if kept.all() or not revised.any():
        return rows
    # A new loan must not bring its borrower's new turnover in ahead of that step.
    early = (col("fate") != KEPT) & col("revised").any().over(pl.lit(party_numbers(rows)))
    marked = rows.with_columns(revised=revised)
    return marked.with_columns(pl.when(~early).then(col(_TURNOVERS))).drop("revised")
