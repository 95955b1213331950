"""The view across banks, as in the Basel Committee's impact studies."""

import polars as pl

from sme_impact.reports.blocks import (
    Bars,
    Block,
    Caveat,
    Chart,
    Grid,
    Report,
    Section,
    Spec,
    all_of,
    headings,
)
from sme_impact.reports.kinds import (
    COUNT,
    EUROS,
    EUROS_CHANGE,
    PERCENT,
    PERCENT_CHANGE,
    TEXT,
    Headings,
    approach_name,
    worded,
)
from sme_impact.reports.render import charts
from sme_impact.reports.render.charts import COLOURED, INK, MUTED, ZERO, between, marks, number
from sme_impact.reports.sections.answer import uses_irb
from sme_impact.reports.wording import counted
from sme_impact.transforms.capital.credit_totals import with_irb
from sme_impact.transforms.summaries import banks as changes

_FEW = 5  # Up to here, each bank has its own bars.
_LARGEST = 10
_MOVERS = 3
_CHANGE = pl.col("change")


def section(report: Report) -> Section | None:
    scope, tables = report.scoped
    if scope is None:
        return None
    banks = changes.bank_changes(tables, scope, report.rules.capital.ratio)
    count, each = banks["bank_id"].n_unique(), changes.each_bank(banks)
    every, banks = banks, banks.filter(pl.col("approach").is_in(report.shown))
    blocks: list[Block] = [_sentence(banks, count, scope.name, report.baseline)]
    heading = f"Change in capital from {report.baseline}"
    defaults = tables["summary"].filter(pl.col("segment").is_in(scope.segments))
    in_irb = uses_irb(report, scope) and not report.rules.covers_expected_loss
    if in_irb and defaults["exposure_defaulted"].sum():
        blocks.append(
            Caveat(
                "A bank may seem to gain under IRB only because its loans are in default. "
                "The table of every bank has its expected loss less provisions."
            )
        )
    if count <= _FEW:
        bars = Bars(
            banks, "approach", "change", PERCENT_CHANGE, "Change in capital", group="bank_id"
        )
        blocks.append(Chart(bars, _changes(report, heading, each)))
    else:
        if banks["change"].count():
            blocks.append(Chart(_dots(report, banks.drop_nulls("change")), _spread(report, every)))
        title = "The largest banks" if count > _LARGEST else heading
        blocks += [_sides(banks), *_movers(banks), _changes(report, title, each.head(_LARGEST))]
    return Section("Across banks", [*blocks, _every_bank(report, each)])


def _sentence(banks: pl.DataFrame, count: int, scope: str, baseline: str) -> str:
    clauses: dict[str, list[str]] = {}
    for approach, less, more in changes.sides(banks).select("approach", "less", "more").rows():
        if count == 1:
            said = "less capital" if less else "more capital" if more else "the same capital"
        else:
            said = f"falls for {less or 'none'} and rises for {more or 'none'}"
        clauses.setdefault(said, []).append(approach_name(approach))
    moves = "; ".join(
        f"{said} under {' and '.join(names) if len(clauses) > 1 else 'every approach'}"
        for said, names in clauses.items()
    )
    if banks["approach"].n_unique() == 1:
        [moves] = clauses
    if not banks["change"].count():
        return f"{baseline} does not weigh all of {scope}, so no bank has a change from it."
    if count == 1:
        return f"One bank holds {scope}. Against {baseline} it needs {moves}."
    return f"{counted(count, 'bank')} hold {scope}. From {baseline}, capital {moves}."


def _by_approach(report: Report) -> Headings:
    return {key: (approach_name(key), PERCENT_CHANGE) for key in report.approaches}


def _changes(report: Report, title: str, each: pl.DataFrame) -> Grid:
    note = f"Each bank's change in capital, as a share of {report.baseline}'s."
    return Grid(title, each, headings("bank_id", "exposure", **_by_approach(report)), note)


def _every_bank(report: Report, each: pl.DataFrame) -> Grid:
    columns = headings("bank_id", "exposure")
    columns["capital_basel1"] = (f"Capital, {report.one_baseline}", EUROS)
    for key in report.approaches:
        columns[f"capital_{key}"] = (f"Capital, {approach_name(key)}", EUROS)
    for key in report.approaches:
        columns[key] = (f"Change, {approach_name(key)}", PERCENT_CHANGE)
    if not report.rules.covers_expected_loss:
        for key in with_irb(report.approaches):
            columns[f"el_{key}"] = (f"Expected loss less provisions, {approach_name(key)}", EUROS)
    return Grid("Every bank", each, columns, folded=True)


def _spread(report: Report, banks: pl.DataFrame) -> Grid:
    return Grid(
        f"Change in capital from {report.baseline}, bank by bank",
        changes.quartiles(banks),
        {"place": ("Among banks", TEXT), **_by_approach(report)},
        "A dot is a bank, whatever its size; a larger dot is several. The black mark is the "
        f"median. A bank left of zero needs less capital than under {report.baseline}. One that "
        "needed none then is left out.",
        sheet="Spread across banks",
        totals=[2],
    )


def _dots(report: Report, banks: pl.DataFrame) -> Spec:
    low, high = banks.select(a=_CHANGE.min().clip(None, 0), b=_CHANGE.max().clip(0)).row(0)
    span = high - low or 1
    placed = banks.with_columns(
        row=pl.col("approach").replace_strict({key: at for at, key in enumerate(report.shown)}),
        colour=pl.col("approach").replace_strict(charts.COLOURS),
    )
    # Dots that would coincide are drawn once, so that any number of banks makes a small chart.
    step = span / 150
    dots = (
        placed.select(
            "colour",
            x=(_CHANGE / step).round() * step,
            y=pl.col("row") + 0.38 + (pl.int_range(pl.len()).over("row") * 3 % 7) * 0.08,
        )
        .group_by(pl.all(), maintain_order=True)
        .agg(size=(26 * pl.len().sqrt()).clip(None, 130))
    )
    medians = placed.group_by("approach", "row", maintain_order=True).agg(_CHANGE.median())
    middles = [
        {
            "x": median,
            "y": row + 0.62,
            "text": f"{approach_name(key)}: median {worded(PERCENT_CHANGE, median)}",
        }
        for key, row, median in medians.iter_rows()
    ]
    scale = between(low - span / 25, high + span / 25)
    x = number("x", scale=scale, axis=charts.axis(PERCENT, "Change in capital"))
    y = number("y", axis=None, scale=between(len(report.shown), 0))
    dot = {"type": "circle", "opacity": 0.65}
    tick = {"type": "tick", "orient": "vertical", "size": 46, "opacity": 1}
    name = {"type": "text", "align": "left", "x": -20, "dy": -33, "fontWeight": "bold"}
    layers = [
        marks(dots.to_dicts(), dot, x=x, y=y, size=number("size", scale=None), color=COLOURED),
        marks(middles, tick | {"color": MUTED, "thickness": 1}, x=ZERO, y=y),
        marks(middles, tick | {"color": INK, "thickness": 2.5}, x=number("x"), y=y),
        marks(middles, name, y=y, text="text"),
    ]
    return charts.framed(layers, 72 * len(report.shown), left=20, right=20)


def _sides(banks: pl.DataFrame) -> Grid:
    counts = all_of(
        COUNT, less="Banks that need less", same="The same", more="Banks that need more"
    )
    columns = headings("approach", **counts, share=("Exposure at those that need more", PERCENT))
    return Grid("Who gains and who loses", changes.sides(banks), columns)


def _movers(banks: pl.DataFrame) -> list[Grid]:
    columns = headings("approach", "bank_id", moved=("Capital", EUROS_CHANGE)) | headings("change")
    return [
        Grid(f"Largest {way} in capital", rows, columns, grouped=True)
        for way, sign in (("falls", -1), ("rises", 1))
        if (rows := changes.largest_moves(banks, sign, _MOVERS)).height
    ]
