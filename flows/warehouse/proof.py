"""Prove, from a run's files alone, that they hold the rows and amounts that it accounts for.

A hash shows only that a file is as it was written. This shows that the right rows were written.
"""

from collections.abc import Iterator

import polars as pl

from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.transforms.exact import MILLIONTHS, millionths


def inconsistencies(run: StoredRun) -> dict[str, str]:
    """By table, the first of its totals that is not what another part of the run says."""
    found: dict[str, str] = {}
    for table, what, total, witness, stated in _claims(run):
        places = 0 if what == "rows" else 2
        # The manifest rounds each register's amounts to the cent, and then their sum.
        slack = 0.005 * (len(run.manifest.inputs) + 1) + 1e-14 * abs(stated) if places else 0
        if abs(total - stated) > slack:
            words = f"{what} {total:,.{places}f}, against {stated:,.{places}f} in {witness}"
            found.setdefault(table, f"inconsistent ({words})")
    return found


def _claims(run: StoredRun) -> Iterator[tuple[str, str, float, str, float]]:
    """A table, one of its totals by name and value, and who else states that total, as what.

    A table joins the proof here. Earlier releases' runs lack it, so ask `run.files` first.
    """
    rows, drawn = run.manifest.rows, run.manifest.drawn
    results = _totals(run, "results", "drawn", "exposure", *(f"rwa_{a}" for a in run.approaches))
    yield "results", "rows", results["rows"], "the manifest", rows.accepted
    yield "results", "drawn", results["drawn"], "the manifest", drawn.accepted
    summary = run.table("summary")
    for approach in run.approaches:
        stated = summary.filter(approach=approach)
        pairs = {"rows": "exposures", "exposure": "exposure", f"rwa_{approach}": "rwa"}
        for ours, theirs in pairs.items():
            yield "results", ours, results[ours], "summary", float(stated[theirs].sum())

    rejects = _totals(run, "rejects", "drawn")
    yield "rejects", "rows", rejects["rows"], "the manifest", run.manifest.rejected
    yield "rejects", "drawn", rejects["drawn"], "the manifest", drawn.rejected
    causes = run.table("reject_causes")
    yield "rejects", "rows", rejects["rows"], "reject_causes", float(causes["rows"].sum())

    if "protections" in run.files:
        links = _totals(run, "protections", "on_row", "recognised_sa")
        given = run.manifest.protections.accepted
        yield "protections", "rows", links["rows"] - links["on_row"], "the manifest", given
        cover = run.table("cover").filter(approach="sa")
        yield "protections", "rows", links["rows"], "cover", float(cover["links"].sum())
        yield (
            "protections",
            "recognised",
            links["recognised_sa"],
            "cover",
            float(cover["recognised"].sum()),
        )


def _totals(run: StoredRun, table: str, *amounts: str) -> dict[str, float]:
    """Its `rows`, and each amount added up exactly. Only these columns are read, file by file."""
    sums = (millionths(pl.col(amounts).cast(pl.Float64)).sum(), pl.len().alias("rows"))
    files = in_threads(lambda path: run.read(path, [*amounts]).select(sums), run.paths(table))
    totals = {name: sum(file[name].item() for file in files) for name in (*amounts, "rows")}
    return totals | {name: totals[name] / MILLIONTHS for name in amounts}
