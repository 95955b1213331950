"""A loan's party: its group, or else its borrower, or else the loan alone. Each bank has its own.

Limits, sizes and concentrations are a party's, so a partition holds whole parties.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.analyses.concentration import GROUP_KINDS

NAMED_BY = {"group": "group_used", "borrower": "borrower_id", "loan": "exposure_id"}
KIND = pl.Enum(GROUP_KINDS)
# The kind keeps a group apart from a borrower, or a lone loan, of the same code.
PARTY = {
    "group_kind": pl.coalesce(
        pl.when(col(name).is_not_null()).then(pl.lit(kind, KIND)) for kind, name in NAMED_BY.items()
    ),
    "group_id": pl.coalesce(NAMED_BY.values()),
}
SHARED_CODES = (NAMED_BY["group"], NAMED_BY["borrower"])  # Those that several loans may have.


def party_numbers(rows: pl.DataFrame, codes: Sequence[str] = SHARED_CODES) -> pl.Series:
    """Rows share a number if, at one bank, the first of `codes` that they have is the same."""
    given = [name for name in codes if rows[name].null_count() < rows.height]
    row = pl.int_range(pl.len(), dtype=pl.Int32)
    if not given:
        return rows.select(row).to_series()
    kinds = (pl.when(col(name).is_not_null()).then(-1 - n) for n, name in enumerate(given))
    keys = rows.select("bank_id", kind=pl.coalesce(*kinds, row), code=pl.coalesce(given))
    # Text is slow to group, so its hashes are grouped. Should two parties share one, try again.
    seeds = count()
    while True:
        bank, kind, code = (cells.hash(next(seeds)).to_numpy() for cells in keys)
        numbers = np.unique(bank ^ kind ^ code, return_inverse=True)[1]
        member = np.empty_like(numbers)
        member[numbers] = np.arange(rows.height)
        if keys[member[numbers]].equals(keys):
            return pl.Series(numbers, dtype=pl.Int32)
