"""How much of each bank's RWA is matched, explained and unexplained."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, all_of, headings
from sme_impact.reports.kinds import COUNT, FINE_CHANGE, FINE_EUROS, PERCENT
from sme_impact.reports.wording import Note, counted, euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.transforms.reconcile.causes import STATUS, STATUSES, by_cause, shares

_MOST_BARS = 12
_FIGURES = all_of(FINE_EUROS, reported_rwa="Reported RWA", rwa="Our RWA")
_FIGURES |= all_of(FINE_CHANGE, difference="Difference")
_CAUSES = headings("cause", exposures=("Loans", COUNT)) | _FIGURES
_CAUSES |= all_of(FINE_EUROS, gross_difference="Gross difference")
_SHARES = all_of(PERCENT, **{name: name.replace("_", " ").capitalize() for name in STATUSES})


def in_a_line(kept: Outcome) -> str:
    """For the brief."""
    sums = dict(kept.table.group_by(STATUS).agg(col("rwa").sum()).iter_rows())
    matched, explained, left = (sums.get(n, 0) for n in ("matched", "explained", "unexplained"))
    whole = matched + explained + left or 1
    return (
        f"Of the {euros(whole)} of weighted assets that were checked against the "
        "banks' own figures, "
        f"{percent(matched / whole, 0)} "
        f"match, {percent(explained / whole, 0)} differ for a known cause, and "
        f"{percent(left / whole, 0)} are unexplained."
    )


def show(outcome: Outcome) -> Iterator[Block]:
    totals, about = outcome.tables["reconciliation"], outcome.about
    counts = dict(totals.group_by(STATUS).agg(col("exposures").sum()).iter_rows())
    matched, explained, left = (counts.get(n, 0) for n in ("matched", "explained", "unexplained"))
    yield (
        f"Of {counted(matched + explained + left, 'loan')} compared, {matched:,} match within "
        f"{100 * about['tolerance']:g}% or €{about['rounding']:,g}. One change gives the bank's "
        f"figure for {explained:,} more, which leaves {left:,} unexplained."
    )
    yield Grid(
        "Each bank's RWA: matched, explained and unexplained",
        shares(totals),
        headings("bank_id") | _FIGURES | _SHARES | all_of(FINE_EUROS, left="Gross unexplained"),
        note="The shares are of our RWA. A difference is the bank's figure less ours; a gross one "
        "adds up the loans' differences without their signs.",
        sheet="RWA matched by bank",
    )
    causes = by_cause(totals)
    if totals["bank_id"].n_unique() > 1:
        table = Grid("All banks, by cause", causes, _CAUSES, detail=True)
        differing = causes.filter(STATUS.is_in(["explained", "unexplained"]))
        drawn = differing.top_k(_MOST_BARS, by="gross_difference")
        bars = Bars(drawn, "cause", "gross_difference", FINE_EUROS, "Gross difference")
        yield Chart(bars, table) if drawn.height else table
    yield Grid(
        "Each bank, by cause",
        totals,
        headings("bank_id") | _CAUSES,
        note="Where several changes fit, the cause names them all.",
        folded=totals["bank_id"].n_unique() > 1,
        grouped=True,
    )


def comparison_notes(totals: pl.DataFrame, reporting: pl.Series) -> Iterator[Note]:
    if silent := sorted(set(totals["bank_id"]) - set(reporting)):
        yield Note("These banks gave no reported_rwa that could be compared", silent)
    if lost := shares(totals).filter(col("unexplained") > 0.5)["bank_id"].to_list():
        yield Note(
            "Most of the RWA is unexplained at some banks. Check that they apply these rules"
            " and these approaches, and that any PDs and LGDs were not rounded for the register"
            " (if so, widen --tolerance)",
            lost,
        )
