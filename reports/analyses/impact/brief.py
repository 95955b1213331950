"""The brief: what a director needs of an impact study, cut to fit two printed pages."""

from dataclasses import replace

import polars as pl

from sme_impact.reports.analyses.impact.impact import Impact
from sme_impact.reports.blocks import Grid, Report
from sme_impact.reports.render.page import as_brief
from sme_impact.reports.wording import counted, sentences
from sme_impact.transforms.impact.tables import end_to_end, over_banks, whole_banks

BRIEF = "brief.html"
_MOST_BANKS = 8
_MOST_CAVEATS = 9
_MOST_NAMES = 3


def brief_page(report: Report) -> bytes:
    """For a report that has the tables of `impact`."""
    tables = {name: each.table for name, each in report.analyses.items()}
    impact = Impact(tables, report.analyses["impact"].about)
    notes = sentences(impact.about["notes"], anonymous=report.pseudonyms, most=_MOST_NAMES)
    if len(notes) > _MOST_CAVEATS:
        more = counted(len(notes) - _MOST_CAVEATS + 1, "more caveat")
        notes[_MOST_CAVEATS - 1 :] = [f"The full report has {more}."]
    notes = notes or ["Nothing that the register or the rules leave open."]
    caveats = [note.replace("`", "") for note in notes]
    return as_brief(report, impact=impact, banks=_banks(impact), caveats=caveats).encode()


def _banks(impact: Impact) -> list[Grid]:
    """The largest banks by capital, then the others together, then all."""
    by_bank = impact.by_bank()
    ranked = by_bank.frame.sort("opening", "bank_id", descending=[True, False])["bank_id"]
    shown = ranked.head(_MOST_BANKS if len(ranked) <= _MOST_BANKS else _MOST_BANKS - 1)
    others = ~pl.col("bank_id").is_in(shown.implode())

    def cut(table: Grid, added_up: dict[str, pl.DataFrame]) -> Grid:
        largest = shown.to_frame().join(table.frame, "bank_id", maintain_order="left")
        rest = table.frame.height - largest.height
        names = {"others": counted(rest, "other bank"), "all": "All banks"}
        wanted = ["others"] if rest else []
        if table.frame.height > 1:
            wanted.append("all")
        sums = (added_up[each].with_columns(bank_id=pl.lit(names[each])) for each in wanted)
        rows = pl.concat([largest, *sums], how="diagonal_relaxed")
        return replace(table, frame=rows, totals=[-1] if "all" in wanted else [], folded=False)

    groups = {"others": others, "all": pl.lit(True)}
    steps = impact.steps.filter(approach=impact.lead)
    ends = {n: end_to_end(over_banks(steps.filter(rows)), "approach") for n, rows in groups.items()}
    tables = [cut(by_bank, ends)] if by_bank.frame.height > 1 else []
    if impact.sides.height:
        sides = impact.sides.filter(approach=impact.lead)
        ratios = {n: whole_banks(sides.filter(rows), "approach") for n, rows in groups.items()}
        if impact.years.height and impact.lead == impact.floored:
            years = impact.years.filter("floor_binds", approach=impact.lead)
            for name, rows in groups.items():
                first = pl.lit(years.filter(rows)["year"].min(), pl.Int64)
                ratios[name] = ratios[name].with_columns(floor_from=first)
        tables.append(cut(impact.ratios(), ratios))
    return tables
