"""`oprisk scenarios`: losses that a bank has not had yet, with those that it has."""

from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.one_bank import require_bank
from sme_impact.flows.analyses.oprisk.losses import fit_losses, model_notes
from sme_impact.flows.analyses.oprisk.models import Revenue, Seed, Severity, Threshold, Years
from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.intake.datasets import refuse_rows
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.oprisk.scenarios import show
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.losses import SCENARIOS, SCENARIOS_FILE, WITH_SCENARIOS
from sme_impact.schemas.option import Option
from sme_impact.transforms.oprisk.annual_loss import Source
from sme_impact.transforms.oprisk.estimate import LARGEST, SMALLEST
from sme_impact.transforms.oprisk.loss_model import Part, loss_model, scenario_parts
from sme_impact.transforms.oprisk.scenarios import WIDEST, scenario_source

_MOST_SCENARIOS = 500
_MEAN, _HIGH = col("mean_loss"), col("high_loss")
_FAULTS = {
    "frequency is not above 0 and up to 1,000 a year. Give 0.01 for once in a century.": (
        ~col("frequency").is_between(0, 1000, "right")
    ),
    "mean_loss is not a positive amount of a usable size. Correct it.": ~_MEAN.is_between(
        SMALLEST, LARGEST
    ),
    "high_loss is not above mean_loss. Correct either.": _HIGH <= _MEAN,
    f"high_loss is over {WIDEST:.2f} times mean_loss, which no lognormal loss is. "
    "Raise the mean, or split the scenario in two.": _HIGH > WIDEST * _MEAN,
}


@analysis(
    "Operational scenarios",
    keeps={"oprisk_scenarios": WITH_SCENARIOS},
    show=show,
    order=49,
)
def oprisk_scenarios(
    run: StoredRun | None,
    file: Annotated[
        Path | str, Option("A scenario, frequency, mean_loss and high_loss a row.", "FILE")
    ],
    *,
    losses: Annotated[
        Path | str | None, Option("The loss history, as for `oprisk losses`.", "FILE")
    ] = None,
    bank: Annotated[
        str | None, Option("The run's bank that they are of, to keep the answer.", "BANK")
    ] = None,
    threshold: Threshold = None,
    years: Years = None,
    severity: Severity = None,
    revenue: Revenue = None,
    seed: Seed = 0,
) -> Outcome:
    """Add scenarios to a loss history; give the expected loss and the 99.9% annual quantile."""
    if run:
        require_bank(run, bank)
    if losses is None and (threshold, years, severity, revenue) != (None,) * 4:
        raise UsageError(
            "--threshold, --years, --severity and --revenue are for a history. Give --losses."
        )
    scenarios, parts, notes = _read(Path(file)), list[Part](), list[Note]()
    if losses is not None:
        parts, notes = fit_losses(Path(losses), None, {}, threshold, years, severity, revenue, seed)
        least = parts[0].row["threshold"]
        if all(each.severity.mean < least for each in scenarios.values()):
            raise DataRefused(
                f"Each mean_loss in {Path(file).name} is below {least:,.12g}, where the history's "
                "losses begin. Give both files in the same unit."
            )
        notes.append(
            Note("Scenarios add to the history, so one that it already holds counts twice")
        )
    model = loss_model([*parts, *scenario_parts(scenarios, seed)])
    if run and bank is None and len(run.bank_ids) == 1:
        [bank] = run.bank_ids
    if run and bank is None:
        notes.append(Note("To keep this with the run, say with --bank whose scenarios they are"))
    finite = col(pl.Float64).replace(float("inf"), None)
    table = WITH_SCENARIOS.conform(model.with_columns(finite, bank_id=pl.lit(bank)))
    about = {"notes": [*notes, *model_notes(model)]}
    return Outcome(table, {"oprisk_scenarios": table}, about, of_run=bank is not None)


def _read(path: Path) -> dict[str, Source]:
    if not path.is_file():
        raise UsageError(f"There is no file {path}. Check the path.")
    rows = read_table(path, SCENARIOS_FILE, layout_beside(path))
    if rows.height > _MOST_SCENARIOS:
        raise DataRefused(
            f"{path.name} has over {_MOST_SCENARIOS} scenarios, which is the limit. Merge some."
        )
    refuse_faults(path, repeated_keys(rows, SCENARIOS_FILE))
    refuse_rows(path, rows, _FAULTS)
    return {name: scenario_source(*figures) for name, *figures in rows.select(*SCENARIOS).rows()}
