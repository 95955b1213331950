"""Today's books under the rules of each year to come."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet
from sme_impact.transforms.capital.credit_totals import tally_credit
from sme_impact.transforms.capital.output_floor import unrated_weight
from sme_impact.transforms.capital.solvency import solvency_table
from sme_impact.transforms.threads import each_version
from sme_impact.transforms.weigh import Context, Reweigher, transitions_for

STILL = "From year to year only the rules change: loans, income and own funds stay as they are"
_MOST_YEARS = 50


def phase_in(rules: RuleSet) -> list[int]:
    """The years from a floor's first to the first in which no transition is left."""
    if (floor := rules.output_floor) is None:
        return []
    figures = (rules.figure(key) for key in KEYS)
    years = [year for figure in figures if isinstance(figure, dict) for year in figure]
    years += [last + 1 for last in (floor.cap_until, floor.unrated_until) if last]
    years = [year for year in years if isinstance(year, int)]
    return list(range(min(years), max(years) + 1)) if years else []


def at_year_ends(context: Context, years: Sequence[int]) -> dict[int, Context]:
    """The first of `years`, and each in which a loan's figures may differ from the year before."""
    rules, contexts, last = context.rules, {}, None
    for year in years:
        end = date(year, 12, 31)
        if (stand := (rules.loan_transitions(end), unrated_weight(rules, end))) != last:
            contexts[year], last = replace(context, rules_date=end), stand
    return contexts


def tally_dates(results: pl.DataFrame, contexts: Mapping[int, Context]) -> pl.DataFrame:
    """A partition of a register, weighed in each context of `at_year_ends`."""
    register = Reweigher(results)
    # Most transitions concern only some assets, so a partition's years are often alike.
    stands = {
        year: (transitions_for(results, each), unrated_weight(each.rules, each.transitions_at))
        for year, each in contexts.items()
    }
    distinct = {stand: contexts[year] for year, stand in stands.items()}

    def tally(context: Context) -> pl.DataFrame:
        return tally_credit(register.weigh(replace(context, labelled=False)), context)

    tallies = dict(zip(distinct, each_version(results, tally, distinct.values()), strict=True))
    return pl.concat(tallies[stand].with_columns(since=year) for year, stand in stands.items())


def ratios_by_year(
    tallies: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, years: Sequence[int]
) -> pl.DataFrame:
    def of(year: int) -> pl.DataFrame:
        begun = tallies.filter(col("since") <= year)
        sums = begun.filter(col("since") == col("since").max())
        table = solvency_table(sums, figures, rules, date(year, 12, 31))
        return table.select(pl.lit(year, pl.Int64).alias("year"), pl.all())

    return pl.concat(map(of, years))


def parse_years(given: str | int | Iterable[int]) -> list[int]:
    if isinstance(given, str | int):
        span = re.fullmatch(r"\s*([0-9]{4})\s*(?::\s*([0-9]{4})\s*)?", str(given))
        given = range(int(span[1]), int(span[2] or span[1]) + 1) if span else ()
    years = sorted(set(given))
    if not (0 < len(years) <= _MOST_YEARS and years[0] >= 1988 and years[-1] <= 2200):
        raise UsageError(f"--years takes up to {_MOST_YEARS} years from 1988 on, as in 2025:2033.")
    return years
