"""Each bank's capital ratios, at the run's date or year by year."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import polars as pl

from sme_impact.flows.analyses import banks as own
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.positions import PositionsFile
from sme_impact.flows.analyses.reweighing import Edit, each_partition, own_context, with_totals
from sme_impact.flows.config.rule_sets import Overrides, parse_overrides, with_overrides
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.solvency import minimums, show
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.solvency import SOLVENCY_TABLES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital import years as by_year
from sme_impact.transforms.capital.credit_totals import (
    KEYS,
    tallied_columns,
    tally_credit,
    with_actual,
)
from sme_impact.transforms.capital.output_floor import unrated_weight
from sme_impact.transforms.capital.solvency import solvency_table
from sme_impact.transforms.weigh import register_of

BANK_RULES = ("capital.", "operational.", "market.", "output_floor.")

BankOverrides = Annotated[
    list[str] | Overrides | None,
    Option(
        "Override a rule on whole banks, such as capital.ratio=0.10 or capital.tier1_ratio.",
        "KEY=VALUE",
        flag="--set",
    ),
]


@analysis("Solvency", keeps=SOLVENCY_TABLES, show=show, order=40)
def solvency(
    run: StoredRun,
    banks_file: Annotated[
        Path | str | None,
        Option("One row a bank. Default: the file that the run kept.", "BANKS_FILE"),
    ] = None,
    *,
    positions: PositionsFile = None,
    overrides: BankOverrides = None,
    years: Annotated[
        str | int | Iterable[int] | None,
        Option("Each year, under its last day's rules, as in 2025:2033.", "FROM:TO"),
    ] = None,
) -> Outcome:
    """Give each bank's capital ratios, with operational and market risk and the output floor.

    The file has bank_id, as_of, own_funds, tier1, cet1, eligible_provisions, market_rwa, other_rwa,
    other_rwa_sa, pillar2, buffers and leverage_exposure. Operational risk needs gross_income_1
    to _3, or business_indicator and average_annual_loss.
    """
    rules = bank_rules(run, overrides)
    wanted = None if years is None else by_year.parse_years(years)
    if (path := own.banks_file(run, banks_file)) is None:
        raise UsageError(
            f"Run {run.run_id} kept no banks file that has own_funds. Name one: "
            "`sme-impact solvency BANKS_FILE`, or give it to `run --banks`."
        )
    sums = stored_credit(run, rules)
    banks, at = own.read_banks(path, run, rules, sums, positions), run.manifest.transitions_at
    about = {**minimums(rules), "unweighed": banks.unweighed}
    if wanted is None:
        table = solvency_table(with_actual(sums, banks.approaches), banks.figures, rules, at)
        notes = [*banks.notes, *banks.floor_notes(rules, at)]
        return Outcome(table, {"solvency": table}, about | {"notes": notes})
    table = through_years(run, rules, banks.figures, wanted, banks.approaches)
    unphased = [] if rules.has_transitions else [Note("These rules are the same in every year")]
    about |= {"notes": [*banks.notes, Note(by_year.STILL), *unphased]}
    return Outcome(table, {"solvency_years": table}, about)


def through_years(
    run: StoredRun,
    rules: RuleSet,
    figures: pl.DataFrame,
    years: Sequence[int],
    approaches: Mapping[str, str],
    edit: Edit = register_of,
) -> pl.DataFrame:
    """The ratios under the rules of each year's last day. `approaches` are for `with_actual`."""
    dated = by_year.at_year_ends(own_context(run, rules), years)
    contexts = {year: with_totals(run, context, edit) for year, context in dated.items()}
    tallies = pl.concat(each_partition(run, lambda rows: by_year.tally_dates(edit(rows), contexts)))
    return by_year.ratios_by_year(with_actual(tallies, approaches), figures, rules, years)


def bank_rules(
    run: StoredRun, overrides: Overrides | None, keys: tuple[str, ...] = BANK_RULES
) -> RuleSet:
    """The run's rules, with overrides of those that leave each loan's weight as it is."""
    rules = with_overrides(run.rules, overrides or ())
    for key in parse_overrides(overrides or ()):
        if not key.startswith(keys):
            raise UsageError(
                f"{key} is no rule of this analysis, so set it on `sme-impact run`. "
                f"Here --set takes the keys that start with {' or '.join(keys)}"
            )
    return rules


def stored_credit(run: StoredRun, rules: RuleSet, by: str | None = None) -> pl.DataFrame:
    """The tallies of the run as it stands."""
    keys = (*KEYS, BY) if by else KEYS
    context = own_context(run, rules)
    columns = tallied_columns(context)
    if unrated_weight(rules, context.transitions_at) is not None:  # Some loans are weighed again.
        context, columns = with_totals(run, context), []
    parts = each_partition(run, lambda rows: tally_credit(rows, context, keys), columns, by)
    return pl.concat(parts)
