"""Weigh a stored run again: under a scenario, or at each value of one shock or rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import Banks, read_banks
from sme_impact.flows.analyses.reweighing import (
    Edit,
    context_of,
    each_partition,
    estimating,
)
from sme_impact.flows.analyses.slices import spared_banks
from sme_impact.flows.analyses.solvency import BANK_RULES, stored_credit
from sme_impact.flows.config.rule_sets import with_overrides
from sme_impact.flows.config.toml_files import build
from sme_impact.flows.execution.workers import Output
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.solvency import minimums
from sme_impact.reports.analyses.stress import amount_notes, default_notes, sweep_chart
from sme_impact.reports.render.charts import as_svg
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import BY, Document, Outcome
from sme_impact.schemas.analyses.stress import FIGURES, RATIOS
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import EVERY_LGD, SHOCKS, Scenario
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import KEYS, by_approach, tally_credit, with_actual
from sme_impact.transforms.capital.solvency import capital_ratios
from sme_impact.transforms.exact import in_euros, ratio_or_null
from sme_impact.transforms.slices import in_slice, sliced_on
from sme_impact.transforms.stress import defaults, losses, shocks
from sme_impact.transforms.stress.effects import reach, side_by_side
from sme_impact.transforms.stress.options import parse_sweep
from sme_impact.transforms.weigh import Context, add_borrower_totals, register_of, weigh

_MOST_NAMED = 100  # New defaults of each bank, besides those that are asked for.


@dataclass(frozen=True)
class Stress:
    """A run under a scenario. `prepare` edits the stored results before any shock does."""

    run: StoredRun
    scenario: Scenario
    rules: RuleSet
    prepare: Edit | None = None
    by: str | None = None  # A column of `results`.

    @property
    def _copied(self) -> str | None:
        """A shock can change a loan's segment. In any other column, it stays where it was."""
        return None if self.by in KEYS else self.by

    @cached_property
    def _estimating(self) -> list[Context]:
        return estimating(self.run, self.rules)

    def _facts(self, results: pl.DataFrame, failing: pl.DataFrame | None = None) -> pl.DataFrame:
        rows = self.prepare(results) if self.prepare else results
        return shocks.shock_facts(rows, self.scenario, self.run.scales, failing)

    def shocked(self) -> Edit:
        """From a partition of stored results to the register after the shocks."""
        scenario, context, stand_in = self.scenario, self._estimating[0], self._estimating[-1]
        with_facts = partial(self._facts, failing=self._failing)
        if shocks.needs_weighing(scenario):
            context = context_of(self.run, context.rules, with_facts)
        return lambda rows: shocks.shock_estimates(with_facts(rows), scenario, context, stand_in)

    def priced(self, results: pl.DataFrame) -> pl.DataFrame:
        """Stored results, with what each loan was expected to lose and would lose in default."""
        unshocked = register_of(self.prepare(results) if self.prepare else results)
        before = after = losses.price_default(unshocked, self._estimating)
        if self.scenario.moves_exposure_or_cover:
            after = losses.price_default(self._facts(results), self._estimating)
        hit = in_slice(results, self.scenario.where)
        lgd_add = pl.when(hit).then(self.scenario.lgd_add).otherwise(0.0)
        return losses.with_prices(results, before, after, lgd_add)

    def weighed(
        self, edit: Edit, tally: Callable[[pl.DataFrame, Context], Output], *, book: bool = True
    ) -> list[Output]:
        """Tally each partition after `edit`. Where there is no loss to `book`, that is quicker."""
        context = context_of(self.run, self.rules, edit)

        def work(results: pl.DataFrame) -> Output:
            if book:
                totalled = add_borrower_totals(edit(self.priced(results)), context)
                return tally(losses.weigh_and_book(totalled, context), context)
            no_loss = dict.fromkeys(losses.booked(context), 0.0)
            return tally(weigh(edit(results), context).with_columns(**no_loss), context)

        return each_partition(self.run, work, by=self._copied)

    @cached_property
    def before(self) -> pl.DataFrame:
        return stored_credit(self.run, self.rules, self._copied)

    @property
    def _most_named(self) -> int:
        return _MOST_NAMED + self.scenario.default_largest

    @cached_property
    def _after(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        amounts = reach(self.scenario, self.rules) | {
            "exposure_before": col("exposure_before"),
            "exposure_weighed": pl.when("in_scope").then("exposure"),
        }
        most, keys = self._most_named, (*KEYS, BY) if self._copied else KEYS

        def tally(rows: pl.DataFrame, context: Context) -> tuple[pl.DataFrame, pl.DataFrame]:
            sums = tally_credit(rows, context, keys, amounts | losses.booked(context))
            return sums, defaults.new_defaults(rows, most)

        parts = self.weighed(self.shocked(), tally, book=bool(self.scenario.shocks))
        sums, failed = map(pl.concat, zip(*parts, strict=True))
        return sums, in_euros(defaults.largest(failed, most))

    @property
    def after(self) -> pl.DataFrame:
        return self._after[0]

    @property
    def new_defaults(self) -> pl.DataFrame:
        return self._after[1]

    def credit(self, sums: pl.DataFrame, keys: Sequence[str], banks: Banks | None) -> pl.DataFrame:
        return by_approach(with_actual(sums, banks.approaches if banks else {}), keys, self.rules)

    def compared(self, keys: Sequence[str], banks: Banks | None = None) -> pl.DataFrame:
        """Each figure before and after, by `keys` and approach. With `banks`, the ratios too."""
        before, after = (self.credit(sums, keys, banks) for sums in (self.before, self.after))
        if banks:
            on = [*keys, "approach"]
            before, after = (
                credit.join(self.ratios(credit, banks).select(*on, *RATIOS), on, "left")
                for credit in (before, after)
            )
        return side_by_side(before, after, keys, [*FIGURES, *(RATIOS if banks else ())], self.rules)

    def ratios(self, credit: pl.DataFrame, banks: Banks) -> pl.DataFrame:
        """General provisions stay shared between SA and IRB as they were before the shocks."""
        on = ["bank_id", "approach"]
        shares = self.credit(self.before, ["bank_id"], banks).select(*on, "modelled_share")
        credit = credit.drop("modelled_share").join(shares, on, maintain_order="left")
        return capital_ratios(credit, banks.figures, self.rules, self.run.manifest.transitions_at)

    def read_banks(self, path: Path) -> Banks:
        banks = read_banks(path, self.run, self.rules, self.before)
        floor = banks.floor_notes(self.rules, self.run.manifest.transitions_at)
        return replace(banks, notes=[*banks.notes, *floor])

    def about(self, notes: Sequence[Note] = (), **more: Any) -> dict[str, Any]:
        """What it takes to read a table of this stress."""
        return {
            "scenario": self.scenario.model_dump(exclude_defaults=True),
            "covers_el": self.rules.covers_expected_loss,
            **minimums(self.rules),
            "notes": list(notes),
            **more,
        }

    def reach_notes(self) -> list[Note]:
        sums = by_approach(self.after, [], self.rules).row(0, named=True)
        return [
            *spared_banks(self.run, self.scenario.where),
            *amount_notes(sums, reach(self.scenario, self.rules)),
            *default_notes(self.new_defaults, self._most_named, len(self.run.bank_ids) > 1),
        ]

    @cached_property
    def _failing(self) -> pl.DataFrame | None:
        count, where = self.scenario.default_largest, self.scenario.where
        if not count:
            return None
        read = [*defaults.RANKED_BY, *sliced_on(where)]
        rank = partial(defaults.rank_borrowers, where=where, count=count)
        ranked = each_partition(self.run, rank, read)
        return defaults.largest(pl.concat(ranked), count)


def before_and_after(stress: Stress, banks: Banks | None) -> Outcome:
    """Whatever it is asked by, a stress is kept by bank."""
    kept = stress.compared(["bank_id"], banks)
    by = "bank_id" if banks else stress.by
    if by is None:
        table = stress.compared([])
    else:
        key = by if by in KEYS else BY
        table = stress.compared([key], banks).rename({key: BY})
    about = stress.about([*stress.reach_notes(), *(banks.notes if banks else ())])
    about["unweighed"] = banks and banks.unweighed
    return Outcome(table, {"stress": kept, "stress_defaults": stress.new_defaults}, about, by)


def sweep_of(stress: Stress, request: str) -> Outcome:
    parameter, values = parse_sweep(request)
    if parameter not in SHOCKS and stress.scenario.where and not stress.scenario.shocks:
        raise UsageError(f"A slice limits shocks, and {parameter} holds for all. Drop --where.")
    # Every value is checked before the first is weighed.
    stresses = [_at(stress, parameter, value) for value in values]
    rows = [
        by_approach(each.after, [], each.rules).select(
            pl.lit(parameter).alias("parameter"),
            pl.lit(value, pl.Float64).alias("value"),
            "approach",
            *FIGURES,
            "loss",
            risk_weight=ratio_or_null(col("rwa"), col("exposure_weighed")),
        )
        for value, each in zip(values, stresses, strict=True)
    ]
    at_last = f"At {parameter} = {values[-1]:,}"
    notes = [
        note._replace(text=f"{at_last}, {note.text[0].lower()}{note.text[1:]}")
        for note in stresses[-1].reach_notes()
    ]
    table = pl.concat(rows)
    return Outcome(table, {"stress_sweep": table}, stress.about(notes, parameter=parameter))


def with_chart(swept: Outcome) -> Outcome:
    svg = as_svg(sweep_chart(swept).drawing).encode()
    return replace(swept, documents=[Document("Chart", "stress_sweep.svg", svg)])


def _at(stress: Stress, parameter: str, value: float) -> Stress:
    if parameter in SHOCKS:
        content = stress.scenario.model_dump() | {parameter: value}
        return replace(stress, scenario=build(Scenario, content, "The sweep"))
    if parameter == EVERY_LGD:
        if stress.rules.irb is None:
            raise UsageError(f"{stress.rules.name} uses no LGD. Use a run under another rule set.")
        senior = [key for key in ("irb.lgd", "irb.lgd_financial") if stress.rules.figure(key)]
        return replace(
            stress,
            rules=with_overrides(stress.rules, dict.fromkeys(["irb.lgd", *senior], value)),
            prepare=lambda results: results.with_columns(lgd=pl.lit(value, pl.Float64)),
        )
    if "." not in parameter or parameter.startswith(BANK_RULES):
        raise UsageError(
            f"{parameter!r} cannot be swept. Give a shock ({', '.join(SHOCKS)}), {EVERY_LGD}, "
            "or the key of a rule that weighs loans, such as retail.limit."
        )
    return replace(stress, rules=with_overrides(stress.rules, {parameter: value}))
