"""A reform's effect: the answer, the measures, the banks, and the floor year by year."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.analyses.solvency import YEARS
from sme_impact.reports.blocks import Bars, Block, Chart, Grid, all_of, by_heading, headings
from sme_impact.reports.kinds import (
    FINE_CHANGE,
    FINE_EUROS,
    LINE,
    PERCENT,
    PERCENT_CHANGE,
    Headings,
    Kind,
    approach_name,
    under,
    worded,
)
from sme_impact.reports.wording import counted, fine_euros, joined, percent
from sme_impact.schemas.analyses.impact import CLOSING, OPENING, PORTFOLIOS, SCOPE
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.capital.solvency import first_bound, floor_by_year
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.impact.tables import end_to_end, over_banks, unlike_sa, whole_banks

_BASIS_POINTS = Kind(lambda points: f"{points:+z.1f}".replace("+0.0", "0.0"), "+0.0;-0.0;0.0")
_TEXT_OF_LAW = re.compile(r"([A-Z][\w ]+), (?:articles?|paragraphs?|(?=CRE))(.*?)(?:[.:] |\.?$)")
_NUMBER = re.compile(r"(?<![\w(.])(?:CRE\d+(?:\.\d+)?|\d+[a-z]?)(?![\w.%]*\))(?=[(,]| and| to|$)")


class Impact:
    """The tables of `impact`, as the terminal, the report and the brief show them."""

    def __init__(self, tables: Mapping[str, pl.DataFrame], about: Mapping[str, Any]) -> None:
        self.about, self.steps = about, tables["impact"]
        self.sides, self.years, self.equity = (
            tables.get(f"impact_{name}", pl.DataFrame()) for name in ("banks", "years", "equity")
        )
        self.whole = over_banks(self.steps)
        self.approaches: list[str] = self.whole["approach"].unique(maintain_order=True).to_list()
        self.lead = self.approaches[0]
        # Under SA no floor binds.
        self.floored = ACTUAL if self.lead == ACTUAL else "irb_a"
        titles = {OPENING: "Before", **about["titles"], SCOPE: "Scope", CLOSING: "After"}
        self.step = Kind(titles.__getitem__)
        self.cost: Headings = {}
        if about["cost_of_capital"] is not None:
            self.cost["basis_points"] = ("Loan rate, bp", _BASIS_POINTS)

    def answer(self) -> str:
        about, ends = self.about, end_to_end(self.whole, "approach").to_dicts()
        lead, banks = ends[0], counted(self.steps["bank_id"].n_unique(), "bank")
        reform = f"Going from {_named(about['from'])} to {_named(about['to'])}"
        capital = f"the minimum capital of {banks} against {PORTFOLIOS[about['portfolio']]}"
        apart = f", {about['when']}" if about["when"] else ""
        if about["has_floor"]:
            apart += ", before the output floor"
        if all(end["driver"] is None for end in ends[: 1 if self.lead == ACTUAL else None]):
            return f"{reform} leaves {capital} as it is{apart}."
        if self.lead != ACTUAL:
            each = (f"{_change(end)} {under(end['approach'])}" for end in ends)
            return f"{reform} changes {capital} by {joined(each)}{apart}."
        verb = "raises" if lead["difference"] > 0 else "lowers"
        return (
            f"{reform} {verb} {capital} by {_change(lead).lstrip('+−')}, from "
            f"{fine_euros(lead['opening'])} to {fine_euros(lead['closing'])}{apart}."
        )

    def findings(self) -> Iterator[str]:
        yield from filter(None, [self.about.get("unweighed")])
        moves = self._moves(self.lead).filter(~col("step").is_in([OPENING, CLOSING]))
        ranked = moves.sort(col("capital").abs(), descending=True).head(3)
        if moves.height > 1:
            each = (
                f"{self.step.show(step)} ({worded(FINE_CHANGE, capital)})"
                for step, capital in ranked.select("step", "capital").rows()
            )
            yield f"The largest effects{_where(self.lead)}: {joined(each)}."
        points = end_to_end(self.whole, "approach")["basis_points"][0]
        if points is not None:
            cost = percent(self.about["cost_of_capital"], 1)
            yield (
                f"At a cost of capital of {cost}, the change is worth {abs(points):.1f} "
                f"basis points {'on' if points >= 0 else 'off'} the loan rate."
            )
        if self.equity.height:
            first, last = self.equity_by_year().frame[[0, -1]].to_dicts()
            yield (
                f"Capital against equity holdings changes{_where(self.lead)} by "
                f"{worded(FINE_CHANGE, first['capital'])} in {first['year']} and "
                f"{worded(FINE_CHANGE, last['capital'])} from {last['year']}."
            )
        if self.sides.height:
            yield from self._about_banks()

    def _about_banks(self) -> Iterator[str]:
        sides = self.sides.filter(approach=self.lead)
        [whole] = whole_banks(sides, "approach").to_dicts()
        if None not in (whole["ratio_before"], whole["ratio_after"]):
            short = sides.filter(col("overall_surplus") < 0, side=CLOSING).height
            lack = f", by {fine_euros(whole['short_after'])}" if short else ""
            when = self.about["when"] or "at once"
            yield (
                f"Counting all risks, the capital ratio goes {when} from "
                f"{percent(whole['ratio_before'])} to {percent(whole['ratio_after'])}"
                f"{_where(self.lead)}, and "
                f"{counted(short, 'bank') if short else 'no bank'} {'are' if short > 1 else 'is'} "
                f"then short of the requirement{lack}."
            )
        if self.years.height:
            yield _about_floor(self.years.filter(approach=self.floored), _where(self.floored))

    def _moves(self, approach: str) -> pl.DataFrame:
        """Both ends, and the steps that move a cent."""
        moved = pl.max_horizontal(col("capital", "rwa", "rwa_alone").abs()) >= 0.005
        return self.whole.filter(moved | col("step").is_in([OPENING, CLOSING]), approach=approach)

    def waterfall(self, approach: str) -> Chart:
        """The bars start at 0 from the opening figure, beside which most would be too thin."""
        end = col("step").is_in([OPENING, CLOSING])
        rows = self._moves(approach).with_columns(
            article=pl.when(~end).then(col("source").map_elements(articles, pl.String)),
            basis_points=pl.when(~end).then("basis_points"),
        )
        moves = rows.filter(~end).select(
            "step", "capital", start=col("capital").cum_sum() - col("capital")
        )
        whole = {"step": CLOSING, "capital": moves["capital"].sum(), "start": 0.0}
        bars = pl.concat([moves, pl.DataFrame(whole, moves.schema)])
        names = Kind(lambda step: "In all" if step == CLOSING else self.step.show(step))
        title = "Change in minimum capital"
        drawing = Bars(
            bars, "step", "capital", FINE_CHANGE, title, total=CLOSING, start="start", names=names
        )
        columns = {
            "step": ("Provision", self.step),
            **all_of(FINE_EUROS, capital="Capital", rwa="RWA", rwa_alone="RWA, alone"),
            **self.cost,
            **headings("article"),
        }
        note = "Each provision acts on top of those above it. “Alone” is its effect with no other."
        note = note if moves.height > 1 else ""
        title, sheet = _titled("By provision", approach), f"Impact, {approach_name(approach)}"
        return Chart(drawing, Grid(title, rows, columns, note, sheet, totals=[0, -1]))

    def ends(self, title: str, rows: pl.DataFrame, keys: Headings) -> Grid:
        """For rows of `end_to_end`."""
        columns = keys | all_of(FINE_EUROS, opening="Before", closing="After")
        columns |= {**headings("change"), **self.cost, "driver": ("Largest effect", self.step)}
        return Grid(title, rows, columns).folded_if_long()

    def by_approach(self) -> Grid:
        title, rows = "Minimum capital under each approach", end_to_end(self.whole, "approach")
        if self.lead != ACTUAL:
            return self.ends(title, rows, headings("approach"))
        # With no PD, an IRB what-if would only repeat SA under another name.
        rows = rows.filter(col("approach").is_in([ACTUAL, "sa", *unlike_sa(self.whole)]))
        note = (
            "Below Actual are what-ifs, with every loan on one approach. They assume whatever a "
            "bank does not report for it."
        )
        return replace(
            self.ends(title, rows, headings("approach")), note=note if rows.height > 2 else ""
        )

    def by_bank(self) -> Grid:
        rows = end_to_end(self.steps.filter(approach=self.lead), "bank_id")
        return self.ends(_titled("Minimum capital by bank", self.lead), rows, headings("bank_id"))

    def ratios(self) -> Grid:
        rows = whole_banks(self.sides.filter(approach=self.lead), "bank_id")
        columns = headings("bank_id") | all_of(
            PERCENT_CHANGE,
            credit_rwa="Credit",
            operational_rwa="Operational",
            floor_rwa="Floor",
            total_rwa="Total RWA",
        )
        columns |= all_of(PERCENT, ratio_before="Ratio before", ratio_after="Ratio after")
        columns |= all_of(FINE_EUROS, short_after="Shortfall")
        if self.years.height and self.lead == self.floored:
            firsts = first_bound(self.years.filter(approach=self.lead))
            rows = rows.join(firsts, "bank_id", "left", maintain_order="left")
            columns["floor_from"] = ("Floor binds from", LINE)
        note = (
            "Changes are shares of the bank's total RWA before. The shortfall is that of the "
            "tightest tier, with any Pillar 2 and buffers."
        )
        if self.about["when"]:
            note += f" Both sides are {self.about['when']}."
        title = _titled("Whole banks", self.lead)
        return Grid(title, rows, columns, note).folded_if_long()

    def equity_by_year(self) -> Grid:
        years = self.equity.filter(approach=self.lead).group_by("year", maintain_order=True)
        rows = years.agg(col("drawn", "rwa_before", "rwa", "capital").sum())
        columns = {
            "year": YEARS["year"],
            **all_of(FINE_EUROS, rwa_before="RWA before", rwa="RWA after"),
            **headings("weight", capital=("Change in capital", FINE_CHANGE)),
        }
        rows = rows.with_columns(weight=ratio_or_null(col("rwa"), col("drawn")))
        title = _titled("Equity holdings, year by year", self.lead)
        return Grid(title, rows, columns, sheet="Impact, equity")

    def floor(self) -> Chart:
        rows = floor_by_year(self.years.filter(approach=self.floored))
        title = _titled("The output floor, year by year", self.floored)
        drawing = Bars(rows, "year", "added", PERCENT, "What the floor adds to RWA", names=LINE)
        return Chart(drawing, Grid(title, rows, YEARS, sheet="Impact, floor"))


def show(outcome: Outcome) -> Iterator[Block]:
    impact = Impact(outcome.tables, outcome.about)
    yield " ".join([impact.answer(), *impact.findings()])
    for approach in [ACTUAL] if impact.lead == ACTUAL else impact.approaches:
        yield impact.waterfall(approach)
    yield impact.by_approach()
    if outcome.by not in (None, "bank_id"):
        rows = end_to_end(outcome.table, BY, "approach")
        keys = by_heading(outcome.by) | headings("approach")
        yield impact.ends(f"Minimum capital by {outcome.by}", rows, keys)
    elif impact.steps["bank_id"].n_unique() > 1:
        yield impact.by_bank()
    if impact.equity.height:
        yield impact.equity_by_year()
    if impact.sides.height:
        yield impact.ratios()
    if impact.years.height:
        yield impact.floor()


def articles(source: str) -> str:
    """A step's sources in short, as in “CRR3 124, 125”. Those in another form, as they begin."""
    found: dict[str, set[str]] = {}
    for text, cited in _TEXT_OF_LAW.findall(source):
        found.setdefault(text, set()).update(_NUMBER.findall(cited))

    def in_order(number: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", number)]

    short = "; ".join(
        f"{text} {', '.join(sorted(sorted(numbers), key=in_order))}"
        for text, numbers in found.items()
        if numbers
    )
    if source.startswith("Not in") and short:
        return f"Ends {short}"
    return short or re.split(r" \(text|[.:] ", source)[0].rstrip(".")


def _named(side: Mapping[str, Any]) -> str:
    changes = ", ".join(f"{key}={figure}" for key, figure in side["overrides"].items())
    return f"{side['rules']} with {changes}" if changes else str(side["rules"])


def _where(approach: str) -> str:
    return "" if approach == ACTUAL else f" {under(approach)}"


def _titled(title: str, approach: str) -> str:
    return title if approach == ACTUAL else f"{title}, {approach_name(approach)}"


def _about_floor(years: pl.DataFrame, where: str) -> str:
    firsts = first_bound(years)["floor_from"].drop_nulls()
    end = floor_by_year(years).row(-1, named=True)
    if firsts.is_empty():
        return f"The output floor binds no bank in any year{where}."
    short = (
        f", which leaves {counted(end['short'], 'bank')} short by {fine_euros(end['shortfall'])}"
    )
    return (
        f"The output floor first binds in {firsts.min()!s}{where}. In {end['year']}, with "
        f"transitions over, it binds {counted(end['bound'], 'bank')} and adds "
        f"{percent(end['added'] or 0, 1)} to all banks' RWA{short if end['short'] else ''}."
    )


def _change(end: Mapping[str, Any]) -> str:
    if end["change"] is None:
        return worded(FINE_CHANGE, end["difference"])
    return worded(PERCENT_CHANGE, end["change"])
