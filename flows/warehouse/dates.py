"""Stored runs by reference date: which is each date's last, and which were corrected."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.flows.warehouse.runs import DamagedRun, StoredRun, readable_runs


def last_of_each_date(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """From runs in the order of their numbers, one for each date, the oldest date first."""
    last = {run.listing.as_of: run for run in runs if run.listing.as_of}
    return [last[day] for day in sorted(last)]


def date_before(run: StoredRun) -> StoredRun | None:
    """The last run of the reference date that precedes this run's."""
    if (day := run.listing.as_of) is None:
        return None
    dated = reversed(last_of_each_date(readable_runs(run.out)))
    return next((each for each in dated if each.listing.as_of and each.listing.as_of < day), None)


def corrections(runs: Sequence[StoredRun]) -> dict[StoredRun, StoredRun]:
    """Each superseded run, with a later one of the same date and rules that has all its banks."""
    built_in = built_in_names() if any(run.listing.as_of for run in runs[1:]) else []
    alike = defaultdict(list)
    for run in runs:
        if (listing := run.listing).as_of:
            # A later release may mend a built-in rule set. A user who edits a file asks "what if?".
            name = listing.rules.name
            rules = name if name in built_in else listing.rules.model_dump_json()
            alike[listing.as_of, rules, str(sorted(listing.overrides.items()))].append(run)
    found = {}
    for group in (group for group in alike.values() if len(group) > 1):
        current: list[StoredRun] = []
        for run in reversed(group):
            with suppress(DamagedRun):  # Nothing is known of its banks, so it takes no part.
                banks = run.bank_ids
                if later := next((each for each in current if banks <= each.bank_ids), None):
                    found[run] = later
                else:
                    current.append(run)
    return found
