"""Prove, from a run's files alone, that they hold the rows and amounts that it accounts for.

A hash shows only that a file is as it was written. This shows that the right rows were written.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.outputs.manifest import Shard
from sme_impact.transforms.exact import MILLIONTHS, millionths


def inconsistencies(run: StoredRun, proved: Sequence[Shard] = ()) -> dict[str, str]:
    """By table, the first of its totals that is not what another part of the run says.

    The files of the shards that are `proved` already are not added up again.
    """
    found: dict[str, str] = {}
    for table, what, total, witness, stated in _claims(run, proved):
        places = 0 if what == "rows" else 2
        # The manifest rounds each register's amounts to the cent, and then their sum.
        slack = 0.005 * (len(run.manifest.inputs) + 1) + 1e-14 * abs(stated) if places else 0
        if abs(total - stated) > slack:
            words = f"{what} {total:,.{places}f}, against {stated:,.{places}f} in {witness}"
            found.setdefault(table, f"inconsistent ({words})")
    return found


def _claims(
    run: StoredRun, proved: Sequence[Shard]
) -> Iterator[tuple[str, str, float, str, float]]:
    """A table, one of its totals by name and value, and who else states that total, as what.

    A table joins the proof here. Earlier releases' runs lack it, so ask `run.files` first.
    """
    manifest, summary = run.manifest, run.table("summary")
    skipped = {part for shard in proved for part in shard.parts}
    to_prove = ~pl.col("bank_id").is_in([bank for shard in proved for bank in shard.banks])
    loans, drawn = manifest.rows.accepted, manifest.drawn.accepted
    links = manifest.protections.accepted
    for each in (each for shard in proved for each in manifest.inputs_of(shard)):
        if each.reading.holds == "register":
            loans -= each.reconciliation.rows.accepted
            drawn -= each.reconciliation.drawn.accepted
        else:
            links -= each.reconciliation.rows.accepted

    def totals(table: str, *amounts: str) -> dict[str, float]:
        paths = [path for path in run.paths(table) if path.name not in skipped]
        return _totals(run, paths, amounts)

    results = totals("results", "drawn", "exposure", *(f"rwa_{a}" for a in run.approaches))
    yield "results", "rows", results["rows"], "the manifest", loans
    yield "results", "drawn", results["drawn"], "the manifest", drawn
    for approach in run.approaches:
        stated = summary.filter(to_prove, approach=approach)
        pairs = {"rows": "exposures", "exposure": "exposure", f"rwa_{approach}": "rwa"}
        for ours, theirs in pairs.items():
            yield "results", ours, results[ours], "summary", float(stated[theirs].sum())

    for table, sums in (
        ("summary", summary.filter(approach="sa")),
        ("buckets", run.table("buckets")),
    ):
        yield table, "rows", float(sums["exposures"].sum()), "the manifest", manifest.rows.accepted

    rejects, causes = totals("rejects", "drawn"), run.table("reject_causes")
    yield "rejects", "rows", rejects["rows"], "the manifest", manifest.rejected
    yield "rejects", "drawn", rejects["drawn"], "the manifest", manifest.drawn.rejected
    yield "rejects", "rows", rejects["rows"], "reject_causes", float(causes["rows"].sum())

    if "protections" in run.files:
        found = totals("protections", "on_row", "recognised_sa")
        cover = run.table("cover").filter(to_prove, approach="sa")
        yield "protections", "rows", found["rows"] - found["on_row"], "the manifest", links
        yield "protections", "rows", found["rows"], "cover", float(cover["links"].sum())
        recognised = float(cover["recognised"].sum())
        yield "protections", "recognised", found["recognised_sa"], "cover", recognised


def _totals(run: StoredRun, paths: Sequence[Path], amounts: Sequence[str]) -> dict[str, float]:
    """Their `rows`, and each amount added up exactly. Only these columns are read, file by file."""
    sums = (millionths(pl.col(amounts).cast(pl.Float64)).sum(), pl.len().alias("rows"))
    files = in_threads(lambda path: run.read([path], amounts).select(sums), paths)
    totals = {name: sum(file[name].item() for file in files) for name in (*amounts, "rows")}
    return totals | {name: totals[name] / MILLIONTHS for name in amounts}
