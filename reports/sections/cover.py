"""Guarantees and collateral: what they cover and save, what earns nothing, and who guarantees."""

from collections.abc import Iterator

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Report, Section, Table
from sme_impact.reports.kinds import COUNT, EUROS, TEXT, Headings, Kind, segment_name
from sme_impact.reports.wording import euros
from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import APPROACH_NAMES
from sme_impact.transforms.summaries import cover as summaries
from sme_impact.transforms.summaries.portfolio import Tables

_NAMED = Kind(segment_name)
_TYPE = {"type": ("Type", _NAMED)}
_MOST_GUARANTORS = 15
_MOST_IN_BRIEF = 5


def _each(name: str, heading: str) -> Headings:
    return {
        f"{name}_{key}": (f"{heading}, {label}", EUROS) for key, label in APPROACH_NAMES.items()
    }


def caveat(tables: Tables) -> Iterator[str]:
    """For a run that was given no protection, or none but its mortgages' property."""
    cover = tables.get("cover")
    if cover is None or cover["type"].str.ends_with("_property").fill_null(False).all():
        beyond = "" if cover is None or cover.is_empty() else " beyond property"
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
    cover = report.tables.get("cover")
    if cover is None or cover.is_empty():
        return None
    types = _by_type(cover)
    total = types.frame.row(-1, named=True)
    saved = ", ".join(
        f"{euros(total[f'rwa_saved_{key}'])} under {name}" for key, name in APPROACH_NAMES.items()
    )
    bars = pl.concat(
        types.frame.head(-1).select("type", approach=pl.lit(key), saved=f"rwa_saved_{key}")
        for key in APPROACH_NAMES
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


def _by_type(cover: pl.DataFrame) -> Table:
    columns = _TYPE | {"links": ("Links", COUNT), "value": ("Value", EUROS)}
    columns |= _each("recognised", "Covers") | _each("rwa_saved", "Saves")
    note = "They cover exposure at default, and save RWA, with each loan's class as it is."
    return Table("Protections by type", summaries.by_type(cover), columns, note, totals=[-1])


def _not_recognised(cover: pl.DataFrame, most: int | None = None) -> Table:
    rows = summaries.not_recognised(cover)
    columns = _TYPE | _each("value", "Value") | {"reason": ("Why", Kind(REASONS.__getitem__))}
    note = "A run's table protections has each link's reason."
    if most and rows.height > most:
        note = f"These are the largest of {rows.height}: the report has them all. {note}"
    return Table("Protections that earn nothing", rows[:most], columns, note)


def _guarantors(cover: pl.DataFrame) -> Table:
    rows = summaries.guarantors(cover)
    columns = {
        "provider_id": ("Guarantor", TEXT),
        "provider_type": ("Type", _NAMED),
        "provider_rating": ("Rating", TEXT),
        "banks": ("Banks", COUNT),
    }
    columns |= _each("recognised", "Covers") | _each("rwa_saved", "Saves")
    note = "Guarantors with no identifier are taken together, by type and rating."
    if rows.height > _MOST_GUARANTORS:
        note += f" These are the largest of {rows.height:,}: the sheet cover has them all."
    return Table("What rests on each guarantor", rows.head(_MOST_GUARANTORS), columns, note)
