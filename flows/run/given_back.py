"""What a run's figures rest on beside its `results`, and must be given again with them."""

import json
import shlex
from datetime import date

import polars as pl

from sme_impact.flows.intake.own_results import carried_cells, is_results
from sme_impact.flows.intake.register import Intake
from sme_impact.flows.run.request import Request
from sme_impact.flows.warehouse.old_formats.given_back import may_hide_protections
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import RuleSet

_AND, _DATE = "; ", "rules_date"
_PROTECTIONS = (
    "Give --protections with the run's folder protections/, or in Python "
    'protections=run.table("protections").'
)


def rules_used(rules: RuleSet, rules_date: date | None) -> str:
    """Such as "crr3; retail.limit=2000000; rules_date=2033-01-01"."""
    changes = [f"{key}={json.dumps(value, default=str)}" for key, value in rules.overrides.items()]
    if rules_date:
        changes.append(f"{_DATE}={rules_date}")
    return _AND.join([rules.name, *changes])


def require_all_given(intake: Intake, request: Request) -> None:
    """Refuse results that a default would weigh otherwise than their run did."""
    has_protections = any(source.holds == "protections" for source in request.sources)
    for part in (part for part in intake.parts("register") if is_results(part.plan.layout)):
        cells = carried_cells(part, "rules_used", "file_protections", "as_of_used")
        lacking = _lacking_rules(cells, request)
        if not has_protections:
            lacking += _lacking_protections(cells)
        if lacking:
            raise UsageError("\n".join([f"{part.plan.file} holds the results of a run.", *lacking]))


def _lacking_rules(cells: pl.DataFrame, request: Request) -> list[str]:
    if "rules_used" not in cells.columns:
        cure = "Name it with --rules, or rules= in Python, and give any overrides again."
        return [] if request.rules_named else [f"They do not say under which rule set. {cure}"]
    given = {*request.rules.overrides, *([_DATE] if request.rules_date else [])}
    for used in cells["rules_used"].drop_nulls().unique(maintain_order=True):
        name, *changes = used.split(_AND)
        figures = {key: value for key, _, value in (each.partition("=") for each in changes)}
        is_kept = name == request.rules.name
        if not (given >= figures.keys() if is_kept else request.rules_named):
            return [f"They were weighed under {used}. {_how_to_give(name, figures)}"]
    return []


def _how_to_give(name: str, figures: dict[str, str]) -> str:
    overrides = [f"{key}={value}" for key, value in figures.items() if key != _DATE]
    options, keywords = ["--rules", name], [f"rules={name!r}"]
    if overrides:
        options += [word for each in overrides for word in ("--set", each)]
        keywords.append(f"overrides={overrides!r}")
    if _DATE in figures:
        options += ["--rules-date", figures[_DATE]]
        keywords.append(f"rules_date={figures[_DATE]!r}")
    return (
        f"Give {shlex.join(options)}, or {', '.join(keywords)} in Python; or other values, for a "
        "what-if. A rule set of your own is named by its file's path."
    )


def _lacking_protections(cells: pl.DataFrame) -> list[str]:
    if may_hide_protections(cells.columns):
        return [
            f"They do not say whether a file gave protections. {_PROTECTIONS} If none did, add a "
            "column file_protections of 0."
        ]
    counts = cells.get_column("file_protections", default=pl.Series([0]))
    if (counts.cast(pl.Float64, strict=False) > 0).any():
        return [
            f"A file gave protections of their loans. {_PROTECTIONS} To weigh the loans without "
            "them, set file_protections to 0."
        ]
    return []
