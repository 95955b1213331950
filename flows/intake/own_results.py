"""A run's `results` and `protections`, given back as its input, as for a what-if.

Their amounts are in euros already, and a row with no rating was accepted as unrated. They must
give the run's own figures until they are edited, and every edit of an input must count.
"""

from collections.abc import Sequence

import polars as pl

from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.warehouse.old_formats import given_back as old
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF, UNITS, Layout
from sme_impact.schemas.inputs.protections import ITEM, LOAN
from sme_impact.schemas.inputs.reading import LINE, Plan, SetAside
from sme_impact.schemas.inputs.register import CARRIED, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_period
from sme_impact.transforms.validation.words import as_text

_OF_RESULTS = {"rating_scale", "group_used", "borrower_total", "rwa_basel1"}
_OF_PROTECTIONS = {"on_row", "recognised_sa", "rwa_saved_sa"}


class _OfResults(Layout):
    named: frozenset[str] = frozenset()  # The columns that the user's own layout names.


def for_results(spec: TableSpec, headers: Sequence[str]) -> Layout:
    """The layout as it is, unless these are the headers of a run's own table."""
    layout = spec.layout
    if are_results(headers):
        sources = {name: name for name in REGISTER if name != "currency"} | {AS_OF: "as_of_used"}
        sources |= old.sources(spec.name, headers, layout)
    elif set(headers) >= _OF_PROTECTIONS:
        sources = {name: name for name in LOAN | ITEM}
    else:
        return layout
    ours = [name for name in spec.columns if name in sources and sources[name] in headers]
    kinds = {name: spec.columns[name].kind for name in ours}
    unread = {name: "" for name in spec.columns if name not in spec.table.also_carried}
    return _OfResults(
        columns=unread | {name: sources[name] for name in ours} | layout.columns,
        units={name: next(iter(UNITS[kind])) for name, kind in kinds.items() if kind in UNITS},
        constants={name: value for name, value in layout.constants.items() if name != "currency"},
        file=layout.file.model_copy(update={"decimal": layout.file.decimal or "."}),
        ignore=dict.fromkeys(headers, True),  # Any doubt of a carried column was resolved then.
        named=frozenset(layout.columns),
    )


def are_results(headers: Sequence[str]) -> bool:
    return set(headers) >= _OF_RESULTS


def is_results(layout: Layout) -> bool:
    return isinstance(layout, _OfResults)


def carried_cells(part: Part, *names: str) -> pl.DataFrame:
    """LINE, and as text those of these carried columns that the part has."""
    rows, carried = part.read(), part.plan.carried.items()
    found = {name: as_text(rows[at]) for at, (name, _) in carried if name in names and at in rows}
    return pl.DataFrame({LINE: rows[LINE], **found})


def set_aside_links_on_rows(file: ParsedFile) -> None:
    """The results hold these already, in their own columns. They must not count twice."""
    parts: list[Part] = []
    lines: list[int] = []
    for part in file.parts:
        cells = carried_cells(part, "on_row")
        found = cells.filter(pl.col("on_row").str.to_lowercase().is_in(["true", "1"]))[LINE]
        parts.append(part.without(found.to_list()))
        lines.extend(found)
    if lines:
        reason = "link that its loan's own columns give"
        file.reading.set_aside.append(SetAside(line=lines[0], reason=reason, rows=len(lines)))
        file.reading.rows -= len(lines)
        file.parts = [part for part in parts if part.rows]


def as_register(rows: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """Typed rows of results. They keep the approach that their bank was given."""
    assert isinstance(plan.layout, _OfResults)
    _require_own_scale(rows, plan)
    if AS_OF not in plan.layout.named:
        _require_one_date(rows, plan)
    old.require_equal_twins(rows, plan, plan.layout.named)
    if (used := rows.get_column(CARRIED + "approach_used", default=None)) is None:
        return rows
    used = as_text(used)
    known = used.is_in(APPROACHES)
    if (flags := rows.get_column(CARRIED + "flags", default=None)) is not None:
        codes = flags.cast(pl.List(pl.String)).list.join(" ") if flags.dtype == pl.List else flags
        known &= ~as_text(codes).str.contains("assumed_approach").fill_null(False)
    return rows.with_columns(approach_used=pl.when(known).then(used))


def _require_own_scale(rows: pl.DataFrame, plan: Plan) -> None:
    """Two scales may share a grade's name, and not its PD."""
    if plan.scale is None or "rating" not in rows.columns:
        return
    graded = pl.any_horizontal(pl.col("^(rating|code)$").is_not_null())
    names = sorted(as_text(rows.filter(graded)[CARRIED + "rating_scale"]).drop_nulls().unique())
    if len(names) > 1:
        raise DataRefused(
            f"{plan.file}: these results have grades of several scales: {listed(names)}. Give the "
            "rows of each rating_scale as a file of their own, with that scale in its layout."
        )
    if names and names != [plan.scale.name] and not plan.layout.file.rating_scale:
        doubt = f"these results have grades of the scale {names[0]}."
        note = "a scale of your own is named by its file's path"
        raise unresolved(plan.file, doubt, setting("file", "rating_scale", names[0], note=note))


def _require_one_date(rows: pl.DataFrame, plan: Plan) -> None:
    """`as_of` is the register's own spelling, and `as_of_used` the run's date."""
    names = [CARRIED + AS_OF, CARRIED + "as_of_used"]
    if not set(names) <= set(rows.columns):
        return
    for own, used in pl.DataFrame([as_text(rows[name]) for name in names]).unique().iter_rows():
        days = {parse_period(own, order) for order in (DAY_FIRST, MONTH_FIRST)} if own else {None}
        if days != {None} and not (used and parse_period(used, DAY_FIRST) in days):
            doubt = f'as_of has "{own[:40]}", and as_of_used has {used or "no date"}.'
            raise unresolved(plan.file, doubt, setting("columns", AS_OF, AS_OF, "as_of_used"))
