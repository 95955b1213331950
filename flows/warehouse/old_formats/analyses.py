"""The analyses that releases 1.0 and 1.1 kept, which do not say what they rest on."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sme_impact.schemas.analyses.outcome import DATE_BEFORE, DATES_SO_FAR, PLAIN, Basis, Outcome
from sme_impact.schemas.analyses.study import STUDY_TABLES
from sme_impact.schemas.analyses.templates import TEMPLATE_NAMES

OLD_VERSION = "1"
# They listed no hash of these.
UNLISTED_DOCUMENTS = ("stress_sweep.svg", *(f"{name}.xlsx" for name in TEMPLATE_NAMES))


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


def as_plain_table(table: str, kept: Outcome, *, masked: bool) -> Outcome:
    """Today's sentences and charts would not be true of it, so it shows as it was stored."""
    if table in STUDY_TABLES:  # These have not changed.
        return kept
    if masked:  # Its words may quote the user's, and its sources be of the user's rules.
        return replace(kept, about={PLAIN: True, "rules": "not known"})
    settings = ", ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in kept.about.items()
        if key not in ("notes", "form", "titles")
    )
    notes = [[f"It was kept with {settings}", []]] if settings else []
    return replace(kept, about={PLAIN: True, "notes": notes + kept.about.get("notes", [])})
