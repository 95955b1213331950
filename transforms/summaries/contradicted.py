"""Rows whose own `segment` column says retail where we find corporate, or the reverse.

That is how a table of pools shows: each pool is tested against the retail limit as if one loan.
"""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import CARRIED, REGISTER
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.validation.spellings import sure_code
from sme_impact.transforms.validation.words import header_key

_HEADERS = {"segment", "segmento", "class", "exposureclass", "assetclass", "portfolio"}
_OURS = {"retail": "retail", "sme_corporate": "corporate", "other_corporate": "corporate"}
_KEYS = ["file", "header"]


def tally_contradicted(weighed: pl.DataFrame) -> pl.DataFrame:
    """Exact sums by file and header. A run's own results, given back, are meant to move."""
    amounts = {"exposure": col("exposure")}
    found = [weighed.clear().select("file", "exposure", header=pl.lit(""))]
    given_back = pl.any_horizontal(False, col(f"^{CARRIED}rwa_basel1$").is_not_null())
    for name, dtype in weighed.schema.items():
        header = name.removeprefix(CARRIED)
        if header != name and header_key(header) in _HEADERS and dtype == pl.String:
            cells = weighed[name].drop_nulls().unique()
            said = {cell: sure_code(cell, "pool_class", REGISTER["pool_class"]) for cell in cells}
            theirs = col(name).replace_strict(said, default=None, return_dtype=pl.String)
            ours = col("segment").cast(pl.String).replace_strict(_OURS, default=None)
            rows = weighed.lazy().filter(theirs != ours, ~given_back)
            found.append(rows.select("file", "exposure", header=pl.lit(header)).collect())
    return sum_by(pl.concat(found), _KEYS, amounts)


def warn_of_contradicted(sums: pl.DataFrame) -> list[str]:
    return [
        f'{file}: "{header}" says retail where we find corporate, or the reverse, on {rows:,} '
        f"{'rows' if rows > 1 else 'row'} with €{exposure:,.0f} of exposure. If each row is a pool "
        f'of borrowers, these figures are wrong: put pool_class = "{header}" under [columns] in '
        "its layout."
        for file, header, rows, exposure in in_euros(add_up(sums, _KEYS)).sort(_KEYS).rows()
    ]
