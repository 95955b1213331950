"""`market capital`: the simplified standardised charge."""

from sme_impact.flows.analyses.banks import BanksFile, at_date
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.positions import Charges, PositionsFile, read_positions
from sme_impact.flows.analyses.solvency import BankOverrides, bank_rules
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.capital import exemption_note, scale_notes, show
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.market import CAPITAL_TABLES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.datasets import BANKS, POSITIONS
from sme_impact.transforms.market.charges import by_risk, net_debt
from sme_impact.transforms.market.ladder import ladder, offsets


@analysis("Market risk", keeps=CAPITAL_TABLES, show=show, order=45)
def market_capital(
    run: StoredRun,
    *,
    positions: PositionsFile = None,
    banks: BanksFile = None,
    overrides: BankOverrides = None,
) -> Outcome:
    """Give each bank's simplified standardised charge for debt, equity, currency and commodities.

    The banks file gives the own funds that may exempt a small currency position.
    """
    rules, at = bank_rules(run, overrides), run.manifest.transitions_at
    if (path := run.kept(POSITIONS, positions)) is None:
        raise UsageError(
            f"Run {run.run_id} kept no positions. Give --positions FILE, here or to `run`."
        )
    own = run.kept(BANKS, banks)
    figures = at_date(own, run, rules) if own else BANKS.table(rules).empty()
    charges = Charges(run, path, read_positions(run, path), figures)
    unscaled, bands = charges.unscaled(rules), ladder(net_debt(charges.positions), rules.market)
    tables = {
        "market_capital": by_risk(unscaled, rules.market, at),
        "market_banks": charges.by_bank(unscaled, rules, at),
        "market_ladder": bands,
        "market_offsets": offsets(bands, rules.market),
    }
    notes = charges.notes(tables["market_banks"], rules)
    notes += [*exemption_note(unscaled, rules.market), *scale_notes(rules.market, at)]
    return Outcome(tables["market_capital"], tables, {"notes": notes})
