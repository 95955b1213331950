"""The reverse test: the smallest PD multiplier that takes each bank to a level."""

from collections.abc import Callable

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import Banks
from sme_impact.flows.analyses.reweighing import Edit, context_of, each_partition
from sme_impact.flows.analyses.stress.shocked import Stress
from sme_impact.reports.wording import Note, euros
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.capital.solvency import BANK_APPROACH, LEAST_SURPLUS
from sme_impact.transforms.stress import reverse as search
from sme_impact.transforms.stress.losses import weigh_and_book
from sme_impact.transforms.stress.options import MINIMUM, parse_level
from sme_impact.transforms.stress.shocks import mark_pd
from sme_impact.transforms.weigh import add_borrower_totals

_ROWS_AT_ONCE = 200_000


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
        start = before.select(*BANK_APPROACH, col(names).name.suffix("_before"))
    else:
        names, before = ["capital_with_el"], before.filter(col("approach") != "sa")
        start = before.select(*BANK_APPROACH, col(names).name.suffix("_before"), parse_level(level))
    tally = _tally_of_trials(stress)

    def try_out(trials: pl.DataFrame) -> pl.DataFrame:
        credit = stress.credit(tally(trials), search.TRIAL, banks)
        credit = search.with_leeway(credit, rules, stress.run.manifest.transitions_at)
        if banks:
            return stress.ratios(credit, banks).with_columns(excess=-LEAST_SURPLUS)
        rows = credit.join(start, BANK_APPROACH)
        return rows.with_columns(excess=col("capital_with_el") - col("level"))

    found = search.first_trials(start, try_out).rename({"multiplier": "pd_multiplier"})
    table = start.hstack(found.select("outcome", "pd_multiplier", col(names).name.suffix("_after")))
    notes = stress.reach_notes() if stress.scenario.shocks or stress.scenario.where else []
    if no_pd := stress.run.table("assumptions").filter(flag="no_pd")["exposure"].sum():
        notes.append(Note(f"{euros(float(no_pd))} of the run's exposure has no PD to multiply"))
    about = stress.about([*notes, *(banks.notes if banks else ())], level=level)
    about["unweighed"] = banks and banks.unweighed
    return Outcome(table, {"stress_reverse": table}, about)


def _tally_of_trials(stress: Stress) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A function that tallies each bank at each of its trials, in one pass over the rows."""
    shocked = stress.shocked()
    context = context_of(stress.run, stress.rules, shocked)

    def in_one_pass(trials: pl.DataFrame) -> pl.DataFrame:
        def on_partition(results: pl.DataFrame) -> pl.DataFrame:
            rows = shocked(stress.priced(results))
            rows = rows.filter(col("bank_id").is_in(trials["bank_id"].implode()))
            totalled = mark_pd(add_borrower_totals(rows, context), context)
            rounds = search.rounds_of(trials, max(1, _ROWS_AT_ONCE // max(1, rows.height)))
            tried = (search.with_new_defaults(search.at_trials(some, totalled)) for some in rounds)
            weighed = (weigh_and_book(each, context) for each in tried)
            return pl.concat(search.tally_trials(each, context) for each in weighed)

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
