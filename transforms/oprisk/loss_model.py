"""The loss distribution approach: a row for each cell and each scenario, and the totals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cache
from typing import Any, NamedTuple

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.losses import CELL, LOSS_MODEL, SCENARIOS
from sme_impact.transforms.oprisk.annual_loss import Source, quantile, simulated_quantile
from sme_impact.transforms.oprisk.fitting import NoFit, doubts, fit
from sme_impact.transforms.oprisk.severity import Severity
from sme_impact.transforms.oprisk.simulation import DRAWS, affordable_paths

Row = dict[str, Any]

# Searching a path for the quantile costs about as much as drawing this many losses.
_SEARCH_COST = 50


class Part(NamedTuple):
    """A cell of the history, or a scenario."""

    row: Row
    source: Source


def loss_model(parts: Sequence[Part]) -> pl.DataFrame:
    """LOSS_MODEL, and the `scenario` of a row that is one."""
    rows = [part.row for part in parts]
    if len(parts) > 1:
        rows += _totals(rows, [part.source for part in parts])
    columns = LOSS_MODEL | {"scenario": SCENARIOS["scenario"]}
    return pl.DataFrame(rows, {name: column.dtype for name, column in columns.items()})


def scenario_parts(scenarios: Mapping[str, Source], seed: int) -> list[Part]:
    cost = sum(source.frequency + _SEARCH_COST for source in scenarios.values())
    paths = affordable_paths(cost, DRAWS / 2)
    return [
        Part({"scope": "scenario", "scenario": name} | _figures(source, [], paths, seed), source)
        for name, source in scenarios.items()
    ]


def cell_parts(
    losses: pl.DataFrame, years: float, threshold: float, family: str | None = None, seed: int = 0
) -> list[Part]:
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
    parts = []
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
        source = Source(own / years, severity)
        row = cell.select(CELL).row(0, named=True) | {
            "scope": "cell",
            "years": years,
            "threshold": threshold,
        }
        row |= {"losses": own, "external_losses": len(cell) - own}
        parts.append(Part(row | _figures(source, notes, paths, seed), source))
    return parts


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
    total = {name: sum(cell.get(name, 0) for cell in cells) for name in added}
    total |= {name: cells[0].get(name) for name in ("years", "threshold")}
    if math.isinf(total["expected_loss"]):
        total["note"] = "a cell has an infinite mean, so the total has too"
    value, error = quantile(sources)
    return [
        total | {"scope": "total"},
        total | {"scope": "total_independent", "quantile": value, "numerical_error": error},
    ]
