"""The report's curves of weight against PD: made-up loans, weighed as the run's own were."""

from dataclasses import replace
from itertools import product

import polars as pl

from sme_impact.schemas.columns import complete
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import INPUT_FLAGS
from sme_impact.transforms.credit.weigh import Context, weigh

_BASIS_POINTS = (3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 400, 500, 700, 1000, 1500)
_PDS = [points / 10_000 for points in (*_BASIS_POINTS, 2000, 2500, *range(3000, 10_000, 1000))]
_SCHEMA = {"segment": pl.String, "curve": pl.String, "pd": pl.Float64, "weight": pl.Float64}


def curves(context: Context) -> pl.DataFrame:
    """The IRB-F `weight` at each `pd`, for retail and for three turnovers. Empty without IRB."""
    rules = context.rules
    if rules.correlation is None or rules.irb is None:
        return pl.DataFrame(schema=_SCHEMA)
    smallest, largest = rules.correlation.size_min, rules.correlation.size_max
    over = rules.retail_limit + 1
    kinds = [
        ("retail", "Retail", rules.retail_limit / 2, 0.0),
        *(
            ("sme_corporate", f"€{turnover / 1e6:,.12g}m", over, turnover)
            for turnover in (smallest, (smallest + largest) / 2, largest)
        ),
    ]
    loans = pl.DataFrame(
        [(*kind, pd) for kind, pd in product(kinds, _PDS)],
        schema=["drawn_for", "curve", "drawn", "turnover", "pd"],
        orient="row",
    ).with_columns(
        bank_id=pl.lit(""),
        rating_scale=pl.lit(next(iter(context.scales))),
        group_used=pl.lit(None, pl.String),
        **dict.fromkeys(INPUT_FLAGS, False),
    )
    # So few loans would all fail a test of granularity.
    lenient = rules.model_copy(
        update={"retail": rules.retail.model_copy(update={"granularity": False})}
    )
    weighed = weigh(complete(loans, REGISTER | ORIGIN), replace(context, rules=lenient))
    points = weighed.select(segment="drawn_for", curve="curve", pd="pd_used", weight="rw_irb_f")
    # PDs below the floor all land on it.
    return points.unique(["curve", "pd"], maintain_order=True)
