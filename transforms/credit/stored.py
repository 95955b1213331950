"""Between weighed rows and the stored `results` table, where carried columns get their names."""

from collections.abc import Iterable, Mapping

import polars as pl

from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.outputs.results import RESULTS


def stored_names(headers: Iterable[str]) -> dict[str, str]:
    """A carried column keeps its header, behind `input_` if that is a result's name.

    DuckDB ignores the case of names, so `RWA_SA` would hide `rwa_sa` too.
    """
    names = {header: header for header in headers}
    ours = {*RESULTS, "run_id"}
    taken = ours | {header.lower() for header in names}
    for header in names:
        if header.lower() in ours:
            while names[header].lower() in taken:
                names[header] = f"input_{names[header]}"
            taken.add(names[header].lower())
    return names


def as_results(weighed: pl.DataFrame, carried: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """`carried` lists the run's carried columns, of which this batch may have only some."""
    present = set(weighed.columns)
    return weighed.select(
        *RESULTS,
        *(
            (
                pl.lit(weighed[CARRIED + header])
                if CARRIED + header in present
                else pl.lit(None, carried[header])
            ).alias(name)
            for header, name in stored_names(carried).items()
        ),
    )


def from_results(results: pl.DataFrame) -> pl.DataFrame:
    """Put carried columns behind their prefix again, out of the way of those that `weigh` adds."""
    return results.rename({name: CARRIED + name for name in results.columns if name not in RESULTS})
