"""Each bank's own figures, from the banks file that is given or that the run kept."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, TypeVar

import polars as pl
from polars import col

from sme_impact.flows.analyses.one_bank import banks_with_rows_aside
from sme_impact.flows.analyses.positions import Charges, PositionsFile, read_positions
from sme_impact.flows.analyses.reweighing import each_partition
from sme_impact.flows.basis import note_file
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.files import file_fault, sha256
from sme_impact.flows.intake.datasets import of_banks, read_dataset
from sme_impact.flows.intake.read import refuse_faults, unused_columns
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.dates.records import records_with
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.banks_file import bank_faults, floor_notes, stand_ins, unweighed_in_words
from sme_impact.reports.wording import Note
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.datasets import BANKS, POSITIONS
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.treasury.positions import IS_OPTION
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import book_figures, with_actual
from sme_impact.transforms.capital.solvency import MARKET_FIGURES, own_figures
from sme_impact.transforms.credit.calculation import NULL
from sme_impact.transforms.market.charges import market_rwa

BanksFile = Annotated[Path | str | None, BANKS.option]

Read = TypeVar("Read")


@dataclass(frozen=True)
class Banks:
    """The `own_figures` of the banks that are in both the file and the run."""

    figures: pl.DataFrame
    notes: list[Note]
    approaches: Mapping[str, str]  # For `with_actual`: the file's, if the run has none.
    floored: bool  # Whether an output floor can bind any of them.
    unweighed: str  # What their ratios lack, to be said first.
    given: pl.DataFrame  # Their rows of the file.

    def floor_notes(self, rules: RuleSet, at: date | None) -> list[Note]:
        return floor_notes(rules, at) if self.floored else []


def banks_file(run: StoredRun, given: Path | str | None) -> Path | None:
    """The file that is `given`; or else the run's own, unless it only names approaches."""
    if given is not None:
        return Path(given)
    kept = run.kept(BANKS)
    return kept if kept and at_date(kept, run, run.rules)["own_funds"].count() else None


def optional_banks(
    run: StoredRun, given: Path | str | None, read: Callable[[Path], Read]
) -> Read | None:
    """For an analysis that can do without: a fault in the run's own file does not stop it."""
    try:
        path = banks_file(run, given)
        return read(path) if path else None
    except DataRefused as refusal:
        if given is not None:
            raise
        warn(f"The run's banks file gives no ratios here. {refusal}")
        return None


def read_banks(
    path: Path, run: StoredRun, rules: RuleSet, sums: pl.DataFrame, positions: PositionsFile = None
) -> Banks:
    """`sums` are the tallies of the run's credit under `rules`."""
    in_run = set(sums["bank_id"])
    given = of_banks(at_date(path, run, rules), path, in_run)
    in_file = set(given["bank_id"])
    banks = given.filter(col("bank_id").is_in(in_run))
    approaches = {} if run.manifest.actual else _approaches(banks)
    banks = banks.join(
        book_figures(with_actual(sums, approaches), rules), "bank_id", maintain_order="left"
    )
    faults = [
        f"line {bank['line']}: {bank['bank_id']} {fault}"
        for bank in banks.iter_rows(named=True)
        for fault in bank_faults(bank, rules)
    ]
    refuse_faults(path, faults + _other_approaches(path, banks, run))
    banks, of_market = _with_market(banks, run, rules, run.kept(POSITIONS, positions))
    latest = records_with(run).latest
    notes = [
        Note("No row in the banks file for the run's date, so no ratios", sorted(in_run - in_file)),
        Note("In the banks file but not in the run, so left out", sorted(in_file - in_run)),
        *stand_ins(banks, rules),
        *of_market,
        _undated(run, latest, path, banks),
        _edited_since(run, latest, path, banks),
        _rejected(run, in_run & in_file),
        Note(
            "A layout sets aside some exposures, which RWA lacks unless other_rwa has them",
            sorted(in_run & in_file & banks_with_rows_aside(run)),
        ),
        Note("These columns of the banks file were not used", unused_columns(given), "column"),
    ]
    # What no rule weighs takes 100%. CRR 113(5).
    figures = own_figures(banks.with_columns(col("other_rwa").fill_null(col("unweighed"))), rules)
    floored = banks.filter(col("modelled") | (col("other_rwa_sa") > col("other_rwa"))).height > 0
    notes = [note for note in notes if note.names]
    return Banks(figures, notes, approaches, floored, unweighed_in_words(banks), banks)


def _with_market(
    banks: pl.DataFrame, run: StoredRun, rules: RuleSet, path: Path | None
) -> tuple[pl.DataFrame, list[Note]]:
    """With the MARKET_FIGURES of those that have positions."""
    if path is None:
        return banks.with_columns(**dict.fromkeys(MARKET_FIGURES, NULL)), []
    positions = read_positions(run, path)
    with_options = set(positions.filter(IS_OPTION)["bank_id"])
    own = with_options.intersection(banks.drop_nulls("market_rwa")["bank_id"])
    charges = Charges(run, path, positions.filter(~col("bank_id").is_in(own)), banks)
    unscaled, basel1 = charges.unscaled(rules), load_rules("basel1")
    of_1996 = charges.unscaled(basel1).select(market_rwa(basel1.market, None)).to_series()
    figures = unscaled.with_columns(market_rwa_basel1=of_1996).select("bank_id", *MARKET_FIGURES)
    notes = charges.notes(charges.by_bank(unscaled, rules, None), rules)
    notes.append(
        Note("We do not charge options, so these banks' own market_rwa stands", sorted(own))
    )
    return banks.join(figures, "bank_id", "left", maintain_order="left"), notes


def at_date(path: Path, run: StoredRun, rules: RuleSet) -> pl.DataFrame:
    return read_dataset(BANKS, path, rules, run.manifest.as_of)


def _approaches(banks: pl.DataFrame) -> dict[str, str]:
    return dict(banks["bank_id", "approach"].drop_nulls().rows())


def _other_approaches(path: Path, banks: pl.DataFrame, run: StoredRun) -> list[str]:
    """A run's approaches are in its results, and a file that comes later cannot change them."""
    if not run.manifest.actual or path == (own := run.kept(BANKS)):
        return []
    kept = _approaches(at_date(own, run, run.rules)) if own else {}
    if not (changed := _approaches(banks).items() - kept.items()):
        return []
    used = each_partition(run, lambda rows: rows.unique(), ["bank_id", "approach_used"])
    changed -= set(pl.concat(used).select("bank_id", "approach_used").rows())
    return [
        f"line {line}: {bank} has the approach {approach}, which the run used for none of its "
        "loans. Give this file to `run --banks`, or leave the cell empty."
        for line, bank, approach in banks.select("line", "bank_id", "approach").rows()
        if (bank, approach) in changed
    ]


def _undated(run: StoredRun, latest: StoredRun, path: Path, banks: pl.DataFrame) -> Note:
    """One file that was loaded with several dates cannot have the figures of them all."""
    is_earlier = latest.listing.as_of != run.listing.as_of
    theirs = latest.manifest.datasets.get(BANKS.name)
    shared = is_earlier and theirs and sha256(path) == theirs.files[0].sha256
    text = "The banks file has no as_of and also serves a later date, whose own funds it may give"
    return Note(text, sorted(banks["bank_id"]) if shared and not banks[AS_OF].count() else [])


def _edited_since(run: StoredRun, latest: StoredRun, path: Path, banks: pl.DataFrame) -> Note:
    """The run's copy is read, where a user who has corrected the original expects otherwise."""
    text = (
        "The banks file has changed since the run, whose own copy was read. Name the file, or run"
        " again, to bring these banks up to date"
    )
    if path != run.kept(BANKS) or run != latest:
        return Note(text)
    kept = run.manifest.datasets[BANKS.name].files[0]
    note_file(original := Path(kept.original))
    is_edited = file_fault(original, kept.sha256) == "altered"
    return Note(text, sorted(banks["bank_id"]) if is_edited else [])


def _rejected(run: StoredRun, banks: set[str]) -> Note:
    named: set[str | None] = set()
    if run.manifest.rows.rejected:
        rejects = run.table("rejects", ["bank_id", "file"])
        of_loans = col("file").is_in(run.manifest.registers)
        named = set(rejects.filter(of_loans)["bank_id"].unique())
    # A row that was rejected for want of a bank may be anyone's.
    hit = banks if None in named else banks & named
    return Note("The run rejected some loans, which are missing from credit RWA", sorted(hit))
