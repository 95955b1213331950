"""Read a projection's scenario, and turn any macro figures into its z."""

from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.history.cohorts import Cohorts
from sme_impact.flows.analyses.slices import check_slice
from sme_impact.flows.basis import note_file
from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.config.toml_files import build, read_toml, scenario_file
from sme_impact.flows.intake.read import read_table, refuse_faults
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.projection import Scenario, history_table
from sme_impact.transforms.history.cohorts import without_overlap, years_from
from sme_impact.transforms.projection import satellite


def load_scenario(
    run: StoredRun, name_or_file: str | Path
) -> tuple[Scenario, satellite.Fit | None, list[Note]]:
    path = scenario_file(name_or_file, "projections")
    scenario = build(Scenario, {"title": path.stem} | read_toml(path), path)
    for column, values in scenario.where.items():
        check_slice(run, {column: values})
    if scenario.history is None:
        return scenario, None, []
    history, notes = _history(run, path.parent / scenario.history, scenario)
    fit = satellite.fitted(history["rate"], history.select(*scenario.macro or ()))
    objections = list(satellite.objections(fit, scenario))
    if standing := [(word, text) for word, text in objections if word not in scenario.accept]:
        accepted = ", ".join(f'"{word}"' for word in dict(objections))
        raise DataRefused(
            f"The regression on {scenario.history} cannot be trusted. "
            f"{' '.join(text for _, text in standing)} Correct that, or put accept = [{accepted}] "
            f"at the top of {path.name}."
        )
    if objections:
        accepted = ", ".join(word.replace("_", " ") for word in dict(objections))
        notes.append(Note(f"The scenario accepts a regression that is open to doubt ({accepted})"))
    return satellite.with_factors(scenario, fit), fit, notes


def _history(run: StoredRun, path: Path, scenario: Scenario) -> tuple[pl.DataFrame, list[Note]]:
    """Each year's default `rate`, and its macro figures."""
    if not path.is_file():
        raise UsageError(f"There is no history {path}. Its path counts from the scenario's folder.")
    if clash := {"year", "rate"} & {*(scenario.macro or ())}:
        raise UsageError(f"A macro figure cannot be called {min(clash)}. Give it another name.")
    note_file(path)
    in_file = scenario.default_rates == "history"
    table = history_table(scenario.macro or (), with_rates=in_file)
    rows, notes = read_table(path, table, layout_beside(path)), list[Note]()
    repeats = rows.filter(~col("year").is_first_distinct()).select("line", "year").rows()
    refuse_faults(path, [f"line {n}: {year} is there twice. Keep one row." for n, year in repeats])
    if not in_file:
        rates, notes = _own_rates(run)
        if lacking := sorted({*rates["year"]} - {*rows["year"]}):
            raise DataRefused(f"{path.name} lacks the year {lacking[0]} of the results. Add it.")
        rows = rows.join(rates, "year")
    certain = rows.filter(col("rate").is_in([0.0, 1.0])).select("line", "year", "rate").rows()
    cure = "which the regression cannot take. Use a wider history, or give z"
    refuse_faults(
        path, [f"line {n}: {year} has a default rate of {r:g}, {cure}." for n, year, r in certain]
    )
    return rows.sort("year"), notes


def _own_rates(run: StoredRun) -> tuple[pl.DataFrame, list[Note]]:
    """Of all banks' borrowers, in years that do not overlap. Each goes by the year of its end."""
    cohorts = Cohorts(run)
    rates = [
        (years_from(start, 1).year, cohorts.members(start)["defaulted"].mean() or 0.0)
        for start in without_overlap(cohorts.starts)
    ]
    return pl.DataFrame(rates, ["year", "rate"], orient="row"), cohorts.notes
