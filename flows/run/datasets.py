"""A run's declared datasets, and what it takes from the banks file: each bank's approach."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cache

import polars as pl
from polars import col

from sme_impact.flows.intake.datasets import at_every_date, checked_at, refuse_lost_banks
from sme_impact.flows.intake.read import refuse_faults
from sme_impact.flows.run.request import Request
from sme_impact.reports.wording import listed
from sme_impact.schemas.inputs.datasets import BALANCE_SHEET, BANKS, POSITIONS, Dataset
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.outputs.manifest import Accounts


class Datasets:
    """Each is read and checked once, at every date that it has."""

    def __init__(self, request: Request) -> None:
        self._paths = {dataset: paths[0] for dataset, paths in request.datasets.items()}
        self._rows = {d: at_every_date(d, path, request.rules) for d, path in self._paths.items()}
        self._rules = request.rules
        self.approaches = cache(self._approaches)

    def accounts(self, as_of: date | None) -> dict[Dataset, Accounts]:
        """Rows of other dates are set aside. A file with none at this date is refused."""
        found = {}
        for dataset, rows in self._rows.items():
            used = checked_at(dataset, rows, self._paths[dataset], self._rules, as_of).height
            found[dataset] = Accounts(
                read=rows.height, accepted=used, rejected=0, set_aside=rows.height - used
            )
        return found

    def _approaches(self, as_of: date | None) -> dict[str, str]:
        if BANKS not in self._rows:
            return {}
        return dict(self._banks_at(as_of)["bank_id", "approach"].drop_nulls().rows())

    def _banks_at(self, as_of: date | None) -> pl.DataFrame:
        return self._rows[BANKS].filter((col(AS_OF) == pl.lit(as_of, pl.Date)).fill_null(True))

    def refuse_lost_banks(self, banks: Collection[str], as_of: date | None) -> None:
        for dataset in filter(self._rows.__contains__, (POSITIONS, BALANCE_SHEET)):
            refuse_lost_banks(self._rows[dataset], self._paths[dataset], as_of, banks)

    def unlisted_banks(self, banks: Collection[str], as_of: date | None) -> Iterator[str]:
        """A warning. Such banks count as SA, so one whose other rows belie that is refused."""
        if BANKS not in self._rows:
            return
        if unlisted := set(banks) - set(self._banks_at(as_of)["bank_id"]):
            late = self._rows[BANKS].filter(col("bank_id").is_in(unlisted), col("approach") != "sa")
            late = late.unique("bank_id", keep="last", maintain_order=True)
            faults = [
                f"line {line}: {bank} uses {approach} at {day}, and has no row at {as_of}. "
                "Add one: its approach is enough."
                for line, bank, approach, day in late["line", "bank_id", "approach", AS_OF].rows()
            ]
            refuse_faults(path := self._paths[BANKS], faults)
            yield (
                f"{path.name} has no row for {listed(sorted(unlisted))}. "
                "Write each bank_id as the register does."
            )
