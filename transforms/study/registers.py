"""A synthetic register with the study's published totals and shares. Its own is not public."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from sme_impact.schemas.inputs.study import Study

_SEED = 2003
_BANK = "French banks (synthetic)"

Integers = NDArray[np.int64]


def study_register(study: Study) -> pl.DataFrame:
    """One loan a borrower. No weight depends on the seed, which only sizes loans within a cell."""
    random = np.random.default_rng(_SEED)
    midpoints = [(low + high) / 2 for low, high in study.bands]
    # The study gives no turnover for retail, where CP3 does not use it. Later rule sets do.
    retail = {(grade, midpoints[0]): share for grade, share in study.retail.items()}
    corporate = {
        (grade, turnover): share
        for grade, shares in study.corporate.items()
        for turnover, share in zip(midpoints, shares, strict=True)
        if share
    }
    counts = _apportion(study.exposures, [study.retail_by_count, 100 - study.retail_by_count])
    cents = _apportion(100 * study.total, [study.retail_by_amount, 100 - study.retail_by_amount])

    cells = []
    for side, table in enumerate((retail, corporate)):
        shares = list(table.values())  # Rounded, they fall short of 100; apportioning scales them.
        for (grade, turnover), count, total in zip(
            table, _apportion(counts[side], shares), _apportion(cents[side], shares), strict=True
        ):
            if table is retail:
                # Bounded sizes, which keep the largest loan well within the retail limit.
                least, sizes = 100 * study.smallest + 1, random.beta(1, 2.5, count) + 0.05
            else:
                least, sizes = 100 * study.retail_limit + 1, random.lognormal(0, 1, count)
            drawn = (least + _apportion(total - count * least, sizes)) / 100
            cells.append(pl.DataFrame({"drawn": drawn, "rating": grade, "turnover": turnover}))

    number = pl.int_range(1, pl.len() + 1).cast(pl.String).str.zfill(6)
    return pl.concat(cells).select(
        pl.all(), exposure_id="L" + number, bank_id=pl.lit(_BANK), borrower_id="F" + number
    )


def study_pools(study: Study) -> pl.DataFrame:
    """The same register with a row for each cell of the study's Tables 1 and 2."""
    retail = pl.col("drawn") <= study.retail_limit
    loans = study_register(study).with_columns(
        pool_class=pl.when(retail).then(pl.lit("retail")).otherwise(pl.lit("corporate"))
    )
    pools = loans.group_by("bank_id", "pool_class", "rating", "turnover", maintain_order=True).agg(
        borrower_count=pl.len(), drawn=pl.sum("drawn").round(2)
    )
    name = pl.format("{}-{}-{}m", "pool_class", "rating", pl.col("turnover") / 1e6)
    return pools.select(name.alias("exposure_id"), pl.all())


def _apportion(total: int, shares: ArrayLike) -> Integers:
    """Whole numbers in proportion to `shares`, which add up to `total` exactly."""
    running = np.cumsum(shares)
    reached: Integers = np.rint(running / running[-1] * total).astype(np.int64)
    return np.diff(reached, prepend=0)
