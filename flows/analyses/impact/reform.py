"""What one reform does to a stored run's capital, measure by measure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from sme_impact.flows.analyses.impact.whole_banks import whole_banks
from sme_impact.flows.analyses.reweighing import (
    correction_notes,
    each_partition,
    estimating,
    has_column,
    own_context,
    read_partition,
    with_totals,
)
from sme_impact.flows.analyses.slices import check_slice, spared_banks
from sme_impact.flows.config.rule_sets import (
    built_in_names,
    lineage,
    load_rules,
    read_date,
    with_overrides,
)
from sme_impact.flows.execution.bank_totals import totals_by_version
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.old_formats.tables import summary_table
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.analyses.impact import caveats, notes
from sme_impact.reports.wording import rules_date_in_words
from sme_impact.schemas.analyses.impact import (
    CLOSING,
    IMPACT_TABLES,
    OPENING,
    PORTFOLIOS,
    QUESTION,
    Measure,
    Reform,
    load_measures,
)
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.impact.equity import equity_table
from sme_impact.transforms.impact.guarantees import Scheme, eligible_amounts, guarantee_table
from sme_impact.transforms.impact.reform import changed_figures, rules_at_points, steps_between
from sme_impact.transforms.impact.tables import in_transition, step_table, uses_irb
from sme_impact.transforms.impact.tally import (
    IN_PORTFOLIO,
    READS,
    SCHEME_ALONE,
    UNGUARANTEED,
    Tally,
    tally_reform,
)
from sme_impact.transforms.slices import in_slice, sliced_on
from sme_impact.transforms.stress.options import parse_where
from sme_impact.transforms.weigh import INPUTS, Context, prepared, register_of

_LONGEST_PARAGRAPH = 650


class Question:
    """A reform that has been checked against a run. It takes no time until it is answered."""

    def __init__(self, run: StoredRun, name: str, reform: Reform) -> None:
        _check(reform)
        if len(reform.paragraph or "") > _LONGEST_PARAGRAPH:
            warn(f"On paper, the brief holds about {_LONGEST_PARAGRAPH} letters of your paragraph.")
        self.run, self.name, self.reform = run, name, reform
        self.ends = opening, closing = _ends(run, reform)
        of_the_study = lineage(closing).of_the_study and not opening.supporting_factor
        self.portfolio = reform.portfolio or ("study" if of_the_study else "sme")
        self.where = parse_where(reform.where or ())
        self.eligible = parse_where(reform.guarantee_where or ())
        for where in (self.where, self.eligible):
            check_slice(run, where)
        day = read_date(reform.rules_date, "--rules-date") or run.manifest.rules_date
        self.dated = replace(own_context(run), rules_date=day)
        self.reads = [*READS, *sliced_on([*self.where, *self.eligible])]

    def answer(self, by: str | None) -> Outcome:
        run, reform, (opening, closing) = self.run, self.reform, self.ends
        every_step = steps_between(opening, closing, load_measures())
        steps = [step for step in every_step if _may_move(run, step.measure)]
        contexts = _contexts(run, self.dated, rules_at_points(opening, closing, steps))
        scheme, eligible = self._scheme()
        edit = scheme.guaranteed if scheme else register_of
        if scheme:
            contexts[UNGUARANTEED] = contexts[CLOSING]
            for point, side in ((SCHEME_ALONE, OPENING), (CLOSING, CLOSING)):
                contexts[point] = with_totals(run, replace(contexts[side], banks=None), edit)

        def tally(rows: pl.DataFrame) -> Tally:
            held = IN_PORTFOLIO[self.portfolio] & in_slice(rows, self.where)
            return tally_reform(rows, held, steps, contexts, edit(rows) if scheme else None)

        tallies = each_partition(run, tally, self.reads, by)
        points = pl.concat(each.points for each in tallies)
        if points.is_empty():
            raise UsageError(
                f"Run {run.run_id} has none of {PORTFOLIOS[self.portfolio]} that these rules weigh"
                f"{' in that slice' * bool(self.where)}. A firm is an SME by its turnover, or if "
                "it is retail. Try --portfolio all."
            )

        def table(*keys: str) -> pl.DataFrame:
            return step_table(points, keys, self.ends, steps, reform.cost_of_capital)

        credit = {end: pl.concat(each.whole[end] for each in tallies) for end in (OPENING, CLOSING)}
        sides, years, of_banks = whole_banks(run, reform, contexts, credit, edit)
        equity = pl.concat((each.equity for each in tallies), how="diagonal")
        tables = {"impact": table("bank_id"), "impact_banks": sides, "impact_years": years}
        tables["impact_equity"] = equity_table(equity, closing.capital.ratio)
        tables["impact_guarantees"] = IMPACT_TABLES["impact_guarantees"].empty()
        if scheme:
            tables["impact_guarantees"] = guarantee_table(tables["impact"], eligible, scheme.share)

        overall, flags = table(), pl.concat(each.flags for each in tallies)
        facts = caveats.Facts(
            manifest=run.manifest,
            ends=self.ends,
            steps=overall,
            flags=flags,
            credit=credit,
            has_cover=summary_table(run, "cover").height > 0,
            has_banks=sides.height > 0,
        )
        day = self.dated.transitions_at if in_transition(overall) else None
        about = self._about(scheme) | {
            "has_floor": bool(opening.output_floor or closing.output_floor) and uses_irb(overall),
            "brings_models": not opening.irb and bool(closing.irb) and uses_irb(overall),
            "unweighed": notes.unweighed_in_words(credit),
            "steps": [step.name for step in steps],
            "figures": changed_figures(self.ends, steps),
            "caveats": caveats.ranked(facts),
            "notes": [
                *correction_notes(run),
                *notes.about_loans(run.manifest, self.ends, flags, has_cover=facts.has_cover),
                *notes.about_scheme(eligible),
                *spared_banks(run, {**self.where, **self.eligible}),
                *of_banks,
                *notes.about_rules(
                    self.ends, every_step, overall, in_transition_at=day, has_banks=facts.has_banks
                ),
            ],
        }
        named = pl.lit(self.name).alias("reform")
        tables = {
            n: IMPACT_TABLES[n].conform(each.with_columns(named)) for n, each in tables.items()
        }
        return Outcome((table(BY) if by else overall).with_columns(named), tables, about, by)

    def _scheme(self) -> tuple[Scheme | None, pl.DataFrame]:
        """With what is eligible at each bank. A budget scales every share down alike."""
        run, reform = self.run, self.reform
        if reform.guarantee is None:
            return None, pl.DataFrame()
        scheme = Scheme(reform.guarantee, IN_PORTFOLIO[self.portfolio], (self.where, self.eligible))
        contexts = estimating(run, self.ends[1])
        sums = each_partition(run, lambda rows: scheme.tally(rows, contexts), self.reads)
        eligible = eligible_amounts(pl.concat(sums))
        if not (amount := float(eligible["guaranteed"].sum())):
            raise UsageError(
                "No loan is eligible for the guarantee: it must be in the portfolio, perform, and "
                "have no guarantee yet. Widen --portfolio, --where or --guarantee-where."
            )
        most = (reform.guarantee_budget or amount) / amount
        return replace(scheme, share=min(scheme.share, most)), eligible

    def _about(self, scheme: Scheme | None) -> dict[str, Any]:
        """The question, in what it takes to word it."""
        reform, dated = self.reform, self.dated
        phased = any(rules.has_transitions for rules in self.ends)
        sides = ({"rules": rules.name, "overrides": rules.overrides} for rules in self.ends)
        return dict(zip(("from", "to"), sides, strict=True)) | {
            "reform": self.name,
            "title": reform.title,
            "paragraph": reform.paragraph,
            "when": rules_date_in_words(dated.as_of, dated.rules_date) if phased else "",
            "year": dated.transitions_at and dated.transitions_at.year,
            "portfolio": self.portfolio,
            "where": self.where,
            "scheme": scheme and {"share": scheme.share, "where": self.eligible},
            "cost_of_capital": reform.cost_of_capital,
        }


def _check(reform: Reform) -> None:
    if reform.guarantee is None and (reform.guarantee_where or reform.guarantee_budget is not None):
        raise UsageError("Give the share that is guaranteed too, as in --guarantee 0.8.")
    if all(getattr(reform, name) in (None, [], {}) for name in QUESTION):
        raise UsageError(
            "Name the reform: --to RULES, such as crr3; --set KEY=VALUE; --guarantee SHARE; or "
            "tables [reforms.NAME] in the project file."
        )
    if reform.portfolio not in (None, *PORTFOLIOS):
        raise UsageError(
            f"--portfolio is one of {', '.join(PORTFOLIOS)}, not {reform.portfolio!r}."
        )
    if not 0 <= (reform.cost_of_capital or 0) <= 1:
        raise UsageError("--cost-of-capital is a fraction from 0 to 1, such as 0.1 for 10%.")
    if reform.guarantee is not None and not 0 < reform.guarantee <= 1:
        raise UsageError("--guarantee is a fraction above 0 and up to 1, such as 0.8 for 80%.")
    if reform.guarantee_budget is not None and reform.guarantee_budget <= 0:
        raise UsageError("--guarantee-budget is an amount in euros above 0, such as 500e6.")


def _ends(run: StoredRun, reform: Reform) -> tuple[RuleSet, RuleSet]:
    """A built-in set as it is today, or our corrections since the run would pass for the reform."""
    own = run.rules
    own = load_rules(own.name, own.overrides) if own.name in built_in_names() else own
    opening = load_rules(reform.from_) if reform.from_ else own
    otherwise = opening if reform.overrides or reform.guarantee else own
    closing = load_rules(reform.to) if reform.to else otherwise
    return opening, with_overrides(closing, reform.overrides or ())


def _may_move(run: StoredRun, measure: Measure) -> bool:
    """Whether it is a step: it acts on loans, and on a kind that the run may have."""
    is_held = not measure.columns or any(has_column(run, name) for name in measure.columns)
    return measure.level in ("loan", "capital") and is_held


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
