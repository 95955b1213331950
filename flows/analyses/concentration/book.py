"""Read the loans that can still default, and say which were left out."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.reweighing import read_partition
from sme_impact.flows.execution.workers import Output, in_threads
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.wording import Note, counted, euros
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.protections import LOAN
from sme_impact.transforms.concentration import book
from sme_impact.transforms.exact import add_up, in_euros


class Book:
    """Once it has been read, `left_out` has a row for each bank."""

    def __init__(self, run: StoredRun) -> None:
        if run.rules.irb is None:
            raise UsageError(
                f"This needs PDs and LGDs, and {run.rules.name} has no IRB. "
                "Run the register under other --rules, such as crr3."
            )
        self.run = run
        self._tallies: list[pl.DataFrame] = []
        self._outside: list[float] = []

    def read(
        self,
        work: Callable[[pl.DataFrame, pl.DataFrame], Output],
        columns: Sequence[str],
        by: str | None,
    ) -> list[Output]:
        """Call `work` on each partition's `performing` loans, and on all of its results."""

        def of_partition(path: Path) -> Output:
            results = read_partition(self.run, path, [*book.READ, *columns], by)
            loans = book.performing(results, self._guaranteed(path), self.run.rules)
            self._tallies.append(book.tally_left_out(results))
            self._outside.append(float(loans.filter("outside_irb")["ead"].sum()))
            return work(loans, results)

        found = in_threads(of_partition, self.run.paths("results"))
        if pl.concat(self._tallies)["reason"].null_count() == 0:
            raise UsageError(
                f"Run {self.run.run_id} has no performing loan with a PD. Give the loans PDs."
            )
        return found

    def _guaranteed(self, results: Path) -> pl.DataFrame | None:
        tranches, links = (self.run.beside(results, name) for name in ("tranches", "protections"))
        if not (tranches and links):
            return None
        types = self.run.read(links, [*LOAN, "protection_id", "type"])
        return book.guaranteed_parts(self.run.read(tranches), types)

    @property
    def left_out(self) -> pl.DataFrame:
        counts = col("exposures", "exposure").filter(col("reason").is_not_null()).sum()
        banks = in_euros(pl.concat(self._tallies).group_by("bank_id").agg(counts)).sort("bank_id")
        return banks.rename({"exposures": "left_out", "exposure": "left_out_exposure"})

    def notes(self) -> Iterator[Note]:
        reasons = in_euros(add_up(pl.concat(self._tallies), ["reason"])).drop_nulls("reason")
        for reason, loans, exposure in reasons.sort("reason").rows():
            yield Note(
                f"Left out: {counted(loans, 'loan')} {reason}, with {euros(exposure)} of exposure"
            )
        if outside := sum(self._outside):
            yield Note(f"{euros(outside)} has a guarantor with no PD, and is taken to lose nothing")
        flags = dict(self.run.table("assumptions").group_by("flag").agg(pl.sum("exposures")).rows())
        if loans := flags.get("no_borrower"):
            text = (
                f"With no borrower_id, and so each a borrower of its own: {counted(loans, 'loan')}"
            )
            yield Note(f"{text}. Concentration may be understated")
        if pools := flags.get("no_borrower_count"):
            yield Note(
                f"With no borrower_count, and so taken as infinitely fine: {counted(pools, 'pool')}"
            )
