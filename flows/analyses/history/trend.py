"""Exposure, weight, capital and defaults over the reference dates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import polars as pl

from sme_impact.flows.analyses import reweighing
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.other_runs import dated_runs
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.history import show_trend
from sme_impact.reports.wording import Note, euros, listed
from sme_impact.schemas.analyses.history import TREND
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.option import Option
from sme_impact.schemas.outputs.results import APPROACHES, RESULTS, WITH_ACTUAL
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import in_euros
from sme_impact.transforms.history.trend import tally_date, trend_table
from sme_impact.transforms.weigh import register_of, weigh


@analysis("Quarter after quarter", keeps={"trend": TREND}, show=show_trend, order=50)
def trend(
    run: StoredRun,
    *,
    by: By = None,
    rules: Annotated[
        str | Path | None,
        Option("For every date. Default: the last that are no what-if.", "NAME|FILE"),
    ] = None,
) -> Outcome:
    """Give exposure, weight, capital and defaults at each reference date, under one rule set."""
    runs = dated_runs(run)
    records, newest = records_with(run), runs[max(runs)]
    lead = next((each for each in reversed(runs.values()) if not records.came_first(each)), newest)
    column = reweighing.by_column(newest, by)
    chosen = lead.rules if rules is None else load_rules(rules)
    approaches = WITH_ACTUAL if all(each.manifest.actual for each in runs.values()) else APPROACHES
    sums = (_tally(runs[day], chosen, column, approaches).with_columns(as_of=day) for day in runs)
    tallies = pl.concat(sums, how="vertical_relaxed")
    notes = list(_notes(runs, chosen, column, tallies))
    by_bank = trend_table(tallies, ["bank_id"], chosen.capital.ratio)
    table = trend_table(tallies, [BY] if column else [], chosen.capital.ratio)
    about = {"rules": chosen.name, "overrides": chosen.overrides, "notes": notes}
    return Outcome(table, {"trend": by_bank}, about, column)


def _tally(
    run: StoredRun, rules: RuleSet, by: str | None, approaches: Sequence[str]
) -> pl.DataFrame:
    context = None if rules.has_figures_of(run.rules) else reweighing.context_of(run, rules)
    keys = ["bank_id", BY] if by else ["bank_id"]

    def tally(rows: pl.DataFrame) -> pl.DataFrame:
        if context:
            rows = weigh(register_of(rows), context)
            if by in RESULTS and by in rows:  # A segment follows the rules.
                rows = rows.with_columns(rows[by].alias(BY))
        return tally_date(rows.cast({pl.Enum: pl.String}), keys, approaches)

    stored = ["bank_id", "exposure", "in_default", *(f"rwa_{each}" for each in approaches)]
    return pl.concat(reweighing.each_partition(run, tally, () if context else stored, by))


def _notes(
    runs: Mapping[date, StoredRun], rules: RuleSet, column: str | None, tallies: pl.DataFrame
) -> Iterator[Note]:
    for (_, before), (day, after) in pairwise(runs.items()):
        if gone := sorted(before.bank_ids - after.bank_ids):
            yield Note(f"The set of banks changes at {day}. It lacks", gone)
        if new := sorted(after.bank_ids - before.bank_ids):
            yield Note(f"The set of banks changes at {day}. It adds", new)
    doubts: dict[str, Callable[[StoredRun], object]] = {
        "Weighed again under these rules:": lambda run: not rules.has_figures_of(run.rules),
        "Weighed again, as stored figures have since been corrected, at": reweighing.correction,
        "No loan is that of the date before at": lambda run: (
            run.listing.standing and run.listing.standing.another_book
        ),
        "The column of --by is absent at": lambda run: (
            column and not reweighing.has_column(run, column)
        ),
    }
    if any(run.manifest.actual for run in runs.values()):
        text = "`actual` is left out, as no approaches were given at"
        doubts[text] = lambda run: not run.manifest.actual
    for text, applies in doubts.items():
        if days := [str(day) for day, run in runs.items() if applies(run)]:
            yield Note(f"{text} {listed(days, most=8)}")
    if len(runs) == 1:
        yield Note("There is only one reference date. Load more with `run --each-date`")
    outside = tallies.filter(~pl.col("weighed"), as_of=max(runs))
    if exposure := in_euros(outside.select(pl.sum("exposure"))).item():
        yield Note(f"These rules do not weigh {euros(exposure)} at {max(runs)}, which is left out")
