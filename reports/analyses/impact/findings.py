"""One reform's answer and findings, in the same plain sentences wherever they are shown."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.analyses.impact import words
from sme_impact.reports.in_use import PLAIN_APPROACHES
from sme_impact.reports.kinds import PERCENT, PERCENT_CHANGE, Unit, worded
from sme_impact.reports.wording import capitalised, counted, few_banks, joined, percent
from sme_impact.schemas.analyses.impact import IMPACT_TABLES
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.capital.solvency import first_bound
from sme_impact.transforms.history.other_pds import irb_approach
from sme_impact.transforms.impact.tables import MOVES, end_to_end, over_banks, whole_banks


def reforms_in(tables: Mapping[str, pl.DataFrame], about: Mapping[str, Any]) -> list["Impact"]:
    """All lead with one approach: the banks' own, or else the first that the first reform moves."""
    steps = tables["impact"].filter(reform=about["reforms"][0]["reform"])
    moved = steps.filter(MOVES)["approach"]
    known = steps["approach"].unique(maintain_order=True)
    lead = next((name for name in known if name == ACTUAL or name in moved), known[0])
    return [
        Impact({n: tables[n].filter(reform=each["reform"]) for n in IMPACT_TABLES}, each, lead)
        for each in about["reforms"]
    ]


class Impact:
    def __init__(
        self, tables: Mapping[str, pl.DataFrame], about: Mapping[str, Any], lead: str
    ) -> None:
        self.about, self.lead = about, lead
        self.steps, self.sides, self.years, self.equity, self.guarantees = tables.values()
        self.whole = over_banks(self.steps)
        self.approaches: list[str] = self.whole["approach"].unique(maintain_order=True).to_list()
        self.floored = irb_approach(lead == ACTUAL)  # Under SA no floor binds.
        self.ends = end_to_end(self.whole, "approach").to_dicts()
        self.end = self.ends[self.approaches.index(lead)]
        last = max(self.years["year"], default=0)
        # The year in which transitions end, if that is still to come.
        self.last_year: int | None = last if last > (about["year"] or last) else None
        self.banks = end_to_end(self.steps.filter(approach=self.lead), "bank_id")
        self.moves = self.whole.filter(MOVES, approach=self.lead)
        self.unit = Unit.fitting(self.whole["capital"])
        self.where = "" if self.lead == ACTUAL else f" on {PLAIN_APPROACHES[self.lead]}"

    def whole_banks(self, key: str, among: pl.Expr | bool = True) -> pl.DataFrame:
        sides, years = (each.filter(among, approach=self.lead) for each in (self.sides, self.years))
        return whole_banks(sides, years, key)

    def short(self, when: str) -> pl.DataFrame:
        banks = self.whole_banks("bank_id").filter(col(f"short_{when}") > 0)
        return banks.sort(f"short_{when}", descending=True)

    def equity_by_year(self) -> pl.DataFrame:
        years = self.equity.filter(approach=self.lead).group_by("year", maintain_order=True)
        return years.agg(col("drawn", "rwa_before", "rwa", "capital").sum())

    def in_short(self) -> str:
        about = self.about
        apart = [about["when"]] if about["when"] else []
        if about["where"] or about["portfolio"] != "sme":
            apart.append(f"for {words.portfolio_in_words(about)}")
        return ", ".join([capitalised(words.reform_in_words(about)).rstrip(","), *apart])

    def answer(self) -> str:
        about, lead = self.about, self.end
        reform, banks = (
            capitalised(words.reform_in_words(about)),
            counted(self.banks.height, "bank"),
        )
        capital = f"the minimum capital of {banks} against {words.portfolio_in_words(about)}"
        apart = f", {about['when']}" if about["when"] else ""
        if about["has_floor"]:
            apart += ", before the output floor"
        ends = self.ends[:1] if self.lead == ACTUAL else self.ends
        if all(end["driver"] is None for end in ends):
            today = f"{reform} leaves {capital} as it is{apart}."
        elif self.lead == ACTUAL:
            verb = "raises" if lead["difference"] > 0 else "lowers"
            today = (
                f"{reform} {verb} {capital} by {self._change(lead).lstrip('+−')}, from "
                f"{self.unit(lead['opening'])} to {self.unit(lead['closing'])}{apart}."
            )
        else:
            today = f"{reform} changes {capital} by {self._each(ends)}{apart}."
        return " ".join(filter(None, [today, self._in_full(ends)]))

    def _in_full(self, ends: list[dict[str, Any]]) -> str:
        """On the portfolio; and on whole banks, where the output floor acts."""
        is_same = self._each(ends, "_in_full") == self._each(ends)
        change = "much the same" if is_same else self._each(ends, "_in_full")
        if self.years.is_empty():
            return "" if is_same else f"Fully phased in, the change is {change}."
        [whole] = self.whole_banks("approach").to_dicts()
        now, then = (worded(PERCENT_CHANGE, whole[f"rwa_{when}"]) for when in ("after", "in_full"))
        said = (
            f"With the floor and all risks counted, the whole requirement of {self._every_bank()}"
            f"{self.where} changes by {now}"
        )
        if not self.last_year:
            return f"{said}."
        if now == then:
            return f"Fully phased in, the change is {change}. {said}, both now and then."
        when = self.about["when"] or "at once"
        return (
            f"Fully phased in, the change is {change}. {said} {when}, and by {then} in "
            f"{self.last_year}."
        )

    def _every_bank(self) -> str:
        """The figures of whole banks know no slice."""
        banks = self.sides["bank_id"].n_unique()
        return "the bank" if banks == 1 else "both banks" if banks == 2 else f"all {banks:,} banks"

    def _change(self, end: Mapping[str, Any], when: str = "") -> str:
        if end[f"change{when}"] is None:
            return worded(self.unit.change, end[f"difference{when}"])
        return worded(PERCENT_CHANGE, end[f"change{when}"])

    def _each(self, ends: list[dict[str, Any]], when: str = "") -> str:
        if len(ends) == 1:
            return self._change(ends[0], when)
        return joined(f"{self._change(e, when)} on {PLAIN_APPROACHES[e['approach']]}" for e in ends)

    def findings(self) -> Iterator[str]:
        yield from filter(None, [self.about["unweighed"], self._cause(), self._hardest_hit()])
        if self.sides.height:
            yield from self._about_banks()
        yield from self.scheme()
        if (points := self.end["basis_points"]) is not None:
            yield (
                f"At a cost of capital of {percent(self.about['cost_of_capital'], 1)}, "
                "the change is "
                f"worth {abs(points):.1f} basis points {'on' if points >= 0 else 'off'} "
                f"the loan rate{self.where}."
            )
        if self.equity.height:
            years, change = self.equity_by_year(), self.unit.change
            first, last = (
                f"{worded(change, each['capital'])} {word} {each['year']}"
                for word, each in zip(("in", "from"), years[[0, -1]].to_dicts(), strict=True)
            )
            both = f"{first} and {last}" if round(years["capital"][0]) else last
            yield (f"Capital against the banks' shareholdings changes{self.where} by {both}.")

    def scheme(self) -> Iterator[str]:
        if self.guarantees.height:
            amounts = self.guarantees.filter(approach=self.lead)
            freed, guaranteed, loss = (
                amounts["capital_freed", "guaranteed", "expected_loss"].sum().row(0)
            )
            unit = Unit.fitting([guaranteed])
            yield (
                f"The state guarantees {unit(guaranteed)} and can expect to lose "
                f"{unit.at_least(loss)} a year. That frees {unit.at_least(freed)} of "
                f"capital{self.where}."
            )

    def _cause(self) -> str:
        if self.moves.is_empty():
            return ""
        step, capital = self.moves.sort(col("capital").abs()).select("step", "capital").row(-1)
        return (
            f"The cause that matters most{self.where} is {words.in_sentence(step)}, at "
            f"{worded(self.unit.change, capital)}. {words.what_changes(self.about, step)}"
        )

    def _hardest_hit(self) -> str:
        banks = self.banks.drop_nulls("change").sort("change", "bank_id", descending=[True, False])
        if banks.height < 2 or self.moves.is_empty():
            return ""
        worst, best = (
            f"{bank['bank_id']} ({worded(PERCENT_CHANGE, bank['change'])})"
            for bank in banks[[0, -1]].to_dicts()
        )
        if banks["change"][0] <= 0:
            return (
                f"No bank needs more for these loans{self.where}. {best} gains most, and "
                f"{worst} least."
            )
        other = f"{best} gains most" if banks["change"][-1] < 0 else f"least hit is {best}"
        return f"Hit hardest on these loans{self.where} is {worst}, and {other}."

    def _about_banks(self) -> Iterator[str]:
        [whole] = self.whole_banks("approach").to_dicts()
        if None in (whole["ratio_before"], whole["ratio_after"]):
            return
        last = self.last_year
        after, in_the_end = (worded(PERCENT, whole[f"ratio_{n}"]) for n in ("after", "in_full"))
        later = f", and to {in_the_end} by {last}" if last and in_the_end != after else ""
        when = self.about["when"] or "at once"
        yield (
            f"Counting all risks{self.where}, the capital ratio of {self._every_bank()} goes from "
            f"{percent(whole['ratio_before'])} to "
            f"{after} {when}{later}. {self._floor()}"
        ).strip()
        now, in_full = self.short("after"), self.short("in_full")
        if now.is_empty() and in_full.is_empty():
            yield f"No bank falls short of its requirement{self.where}."
            return
        already = now.filter(col("short_before") > 0)["bank_id"].to_list()
        said = f"Short of capital{self.where} {when}: {self._shortfalls(now, 'after')}."
        if len(already) == now.height > 0:
            said += f" {'It was' if now.height == 1 else 'They were'} short before the reform too."
        elif already:
            said += f" Short before the reform too: {few_banks(already)}."
        yield said
        if last:
            yield f"Short of capital{self.where} by {last}: {self._shortfalls(in_full, 'in_full')}."

    def _shortfalls(self, banks: pl.DataFrame, when: str) -> str:
        unit = Unit.fitting(banks[f"short_{when}"])
        named = [
            f"{bank} ({unit.at_least(lack)})"
            for bank, lack in banks["bank_id", f"short_{when}"].rows()
        ]
        return few_banks(named)

    def _floor(self) -> str:
        if self.years.is_empty() or not self.about["has_floor"]:
            return ""
        years = self.years.filter(approach=self.floored)
        if not self.last_year:
            years = years.filter(col("year") == col("year").max())
        firsts = first_bound(years).drop_nulls("floor_from")
        where = "" if self.floored == ACTUAL else f" on {PLAIN_APPROACHES[self.floored]}"
        if firsts.is_empty():
            return f"The output floor binds no bank{' in any year' * bool(self.last_year)}{where}."
        rows = firsts.sort("floor_from", "bank_id").select("bank_id", "floor_from").rows()
        named = [f"{bank} from {year}" if self.last_year else bank for bank, year in rows]
        return f"The output floor binds {few_banks(named)}{where}."
