"""A stored run's rows in today's shape. Its columns tell which release stored them.

In any release, the columns after `flags` were carried from the register. Release 1.0 had no
meaning for the TWINNED names, and carried them as text. Release 1.1 carried them too, and stored
their values as NAME_used. Today a carried column with one of our names goes behind `input_`.
"""

from collections.abc import Iterable, Sequence

import polars as pl

from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.schemas.inputs.protections import LINK, LOAN
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.transforms.credit.segments import stored_sme
from sme_impact.transforms.weigh import stored_names

TWINNED = (
    *("group_turnover", "guaranteed_amount", "guaranteed_share", "guarantor_id", "guarantor_type"),
    *("guarantor_rating", "guarantor_pd", "guarantor_zero_weight", "collateral_type"),
    *("collateral_value", "prior_liens", "reported_rwa", "margin", "zero_weight", "property_use"),
    *("approach", "pool_class", "borrower_count"),
)
# `approach_used` is a result, and keeps its name.
_TWINS = {f"{name}_used": name for name in TWINNED if name != "approach"}


def names_today(stored: Sequence[str]) -> dict[str, str]:
    """For each column of a run's `results`, the name that it has today."""
    end = stored.index("flags") + 1
    ours = {name: _TWINS.get(name, name) for name in stored[:end]}
    return ours | stored_names(stored[end:], RESULTS)


def _names(run: StoredRun) -> dict[str, str]:
    return names_today(list(run.listing.columns["results"]))


def _lacks_sme(run: StoredRun) -> bool:
    return "counts_as_sme" not in _names(run).values()


def _sme_inputs(run: StoredRun) -> set[str]:
    return set(stored_sme(run.rules).meta.root_names())


def column_types(run: StoredRun) -> dict[str, str]:
    """The columns of `results` as they are today, with their DuckDB types."""
    types = run.listing.columns["results"]
    return {"counts_as_sme": "BOOLEAN"} | {new: types[old] for old, new in _names(run).items()}


def stored_columns(run: StoredRun, wanted: Iterable[str]) -> list[str]:
    """What to read for `as_today` to give those of the columns `wanted` that the run has."""
    wanted = set(wanted)
    if "counts_as_sme" in wanted and _lacks_sme(run):
        wanted |= _sme_inputs(run)
    return [old for old, new in _names(run).items() if new in wanted]


def as_today(run: StoredRun, stored: pl.DataFrame) -> pl.DataFrame:
    """Some or all of the columns of a run's `results`."""
    results = stored.rename(_names(run), strict=False)
    if _lacks_sme(run) and _sme_inputs(run) <= {*results.columns}:
        return results.with_columns(counts_as_sme=stored_sme(run.rules))
    return results


def link_columns(run: StoredRun) -> list[str]:
    """Those of LOAN and LINK that the run's `protections` have, and did not merely carry."""
    stored = list(run.listing.columns["protections"])
    return [name for name in stored[: stored.index("on_row")] if name in LOAN | LINK]
