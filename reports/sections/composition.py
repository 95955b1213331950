"""The study's Tables 1 and 2 for this register: exposure by risk class and turnover."""

from collections.abc import Sequence

import polars as pl

from sme_impact.reports.blocks import Block, Report, Section, Table
from sme_impact.reports.figures import percent
from sme_impact.reports.kinds import PERCENT, TEXT, segment_name
from sme_impact.schemas.outputs.results import SME_SEGMENTS, TURNOVER_BANDS, TURNOVER_EDGES
from sme_impact.transforms.summaries.classes import by_class, mean_pd


def section(report: Report) -> Section | None:
    held = report.tables["buckets"].filter(pl.col("exposure") > 0)
    retail, corporate = (held.filter(segment=segment) for segment in SME_SEGMENTS)
    if retail.is_empty() and corporate.is_empty():
        return None
    blocks: list[Block] = [
        f"{_mean_pd(retail, 'retail')} {_mean_pd(corporate, 'sme_corporate')} "
        "PD is the probability of default within a year, and is 100% for a loan in default."
    ]
    if retail.height:
        blocks.append(_table("Retail exposure by risk class", "Retail by class", retail, ()))
    if corporate.height:
        bands = [
            band
            for place, band in enumerate(TURNOVER_BANDS)
            if place < len(TURNOVER_EDGES) or band in corporate["turnover_band"]
        ]
        title = "SME corporate exposure by risk class and turnover"
        blocks.append(_table(title, "Corporate by class and turnover", corporate, bands))
    return Section("What the portfolio holds", blocks)


def _mean_pd(buckets: pl.DataFrame, segment: str) -> str:
    name = segment_name(segment)
    if buckets.is_empty():
        return f"{name} is empty."
    if (pd := mean_pd(buckets)) is None:
        return f"{name} has no PD."
    return f"{name} has a mean PD of {percent(pd)}."


def _table(title: str, sheet: str, buckets: pl.DataFrame, bands: Sequence[str]) -> Table:
    columns = {
        "risk_class": ("Risk class", TEXT),
        "pd": ("PD", PERCENT),
        **{band: (f"€{band.replace('-', '–')}", PERCENT) for band in bands},
        "share": ("All" if bands else "Share of exposure", PERCENT),
        "weighted": ("PD × share", PERCENT),
    }
    note = "Shares of the segment's exposure: the darker, the larger."
    if (buckets["exposure_with_pd"] < buckets["exposure"]).any():
        note += " The PDs, and the shares in the last column, count only loans that have a PD."
    rows = by_class(buckets, bands)
    return Table(title, rows, columns, note, sheet, heat=bands or ["share"], totals=[-1])
