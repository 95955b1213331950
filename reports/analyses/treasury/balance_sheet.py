"""What is wrong with a balance sheet, and what stands in for what a register lacks."""

import polars as pl
from polars import col

from sme_impact.reports.wording import Note, bank_notes, euros, fine_euros, percent
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, SECURED
from sme_impact.schemas.rules.rule_set import RuleSet

# As shares of the assets. Accruals, and liquid assets at market value, leave a small gap.
_WIDEST_GAP, _NO_GAP = 0.05, 0.001
_GAP = col("gap") / col("assets")


def balance_faults(totals: pl.DataFrame) -> list[str]:
    """From `balances`."""
    faults = []
    for bank in totals.filter(col("gap").abs() > _WIDEST_GAP * col("assets")).iter_rows(named=True):
        cure = "Add the funding that is missing, and take out any asset that the register has too"
        if bank["gap"] > 0:
            cure = "Add the assets that the register lacks, such as other loans"
        if not 0.01 < bank["funding"] / max(bank["register"], 1) < 500:
            cure += ". Give amounts in euros, or their unit under [units] in the file's layout"
        faults.append(
            f"{bank['bank_id']} has funding of {fine_euros(bank['funding'])} against assets of "
            f"{fine_euros(bank['assets'])}, of which {fine_euros(bank['register'])} are in its "
            f"register, so this cannot be that bank's whole balance sheet. {cure}."
        )
    return faults


def balance_notes(totals: pl.DataFrame) -> list[Note]:
    within = f"by up to {percent(_WIDEST_GAP, 0)}"
    cases = {
        f"Funding exceeds assets {within}, so some required funding is missing": _GAP > _NO_GAP,
        f"Assets exceed funding {within}, so some outflows may be missing": _GAP < -_NO_GAP,
    }
    return bank_notes(totals, cases)


# What stands in, by the column of the items that has the amount concerned.
_STAND_INS = {
    "no_maturity": "No maturity on {} of loans, so they last over a year and bring no inflow",
    "no_repayment": "No repayment on {} of loans, so all is owed at maturity, to be prudent",
    "no_level": "No hqla_level on {} of claims on states at 0%, so they are not in the buffer",
    "no_due_date": "No maturity on {} of bonds issued and other liabilities, so all is due at once",
    "unmarked": "Secured funding pledges {} that no row marks as encumbered, so it is not free",
}


def item_notes(items: pl.DataFrame, rules: RuleSet) -> list[Note]:
    notes = []
    for name, text in _STAND_INS.items():
        notes += bank_notes(items, {text.format(euros(float(items[name].sum()))): col(name) > 0})
    unset = [
        name for name in ("cancellable_lines", "guarantees") if not rules.figure(f"outflow.{name}")
    ]
    cases = {
        "Cancellable lines and guarantees count for nothing until a rate is set": ITEM.is_in(unset),
        "Secured deals with no collateral count as against what is not liquid": (
            ITEM.is_in(SECURED) & col("collateral").is_null()
        ),
    }
    pledged = Note(
        "The register's loans count as not pledged, which flatters a bank that has pledged any"
    )
    return [*notes, *bank_notes(items, cases), pledged]
