"""Gather the batches' tallies into a run's findings."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.findings import Findings
from sme_impact.schemas.outputs.manifest import Accounts
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.summaries.tables import Tally, summarise
from sme_impact.transforms.validation.rejects import grounds_to_refuse, reconcile, reject_causes


def conclude(
    readings: Sequence[FileReading],
    read: pl.DataFrame,
    causes: pl.DataFrame,
    tallies: Sequence[Tally],
    rules: RuleSet,
    as_of: date | None,
    max_rejected: float,
) -> Findings:
    accepted = pl.concat(each.files for each in tallies)
    reconciled = {each.name: reconcile(each, read, accepted, causes) for each in readings}
    warnings = [
        warning if warning.startswith(each.name) else f"{each.name}: {warning}"
        for each in readings
        for warning in each.warnings
    ]
    if rules.has_transitions and as_of is None:
        warnings.append(
            f"With no reference date, the transitions of {rules.name} count as over. "
            "Give --as-of to apply them."
        )
    return Findings(
        readings=list(readings),
        reconciliations=reconciled,
        rows=_added([each.rows for each in reconciled.values()]),
        drawn=_added([each.drawn for each in reconciled.values()]),
        tables={**summarise(tallies, rules), "reject_causes": reject_causes(causes)},
        as_of=as_of,
        warnings=warnings,
        grounds_to_refuse=grounds_to_refuse(read, causes, max_rejected),
    )


def _added(accounts: Sequence[Accounts]) -> Accounts:
    return Accounts(
        **{
            fate: round(sum(getattr(each, fate) for each in accounts), 2)
            for fate in Accounts.model_fields
        }
    )
