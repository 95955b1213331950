"""Decide a new run's place among the earlier runs of its date. docs/history.md has the rules."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import PurePosixPath

from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.flows.warehouse.dates.books import books_lacking, is_another_book
from sme_impact.flows.warehouse.runs.listing import run_number
from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.reports.wording import listed
from sme_impact.schemas.outputs.manifest import NIGHTLY, Standing

_built_in = cache(built_in_names)


@dataclass
class Earlier:
    """What is known of the runs before the one that is judged."""

    of_record: dict[date, StoredRun] = field(default_factory=dict)
    # By date, the oldest first: those that nothing has superseded.
    current: dict[date, list[StoredRun]] = field(default_factory=lambda: defaultdict(list))
    standings: dict[str, Standing] = field(default_factory=dict)
    last_night: StoredRun | None = None

    def date_before(self, run: StoredRun) -> StoredRun | None:
        """The run of record of the date that precedes this run's."""
        day = run.listing.as_of
        before = max((each for each in self.of_record if day and each < day), default=None)
        return self.of_record[before] if before else None

    def banks_due(self, run: StoredRun | None) -> set[str]:
        """Those that a run has, and those that it is known to miss."""
        return set() if run is None else _banks(run) | {*self.standings[run.run_id].missing_banks}

    def droppable(self, banks: Collection[str], holder: StoredRun | None) -> set[str]:
        """A bank that has left since keeps its place at a past date."""
        if holder and _day(holder) < max(self.of_record):
            return set(banks) - _banks(holder)
        return set(banks)

    def is_what_if(self, run: StoredRun) -> bool:
        """Whether it has rules of the user's own, which no other date's run of record has."""
        others = (each for day, each in self.of_record.items() if day != run.listing.as_of)
        return _has_own_rules(run) and _rules(run) not in map(_rules, others)

    def came_first(self, holder: StoredRun) -> bool:
        """Whether it is a what-if that is of record only for want of another run."""
        return self.is_what_if(holder) and not self.standings[holder.run_id].whole_folder


def judge(
    run: StoredRun,
    earlier: Earlier,
    *,
    each_date: bool = False,
    insist: bool = False,
    drop: Collection[str] = (),
) -> Standing:
    """With `insist` it is of record whatever it lacks. The banks to `drop` are no longer due."""
    day, is_night = run.listing.as_of, run.listing.kind == NIGHTLY
    holder = earlier.of_record.get(day) if day else None
    drop = drop if insist else earlier.droppable(drop, holder)
    dropped = {*drop, *(earlier.standings[holder.run_id].dropped_banks if holder else ())}
    due = earlier.banks_due(holder) | earlier.banks_due(earlier.date_before(run))
    if is_night and (night := earlier.last_night) and not (day and night.listing.as_of):
        due |= earlier.banks_due(night)
    standing = Standing(
        whole_folder=each_date or is_night,
        missing_banks=sorted(due - dropped - _banks(run)) if due else [],
        dropped_banks=sorted(dropped - _banks(run)) if dropped else [],
    )
    if day is None:
        return standing
    # An earlier release's run is judged anew by every command, which must not read its loans.
    if not run.is_published and (before := earlier.date_before(run)):
        standing.another_book = is_another_book(run, before)
    alike = [each for each in earlier.current[day] if _rules(each) == _rules(run)]
    corrected = [each for each in alike if not _lacks(run, standing, each)]
    taken = [run]
    if holder and holder not in corrected and not insist:
        if lacks := _lacks(run, standing, holder):
            if not _resumes(run, standing, holder, earlier):
                standing.why_not, taken = lacks, []
        elif not _gives_way(holder, run, earlier):
            taken = _loaded_again(run, standing, earlier)
            if not taken:
                standing.why_not = "it has other rules, overrides or another rules date"
            elif standing.whole_folder or len(taken) > 1:
                corrected += [earlier.of_record[_day(each)] for each in taken]
    if taken and holder:  # So that they stay of record once the holder is pruned.
        held = {each.run_id for at, each in earlier.of_record.items() if at not in map(_day, taken)}
        standing.of_record = sorted(held.intersection(earlier.standings[holder.run_id].of_record))
    standing.of_record += [each.run_id for each in taken]
    standing.supersedes = [each.run_id for each in corrected]
    return standing


def _lacks(run: StoredRun, standing: Standing, other: StoredRun) -> str:
    """In words, what `other` holds and `run` does not."""
    if banks := sorted(_banks(other) - _banks(run) - {*standing.dropped_banks}):
        return f"it lacks {'bank' if len(banks) == 1 else 'banks'} {listed(banks)}"
    # A stored run is judged anew by every command, which must not read its loans each time.
    if run.is_published and _input_names(other) <= _input_names(run):
        return ""
    books = books_lacking(
        run, other, same_folder=standing.whole_folder, dropped=standing.dropped_banks
    )
    return f"it lacks most loans of {listed(books)}" if books else ""


def _resumes(run: StoredRun, standing: Standing, holder: StoredRun, earlier: Earlier) -> bool:
    """Another book that merely came first to its date gives way to that of the date before."""
    theirs = earlier.standings[holder.run_id]
    came_first = theirs.another_book and not theirs.whole_folder
    continues = not (standing.another_book or standing.missing_banks)
    return came_first and continues and not earlier.is_what_if(run)


def _gives_way(holder: StoredRun, run: StoredRun, earlier: Earlier) -> bool:
    """A what-if that merely came first to its date gives way to a run that is none."""
    return earlier.came_first(holder) and not earlier.is_what_if(run)


def _loaded_again(run: StoredRun, standing: Standing, earlier: Earlier) -> list[StoredRun]:
    """If every date now has a run under this one's rules: those that are not yet of record."""
    if len(earlier.of_record) == 1 and _has_own_rules(run) and not standing.whole_folder:
        return []
    found = [run]
    for day, holder in earlier.of_record.items():
        if day != _day(run) and _rules(holder) != _rules(run):
            since = (each for each in earlier.current[day] if _is_after(each, holder))
            again = [
                each
                for each in since
                if _rules(each) == _rules(run)
                and not _lacks(each, earlier.standings[each.run_id], holder)
            ]
            if not again:
                return []
            found.append(again[-1])
    return found


def _rules(run: StoredRun) -> Sequence[object]:
    """A later release may mend a built-in rule set. A user who edits a file asks "what if?"."""
    listing = run.listing
    name = listing.rules.name
    rules = name if name in _built_in() else listing.rules.model_dump_json()
    return rules, str(sorted(listing.overrides.items())), listing.rules_date


def _has_own_rules(run: StoredRun) -> bool:
    listing = run.listing
    return bool(listing.overrides or listing.rules_date) or (listing.rules.name not in _built_in())


def _banks(run: StoredRun) -> set[str]:
    with suppress(DamagedRun):
        return set(run.bank_ids)
    return set()


def _input_names(run: StoredRun) -> set[str]:
    return {PurePosixPath(name).name for name in run.listing.outputs if name.startswith("inputs/")}


def _day(run: StoredRun) -> date:
    assert run.listing.as_of
    return run.listing.as_of


def _is_after(run: StoredRun, other: StoredRun) -> bool:
    return run_number(run.run_id) > run_number(other.run_id)
