"""The PDs that different banks give the same borrower."""

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.reweighing import context_of, each_partition
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.history import show_peers
from sme_impact.reports.wording import Note, percent
from sme_impact.schemas.analyses.history import LEVEL, PEER_BORROWERS, PEER_TABLES
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.transforms.exact import in_euros
from sme_impact.transforms.history import peers as compared
from sme_impact.transforms.history.other_pds import irb_approach

MOST_BORROWERS = 1_000
_MOST_UNLIKE = 0.25


@analysis("One borrower, several banks", keeps=PEER_TABLES, show=show_peers, order=56)
def peers(run: StoredRun) -> Outcome:
    """Compare each bank's PDs with those that other banks give the same borrowers."""
    pds = each_partition(run, compared.own_pds, compared.READ)
    shared = compared.shared_borrowers(pl.concat(pds))
    if shared.is_empty():
        raise UsageError(
            f"No borrower of run {run.run_id} has a PD at two banks. This needs a borrower_id that "
            "all banks share, such as the SIREN or the LEI."
        )
    if (unlike := compared.unlike_share(shared)) > _MOST_UNLIKE:
        raise DataRefused(
            f"Equal borrower_ids seem to be different firms: for {percent(unlike, 0)} of those at "
            "several banks, one bank gives over twice another's turnover. Give a borrower_id that "
            "all banks share, such as the SIREN or the LEI, or correct the unit of turnover."
        )
    context = context_of(run)
    tallies = each_partition(run, lambda rows: compared.tally_rwa(rows, shared, context))
    sums = in_euros(pl.concat(tallies))
    borrowers = shared.join(sums, compared.BORROWER, maintain_order="left")[*PEER_BORROWERS.columns]
    worth = (col("rwa_at_peers") - col("rwa")).abs()
    largest = borrowers.sort(worth, descending=True, maintain_order=True).head(MOST_BORROWERS)
    table, notes = compared.by_bank(borrowers), []
    if (table["p_value"] < LEVEL).any():
        text = "A lower PD need not be wrong: `backtest --by bank` tests it against defaults"
        notes.append(Note(text))
    about = {"approach": irb_approach(context.actual), "notes": notes}
    return Outcome(table, {"peers": table, "peer_borrowers": largest}, about)
