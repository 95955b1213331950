"""Go from the opening register to the closing one, weighing it after each change.

The loans that leave are weighed in the opening run's partitions. Those that stay then send their
opening figures to the closing run's partitions, where the other changes are made. So every register
on the way is weighed with whole borrowers and groups, even if these differ between the runs.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.flows.analyses.movement.pairing import Pairing
from sme_impact.flows.analyses.reweighing import own_context, read_partition
from sme_impact.flows.execution.bank_totals import totals_by_version
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.old_formats.results import column_types
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.schemas.analyses.movement import CLOSING, OPENING
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.protections import LOAN
from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE
from sme_impact.transforms.credit.borrowers import LIMIT_TESTS
from sme_impact.transforms.credit.links import PROTECTIONS, with_protections
from sme_impact.transforms.movement import steps
from sme_impact.transforms.movement.steps import FIGURES, IN_EUROS, KEPT, RATE, WHO, Banks, State
from sme_impact.transforms.slices import spread
from sme_impact.transforms.weigh import prepared

_SENT = [*FIGURES, "in_default"]
_HELD = pl.Struct(dict.fromkeys(LIMIT_TESTS, pl.Boolean))
_READ = [*WHO, "exposure_id", *_SENT, PROTECTIONS, "segment"]


class Walk:
    """`closing` has both runs' rating scales: the opening one's, where they differ, `renamed`."""

    def __init__(
        self, before: StoredRun, after: StoredRun, pairing: Pairing, by: str | None
    ) -> None:
        self.runs, self.pairing = {OPENING: before, CLOSING: after}, pairing
        self.by = None if by in ("bank_id", "segment") else by
        self.renamed = {
            name: f"opening/{name}"
            for name, scale in before.scales.items()
            if after.scales.get(name) != scale
        }
        scales = after.scales | {new: before.scales[name] for name, new in self.renamed.items()}
        actual = before.manifest.actual and after.manifest.actual
        opening, self.closing = (
            replace(own_context(run), scales=scales, actual=actual, labelled=False)
            for run in (before, after)
        )
        self.opening = self.closing if opening == self.closing else opening
        # A column of the user's own may be numbers in one run and text in the other.
        types = {column_types(run).get(self.by or "") for run in (before, after)}
        self.by_as_text = len(types) > 1
        self.linked = any(run.manifest.protections.accepted for run in (before, after))
        self.rates = {side: _rates(run) for side, run in self.runs.items()}
        self.converted = all(rates.height for rates in self.rates.values())

    def ledger(self) -> pl.DataFrame:
        """What each step adds to RWA, in millionths of a euro."""
        old, new = (range(len(each)) for each in self.pairing.partitions.values())
        banks = self._banks(old, lambda number: self._departures(self._old(number)))
        moves = in_threads(lambda number: self._leave(number, banks), old)
        banks = self._banks(new, lambda number: self._arrivals(*self._new(number)))
        moves += in_threads(lambda number: self._arrive(number, banks), new)
        for level in self._unchanged():
            moves += [steps.moves([(end, level)]) for end in (OPENING, CLOSING)]
        return pl.concat([pl.DataFrame(schema={"mover": pl.Int64}), *moves], how="diagonal")

    def _unchanged(self) -> list[pl.DataFrame]:
        """The RWA of the shards that both runs have. Their rows are read only for `by`."""
        run, shards = self.runs[CLOSING], self.pairing.unchanged
        rwa = [f"rwa_{approach}" for approach in self.closing.approaches]
        if not self.by:
            sums = [run.sums(shard)["banks"].select("bank_id", "segment", *rwa) for shard in shards]
            return [pl.concat(sums)] if sums else []

        def level(partition: Partition) -> pl.DataFrame:
            rows = read_partition(run, partition, ["bank_id", "segment", *rwa], self.by)
            rows = rows.select("bank_id", "segment", BY, *rwa)
            return steps.level(rows.cast({BY: pl.String}) if self.by_as_text else rows)

        return in_threads(level, run.partitions_of(shards))

    def _leave(self, number: int, banks: Banks) -> pl.DataFrame:
        rows = self._old(number)
        rows = rows.with_columns(held=steps.within_limit(rows, self.closing, banks.get("rules")))
        given = [name for name in _SENT if rows[name].null_count() < rows.height]
        kept = rows.filter(fate=KEPT)
        sent = kept.select(*given, *self._beside(), "held", "closing_row")
        self.pairing.figures.send(number, sent, pl.lit(kept["closing_partition"]))
        stored = steps.level(rows)
        levels = steps.levels(self._departures(rows), banks)
        # The closing run's partitions bring back, under `groups`, what is handed over here.
        return steps.moves([(OPENING, stored), *levels, ("groups", stored.clear())])

    def _arrive(self, number: int, banks: Banks) -> pl.DataFrame:
        rows, old = self._new(number)
        held = old["held"]
        if held.has_nulls():  # A new loan starts on the side of the limit where it ends.
            held = held.fill_null(steps.within_limit(rows, self.closing, banks.get("other")))
        stored = steps.level(rows)
        levels = steps.levels(self._arrivals(rows.with_columns(held=held), old), banks)
        moves = steps.moves([*levels, ("restated", stored)])
        return pl.concat([moves, steps.moves([(CLOSING, stored)])])

    def _departures(self, rows: pl.DataFrame) -> Iterator[State]:
        return steps.departures(rows, self.opening, self.closing)

    def _arrivals(self, rows: pl.DataFrame, old: pl.DataFrame) -> Iterator[State]:
        return steps.arrivals(rows, old, self.closing, self.by)

    def _beside(self) -> list[str]:
        """What travels with a loan's figures."""
        needed = {BY: self.by, PROTECTIONS: self.linked, RATE: self.converted}
        return [name for name in needed if needed[name]]

    def _old(self, number: int) -> pl.DataFrame:
        rows = self._read(OPENING, number)
        return (
            rows.with_columns(col("rating_scale").replace(self.renamed)) if self.renamed else rows
        )

    def _new(self, number: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A closing partition and, row for row, its opening figures."""
        rows = self._read(CLOSING, number)
        if (sent := self.pairing.figures.gather(number)) is None:
            sent = rows.clear().select(*self._beside(), "closing_row", held=pl.lit(None, _HELD))
        old = spread(sent.drop("closing_row"), sent["closing_row"], rows.height)
        unsent = rows.select(_SENT).drop(old.columns, strict=False)
        return rows, old.with_columns(pl.lit(None, each.dtype).alias(each.name) for each in unsent)

    def _read(self, side: str, number: int) -> pl.DataFrame:
        run = self.runs[side]
        rwa = (f"rwa_{approach}" for approach in self.closing.approaches)
        names = [*_READ, *rwa, *(["file"] if self.converted else [])]
        # A correction of the stored figures shows as a step of its own.
        partition = self.pairing.partitions[side][number]
        rows = read_partition(run, partition, names, self.by, as_stored=True)
        if self.converted:
            rows = rows.join(self.rates[side], ["file", "currency"], "left", maintain_order="left")
        if not self.closing.actual:
            rows = rows.drop("rwa_actual", strict=False)  # Which --by may have brought.
        if self.linked and PROTECTIONS not in rows.columns:
            rows = with_protections(rows, rows.clear().select(*LOAN))
        if self.by_as_text:
            rows = rows.cast({BY: pl.String})
        rows = self.pairing.linked(side, number, prepared(rows))
        return rows.with_columns(col("rating_scale").fill_null(DEFAULT_SCALE))

    def _banks(self, partitions: range, states: Callable[[int], Iterable[State]]) -> Banks:
        needed = self.opening.rules.needs_bank_totals or self.closing.rules.needs_bank_totals
        if not (needed and partitions):
            return {}
        return totals_by_version(
            lambda number: ((each.step, each.rows, each.context) for each in states(number)),
            partitions,
        )


def _rates(run: StoredRun) -> pl.DataFrame:
    """The RATE of each file and currency."""
    rows = []
    for each in run.manifest.inputs:
        layout = Layout.model_validate(each.source["layout"])
        day = run.manifest.as_of
        in_euros = [column.column for column in each.reading.columns if column.currency == "EUR"]
        rates = (layout.at(day) if day else layout).rates
        rows += [(each.name, currency, rate, in_euros) for currency, rate in rates.items()]
    text = pl.String()
    schema = {"file": text, "currency": text, RATE: pl.Float64(), IN_EUROS: pl.List(text)}
    return pl.DataFrame(rows, schema, orient="row")
