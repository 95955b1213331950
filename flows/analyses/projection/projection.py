"""`projection`: each bank's capital through the years of a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import Banks, BanksFile, read_banks
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.positions import PositionsFile
from sme_impact.flows.analyses.projection.ecl import require_inputs_read
from sme_impact.flows.analyses.projection.scenario import load_scenario
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition, estimating
from sme_impact.flows.analyses.slices import spared_banks
from sme_impact.flows.analyses.solvency import BankOverrides, bank_rules, stored_credit
from sme_impact.flows.intake.read import refuse_faults
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.ecl import about_unmodelled, term_notes
from sme_impact.reports.analyses.projection import (
    about_fit,
    lacking_figures,
    path_chart,
    path_notes,
    show,
)
from sme_impact.reports.render.charts import standalone
from sme_impact.schemas.analyses.outcome import BY, Document, Outcome
from sme_impact.schemas.analyses.projection import PROJECTION_TABLES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.datasets import BANKS
from sme_impact.schemas.option import Option
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import with_actual
from sme_impact.transforms.capital.solvency import BANK_APPROACH
from sme_impact.transforms.history.cohorts import years_from
from sme_impact.transforms.projection import accounts, capital
from sme_impact.transforms.projection.book import Outlook, Tallies, project
from sme_impact.transforms.projection.reverse import first_severities

_MOST_BY = 10_000  # Values of --by.
_STATED = {"z", "profit_cut", "lgd_add", "to_stage2", "to_stage1", "pass_through", "correlation"}


@analysis("Capital through a scenario", keeps=PROJECTION_TABLES, show=show, order=44)
def projection(
    run: StoredRun,
    *,
    scenario: Annotated[
        str | Path, Option("A TOML file, or an illustration: baseline or adverse.", "NAME|FILE")
    ],
    by: By = None,
    banks: BanksFile = None,
    positions: PositionsFile = None,
    reverse: Annotated[
        bool, Option("Also find the multiple of the scenario at which each bank falls short.")
    ] = False,
    overrides: BankOverrides = None,
) -> Outcome:
    """Project each bank's impairments, profit, RWA and capital ratios through a scenario's years.

    The banks file needs cet1, pre_provision_profit and payout. --by splits the impairments.
    """
    column = by_column(run, by, _MOST_BY)
    column = None if column == "bank_id" else column
    require_inputs_read(run)
    rules, at = bank_rules(run, overrides), run.manifest.transitions_at
    chosen, fit, notes = load_scenario(run, scenario)
    if reverse and not any(z and z > 0 for path in chosen.paths for z in path.z or ()):
        raise UsageError("--reverse multiplies the z of bad years, and this scenario has none.")
    opening = stored_credit(run, rules)
    own = _read_banks(run, banks, positions, rules, opening)
    dates = [at and years_from(at, year) for year in range(chosen.years + 1)]
    outlook = Outlook(chosen, context_of(run, rules), estimating(run, rules), dates, {})
    projected = Projection(run, outlook, own, opening)

    path, impaired, lacks = projected.at(dict.fromkeys(own.given["bank_id"], 1.0), column)
    tables = {
        "projection": path,
        "projection_waterfall": capital.waterfall(path),
        "projection_impairments": accounts.split_by(impaired, ["counts_as_sme", "segment"]),
    }
    if reverse:
        tables["projection_reverse"] = projected.reverse_test(path)
    year = col("year") + (run.manifest.as_of.year if run.manifest.as_of else 0)
    tables = {
        n: PROJECTION_TABLES[n].conform(each.with_columns(year)) for n, each in tables.items()
    }
    if fit:
        tables["projection_fit"] = fit.table()
    notes += path_notes(path, own.given, at)
    notes += [each for one in chosen.where.items() for each in spared_banks(run, dict([one]))]
    about = {
        "title": chosen.title,
        "scenario": chosen.model_dump(include=_STATED),
        "where": chosen.where,
        "fit": fit and about_fit(fit),
        "unweighed": own.unweighed,
        "unmodelled": about_unmodelled(lacks),
        "notes": [*notes, *term_notes(lacks), *own.notes],
    }
    answer = accounts.split_by(impaired, [BY]).with_columns(year) if column else None
    chart = standalone(path_chart(tables["projection"]), [chosen.title]).encode()
    return Outcome(
        tables["projection"] if answer is None else answer,
        tables,
        about,
        column,
        documents=[Document("Chart", "projection.svg", chart)],
    )


def _read_banks(
    run: StoredRun, given: BanksFile, positions: PositionsFile, rules: RuleSet, sums: pl.DataFrame
) -> Banks:
    """Their rows gain the provisions that are `booked`."""
    if (path := run.kept(BANKS, given)) is None:
        raise UsageError(
            "A projection needs each bank's own_funds, cet1, pre_provision_profit and payout. "
            "Give them in a file, with --banks."
        )
    banks = read_banks(path, run, rules, sums, positions)
    rows = banks.given.with_columns(booked="eligible_provisions")
    if rows["booked"].has_nulls():
        columns = ["bank_id", "provisions"]
        stating = each_partition(run, lambda each: each.drop_nulls()["bank_id"].unique(), columns)
        of_register = pl.when(col("bank_id").is_in(pl.concat(stating).implode())).then("provisions")
        rows = rows.with_columns(col("booked").fill_null(of_register))
    refuse_faults(path, lacking_figures(rows))
    return replace(banks, given=rows)


@dataclass(frozen=True)
class Projection:
    run: StoredRun
    outlook: Outlook
    banks: Banks
    opening: pl.DataFrame  # The run's `stored_credit`.

    def at(
        self, severity: Mapping[str, float], by: str | None = None
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """Of the banks that have a `severity`: their paths, impairments and `tally_terms`."""
        outlook, given = replace(self.outlook, severity=severity), self.banks.given

        def work(results: pl.DataFrame) -> list[Tallies]:
            rows = results.filter(col("bank_id").is_in(list(severity)))
            return project(rows, outlook) if rows.height else []

        parts = chain.from_iterable(each_partition(self.run, work, by=by))
        losses, credit, lacks = (
            pl.concat(each, how="vertical_relaxed") for each in zip(*parts, strict=True)
        )
        impaired = accounts.impairments(losses, given)
        booked = accounts.accounts(impaired, given, outlook.scenario.profit_cut, severity)
        years = [self.opening, *(credit.filter(year=n) for n in range(1, len(outlook.dates)))]
        sums = [with_actual(each, self.banks.approaches) for each in years]
        rules = outlook.context.rules
        path = capital.capital_path(sums, booked, self.banks.figures, rules, outlook.dates)
        return path, impaired, lacks

    def reverse_test(self, path: pl.DataFrame) -> pl.DataFrame:
        """Under each bank's own approach, where that is known."""
        sought = path.filter(approach=ACTUAL) if ACTUAL in path["approach"] else path
        sought = sought.select(BANK_APPROACH).unique(maintain_order=True)
        return first_severities(sought, lambda severity: self.at(severity)[0])
