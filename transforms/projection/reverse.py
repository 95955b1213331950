"""The severity at which each bank first falls short, by the stress test's own search."""

from collections.abc import Callable, Mapping

import polars as pl
from polars import col

from sme_impact.transforms.capital.solvency import BANK_APPROACH
from sme_impact.transforms.projection.capital import SURPLUS, tightest
from sme_impact.transforms.stress.reverse import first_trials, rounds_of

# The search begins with the multipliers 1, 2 and 4, and here it goes no higher.
MOST_SEVERE = 6
_SEVERITY = ((col("multiplier") - 1) * MOST_SEVERE / 3).round(6)


def first_severities(
    sought: pl.DataFrame, path_at: Callable[[Mapping[str, float]], pl.DataFrame]
) -> pl.DataFrame:
    """For each bank and approach. `path_at` projects each bank at its own severity."""

    def try_out(trials: pl.DataFrame) -> pl.DataFrame:
        tried = pl.concat(
            tightest(path_at(dict(some.select("bank_id", _SEVERITY).rows()))).join(
                some.drop("multiplier"), "bank_id"
            )
            for some in rounds_of(trials, 1)
        )
        wanted = tried.join(sought, BANK_APPROACH, "semi")
        return wanted.with_columns(excess=-SURPLUS, leeway=0.0, moving=False)

    return first_trials(sought, try_out).with_columns(severity=_SEVERITY)
