"""`liquidity`: each bank's LCR and NSFR, and what its lending needs."""

from typing import Annotated

from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.liquidity.books import (
    LENDING_KEYS,
    BalanceSheetFile,
    read_books,
    require_ratios,
)
from sme_impact.flows.analyses.one_bank import rejected_notes
from sme_impact.flows.analyses.reweighing import by_column
from sme_impact.flows.analyses.solvency import bank_rules
from sme_impact.flows.config.rule_sets import Overrides
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.liquidity import show
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.treasury.liquidity import LIQUIDITY_TABLES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.datasets import BALANCE_SHEET
from sme_impact.schemas.option import Option
from sme_impact.transforms.liquidity.ratios import after_run, by_item, of_loans, ratios

_RULES = ("liquidity.", "hqla.", "outflow.", "inflow.", "asf", "rsf")


@analysis("Liquidity", keeps=LIQUIDITY_TABLES, show=show, order=48)
def liquidity(
    run: StoredRun,
    *,
    balance_sheet: BalanceSheetFile = None,
    by: By = None,
    deposit_run: Annotated[
        float | None,
        Option("What if this share of the deposits on sight left today?", "SHARE", within=(0, 1)),
    ] = None,
    overrides: Annotated[
        list[str] | Overrides | None,
        Option("Override a factor, or take liquidity.simplified=true.", "KEY=VALUE", flag="--set"),
    ] = None,
) -> Outcome:
    """Give each bank's liquidity coverage ratio and net stable funding ratio, item by item.

    --by gives the stable funding and the flows of the register's rows, and needs no balance sheet.
    """
    require_ratios(run)
    rules, column = bank_rules(run, overrides, _RULES), by_column(run, by)
    has_sheet = run.kept(BALANCE_SHEET, balance_sheet) is not None
    column = None if column == "bank_id" and has_sheet else column
    if deposit_run is not None and (column or not has_sheet):
        raise UsageError(
            "--deposit-run is about whole banks. Give it a balance sheet, and no --by."
        )
    books = read_books(run, rules, balance_sheet, column)
    tables = {
        "liquidity": ratios(books.whole, rules),
        "liquidity_items": by_item(books.whole),
        "liquidity_lending": of_loans(books.loans, LENDING_KEYS),
    }
    answer = of_loans(books.loans, ["bank_id", BY]) if column else tables["liquidity"]
    if deposit_run is not None:
        answer = tables["liquidity_run"] = after_run(books.whole, deposit_run, rules)
    tables = {name: LIQUIDITY_TABLES[name].conform(each) for name, each in tables.items()}
    minimums = {name: rules.figure(f"liquidity.{name}") for name in ("lcr", "nsfr")}
    about = {**minimums, "deposit_run": deposit_run, "notes": [*books.notes, *rejected_notes(run)]}
    return Outcome(answer, tables, about, column)
