"""Read the loans that can still default, and say which were left out."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl
from polars import col

from sme_impact.flows.analyses.one_bank import flag_notes, rejected_notes
from sme_impact.flows.analyses.reweighing import cover_of, read_partition
from sme_impact.flows.execution.workers import Output, in_threads
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.analyses.concentration import left_out_notes
from sme_impact.reports.wording import Note
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.concentration import book
from sme_impact.transforms.exact import in_euros, sum_by


class Book:
    """Once it has been read, `left_out` has a row for each bank."""

    def __init__(self, run: StoredRun, *, needs_pd: bool) -> None:
        if run.rules.irb is None:
            raise UsageError(
                f"This needs PDs and LGDs, and {run.rules.name} has no IRB. "
                "Run the register under other --rules, such as crr3."
            )
        self.run, self._needs_pd = run, needs_pd
        self._tallies: list[pl.DataFrame] = []
        self._unrelieved: list[pl.DataFrame] = []

    def read(
        self,
        work: Callable[[pl.DataFrame, pl.DataFrame], Output],
        columns: Sequence[str],
        by: str | None,
    ) -> list[Output]:
        """Call `work` on each partition's `performing` loans, and on all of its results."""
        reason = book.why_left_out(needs_pd=self._needs_pd)

        def of_partition(partition: Partition) -> Output:
            results = read_partition(self.run, partition, [*book.READ, *columns], by)
            counting = results.filter(reason.is_null())
            cover = cover_of(self.run, partition)
            guaranteed = book.guaranteed_tranches(*cover) if cover else None
            loans = book.performing(counting, guaranteed, self.run.rules)
            self._tallies.append(book.tally_left_out(results, reason))
            tranches = loans.filter("unrelieved")
            self._unrelieved.append(sum_by(tranches, ["bank_id"], {"ead": col("ead")}))
            return work(loans, results)

        found = in_threads(of_partition, self.run.partitions)
        if pl.concat(self._tallies)["reason"].null_count() == 0:
            cure = " with a PD. Give the loans PDs" if self._needs_pd else " that its rules weigh"
            raise UsageError(f"Run {self.run.run_id} has no performing loan{cure}.")
        return found

    @property
    def left_out(self) -> pl.DataFrame:
        counts = col("exposures", "exposure").filter(col("reason").is_not_null()).sum()
        banks = in_euros(pl.concat(self._tallies).group_by("bank_id").agg(counts)).sort("bank_id")
        return banks.rename({"exposures": "left_out", "exposure": "left_out_exposure"})

    def notes(self) -> Iterator[Note]:
        yield from rejected_notes(self.run)
        yield from left_out_notes(pl.concat(self._tallies), pl.concat(self._unrelieved))
        yield from flag_notes(self.run, "assumed_lgd", "An assumed LGD stands in for {} with none")
        says = "Concentration may be understated by {} with no borrower_id, each counted alone"
        yield from flag_notes(self.run, "no_borrower", says)
        says = "Concentration may be understated by {} with no borrower_count, each infinitely fine"
        yield from flag_notes(self.run, "no_borrower_count", says, noun="pool")
