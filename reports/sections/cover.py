"""Guarantees and collateral: what they cover and save, what earns nothing, and who guarantees."""

from collections.abc import Iterator, Sequence

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Report, Section
from sme_impact.reports.kinds import (
    COUNT,
    EUROS,
    TEXT,
    Headings,
    Kind,
    approach_name,
    segment_name,
    under,
)
from sme_impact.reports.wording import euros, joined
from sme_impact.schemas.inputs.register import PUBLIC_AND_BANKS
from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import ACTUAL, APPROACHES
from sme_impact.transforms.summaries import cover as summaries
from sme_impact.transforms.summaries.portfolio import Tables

_NAMED = Kind(segment_name)
_TYPE = {"type": ("Type", _NAMED)}
_MOST_GUARANTORS = 15
_MOST_IN_BRIEF = 5


def _shown(cover: pl.DataFrame) -> Sequence[str]:
    """Beside the approaches in use, the what-ifs would only crowd these wide tables."""
    return [ACTUAL] if ACTUAL in cover["approach"] else APPROACHES


def _each(cover: pl.DataFrame, name: str, heading: str) -> Headings:
    return {f"{name}_{key}": (f"{heading}, {approach_name(key)}", EUROS) for key in _shown(cover)}


def caveat(tables: Tables) -> Iterator[str]:
    """For a run that was given no protection, or none but its mortgages' property."""
    cover = tables["cover"]
    if tables["summary"]["segment"].is_in([*PUBLIC_AND_BANKS, "out_of_scope"]).all():
        return
    if cover["type"].str.ends_with("_property").fill_null(False).all():
        beyond = "" if cover.is_empty() else " beyond property"
        yield (
            f"No guarantee or collateral{beyond} was given. Most SME loans have some, so these "
            "weights may be well above the banks' own."
        )


def in_brief(tables: Tables) -> Iterator[Block]:
    """For the terminal."""
    yield from caveat(tables)
    if (cover := tables["cover"]).height:
        yield _by_type(cover)
        if (lost := _not_recognised(cover, _MOST_IN_BRIEF)).frame.height:
            yield lost


def section(report: Report) -> Section | None:
    cover = report.tables["cover"]
    if cover.is_empty():
        return None
    types = _by_type(cover)
    total = types.frame.row(-1, named=True)
    approaches = report.shown
    saved = joined(f"{euros(total[f'rwa_saved_{key}'])} {under(key)}" for key in approaches)
    bars = pl.concat(
        types.frame.head(-1).select("type", approach=pl.lit(key), saved=f"rwa_saved_{key}")
        for key in approaches
    )
    drawing = Bars(
        bars, "type", "saved", EUROS, "RWA saved", group="approach", colour="approach", names=_NAMED
    )
    blocks: list[Block] = [
        f"Protections worth {euros(total['value'])} lower the register's RWA by {saved}.",
        Chart(drawing, types),
    ]
    tables = (_not_recognised(cover), _guarantors(cover))
    return Section("Guarantees and collateral", [*blocks, *(t for t in tables if t.frame.height)])


def _by_type(cover: pl.DataFrame) -> Grid:
    columns = _TYPE | {"links": ("Links", COUNT), "value": ("Value", EUROS)}
    columns |= _each(cover, "recognised", "Covers") | _each(cover, "rwa_saved", "Saves")
    note = "They cover exposure at default, and save RWA, with each loan's class as it is. Links"
    note += " are the rows of protections files, and the property and cover on loans' own rows."
    return Grid("Protections by type", summaries.by_type(cover), columns, note, totals=[-1])


def _not_recognised(cover: pl.DataFrame, most: int | None = None) -> Grid:
    rows = summaries.not_recognised(cover.filter(pl.col("approach").is_in(_shown(cover))))
    columns = _TYPE | _each(cover, "value", "Value")
    columns["reason"] = ("Why", Kind(REASONS.__getitem__))
    note = "A run's table protections has each link's reason."
    if most and rows.height > most:
        note = f"These are the largest of {rows.height}: the report has them all. {note}"
    return Grid("Protections that earn nothing", rows[:most], columns, note)


def _guarantors(cover: pl.DataFrame) -> Grid:
    rows = summaries.guarantors(cover)
    columns = {
        "provider_id": ("Guarantor", TEXT),
        "provider_type": ("Type", _NAMED),
        "provider_rating": ("Rating", TEXT),
        "banks": ("Banks", COUNT),
    }
    columns |= _each(cover, "recognised", "Covers") | _each(cover, "rwa_saved", "Saves")
    note = "Guarantors with no identifier are taken together, by type and rating."
    if rows.height > _MOST_GUARANTORS:
        note += f" These are the largest of {rows.height:,}: the sheet cover has them all."
    return Grid("What rests on each guarantor", rows.head(_MOST_GUARANTORS), columns, note)
