"""A run's `results`, given back as a register, as for a what-if.

Its amounts are in euros already, and a row with no rating was accepted as unrated.
"""

from collections.abc import Sequence

import polars as pl

from sme_impact.flows.config.doubts import setting, unsettled
from sme_impact.flows.warehouse.old_formats.results import TWINNED
from sme_impact.schemas.inputs.layout import AS_OF, UNITS, Layout
from sme_impact.schemas.inputs.reading import Plan
from sme_impact.schemas.inputs.register import CARRIED, REGISTER, REGISTER_FILE

_MARKS = {"rating_scale", "group_used", "borrower_total", "rwa_basel1"}


class _OfResults(Layout):
    pass


def for_results(layout: Layout, headers: Sequence[str]) -> Layout:
    """The layout as it is, unless these are the headers of `results`."""
    if not set(headers) >= _MARKS:
        return layout
    sources = {name: name for name in REGISTER if name != "currency"}
    sources |= {name: f"{name}_used" for name in (*TWINNED, AS_OF) if f"{name}_used" in headers}
    columns = {name: header for name, header in sources.items() if header in headers}
    kinds = {name: REGISTER_FILE.columns[name].kind for name in columns}
    return _OfResults(
        columns=dict.fromkeys(REGISTER_FILE.columns, "") | columns | layout.columns,
        units={name: next(iter(UNITS[kind])) for name, kind in kinds.items() if kind in UNITS},
        constants={name: value for name, value in layout.constants.items() if name != "currency"},
        file=layout.file.model_copy(update={"decimal": layout.file.decimal or "."}),
    )


def is_results(layout: Layout) -> bool:
    return isinstance(layout, _OfResults)


def require_own_scale(rows: pl.DataFrame, plan: Plan) -> None:
    """Two scales may share a grade's name, and not its PD."""
    if plan.scale is None or plan.layout.file.rating_scale or "rating" not in rows.columns:
        return
    graded = pl.any_horizontal(pl.col("^(rating|code)$").is_not_null())
    names = rows.filter(graded)[CARRIED + "rating_scale"].cast(pl.String).drop_nulls().unique()
    if others := sorted(set(names) - {plan.scale.name}):
        doubt = f"these results have grades of the scale {others[0]}."
        raise unsettled(plan.file, doubt, setting("file", "rating_scale", others[0]))
