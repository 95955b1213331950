"""The one-year migration matrix."""

from typing import Annotated

import polars as pl

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.history.cohorts import Cohorts, require_members
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.history import show_migration
from sme_impact.schemas.analyses.history import MIGRATION
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.option import Option
from sme_impact.transforms.history import cohorts as followed

MOST_GRADES = 100  # The matrix grows as their square.

Bands = Annotated[bool, Option("Use bands of PD, even for loans that have a grade.")]


@analysis("Rating migration", keeps={"migration": MIGRATION}, show=show_migration, order=52)
def migration(run: StoredRun, *, bands: Bands = False) -> Outcome:
    """Give the share of each grade's borrowers that is in each state a year later."""
    cohorts = Cohorts(run)
    starts = cohorts.starts
    ends = {start: cohorts.borrowers(followed.years_from(start, 1)) for start in starts}
    members = {start: cohorts.members(start) for start in starts}
    require_members(sum(map(len, members.values())), starts)
    grade, scale = cohorts.grading(bands)
    counts = pl.concat(followed.moves(members[start], ends[start], grade) for start in starts)
    held = len({*counts["from_grade"], *counts["to_grade"]} - {*followed.NO_GRADES})
    if held > MOST_GRADES:
        raise DataRefused(
            f"The borrowers have {held:,} different grades, and a migration matrix takes up to "
            f"{MOST_GRADES}. Give --bands, to follow them by band of PD."
        )
    independent = len(followed.without_overlap(starts)) / len(starts)
    table = followed.migration_matrix(counts, followed.grades_in_order(scale), independent)
    about = {"cohorts": list(map(str, starts)), "notes": cohorts.notes}
    return Outcome(table, {"migration": table}, about)
