"""The weighted items of a run's register, and of its banks whole."""

from pathlib import Path
from typing import Annotated, NamedTuple

import polars as pl
from polars import col

from sme_impact.flows.analyses.one_bank import of_bank
from sme_impact.flows.analyses.reweighing import context_of, each_partition, has_column
from sme_impact.flows.intake.datasets import of_banks, read_dataset
from sme_impact.flows.intake.read import refuse_faults, unused_columns
from sme_impact.flows.warehouse.old_formats.results import is_of_this_release
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.balance_sheet import (
    balance_faults,
    balance_notes,
    item_notes,
)
from sme_impact.reports.wording import Note, euros
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.datasets import BALANCE_SHEET
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.liquidity.factors import weighted
from sme_impact.transforms.liquidity.items import (
    balances,
    only_standardised,
    register_items,
    sheet_items,
    tally_register,
)
from sme_impact.transforms.liquidity.pledges import with_pledges

BalanceSheetFile = Annotated[Path | str | None, BALANCE_SHEET.option]

LENDING_KEYS = ["bank_id", "counts_as_sme", "segment"]


class Books(NamedTuple):
    loans: pl.DataFrame  # The register's items, by LENDING_KEYS and any BY.
    whole: pl.DataFrame  # All the items of the banks that have a balance sheet.
    notes: list[Note]


def require_ratios(run: StoredRun) -> None:
    if run.rules.liquidity is None:
        raise UsageError(
            f"The rules {run.rules.name} have neither an LCR nor an NSFR, which came with Basel "
            "III. Run the register with --rules crr, crr3 or basel3."
        )
    if has_column(run, "input_hqla_level") and not is_of_this_release(run):
        raise DataRefused(
            f"Release {run.manifest.version} made run {run.run_id}, and did not read its column "
            "hqla_level. Give its files to `sme-impact run` again."
        )


def read_books(
    run: StoredRun,
    rules: RuleSet,
    given: BalanceSheetFile,
    by: str | None = None,
    bank: str | None = None,
) -> Books:
    """Only with `by` can it do without a balance sheet. Given a `bank`, it tells of no other."""
    path = run.kept(BALANCE_SHEET, given)
    if path is None and by is None:
        raise UsageError(
            f"Run {run.run_id} kept no balance sheet, which the ratios need. Give --balance-sheet "
            "FILE, here or to `run`. For the loans alone, ask `liquidity --by segment`."
        )
    sheet = BALANCE_SHEET.table(rules).empty()
    if path:
        sheet = read_dataset(BALANCE_SHEET, path, rules, run.manifest.as_of, run.bank_ids)
        sheet = of_banks(sheet, path, run.bank_ids)
    in_run, sheet = run.bank_ids if bank is None else {bank}, sheet.filter(of_bank(bank))
    banks = in_run & set(sheet["bank_id"])
    as_of = run.manifest.as_of or next(iter(sheet[AS_OF]), None)
    items = [_register_items(run, rules, by), sheet_items(sheet, as_of)]
    rows = pl.concat(items, how="diagonal_relaxed").filter(col("bank_id").is_in(in_run))
    totals = balances(rows)
    of_whole = totals.filter(col("bank_id").is_in(banks))
    if path:
        refuse_faults(path, balance_faults(of_whole))
    small, of_size = _simplified(totals, rules)
    rows = weighted(with_pledges(rows), rules, small)
    named = [
        Note("No balance sheet, so no ratios", sorted(in_run - banks) if path else []),
        Note(
            "In the balance sheet but not in the run, so left out",
            sorted(set(sheet["bank_id"]) - banks),
        ),
        Note("These columns of the balance sheet were not used", unused_columns(sheet), "column"),
        *of_size,
    ]
    notes = [
        *(each for each in named if each.names),
        *balance_notes(of_whole),
        *item_notes(rows, rules),
    ]
    return Books(rows.filter("in_register"), rows.filter(col("bank_id").is_in(banks)), notes)


def _register_items(run: StoredRun, rules: RuleSet, by: str | None) -> pl.DataFrame:
    keys = [*LENDING_KEYS, BY] if by else LENDING_KEYS
    context, as_of = context_of(run, only_standardised(rules)), run.manifest.as_of
    parts = each_partition(run, lambda rows: tally_register(rows, context, keys, as_of), by=by)
    return register_items(pl.concat(parts, how="vertical_relaxed"), keys)


def _simplified(totals: pl.DataFrame, rules: RuleSet) -> tuple[list[str], list[Note]]:
    """The banks that take the simplified NSFR."""
    if not rules.figure("liquidity.simplified"):
        return [], []
    if (most := rules.figure("liquidity.simplified_assets")) is None:
        raise UsageError(
            f"The rules {rules.name} have no simplified NSFR. Drop liquidity.simplified."
        )
    small = totals.filter(col("assets") <= most)["bank_id"].to_list()
    text = f"With assets over {euros(most)}, these banks keep the full NSFR"
    return small, [Note(text, sorted(set(totals["bank_id"]) - set(small)))]
