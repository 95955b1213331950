"""Each date's run of record, and the run that a user names."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from sme_impact.flows.warehouse.dates.standing import Earlier, judge
from sme_impact.flows.warehouse.runs.listing import existing_runs, readable_runs, run_number
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.notices import Position, notices
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.outcome import DATE_BEFORE, DATES_SO_FAR
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.outputs.manifest import NIGHTLY

_DATE = re.compile(r"\d{4}-\d\d-\d\d( 00:00:00)?")


class Records(Earlier):
    """A folder's runs, in the order of their numbers, with the standing of each."""

    def __init__(self, runs: Sequence[StoredRun]) -> None:
        super().__init__()
        self.runs: dict[str, StoredRun] = {}
        self.superseded: dict[str, StoredRun] = {}  # Each with the run that superseded it.
        for run in runs:
            self._add(run)

    def _add(self, run: StoredRun) -> None:
        standing = self.standings[run.run_id] = run.listing.standing or judge(run, self)
        self.runs[run.run_id] = run
        if run.listing.kind == NIGHTLY:
            self.last_night = run
        if run.listing.as_of:
            self.current[run.listing.as_of].append(run)
        for old, day in self._still_here(standing.supersedes):
            self.superseded[old.run_id] = run
            self.current[day] = [each for each in self.current[day] if each != old]
        self.of_record |= {day: each for each, day in self._still_here(standing.of_record)}

    def _still_here(self, run_ids: Sequence[str]) -> list[tuple[StoredRun, date]]:
        runs = (self.runs[run_id] for run_id in run_ids if run_id in self.runs)
        return [(run, run.listing.as_of) for run in runs if run.listing.as_of]

    @property
    def by_date(self) -> list[StoredRun]:
        """The runs of record, the oldest date first."""
        return [self.of_record[day] for day in sorted(self.of_record)]

    @property
    def latest(self) -> StoredRun:
        """That of the latest date; with no date, the last. A night with no date is of today."""
        if not self.of_record:
            return [*self.runs.values()][-1]
        latest, night = self.of_record[max(self.of_record)], self.last_night
        if night and not night.listing.as_of:
            return max(latest, night, key=lambda run: run_number(run.run_id))
        return latest

    def holder(self, run: StoredRun) -> StoredRun | None:
        """The run of record of this run's date."""
        return self.of_record.get(run.listing.as_of) if run.listing.as_of else None

    def chosen(self, run: StoredRun, choice: str) -> list[StoredRun]:
        """The runs of record that an analysis of `run` would take today: see `Basis.runs`."""
        day = run.listing.as_of
        if choice == DATE_BEFORE:
            return [before] if (before := self.date_before(run)) else []
        if choice == DATES_SO_FAR:
            return [each for at, each in self.of_record.items() if not day or at <= day]
        return [each for at, each in self.of_record.items() if str(at) == choice]

    def last_load(self, day: date) -> StoredRun | None:
        """The date's run of record, or a later run of the whole folder that did not replace it."""
        loads = (
            run
            for run in reversed(self.current[day])
            if run == self.of_record.get(day) or self.standings[run.run_id].whole_folder
        )
        return next(loads, None)

    def missing_banks(self, run: StoredRun) -> list[str]:
        """Also those of a date before, if that was loaded later."""
        standing = self.standings[run.run_id]
        if not (due := {*standing.missing_banks, *self.banks_due(self.date_before(run))}):
            return []
        had = self.banks_due(run) - {*standing.missing_banks}
        return sorted(due - had - {*standing.dropped_banks})

    def position(self, run: StoredRun) -> Position:
        holder, withdrawn = self.holder(run), set()
        if holder == run and run.listing.as_of and (load := self.last_load(run.listing.as_of)):
            withdrawn = {*self.standings[load.run_id].missing_banks}
        missing = self.missing_banks(run)
        return Position(
            missing_banks=missing,
            withdrawn_banks=sorted(withdrawn.difference(missing)),
            of_record=holder.run_id if holder and holder != run else None,
        )


def read_records(out: Path) -> Records:
    return Records(readable_runs(out))


def open_records(out: Path) -> Records:
    """Of a folder that has a latest run. If the last run cannot be read, it may be that one."""
    _ = existing_runs(out)[-1].manifest
    return read_records(out)


def records_with(run: StoredRun) -> Records:
    """Those of the run's folder, as they will be once the run is published, if it is not yet."""
    runs = readable_runs(run.out)
    return Records(runs if run in runs else [*runs, run])


def notices_of(run: StoredRun) -> list[str]:
    return notices(run.manifest, records_with(run).position(run))


def open_run(out: Path, wanted: str | int | date | None = None) -> StoredRun:
    """The latest run, the one with this identifier or number, or this date's run of record."""
    run = find_run(out, None if wanted is None else str(wanted))
    _ = run.manifest  # Damage is an error: no older run may pass for the latest.
    return run


def find_run(out: Path, wanted: str | None) -> StoredRun:
    """`open_run`, whatever state the run is in."""
    runs = existing_runs(out)
    if wanted is None or wanted == "latest":
        # If the last run's date cannot be read, it may be the latest.
        return read_records(out).latest if runs[-1].is_readable else runs[-1]
    if _DATE.fullmatch(wanted):
        return _of_record_at(out, wanted[:10])
    number = int(wanted) if wanted.isdecimal() else None
    found = [run for run in runs if run.run_id == wanted or run_number(run.run_id) == number]
    if len(found) != 1:
        raise UsageError(
            f"{wanted!r} does not name one run in {out}. The last is {runs[-1].run_id}; "
            "`sme-impact runs` lists them all."
        )
    return found[0]


def _of_record_at(out: Path, day: str) -> StoredRun:
    runs = {str(at): run for at, run in read_records(out).of_record.items()}
    if day not in runs:
        dates = f"Its dates are {listed(sorted(runs, reverse=True), most=12)}."
        undated = "None of its runs has one: give `run` the date with --as-of."
        raise UsageError(
            f"No run in {out} has the reference date {day}. {dates if runs else undated}"
        )
    return runs[day]
