"""Find one loan in a stored run, and weigh it again in the open."""

from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from polars import col

from sme_impact.flows.analyses import reweighing
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.messages import warn
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.analyses.explain import show
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import SmeImpactError, UsageError
from sme_impact.schemas.option import Option
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.explain.loan import explanation
from sme_impact.transforms.parties import NAMED_BY, SHARED_CODES

_CHECKED = [f"{figure}_{approach}" for figure in ("rw", "rwa") for approach in APPROACHES]


@analysis("One loan's weights", show=show)
def explain(
    run: StoredRun,
    exposure_id: Annotated[str, Option("The loan.", "EXPOSURE_ID")],
    *,
    bank: Annotated[str | None, Option("Its bank, if several use that identifier.", "ID")] = None,
) -> Outcome:
    """Show how one loan got its weights and its ECL: each input, rule and formula."""
    partition, loan = _locate(run, exposure_id, bank)
    name = next(n for n in NAMED_BY.values() if loan[n] is not None)
    together = (col("bank_id") == loan["bank_id"]) & (col(name) == loan[name])
    if reweighing.correction(run):
        party = reweighing.read_partition(run, partition).filter(together)
    else:
        rows = reweighing.as_read(run, _rows(run, partition, together))
        party = with_protections(rows, reweighing.links_of(run, partition))
    stored = party.filter(exposure_id=exposure_id).row(0, named=True)
    estimating = reweighing.estimating(run, run.rules)
    lines = explanation(party, exposure_id, reweighing.own_context(run), estimating)

    again = dict(lines.select("figure", "value").iter_rows())
    for figure in _CHECKED:
        if not isclose(again.get(figure, -1), -1 if stored[figure] is None else stored[figure]):
            raise SmeImpactError(
                f"Run {run.run_id} has {figure} {stored[figure]} for this loan, but weighing it "
                f"again gives {again.get(figure)}. Explain it with the sme-impact that made the "
                f"run ({run.manifest.version}), or check the run with `sme-impact verify`."
            )
    return Outcome(lines, about={"run_id": run.run_id})


def _locate(run: StoredRun, exposure_id: str, bank: str | None) -> tuple[Partition, dict[str, Any]]:
    """The partition that holds the loan, and whose it is."""
    wanted = col("exposure_id") == exposure_id
    found = {
        loan["bank_id"]: (partition, loan)
        for partition, rows in _search(run, wanted)
        for loan in rows.iter_rows(named=True)
    }
    rejects = _rows(run, run.paths("rejects"), wanted)
    rejects = rejects.filter(col("file").is_in(run.manifest.registers))
    if bank is not None:
        rejects = rejects.filter(col("bank_id").fill_null(bank) == bank)
    if bank in found or (bank is None and len(found) == 1):
        if rejects.height:
            warn(f"Another row with this identifier was rejected. {_rejections(rejects)}")
        return found[next(iter(found)) if bank is None else bank]
    if bank is None and found:
        raise UsageError(
            f"{exposure_id!r} names a loan at each of these banks: {listed(sorted(found))}. "
            "Choose one with --bank."
        )
    if rejects.height:
        raise UsageError(
            f"{exposure_id!r} was rejected in run {run.run_id}, so it has no weights. "
            f"{_rejections(rejects)} Correct the register and run it again."
        )
    if found:
        raise UsageError(
            f"{exposure_id!r} is not a loan of bank {bank!r}, but of {listed(sorted(found))}."
        )
    raise UsageError(f"Run {run.run_id} has no loan {exposure_id!r}. {_hint(run, exposure_id)}")


def _search(run: StoredRun, wanted: pl.Expr) -> list[tuple[Partition, pl.DataFrame]]:
    """Each partition, with the identifiers of its `wanted` rows."""
    names = ("bank_id", *NAMED_BY.values())
    return in_threads(lambda each: (each, _rows(run, each, wanted, *names)), run.partitions)


def _rows(run: StoredRun, paths: Sequence[Path], wanted: pl.Expr, *columns: str) -> pl.DataFrame:
    """Filtering while reading decodes little but the columns that `wanted` tests."""
    if not columns:  # Its figures will be shown. A search of every file is too quick to hash them.
        for path in paths:
            run.require_intact(path)
    try:
        return run.scan(paths).filter(wanted).select(columns or pl.all()).collect()
    except (OSError, KeyError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return run.read(paths).filter(wanted)  # Which says what is damaged.


def _rejections(rejects: pl.DataFrame) -> str:
    rows = rejects.head(3).select("file", "line", "reason").iter_rows()
    return " ".join(f"{file}, line {line}: {reason}." for file, line, reason in rows)


def _hint(run: StoredRun, unknown: str) -> str:
    def loans(wanted: pl.Expr) -> list[str]:
        return sorted(set(pl.concat(rows for _, rows in _search(run, wanted))["exposure_id"]))

    if owned := loans(pl.any_horizontal(col(SHARED_CODES) == unknown)):
        return f"That is a borrower or a group. Name one of its loans: {listed(owned)}."
    generated = [each.name for each in run.manifest.inputs if each.reading.generated_ids]
    if generated:
        return (
            f"{generated[0]} has no column exposure_id, so its loans go by file and line, "
            f"such as {generated[0]}:2."
        )
    # A spreadsheet drops leading zeros, and people drop prefixes and capitals.
    ending = unknown.strip().lstrip("0").lower()
    alike = col("exposure_id").str.to_lowercase().str.ends_with(ending)
    if ending and 0 < len(close := loans(alike)) <= 5:
        return f"Did you mean {listed(close)}?"
    return (
        "Name another run with --run, or look for it: sme-impact query "
        "\"SELECT run_id, exposure_id FROM history.results WHERE exposure_id ILIKE '%PART%'\""
    )
