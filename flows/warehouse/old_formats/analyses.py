"""The analyses that releases 1.0 and 1.1 kept, which do not say what they rest on."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sme_impact.schemas.analyses.basis import DATE_BEFORE, DATES_SO_FAR, Basis
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.templates import TEMPLATE_NAMES
from sme_impact.schemas.table import Table, complete

OLD_VERSION = "1"
# They listed no hash of these.
UNLISTED_DOCUMENTS = ("stress_sweep.svg", *(f"{name}.xlsx" for name in TEMPLATE_NAMES))
_ADDED_ABOUT: dict[str, Any] = {"cet1_minimum": None}


def basis_of_old(table: str, about: Mapping[str, Any], up_to_its_run: Iterable[str]) -> Basis:
    """As far as it can be told. Any run after its own may have been made after it."""
    if table in ("trend", "migration", "backtest"):
        return Basis(analysis=table, version=OLD_VERSION, runs={DATES_SO_FAR: [*up_to_its_run]})
    if table == "template_cr8":
        runs, options = {DATE_BEFORE: [*up_to_its_run]}, {"name": "CR8"}
        return Basis(analysis="template", version=OLD_VERSION, options=options, runs=runs)
    if table in ("movement", "movement_borrowers"):
        day = about["before"]["as_of"]
        if day and day != about["after"]["as_of"]:
            runs, options = {day: [about["before"]["run_id"]]}, {"before": day}
            return Basis(analysis="compare", version=OLD_VERSION, options=options, runs=runs)
    return Basis(version=OLD_VERSION)


def in_todays_shape(kept: Outcome, declared: Table, *, masked: bool) -> Outcome:
    """With the columns that were added since, empty. Their notes may quote a user's words."""
    about = _ADDED_ABOUT | kept.about
    if masked and about.get("notes"):
        about["notes"] = [["Its notes are withheld, since they may name banks", []]]
    return replace(kept, table=complete(kept.table, declared.columns), about=about)
