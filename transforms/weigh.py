"""Accepted rows and a rule set in; weights, and every figure on the way to them, out.

A partition must hold all the rows of each of its borrowers and groups. A row's figures are then
the same to the last bit in any partition and any order.
"""

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES, FLAGS, INPUT_FLAGS, OF_ACTUAL, RESULTS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.approaches import under_own_approach
from sme_impact.transforms.credit import borrowers
from sme_impact.transforms.credit.basel1 import add_basel1
from sme_impact.transforms.credit.calculation import NO_LINKS, Calculation
from sme_impact.transforms.credit.calculation import Context as Context
from sme_impact.transforms.credit.classes.assign import assign_classes
from sme_impact.transforms.credit.classes.exposure_classes import classify
from sme_impact.transforms.credit.classes.holdings.outside import take_own_rwa
from sme_impact.transforms.credit.facts import CHOICES, MORTGAGE, read_facts
from sme_impact.transforms.credit.grades import AGENCY_RATING
from sme_impact.transforms.credit.irb.formulas import add_irb
from sme_impact.transforms.credit.links import may_have_mortgages, read_links
from sme_impact.transforms.credit.standardised import add_standardised
from sme_impact.transforms.credit.supporting_factors import add_supporting_factors
from sme_impact.transforms.mitigation.cover import add_cover
from sme_impact.transforms.mitigation.tables import Splits

_FLAG_LIST = pl.List(pl.Enum(list(FLAGS)))


def weigh(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The rows in order, with every column of RESULTS and the intermediate ones."""
    return Reweigher(rows).weigh(context)


def add_borrower_totals(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The rows with the columns of BORROWER_TOTALS: all that a weight takes from other rows."""
    return rows.with_columns(Reweigher(rows).begin(context).rows.select(borrowers.BORROWER_TOTALS))


class Reweigher:
    """One partition under many rule sets. Those that total borrowers alike do so once.

    Its protections are on the rows, or else they are `links`: see credit/links.py.
    """

    def __init__(self, rows: pl.DataFrame, links: pl.DataFrame = NO_LINKS) -> None:
        self.rows = self._numbered = rows
        self._links = links
        self._last: list[tuple[object, Calculation]] = []

    def weigh(self, context: Context) -> pl.DataFrame:
        return self.in_parts(context)[0].rows

    def in_parts(self, context: Context) -> tuple[Calculation, Splits]:
        """The whole calculation, and how protections split each loan."""
        return finish(self.begin(context))

    def begin(self, context: Context) -> Calculation:
        """As far as the facts and BORROWER_TOTALS."""
        calc = self._totalled(context)
        rules = context.rules
        if rules.needs_bank_totals and (rules.retail.granularity or calc.any(MORTGAGE)):
            banks = self.bank_totals(context) if context.banks is None else context.banks
            borrowers.apply_bank_totals(calc, banks)
        return calc

    def bank_totals(self, context: Context) -> pl.DataFrame:
        """Whole numbers by bank, where they matter. All partitions add up to `Context.banks`."""
        matter = context.rules.retail.granularity or may_have_mortgages(self.rows, self._links)
        rows = self if matter else Reweigher(self.rows.clear())
        return borrowers.total_banks(rows._totalled(context))

    def _totalled(self, context: Context) -> Calculation:
        basis = borrowers.basis_of_totals(context)
        calc = next((calc for known, calc in self._last if known == basis), None)
        if calc is None:
            self._numbered = borrowers.with_parties(self._numbered)
            calc = with_facts(self._numbered, context, self._links)
            borrowers.total_borrowers(calc)
            self._last = [(basis, calc), *self._last[:1]]  # Two, which bounds the memory.
        return calc.continued(context)


def risk_weights(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Weigh rows that have the columns of BORROWER_TOTALS, each without regard to the others."""
    return finish(with_facts(rows, context))[0].rows


def with_facts(
    rows: pl.DataFrame, context: Context, links: pl.DataFrame = NO_LINKS, *, citing: bool = False
) -> Calculation:
    calc = Calculation(rows, context, links, citing=citing)
    read_facts(calc)
    read_links(calc)
    assign_classes(calc)
    return calc


def treats(rules: RuleSet, kinds: pl.DataFrame) -> bool:
    """Whether the rules weigh each of these rows, which need only say what they are."""
    return with_facts(complete(kinds, REGISTER | ORIGIN), Context(rules, {})).rows["in_scope"].all()


def finish(calc: Calculation) -> tuple[Calculation, Splits]:
    """From the facts and BORROWER_TOTALS to the results, and how protections split each loan."""
    return calc, post_crm(pre_crm(calc))


def pre_crm(calc: Calculation) -> Calculation:
    """Each loan's weights, on its borrower and its property alone."""
    classify(calc)
    add_supporting_factors(calc)
    add_basel1(calc)
    add_standardised(calc)
    add_irb(calc)
    calc.add(**{f"rwa_{name}": col(f"rw_{name}") * col(f"ead_{name}") for name in APPROACHES})
    take_own_rwa(calc)
    return calc


def post_crm(calc: Calculation) -> Splits:
    """From there to the results."""
    context, splits = calc.context, add_cover(calc, _weigh_providers)
    if context.actual:
        calc.add(**{name: under_own_approach(name.partition("_")[0]) for name in OF_ACTUAL})
    if context.labelled:
        _add_flags(calc)
    calc.add(as_of_used=pl.lit(context.as_of, pl.Date))
    return splits


def _weigh_providers(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    return pre_crm(Reweigher(rows).begin(context)).rows


def _add_flags(calc: Calculation) -> None:
    bits = np.zeros(calc.rows.height, np.uint64)
    for place, code in enumerate(FLAGS):
        flagged = calc.where(col(code)) if code in INPUT_FLAGS else calc.flags.get(code)
        if flagged is not None and flagged.any():
            bits |= flagged.to_numpy() * np.uint64(1 << place)
    # A partition has few distinct sets of flags, so each list is built once.
    distinct = (flag_bits := pl.Series(bits)).unique().sort()
    codes = [[code for place, code in enumerate(FLAGS) if n >> place & 1] for n in distinct]
    lists = pl.Series(codes, dtype=pl.List(pl.String)).cast(_FLAG_LIST)
    calc.add(flag_bits=flag_bits, flags=lists.gather(distinct.search_sorted(flag_bits)))


# All that a figure depends on, beside protections.
INPUTS = (*REGISTER, "approach_used", "rating_scale", "group_used")


def prepared(rows: pl.DataFrame) -> pl.DataFrame:
    """INPUTS that will be weighed many times, with their codes looked up once."""
    codes = (col(name).cast(CHOICES[name]) for name in ("commitment", "seniority"))
    rating = col("external_rating").cast(AGENCY_RATING)
    return borrowers.with_parties(rows).with_columns(*codes, rating)


def transitions_for(rows: pl.DataFrame, context: Context) -> tuple[float, ...]:
    """The phased figures that can move these rows. Dates that share them weigh the rows alike."""
    specialised = "specialised" in rows.columns and rows["specialised"].count() > 0
    held = {
        "ccf_": bool(rows["undrawn"].sum()),
        "equity": "asset_kind" in rows.columns and (rows["asset_kind"] == "equity").any(),
        "specialised": specialised,
    }
    figures = context.rules.loan_transitions(context.transitions_at)
    return tuple(figures[key] for key in figures if any(held[word] for word in held if word in key))


def flagged(code: str) -> pl.Expr:
    """Whether a row of stored results has this flag."""
    return col("flags").cast(pl.List(pl.String)).list.contains(code)


def register_of(results: pl.DataFrame) -> pl.DataFrame:
    """From stored results back to what `weigh` takes. Carried columns stay."""
    given = {*REGISTER, "approach_used", *ORIGIN, "group_used"}
    return results.with_columns(flagged(code).alias(code) for code in INPUT_FLAGS).drop(
        [name for name in RESULTS if name not in given], strict=False
    )
