"""Why each bank's weight differs from the others', and the PDs that they give one borrower."""

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.reweighing import context_of, each_partition
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.history import show_peers
from sme_impact.reports.wording import Note, percent
from sme_impact.schemas.analyses.history import (
    LEVEL,
    PEER_BORROWERS,
    PEER_TABLES,
    PEER_WEIGHTS,
    PEERS,
)
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.exact import in_euros
from sme_impact.transforms.history import gaps
from sme_impact.transforms.history import peers as compared
from sme_impact.transforms.history.other_pds import irb_approach
from sme_impact.transforms.weigh import Context

MOST_BORROWERS = 1_000
_MOST_UNLIKE = 0.25


@analysis("Banks among their peers", keeps=PEER_TABLES, show=show_peers, order=56)
def peers(run: StoredRun) -> Outcome:
    """Split each bank's gap in risk weight by cause, and compare PDs on shared borrowers."""
    if len(run.bank_ids) < 2:
        raise UsageError(f"Run {run.run_id} has one bank. Run several banks' files together.")
    context = context_of(run)
    banks = weight_gaps(run, context)
    table, largest, notes = _shared_borrowers(run, context)
    tables = {"peers": table, "peer_borrowers": largest}
    tables |= {"peer_weights": PEER_WEIGHTS.conform(banks), "peer_gaps": gaps.gap_steps(banks)}
    answer = banks.select("bank_id").join(table, "bank_id", "left", maintain_order="left")
    about = {"approach": irb_approach(context.actual), "notes": notes}
    return Outcome(answer.hstack(banks.drop("bank_id")), tables, about)


def weight_gaps(run: StoredRun, context: Context) -> pl.DataFrame:
    estimates = each_partition(run, lambda rows: gaps.tally_estimates(rows, context))
    scales = gaps.scales(pl.concat(estimates))
    return gaps.gaps(pl.concat(each_partition(run, lambda r: gaps.tally_steps(r, scales, context))))


def _shared_borrowers(
    run: StoredRun, context: Context
) -> tuple[pl.DataFrame, pl.DataFrame, list[Note]]:
    """PEERS, and the PEER_BORROWERS that matter most."""
    pds = each_partition(run, compared.own_pds, compared.READ)
    shared = compared.shared_borrowers(pl.concat(pds))
    why = "No borrower has a PD at two banks" if shared.is_empty() else ""
    if (unlike := compared.unlike_share(shared)) > _MOST_UNLIKE:
        why = (
            f"Equal borrower_ids seem to be different firms (for {percent(unlike, 0)} of them, one "
            "bank gives over twice another's turnover)"
        )
    if why:
        cure = "That takes a borrower_id that all banks share, such as the SIREN or the LEI"
        note = Note(f"{why}, so no PDs are compared borrower by borrower. {cure}")
        return PEERS.empty(), PEER_BORROWERS.empty(), [note]
    tallies = each_partition(run, lambda rows: compared.tally_rwa(rows, shared, context))
    sums = in_euros(pl.concat(tallies))
    borrowers = shared.join(sums, compared.BORROWER, maintain_order="left")[*PEER_BORROWERS.columns]
    worth = (col("rwa_at_peers") - col("rwa")).abs()
    largest = borrowers.sort(worth, descending=True, maintain_order=True).head(MOST_BORROWERS)
    table = compared.by_bank(borrowers)
    text = "A lower PD need not be wrong: `backtest --by bank` tests it against defaults"
    return table, largest, [Note(text)] if (table["p_value"] < LEVEL).any() else []
