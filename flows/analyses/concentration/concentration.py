"""How much of each bank's book rests on few borrowers."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import BanksFile, banks_file
from sme_impact.flows.analyses.concentration.book import Book
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.one_bank import flag_notes
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition, has_column
from sme_impact.flows.intake.datasets import read_dataset
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.concentration import show_concentration
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses import concentration as declared
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.inputs.datasets import BANKS
from sme_impact.schemas.inputs.register import CARRIED, LABELS
from sme_impact.schemas.table import complete
from sme_impact.transforms.concentration import indices
from sme_impact.transforms.concentration.book import members
from sme_impact.transforms.concentration.large_exposures import large_exposures, tally_exposures
from sme_impact.transforms.weigh import register_of

KEPT = {
    "concentration": declared.CONCENTRATION,
    "concentration_by": declared.CONCENTRATION_BY,
    "largest_groups": declared.LARGEST_GROUPS,
    "system_groups": declared.SYSTEM_GROUPS,
    "large_exposures": declared.LARGE_EXPOSURES,
}
_FEW_BORROWERS = 50


@analysis("Concentration", keeps=KEPT, show=show_concentration, order=60)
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
    notes = [*book.notes(), *_index_notes(run, each_bank)]
    large = pl.DataFrame(schema={"bank_id": pl.String})
    # A file with no own funds gives no ratios, but its Tier 1 is enough here.
    if path := banks_file(run, banks) or run.kept(BANKS):
        table, large = _with_large_exposures(run, path, table, grouped, notes)
    else:
        notes.append(Note("Large exposures need each bank's tier1: give --banks"))
    frames = {
        "concentration": table,
        "concentration_by": indices.column_indices(sums),
        "largest_groups": indices.largest_groups(groups, each_bank),
        "system_groups": indices.system_groups(groups, grouped),
        "large_exposures": large,
    }
    tables = {
        name: each.conform(complete(frames[name], each.columns)) for name, each in KEPT.items()
    }
    answer = tables["concentration"]
    if column in values:
        answer = tables["concentration_by"].filter(column=column)
    return Outcome(answer, tables, {"notes": notes})


def _index_notes(run: StoredRun, banks: pl.DataFrame) -> Iterator[Note]:
    yield from flag_notes(run, "no_pd", "The granularity adjustment leaves out {} with no PD")
    if few := sorted(banks.filter(col("effective_borrowers") < _FEW_BORROWERS)["bank_id"]):
        yield Note(
            f"With under {_FEW_BORROWERS} effective borrowers the granularity adjustment is rough."
            " Use `economic-capital`",
            few,
        )


def _limit_notes(large: pl.DataFrame, sums: pl.DataFrame) -> Iterator[Note]:
    unnamed, unknown = col("group_kind") == "unnamed", col("breach").is_null()
    if banks := sorted(set(sums.filter(unnamed)["bank_id"])):
        yield Note(
            "Guarantors and issuers with no id are added up by type and rating, and to nothing that"
            " they owe. Give their guarantor_id or provider_id",
            banks,
        )
    cases = {
        "These rules do not weigh a public borrower that is over the limit, so cannot tell if it is"
        " exempt. Give it zero_weight if so": unknown & ~unnamed,
        "A group in breach has pledged property. CRR article 402 may let its bank take a part of"
        " that off, which is not done here": col("breach") & (col("mortgaged") > 0),
    }
    for text, rows in cases.items():
        if banks := sorted(set(large.filter(rows)["bank_id"])):
            yield Note(text, banks)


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
    notes += _limit_notes(large, sums.join(banks, "bank_id", "semi"))
    return table.join(counts, "bank_id", "left", maintain_order="left"), large
