"""The loss distribution approach: from a history of losses to one row a cell, and the totals."""

import math
from dataclasses import asdict
from functools import cache
from typing import Any

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.losses import CELL, LOSS_MODEL
from sme_impact.transforms.oprisk.annual_loss import Source, quantile, simulated_quantile
from sme_impact.transforms.oprisk.fitting import NoFit, doubts, fit
from sme_impact.transforms.oprisk.severity import Severity
from sme_impact.transforms.oprisk.simulation import DRAWS, affordable_paths

Row = dict[str, Any]

# Searching a path for the quantile costs about as much as drawing this many losses.
_SEARCH_COST = 50


def loss_model(
    losses: pl.DataFrame, years: float, threshold: float, family: str | None = None, seed: int = 0
) -> pl.DataFrame:
    """`losses` has `amount` (scaled, and at or above the threshold), `external` and the cell."""

    @cache
    def pooled() -> Severity:
        try:
            return fit(losses["amount"].to_numpy(), threshold, family)
        except NoFit as fault:
            cure = "try the other --severity, " if family else ""
            raise DataRefused(
                f"No severity can be fitted: {fault}. Check the amounts and --threshold, "
                f"{cure}or add losses."
            ) from fault

    cells = losses.sort(*CELL, "amount", nulls_last=True).partition_by(CELL)
    count = int((~losses["external"]).sum()) / years
    paths = affordable_paths(count + _SEARCH_COST * len(cells), DRAWS / 2)
    rows, sources = [], []
    for cell in cells:
        amounts, own = cell["amount"].to_numpy(), int((~cell["external"]).sum())
        try:
            severity = fit(amounts, threshold, family)
            notes = doubts(severity, amounts)
        except NoFit as fault:
            severity = pooled()
            notes = [f"{fault}, so it takes the severity of the whole file"]
            notes += doubts(severity, losses["amount"].to_numpy())
        if not own:
            notes.append("all its losses are external, so its frequency is 0")
        sources.append(Source(own / years, severity))
        counts = {"scope": "cell", "losses": own, "external_losses": len(cell) - own}
        rows.append(cell.select(CELL).row(0, named=True) | counts)
        rows[-1] |= _figures(sources[-1], notes, paths, seed)
    if len(rows) > 1:
        rows += _totals(rows, sources)
    rows = [row | {"years": years, "threshold": threshold} for row in rows]
    return pl.DataFrame(rows, {name: column.dtype for name, column in LOSS_MODEL.items()})


def _figures(source: Source, notes: list[str], paths: int, seed: int) -> Row:
    exact, check = quantile([source]), simulated_quantile(source, paths, seed)
    if check and abs(check.value - exact.value) > 4 * check.error + exact.error:
        notes = [*notes, "the simulation disagrees with the quantile: try another --seed"]
    return asdict(source.severity) | {
        "frequency": source.frequency,
        "severity": source.severity.name,
        "expected_loss": source.expected_loss,
        "quantile": exact.value,
        "numerical_error": exact.error,
        "simulated_quantile": check.value if check else None,
        "standard_error": check.error if check else None,
        "note": "; ".join(notes) or None,
    }


def _totals(cells: list[Row], sources: list[Source]) -> list[Row]:
    """As if all cells had their bad year together, and as if they were independent."""
    added = "losses", "external_losses", "frequency", "expected_loss", "quantile", "numerical_error"
    total = {name: sum(cell[name] for cell in cells) for name in added}
    if math.isinf(total["expected_loss"]):
        total["note"] = "a cell has an infinite mean, so the total has too"
    value, error = quantile(sources)
    return [
        total | {"scope": "total"},
        total | {"scope": "total_independent", "quantile": value, "numerical_error": error},
    ]
