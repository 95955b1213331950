"""What a reform does to a stored run's capital, measure by measure."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl

from sme_impact.flows.analyses.banks import BanksFile
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.impact.brief import with_brief
from sme_impact.flows.analyses.impact.whole_banks import whole_banks
from sme_impact.flows.analyses.reweighing import (
    by_column,
    correction_notes,
    each_partition,
    has_column,
    own_context,
    read_partition,
)
from sme_impact.flows.config.rule_sets import (
    Overrides,
    built_in_names,
    load_measures,
    load_rules,
    read_date,
    with_overrides,
)
from sme_impact.flows.execution.bank_totals import totals_by_version
from sme_impact.flows.messages import withheld
from sme_impact.flows.warehouse.old_formats.tables import summary_table
from sme_impact.flows.warehouse.runs import Partition, StoredRun
from sme_impact.reports.analyses.impact.caveats import about_loans, about_rules, unweighed_in_words
from sme_impact.reports.analyses.impact.impact import show
from sme_impact.reports.wording import rules_date_in_words
from sme_impact.schemas.analyses.impact import (
    CLOSING,
    IMPACT,
    IMPACT_BANKS,
    IMPACT_EQUITY,
    IMPACT_YEARS,
    OPENING,
    PORTFOLIOS,
    Measure,
)
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.impact.equity import equity_table
from sme_impact.transforms.impact.reform import rules_at_points, steps_between
from sme_impact.transforms.impact.tables import step_table, uses_irb
from sme_impact.transforms.impact.tally import READS, tally_reform
from sme_impact.transforms.weigh import INPUTS, Context, prepared

KEPT = {
    "impact": IMPACT,
    "impact_banks": IMPACT_BANKS,
    "impact_years": IMPACT_YEARS,
    "impact_equity": IMPACT_EQUITY,
}
MOST_VALUES = 10_000  # Of --by. Each has a row for every step and approach.


@analysis("The impact of a reform", keeps=KEPT, show=show, order=5)
def impact(
    run: StoredRun,
    *,
    from_: Annotated[
        str | Path | None, Option("A rule set or file. Default: the run's own.", "RULES")
    ] = None,
    to: Annotated[str | Path | None, Option("The reform. Default: as --from.", "RULES")] = None,
    overrides: Annotated[
        list[str] | Overrides | None,
        Option("Override a figure on the --to side.", "KEY=VALUE", flag="--set"),
    ] = None,
    portfolio: Annotated[
        str,
        Option(
            "All loans to SMEs; the study's retail and SME corporate; or every loan.",
            "sme|study|all",
        ),
    ] = "sme",
    cost_of_capital: Annotated[
        float | None, Option("Such as 0.1 a year: adds basis points on the loan rate.", "FRACTION")
    ] = None,
    by: By = None,
    banks: BanksFile = None,
    rules_date: Annotated[
        str | date | None,
        Option("The date for the rules' transitions. Default: the run's.", "DATE"),
    ] = None,
    pseudonyms: Annotated[bool, Option("Name nobody, in the brief or here.")] = False,
) -> Outcome:
    """Split a reform's effect on capital by provision, and write a two-page brief."""
    column = by_column(run, by, MOST_VALUES)
    _check(portfolio, cost_of_capital)
    if to is None and not overrides:
        raise UsageError("Name the reform: --to RULES, such as crr3, or --set KEY=VALUE.")
    opening = _own_rules(run) if from_ is None else load_rules(from_)
    closing = with_overrides(opening if to is None else load_rules(to), overrides or ())
    ends, every_step = (opening, closing), steps_between(opening, closing, load_measures())
    steps = [step for step in every_step if _may_move(run, step.measure)]
    dated = replace(
        own_context(run),
        rules_date=read_date(rules_date, "--rules-date") or run.manifest.rules_date,
    )
    contexts = _contexts(run, dated, rules_at_points(opening, closing, steps))

    tallies = each_partition(
        run, lambda rows: tally_reform(rows, portfolio, steps, contexts), READS, column
    )
    points = pl.concat(each.points for each in tallies)
    if points.is_empty():
        raise UsageError(
            f"Run {run.run_id} has none of {PORTFOLIOS[portfolio]} that these rules weigh. A firm "
            "is an SME by its turnover, or if it is retail. Try --portfolio all."
        )

    def table(*keys: str) -> pl.DataFrame:
        return step_table(points, keys, ends, steps, cost_of_capital)

    credit = {side: pl.concat(each.whole[side] for each in tallies) for side in (OPENING, CLOSING)}
    with withheld() if pseudonyms else nullcontext():
        sides, years, of_banks = whole_banks(run, banks, contexts, credit)
    tables = {"impact": table("bank_id"), "impact_banks": sides, "impact_years": years}
    equity = pl.concat((each.equity for each in tallies), how="diagonal")
    tables["impact_equity"] = equity_table(equity, closing.capital.ratio)
    overall, has_cover = table(), summary_table(run, "cover").height > 0
    day = dated.transitions_at if any(each.in_transition for each in tallies) else None
    notes = [
        *correction_notes(run),
        *about_loans(run.manifest, ends, tallies, has_cover=has_cover),
        *of_banks,
        *about_rules(ends, every_step, overall, in_transition_at=day, has_banks=sides.height > 0),
    ]
    phased = opening.has_transitions or closing.has_transitions
    about = {
        "from": {"rules": opening.name, "overrides": opening.overrides},
        "to": {"rules": closing.name, "overrides": closing.overrides},
        "when": rules_date_in_words(dated.as_of, dated.rules_date) if phased else "",
        "has_floor": bool(opening.output_floor or closing.output_floor) and uses_irb(overall),
        "unweighed": unweighed_in_words(credit),
        "portfolio": portfolio,
        "cost_of_capital": cost_of_capital,
        "titles": {step.name: step.measure.title for step in steps},
        "notes": notes,
    }
    outcome = Outcome(table(BY) if column else overall, tables, about, column)
    return with_brief(run, outcome, KEPT, pseudonyms=pseudonyms)


def _may_move(run: StoredRun, measure: Measure) -> bool:
    """Whether it is a step: it acts on loans, and on a kind that the run may have."""
    is_held = not measure.columns or any(has_column(run, name) for name in measure.columns)
    return measure.level != "bank" and is_held


def _check(portfolio: str, cost_of_capital: float | None) -> None:
    if portfolio not in PORTFOLIOS:
        raise UsageError(f"--portfolio is one of {', '.join(PORTFOLIOS)}, not {portfolio!r}.")
    if cost_of_capital is not None and not 0 <= cost_of_capital <= 1:
        raise UsageError("--cost-of-capital is a fraction from 0 to 1, such as 0.1 for 10%.")


def _own_rules(run: StoredRun) -> RuleSet:
    """A built-in set as it is today, or our corrections since the run would pass for the reform."""
    own = run.rules
    return load_rules(own.name, own.overrides) if own.name in built_in_names() else own


def _contexts(run: StoredRun, dated: Context, points: Mapping[str, RuleSet]) -> dict[str, Context]:
    """Points that share a rule set share a context."""
    own = {id(rules): replace(dated, rules=rules) for rules in points.values()}

    def versions(partition: Partition) -> list[tuple[int, pl.DataFrame, Context]]:
        register = prepared(read_partition(run, partition, [*INPUTS, PROTECTIONS]))
        return [(key, register, context) for key, context in own.items()]

    if run.splits_banks and any(rules.needs_bank_totals for rules in points.values()):
        totals = totals_by_version(versions, run.partitions)
        own = {key: replace(each, banks=totals.get(key)) for key, each in own.items()}
    return {point: own[id(rules)] for point, rules in points.items()}
