"""How much of each bank's book rests on few borrowers."""

from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import BanksFile, banks_file
from sme_impact.flows.analyses.concentration.book import Book
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.one_bank import flag_notes
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition, has_column
from sme_impact.flows.intake.datasets import read_dataset
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.concentration import index_notes, limit_notes, show_concentration
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.concentration import CONCENTRATION_TABLES, as_declared
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.inputs.datasets import BANKS
from sme_impact.schemas.inputs.register import CARRIED, LABELS
from sme_impact.transforms.concentration import indices
from sme_impact.transforms.concentration.book import members
from sme_impact.transforms.concentration.large_exposures import large_exposures, tally_exposures
from sme_impact.transforms.weigh import register_of


@analysis("Concentration", keeps=CONCENTRATION_TABLES, show=show_concentration, order=60)
def concentration(run: StoredRun, *, by: By = None, banks: BanksFile = None) -> Outcome:
    """Give each bank's HHI, granularity adjustment, largest groups and large exposures."""
    book, column = Book(run, needs_pd=False), by_column(run, by)
    values = {name: col(CARRIED + name) for name in LABELS if has_column(run, name)}
    labels = list(values)
    values |= {column: col(BY)} if column and column != "bank_id" else {}

    def tally(loans: pl.DataFrame, results: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
        none = indices.tally_values(loans.clear(), "", col("bank_id"))
        sums = (indices.tally_values(loans, name, cells) for name, cells in values.items())
        return indices.tally_groups(loans), members(results), pl.concat([none, *sums])

    groups, grouped, sums = map(pl.concat, zip(*book.read(tally, labels, column), strict=True))
    each_bank = indices.bank_indices(groups, run.rules.figure("irb.confidence"))
    table = book.left_out.join(each_bank, "bank_id", "left", maintain_order="left")
    no_pd = flag_notes(run, "no_pd", "The granularity adjustment leaves out {} with no PD")
    notes = [*book.notes(), *no_pd, *index_notes(each_bank)]
    large = pl.DataFrame(schema={"bank_id": pl.String})
    # A file with no own funds gives no ratios, but its Tier 1 is enough here.
    if path := banks_file(run, banks) or run.kept(BANKS):
        table, large = _with_large_exposures(run, path, table, grouped, notes)
    else:
        notes.append(Note("Large exposures need each bank's tier1: give --banks"))
    largest = indices.largest_groups(groups, each_bank), indices.system_groups(groups, grouped)
    tables = as_declared(CONCENTRATION_TABLES, table, indices.column_indices(sums), *largest, large)
    answer = tables["concentration"]
    if column in values:
        answer = tables["concentration_by"].filter(column=column)
    return Outcome(answer, tables, {"notes": notes})


def _with_large_exposures(
    run: StoredRun, path: Path, table: pl.DataFrame, grouped: pl.DataFrame, notes: list[Note]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    banks = read_dataset(BANKS, path, run.rules, run.manifest.as_of).drop_nulls("tier1")
    if lacking := sorted(run.bank_ids - set(banks["bank_id"])):
        notes.append(Note("No tier1 in the banks file, so no large exposures", lacking))
    context = context_of(run)
    sums = pl.concat(each_partition(run, lambda rows: tally_exposures(register_of(rows), context)))
    large = large_exposures(sums, grouped, banks, run.rules.capital)
    counts = large.group_by("bank_id").agg(large_exposures=pl.len(), breaches=pl.sum("breach"))
    counts = banks.select("bank_id").join(counts, "bank_id", "left").fill_null(0)
    notes += limit_notes(large, sums.join(banks, "bank_id", "semi"))
    return table.join(counts, "bank_id", "left", maintain_order="left"), large
