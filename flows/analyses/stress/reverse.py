"""The reverse test: the smallest PD multiplier that takes each bank to a level."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import count

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import Banks
from sme_impact.flows.analyses.reweighing import Edit, context_of, each_partition
from sme_impact.flows.analyses.stress.shocked import Stress
from sme_impact.reports.wording import Note, euros
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.outputs.results import approaches_in
from sme_impact.transforms.capital.solvency import LEAST_SURPLUS
from sme_impact.transforms.stress import reverse as search
from sme_impact.transforms.stress.losses import weigh_and_book
from sme_impact.transforms.stress.shocks import mark_pd
from sme_impact.transforms.weigh import add_borrower_totals

MINIMUM = "minimum"

_BANK_APPROACH = ["bank_id", "approach"]
_ROWS_AT_ONCE = 200_000

# Adds, to rows of `by_approach`, their `excess` over the level and the figures to be shown.
Measure = Callable[[pl.DataFrame], pl.DataFrame]


def reverse_test(stress: Stress, level: str, banks: Banks | None) -> Outcome:
    rules = stress.rules
    if rules.irb is None and level != MINIMUM:
        raise UsageError(
            f"A level of capital needs IRB weights, which {rules.name} does not have. "
            f"Use --reverse {MINIMUM}, or a run under another rule set."
        )
    if (level == MINIMUM) != (banks is not None):
        raise UsageError(
            f"--reverse {MINIMUM} and --banks go together. Without them, give a level of "
            "capital: in euros, or as a multiple of each bank's own, such as 1.5x."
        )
    before = stress.credit(stress.before, ["bank_id"], banks)
    if banks:
        names = ["ratio", "tier1_ratio"]
        before = stress.ratios(before, banks)
        start = before.select(*_BANK_APPROACH, col(names).name.suffix("_before"))
        measure: Measure = partial(_over_minimum, stress, banks)
    else:
        names, before = ["capital_with_el"], before.filter(col("approach") != "sa")
        start = before.select(*_BANK_APPROACH, col(names).name.suffix("_before"), _level(level))
        measure = partial(_over_level, start)
    found, tried = _search(stress, start, measure, banks)
    reached = pl.when(trial=search.ONE).then(pl.lit("already")).otherwise(pl.lit("reached"))
    outcome = pl.when(col("trial").is_null()).then(pl.lit("never")).otherwise(reached)
    after = [outcome.alias("outcome"), col("pd_multiplier"), col(names).name.suffix("_after")]
    table = (
        start.join(found, _BANK_APPROACH, maintain_order="left")
        .join(tried, [*search.TRIAL, "approach"], "left", maintain_order="left")
        .select(*start.columns, *after)
    )
    notes = stress.reach_notes() if stress.scenario.shocks or stress.scenario.where else []
    if no_pd := stress.run.table("assumptions").filter(flag="no_pd")["exposure"].sum():
        notes.append(Note(f"{euros(float(no_pd))} of the run's exposure has no PD to multiply"))
    about = stress.about([*notes, *(banks.notes if banks else ())], level=level)
    return Outcome(table, {"stress_reverse": table}, about)


def _level(text: str) -> pl.Expr:
    try:
        number = float(text.removesuffix("x"))
    except ValueError:
        number = math.nan
    relative = text.endswith("x")
    # A bare 1.5 or 0.08 is a multiple or a ratio that lost its sign, never a sum of euros.
    if not (0 if relative else 100) < number < math.inf:
        raise UsageError(
            f"--reverse does not understand {text!r}. Give a multiple of each bank's capital "
            f"(1.5x), a sum above €100 (25000000), or `{MINIMUM}` with --banks."
        )
    return (col("capital_with_el") * number if relative else pl.lit(number)).alias("level")


def _over_level(levels: pl.DataFrame, credit: pl.DataFrame) -> pl.DataFrame:
    rows = credit.join(levels, _BANK_APPROACH)
    return rows.with_columns(excess=col("capital_with_el") - col("level"))


def _over_minimum(stress: Stress, banks: Banks, credit: pl.DataFrame) -> pl.DataFrame:
    return stress.ratios(credit, banks).with_columns(excess=-LEAST_SURPLUS)


def _search(
    stress: Stress, sought: pl.DataFrame, measure: Measure, banks: Banks | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each bank and approach with its first `trial` to reach the level, and all that was tried."""
    approaches = approaches_in(sought["approach"])
    point = search.curve_point(stress.rules, stress.run.manifest.transitions_at, approaches)
    try_out = _trier(stress)
    curves: dict[tuple[str, str], dict[int, search.Point]] = {
        key: {} for key in sought.select(_BANK_APPROACH).rows()
    }
    tried = []
    for rounds in count():
        wanted: dict[str, set[int]] = defaultdict(set)
        for (bank, _), curve in curves.items():
            wanted[bank] |= search.next_trials(curve, rounds)
        rows = [(bank, at, at / search.ONE) for bank in wanted for at in sorted(wanted[bank])]
        if not rows:
            break
        trials = pl.DataFrame(rows, [*search.TRIAL, "pd_multiplier"], orient="row")
        credit = stress.credit(try_out(trials), search.TRIAL, banks)
        tried.append(measure(credit).join(trials, search.TRIAL))
        for bank, at, approach, *figures in (
            tried[-1].select(*search.TRIAL, "approach", **point).rows()
        ):
            curves[bank, approach][at] = search.Point(*figures)
    firsts = pl.Series([search.first_reached(curve) for curve in curves.values()], dtype=pl.Int64)
    return sought.select(*_BANK_APPROACH, trial=firsts), pl.concat(tried)


def _trier(stress: Stress) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A function that tallies each bank at each of its trials, in one pass over the rows."""
    shocked = stress.shocked()
    context = context_of(stress.run, stress.rules, shocked)

    def in_one_pass(trials: pl.DataFrame) -> pl.DataFrame:
        def on_partition(results: pl.DataFrame) -> pl.DataFrame:
            rows = shocked(stress.priced(results))
            rows = rows.filter(col("bank_id").is_in(trials["bank_id"].implode()))
            totalled = mark_pd(add_borrower_totals(rows, context), context)
            rounds = search.rounds_of(trials, max(1, _ROWS_AT_ONCE // max(1, rows.height)))
            return pl.concat(
                search.tally_trials(
                    weigh_and_book(
                        search.with_new_defaults(search.at_trials(some, totalled)), context
                    ),
                    context,
                )
                for some in rounds
            )

        return pl.concat(each_partition(stress.run, on_partition))

    def one_by_one(trials: pl.DataFrame) -> pl.DataFrame:
        def edit_for(some: pl.DataFrame) -> Edit:
            return lambda results: search.at_trials(some, mark_pd(shocked(results), context))

        return pl.concat(
            sums
            for some in search.rounds_of(trials, 1)
            for sums in stress.weighed(edit_for(some), search.tally_trials)
        )

    # Under the granularity test, one borrower's default can move another out of retail.
    return one_by_one if stress.rules.retail.granularity else in_one_pass
