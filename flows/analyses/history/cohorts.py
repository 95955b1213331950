"""A results folder's dates, and the cohorts that they give."""

from collections.abc import Sequence
from datetime import date

import polars as pl
from polars import col

from sme_impact.flows.analyses.other_runs import dated_runs
from sme_impact.flows.analyses.reweighing import Edit, each_partition
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note, counted, listed
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.transforms.history import cohorts
from sme_impact.transforms.history.cohorts import years_from


class Cohorts:
    """Each date is read once, and only as far as it is needed."""

    def __init__(self, run: StoredRun, by: str | None = None) -> None:
        self.runs, self.by = dated_runs(run), by
        self.starts = cohorts.cohort_starts(list(self.runs))
        self.notes: list[Note] = []
        self._borrowers: dict[date, pl.DataFrame] = {}
        self._defaults: dict[date, pl.Series] = {}
        if not self.starts:
            first, *_ = days = list(self.runs)
            raise UsageError(
                f"This needs two reference dates a year apart, and {run.out} has only "
                f"{listed(list(map(str, days)), most=12)}. Add {years_from(days[-1], -1)} or "
                f"{years_from(first, 1)}, with `sme-impact run --each-date`."
            )

    def _read(self, day: date, work: Edit, columns: Sequence[str], by: str | None) -> pl.DataFrame:
        run = self.runs[day]
        columns = [*columns, "file"]
        return pl.concat(each_partition(run, lambda r: work(_identified(run, r)), columns, by))

    def borrowers(self, day: date) -> pl.DataFrame:
        if day not in self._borrowers:
            self._borrowers[day] = self._read(day, cohorts.borrowers_of, cohorts.GRADED, self.by)
        return self._borrowers[day]

    def _defaulted(self, day: date) -> pl.Series:
        if day in self._borrowers:
            return self._borrowers[day].filter("in_default")["key"]
        if day not in self._defaults:
            self._defaults[day] = self._read(day, cohorts.defaulted_keys, cohorts.WHO, None)["key"]
        return self._defaults[day]

    def members(self, start: date) -> pl.DataFrame:
        """A bank that sent nothing for the year's end takes no part: it has not lost them all."""
        end = years_from(start, 1)
        within = [day for day in self.runs if start < day <= end]
        if silent := sorted(self.runs[start].bank_ids - self.runs[end].bank_ids):
            self.notes.append(Note(f"Absent at {end}, so not in the cohort of {start}", silent))
        present = self.borrowers(start).filter(~col("bank_id").is_in(silent))
        if rejected := sum(int(self.runs[day].manifest.rows.rejected) for day in within):
            text = f"{counted(rejected, 'row')} were rejected in the year from {start}"
            self.notes.append(Note(f"{text}: a default among them is not seen"))
        return cohorts.cohort(present, map(self._defaulted, within))

    def grading(self, bands: bool) -> tuple[str, RatingScale | None]:
        """The column of `borrowers` that grades them, and its scale. Call it once they are read."""
        scales = [
            self.runs[day].scales[name]
            for day, borrowers in sorted(self._borrowers.items(), reverse=True)
            for name in borrowers["scale"].drop_nulls().unique()
        ]
        if not bands and len({tuple(scale.grades) for scale in scales}) > 1:
            self.notes.append(Note("The loans are on several rating scales, so PD bands stand in"))
            bands = True
        return ("band", None) if bands else ("grade", next(iter(scales), None))


def require_members(members: int, starts: Sequence[date]) -> None:
    if not members:
        raise DataRefused(
            f"No cohort has a performing borrower to follow from {listed(list(map(str, starts)))}. "
            "Check that each bank has the same bank_id at every date, and that loans have PDs."
        )


def _identified(run: StoredRun, rows: pl.DataFrame) -> pl.DataFrame:
    """A line's number names another loan at the next date."""
    files = [each.name for each in run.manifest.inputs if each.reading.generated_ids]
    if (nameless := rows.filter(col("file").is_in(files), col("borrower_id").is_null())).height:
        raise DataRefused(
            f"{nameless['file'][0]}, at {run.listing.as_of}, has loans with neither borrower_id "
            "nor exposure_id. Generated identifiers cannot be followed from date to date: add one."
        )
    return rows
