"""Positions with their prices, from a run or from files alone."""

from dataclasses import dataclass
from datetime import date
from operator import itemgetter
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.files import write_svg
from sme_impact.flows.intake.datasets import read_dataset, with_bank
from sme_impact.flows.intake.read import refuse_faults
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.blocks import Chart
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.datasets import POSITIONS, PRICES, Dataset
from sme_impact.schemas.option import Option
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.market.positions import IN_EUROS, filled_in
from sme_impact.transforms.market.prices import Prices

PricesFile = Annotated[Path | str | None, PRICES.option]
AsOf = Annotated[
    str | date | None,
    Option("The last day. Default: the run's, or else that of the prices.", "DATE"),
]
Rate = Annotated[
    float | None,
    Option("The riskless rate, as 0.03 a year. Default: 0.", "FRACTION", within=(-0.1, 0.5)),
]
ChartFile = Annotated[
    Path | str | None, Option("Also save the chart, as SVG.", "FILE.svg", flag="--chart")
]


def rules_of(run: StoredRun | None) -> RuleSet:
    return run.rules if run else load_rules("crr3")


def required_file(run: StoredRun | None, dataset: Dataset, given: Path | str | None) -> Path:
    if (path := run.kept(dataset, given) if run else given) is None:
        raise UsageError(
            f"This needs {dataset.name}. Give --{dataset.name} FILE, here or to `run`."
        )
    return Path(path)


def read_prices(run: StoredRun | None, given: Path | str | None, until: date | None) -> Prices:
    path = required_file(run, PRICES, given)
    return Prices(read_dataset(PRICES, path, rules_of(run), None), path.name, until)


@dataclass(frozen=True)
class Portfolios:
    """The positions that bear any risk. They are `of_run` if the run has one of their banks."""

    path: Path
    positions: pl.DataFrame
    of_run: bool

    @classmethod
    def read(
        cls, run: StoredRun | None, given: Path | str | None, as_of: date | None
    ) -> "Portfolios":
        path, banks = required_file(run, POSITIONS, given), run.bank_ids if run else set()
        runs_day = run.manifest.as_of if run else None
        day = (runs_day or as_of) if given is None else (as_of or runs_day)
        rows = read_dataset(POSITIONS, path, rules_of(run), day, banks if given is None else None)
        # A file of its own that names no bank need not be one of a run's several.
        rows = with_bank(rows, path, banks if given is None or len(banks) == 1 else ())
        return cls(path, filled_in(rows).filter(~IN_EUROS), not banks.isdisjoint(rows["bank_id"]))

    def by_bank(self, prices: Prices) -> dict[str, pl.DataFrame]:
        """With the `place` of each position's prices."""
        rows = self.positions.with_columns(place=prices.place(col("instrument")))
        known, faults = prices.names.to_list(), list[str]()
        for line, name in rows.filter(col("place").is_null())["line", "instrument"].rows():
            fault = "instrument is empty. Give the name of its prices"
            if name:
                near = did_you_mean(name, known) if len(faults) < 10 else ""  # It is slow.
                fault = f'{prices.file} has no column "{name}"{near}. Add it, or correct the name'
            faults.append(f"line {line}: {fault}.")
        refuse_faults(self.path, faults)
        return {
            str(bank): own for (bank,), own in sorted(rows.group_by("bank_id"), key=itemgetter(0))
        }


def save_chart(path: Path | str, chart: Chart) -> None:
    from sme_impact.reports.render.charts import standalone  # Slow to import.

    write_svg(Path(path), standalone(chart))
