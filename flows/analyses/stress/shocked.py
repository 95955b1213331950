"""Weigh a stored run again: under a scenario, or at each value of one shock or rule."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import Banks, about_floor, read_banks
from sme_impact.flows.analyses.reweighing import Edit, context_of, each_partition, own_context
from sme_impact.flows.analyses.solvency import (
    BANK_RULES,
    minimums,
    stored_credit,
)
from sme_impact.flows.config.rule_sets import with_overrides
from sme_impact.flows.config.toml_files import build
from sme_impact.flows.files import replacing
from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.stress import sweep_chart
from sme_impact.reports.wording import Note, euros, percent
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.stress import FIGURES, RATIOS
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import EVERY_LGD, SHOCKS, Scenario
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import KEYS, by_approach, tally_credit
from sme_impact.transforms.capital.solvency import capital_ratios
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.slices import known_by_bank, sliced_on
from sme_impact.transforms.stress import shocks
from sme_impact.transforms.stress.effects import LOSES_COVER, reach, side_by_side
from sme_impact.transforms.weigh import Context, weigh

_WEIGHED = pl.col("segment") != "out_of_scope"
_MOST_VALUES = 101
_FORM = "as in retail.limit=500000:2000000:250000 (from, to, step) or lgd=0.35,0.45,0.55"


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

    def shocked(self) -> Edit:
        """From a partition of stored results to the register after the shocks."""
        scenario, scales, failing = self.scenario, self.run.scales, self._failing()

        def with_facts(results: pl.DataFrame) -> pl.DataFrame:
            rows = self.prepare(results) if self.prepare else results
            return shocks.shock_facts(rows, scenario, scales, failing)

        context = own_context(self.run, self.rules)
        if shocks.needs_weighing(scenario, context):
            context = context_of(self.run, self.rules, with_facts)
        return lambda results: shocks.shock_estimates(with_facts(results), scenario, context)

    def tallied(
        self, edit: Edit, tally: Callable[[pl.DataFrame, Context], pl.DataFrame]
    ) -> pl.DataFrame:
        context = context_of(self.run, self.rules, edit)
        return pl.concat(
            each_partition(
                self.run, lambda rows: tally(weigh(edit(rows), context), context), by=self._copied
            )
        )

    @cached_property
    def before(self) -> pl.DataFrame:
        return stored_credit(self.run, self.rules, self._copied)

    @cached_property
    def after(self) -> pl.DataFrame:
        amounts = reach(self.scenario, self.rules) | {"exposure_before": col("exposure_before")}
        keys = (*KEYS, BY) if self._copied else KEYS
        return self.tallied(
            self.shocked(), lambda rows, context: tally_credit(rows, context, keys, amounts)
        )

    def compared(self, keys: Sequence[str], banks: Banks | None = None) -> pl.DataFrame:
        """Each figure before and after, by `keys` and approach. With `banks`, the ratios too."""
        before, after = (by_approach(sums, keys, self.rules) for sums in (self.before, self.after))
        if banks:
            on = [*keys, "approach"]
            before, after = (
                credit.join(
                    self.ratios(credit, banks, shocked=shocked).select(*on, *RATIOS), on, "left"
                )
                for credit, shocked in ((before, False), (after, True))
            )
        return side_by_side(before, after, keys, [*FIGURES, *(RATIOS if banks else ())], self.rules)

    def ratios(self, credit: pl.DataFrame, banks: Banks, *, shocked: bool) -> pl.DataFrame:
        if shocked:
            before = by_approach(self.before, ["bank_id"], self.rules)
            el = before.select("bank_id", "approach", el_before="el")
            credit = credit.join(el, ["bank_id", "approach"], maintain_order="left")
        return capital_ratios(credit, banks.figures, self.rules, self.run.manifest.transitions_at)

    def read_banks(self, path: Path) -> Banks:
        banks = read_banks(path, self.run, self.rules, self.before)
        floor = about_floor(self.rules, self.run.manifest.transitions_at)
        text = "A shock books no loss, so own funds stay as given"
        if self.rules.capital.shortfall_tier1 is not None and not self.rules.covers_expected_loss:
            text += ", less the IRB shortfall"
            if self._lack_provisions(banks):
                text += ". Where a bank gives no provisions, that is the rise in its expected loss"
        return replace(banks, notes=[*banks.notes, *floor, Note(text)])

    def _lack_provisions(self, banks: Banks) -> bool:
        credit = by_approach(self.before, ["bank_id"], self.rules).filter(approach="irb_a")
        return self.ratios(credit, banks, shocked=False)["provisions"].has_nulls()

    def about(self, notes: Sequence[Note] = (), **more: Any) -> dict[str, Any]:
        """What it takes to read a table of this stress."""
        run, ours = self.run, []
        if self.rules.irb is None:
            ours.append(Note(f"{self.rules.name} has no IRB, so PDs and LGDs move no weight"))
        if run.manifest.version != version("sme-impact"):
            ours.append(
                Note(
                    f"Version {run.manifest.version} made this run. If a formula has changed since,"
                    " part of the difference is due to that: `sme-impact rerun` tells"
                )
            )
        return {
            "scenario": self.scenario.model_dump(exclude_defaults=True),
            "covers_el": self.rules.covers_expected_loss,
            **minimums(self.rules),
            "notes": [*ours, *notes],
            **more,
        }

    def reach_notes(self) -> list[Note]:
        sums = by_approach(self.after, [], self.rules).row(0, named=True)
        whole = sums["exposure_before"]
        return [
            *self._spared_banks,
            *[Note("No loan has a protection of the kinds that are shocked")]
            * (sums.get(LOSES_COVER) == 0),
            *(
                Note(f"{euros(sums[text])} of exposure ({percent(sums[text] / whole)}) {text}")
                for text in reach(self.scenario, self.rules)
                if sums[text] and whole
            ),
        ]

    @cached_property
    def _spared_banks(self) -> list[Note]:
        """A bank whose file lacks a column of the slice would seem to withstand the shocks."""
        if not (where := self.scenario.where):
            return []
        columns = ["bank_id", *sliced_on(where)]
        parts = each_partition(self.run, lambda rows: known_by_bank(rows, where), columns)
        known = pl.concat(parts).group_by("column", "bank_id").agg(col("known").any())
        return [
            Note(
                f"No loan of these banks gives {name}, so the slice cannot reach them",
                sorted(rows["bank_id"]),
            )
            for name in where
            if (rows := known.filter(column=name, known=False)).height
        ]

    def _failing(self) -> pl.DataFrame | None:
        count, where = self.scenario.default_largest, self.scenario.where
        if not count:
            return None
        ranked = each_partition(
            self.run,
            lambda results: shocks.rank_borrowers(results, where, count),
            [*shocks.RANKED_BY, *sliced_on(where)],
        )
        return shocks.largest(pl.concat(ranked), count)


def before_and_after(stress: Stress, banks: Banks | None) -> Outcome:
    """Whatever it is asked by, a stress is kept by bank."""
    kept = stress.compared(["bank_id"], banks)
    if stress.by is None:
        table = stress.compared([])
    else:
        key = stress.by if stress.by in KEYS else BY
        table = stress.compared([key], banks).rename({key: BY})
    about = stress.about([*stress.reach_notes(), *(banks.notes if banks else ())])
    return Outcome(table, {"stress": kept}, about, stress.by)


def sweep_of(stress: Stress, request: str) -> Outcome:
    parameter, values = _parsed(request)
    if parameter not in SHOCKS and stress.scenario.where and not stress.scenario.shocks:
        raise UsageError(f"A slice limits shocks, and {parameter} holds for all. Drop --where.")
    # Every value is checked before the first is weighed.
    stresses = [_at(stress, parameter, value) for value in values]
    rows = [
        by_approach(each.after.filter(_WEIGHED), [], each.rules).select(
            pl.lit(parameter).alias("parameter"),
            pl.lit(value, pl.Float64).alias("value"),
            "approach",
            *FIGURES,
            risk_weight=ratio_or_null(pl.col("rwa"), pl.col("exposure")),
        )
        for value, each in zip(values, stresses, strict=True)
    ]
    at_last = f"At {parameter} = {values[-1]:,}"
    notes = [
        note if note.banks else Note(f"{at_last}, {note.text}")
        for note in stresses[-1].reach_notes()
    ]
    table = pl.concat(rows)
    return Outcome(table, {"stress_sweep": table}, stress.about(notes, parameter=parameter))


def keep_chart(run: StoredRun, swept: Outcome) -> None:
    """Draw a sweep beside its table. A reader with no right to write has the table alone."""
    from sme_impact.reports.render.charts import as_svg  # Altair is slow to import.

    path = later_folder(run) / "stress_sweep.svg"
    with suppress(OSError):
        with replacing(path) as unfinished:
            unfinished.write_text(as_svg(sweep_chart(swept).drawing), encoding="utf-8")
        tell(f"Chart: {path}")


def _parsed(request: str) -> tuple[str, list[float]]:
    name, _, written = (part.strip() for part in request.partition("="))
    try:
        numbers = [float(part) for part in written.split(":" if ":" in written else ",")]
        if not all(map(math.isfinite, numbers)):
            raise ValueError
        if ":" in written:
            low, high, step = numbers
            if not (low < high and step > 0):
                raise ValueError
            steps = int(min((high - low) / step + 1e-9, _MOST_VALUES))
            numbers = [round(low + step * taken, 12) for taken in range(steps + 1)]
    except ValueError:
        raise UsageError(
            f"--sweep takes a name and its values, {_FORM}; not {request!r}."
        ) from None
    values = sorted(set(numbers))
    if not 2 <= len(values) <= _MOST_VALUES:
        raise UsageError(f"A sweep takes from 2 to {_MOST_VALUES} values, {_FORM}.")
    return name.replace("-", "_"), [int(value) if value.is_integer() else value for value in values]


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
