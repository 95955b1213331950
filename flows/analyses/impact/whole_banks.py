"""A reform's effect on whole banks: operational risk, the floor, the ratios and the shortfall."""

from collections.abc import Mapping

import polars as pl

from sme_impact.flows.analyses.banks import optional_banks, read_banks
from sme_impact.flows.analyses.reweighing import Edit
from sme_impact.flows.analyses.solvency import through_years
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.impact import CLOSING, IMPACT_BANKS, IMPACT_YEARS, Reform
from sme_impact.transforms.capital.solvency import solvency_table
from sme_impact.transforms.capital.years import phase_in
from sme_impact.transforms.weigh import Context

_HELD = "Own funds, income, positions and any RWA that the banks file gives stay as they are"


def whole_banks(
    run: StoredRun,
    reform: Reform,
    contexts: Mapping[str, Context],
    credit: Mapping[str, pl.DataFrame],
    edit: Edit,
) -> tuple[pl.DataFrame, pl.DataFrame, list[Note]]:
    """IMPACT_BANKS, IMPACT_YEARS and their notes, from the tallies of all loans on each side.

    `edit` makes the closing side's register.
    """
    banks = optional_banks(
        run,
        reform.banks,
        lambda path: {
            at: read_banks(path, run, contexts[at].rules, credit[at], reform.positions)
            for at in credit
        },
    )
    if banks is None:
        return IMPACT_BANKS.empty(), IMPACT_YEARS.empty(), []
    closing, years = contexts[CLOSING], IMPACT_YEARS.empty()
    sides = pl.concat(
        solvency_table(
            sums, banks[side].figures, contexts[side].rules, closing.transitions_at
        ).select(pl.lit(side).alias("side"), pl.all())
        for side, sums in credit.items()
    )
    may_move = banks[CLOSING].floored or "equity" in credit[CLOSING]["segment"]
    may_move |= banks[CLOSING].figures["market_rwa_basel1"].count() > 0
    if may_move and (wanted := phase_in(closing.rules)):
        years = through_years(run, closing.rules, banks[CLOSING].figures, wanted, {}, edit)
    notes = [note for each in reversed(banks.values()) for note in each.notes]
    notes = [note for place, note in enumerate(notes) if note not in notes[:place]]
    if banks[CLOSING].approaches:
        notes.append(Note("To see each bank under its own approach, give `run` the banks file"))
    floor = banks[CLOSING].floor_notes(closing.rules, closing.transitions_at)
    return sides, years, [*notes, Note(_HELD), *floor]
