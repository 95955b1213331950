"""A stored run's rows in today's shape. Its columns tell which release stored them.

In any release, the columns after `flags` were carried from the register. Release 1.0 had no
meaning for the TWINNED names, and carried them as text. Release 1.1 carried them too, and stored
their values as NAME_used. Today a carried column with one of our names goes behind `input_`.
"""

from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Protocol

import polars as pl
from polars import col

from sme_impact.flows.warehouse.old_formats.twins import TWINNED
from sme_impact.schemas.inputs.protections import LINK, LOAN
from sme_impact.schemas.outputs.manifest import FORMAT_VERSION, Listing, Manifest
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.shards.columns import stored_names
from sme_impact.transforms.weigh import flagged

_TWINS = {f"{name}_used": name for name in TWINNED}


class Run(Protocol):
    """A `StoredRun`, whose module imports this folder."""

    @property
    def listing(self) -> Listing: ...
    @property
    def manifest(self) -> Manifest: ...
    @property
    def rules(self) -> RuleSet: ...
    def paths(self, table: str) -> list[Path]: ...
    def table(self, name: str) -> pl.DataFrame: ...


def is_of_this_release(run: Run) -> bool:
    manifest = run.manifest
    return (manifest.format_version, manifest.version) == (FORMAT_VERSION, version("sme-impact"))


def names_today(stored: Sequence[str]) -> dict[str, str]:
    """For each column of a run's `results`, the name that it has today."""
    end = stored.index("flags") + 1
    ours = {name: _TWINS.get(name, name) for name in stored[:end]}
    return ours | stored_names(stored[end:], RESULTS)


def _names(run: Run) -> dict[str, str]:
    return names_today(list(run.listing.columns["results"]))


def has_approach_as_text(names: Mapping[str, str]) -> bool:
    """Release 1.1 kept the value of a row's `approach` only in `approach_used`."""
    return (
        names.get("approach") == "input_approach" and names.get("approach_used") == "approach_used"
    )


def _derived(run: Run) -> dict[str, pl.Expr]:
    """The columns that the run's release did not store, from those that it did."""
    names, derived = _names(run), {}
    if "counts_as_sme" not in names.values():
        derived["counts_as_sme"] = _counts_as_sme(run.rules)
    if has_approach_as_text(names):
        was_read = col("input_approach").is_not_null() & ~flagged("assumed_approach")
        derived["approach"] = pl.when(was_read).then("approach_used")
    return derived


def _counts_as_sme(rules: RuleSet) -> pl.Expr:
    turnover, limit = col("turnover_used"), rules.sme.turnover
    small = turnover <= limit if rules.sme.inclusive else turnover < limit
    retail = (col("borrower_total") <= rules.retail.limit) & ~flagged("not_granular")
    retail &= small.is_null() | (not rules.retail.smes_only)
    is_firm = col("counterparty_type").fill_null("firm") == "firm"
    return is_firm & (small.fill_null(False) | retail)


def column_types(run: Run) -> dict[str, str]:
    """The columns of `results` as they are today, with their DuckDB types."""
    stored, names = run.listing.columns["results"], _names(run)
    types = {"counts_as_sme": "BOOLEAN"} | {new: stored[old] for old, new in names.items()}
    return types | {"approach": "VARCHAR"} if has_approach_as_text(names) else types


def stored_columns(run: Run, wanted: Iterable[str]) -> list[str]:
    """What to read for `as_today` to give those of the columns `wanted` that the run has."""
    wanted = set(wanted)
    for name, value in _derived(run).items():
        if name in wanted:
            wanted.update(value.meta.root_names())
    return [old for old, new in _names(run).items() if new in wanted]


def as_today(run: Run, stored: pl.DataFrame) -> pl.DataFrame:
    """Some or all of the columns of a run's `results`."""
    results = stored.rename(_names(run), strict=False)
    return results.with_columns(
        value.alias(name)
        for name, value in _derived(run).items()
        if {*value.meta.root_names()} <= {*results.columns}
    )


def link_names_today(stored: Sequence[str]) -> dict[str, str]:
    """As `names_today`, for `protections`. A link's own columns come before `on_row`."""
    end = stored.index("on_row")
    return {name: name for name in stored[:end]} | stored_names(stored[end:], LINK)


def link_columns(run: Run) -> list[str]:
    """Those of LOAN and LINK that the run's `protections` have, and did not merely carry."""
    names = link_names_today(list(run.listing.columns["protections"]))
    return [name for name in LOAN | LINK if names.get(name) == name]
