"""How much of each bank's book rests on few borrowers."""

from dataclasses import replace
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import BanksFile, banks_file
from sme_impact.flows.analyses.concentration.book import Book
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition, has_column
from sme_impact.flows.intake.banks import read_banks_file
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.concentration import concentration_layout
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses import concentration as declared
from sme_impact.schemas.analyses.outcome import BY, Outcome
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


@analysis("Concentration", keeps=KEPT, layout=concentration_layout, order=60)
def concentration(run: StoredRun, *, by: By = None, banks: BanksFile = None) -> Outcome:
    """Give each bank's HHI, granularity adjustment, largest groups and large exposures."""
    book, column = Book(run), by_column(run, by)
    values = {name: col(CARRIED + name) for name in LABELS if has_column(run, name)}
    labels = list(values)
    values |= {column: col(BY)} if column and column != "bank_id" else {}

    def tally(loans: pl.DataFrame, results: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
        none = indices.tally_values(loans.clear(), "", col("bank_id"))
        sums = (indices.tally_values(loans, name, cells) for name, cells in values.items())
        return indices.tally_groups(loans), members(results), pl.concat([none, *sums])

    groups, grouped, sums = map(pl.concat, zip(*book.read(tally, labels, column), strict=True))
    each_bank = indices.bank_indices(groups, run.rules.figure("irb.confidence"))
    table, notes = (
        book.left_out.join(each_bank, "bank_id", "left", maintain_order="left"),
        [*book.notes()],
    )
    large = pl.DataFrame(schema={"bank_id": pl.String})
    if path := banks_file(run, banks):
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


def _with_large_exposures(
    run: StoredRun, path: Path, table: pl.DataFrame, grouped: pl.DataFrame, notes: list[Note]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    banks = read_banks_file(path, run.rules).drop_nulls("tier1")
    if lacking := sorted(run.bank_ids - set(banks["bank_id"])):
        notes.append(Note("No tier1 in the banks file, so no large exposures", lacking))
    context = context_of(run)
    if mitigation := run.rules.mitigation:
        in_full = {"mitigation": mitigation.model_copy(update={"cover_of": "committed"})}
        context = replace(context, rules=run.rules.model_copy(update=in_full))
    sums = pl.concat(each_partition(run, lambda rows: tally_exposures(register_of(rows), context)))
    large = large_exposures(sums, grouped, banks, run.rules.capital)
    counts = large.group_by("bank_id").agg(large_exposures=pl.len(), breaches=pl.sum("breach"))
    counts = banks.select("bank_id").join(counts, "bank_id", "left").fill_null(0)
    notes.append(Note("Large exposures are those of this register alone. Property lowers none"))
    return table.join(counts, "bank_id", "left", maintain_order="left"), large
