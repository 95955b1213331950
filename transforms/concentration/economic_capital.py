"""One bank's economic capital, and its parts, which add up."""

from typing import NamedTuple

import numpy as np
import polars as pl
from polars import col
from scipy.special import ndtr, ndtri

from sme_impact.schemas.analyses.concentration import FIGURES, GROUP
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.transforms.concentration.defaults import threshold_and_slope
from sme_impact.transforms.concentration.indices import MOST_AT_BANK
from sme_impact.transforms.concentration.simulation import STREAMS, Model, Simulation
from sme_impact.transforms.credit.irb.formulas import conditional_pd
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by, total_of_own_group

ONCE_IN = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000)  # Years.

# What `bank_capital` reads of `performing` loans. It also needs `income`, `regulatory_capital` and
# `sector`, which has one value unless sectors are to have their own factors.
READ = ["bank_id", "exposure_id", "protection_id", *GROUP, "borrowers", "segment"]
READ += ["ead", "loss", "pd", "correlation"]

_NOISE = [f"noise_{stream}" for stream in range(STREAMS)]
_AT_RISK = (col("loss") > 0) & (col("pd") > 0)
_PRICED = col("income").is_not_null()
_SUMS = {
    **{name: col(name) for name in ("ead", "el", "es", "capital", "irb_one_year", *_NOISE)},
    **{name: col(name) for name in ("regulatory_capital", "bank_error")},
    "profit": col("income") - col("el"),
    "priced": pl.when(_PRICED).then("capital"),
    "priced_regulatory": pl.when(_PRICED).then("regulatory_capital"),
}


class BankCapital(NamedTuple):
    """`by_value` is by the values of BY."""

    bank: pl.DataFrame
    by_segment: pl.DataFrame
    by_value: pl.DataFrame
    by_group: pl.DataFrame
    curve: pl.DataFrame


def bank_capital(loans: pl.DataFrame, model: Model, correlation: float | None) -> BankCapital:
    """A `correlation` takes the place of Basel's in the simulation, but not in the IRB figure."""
    loans = _in_order(loans)
    irb_rate = pl.lit(conditional_pd(loans["pd"], loans["correlation"], model.quantile))
    loans = loans.with_columns(
        el=col("pd") * col("loss"), irb_one_year=col("loss") * (irb_rate - col("pd"))
    )
    risky, safe = loans.filter(_AT_RISK), loans.filter(~_AT_RISK)
    totals, losses = {"es_error": 0.0, "years": 0}, [0.0] * len(ONCE_IN)
    shared = dict.fromkeys(("es", "capital", "bank_error", *_NOISE), 0.0)
    loans = safe.with_columns(**shared)
    if risky.height:
        own = risky if correlation is None else risky.with_columns(correlation=correlation)
        simulation = Simulation(own.with_columns(col("group").rle_id()), model)
        found = simulation.distribution
        loans = pl.concat([_share_out(risky, simulation).select(loans.columns), loans])
        totals = {"es_error": found.es_error, "years": found.years}
        losses = [found.exceeded(1 / years) for years in ONCE_IN]

    segments = sum_by(loans, ["bank_id", "segment"], _SUMS)
    values = sum_by(loans, ["bank_id", BY], _SUMS) if BY in loans.columns else None
    curve = {"once_in": ONCE_IN, "loss": losses, "irb_loss": _irb_losses(risky)}
    return BankCapital(
        _figures(add_up(segments, ["bank_id"])).with_columns(**totals),
        _figures(segments).sort("segment"),
        pl.DataFrame() if values is None else _figures(values).sort(BY, nulls_last=True),
        _by_group(loans),
        pl.DataFrame(curve).with_columns(bank_id=pl.lit(loans["bank_id"][0])),
    )


def _in_order(loans: pl.DataFrame) -> pl.DataFrame:
    """As `Simulation` needs them, in an order that owes nothing to the files'.

    Figures come before codes, since a register with no codes gets them from its lines.
    """
    first = loans.with_row_index().select(col("index").first().over(*GROUP)).to_series()

    def of_group(amount: pl.Expr) -> pl.Expr:
        amounts = loans.select(pl.when(_AT_RISK).then(amount)).to_series()
        return pl.lit(total_of_own_group(amounts, first.to_numpy().astype(np.intp)))

    ranks = {
        "size": of_group(col("loss")) / col("borrowers"),
        "group_el": of_group(col("loss") * col("pd")),
        "group_correlation": of_group(col("loss") * col("correlation")),
    }
    factor = col("sector").rank("dense").fill_null(0)
    within = ["factor", "pd", "correlation", "loss", "exposure_id", "protection_id"]
    return (
        loans.with_columns(**ranks, factor=factor - factor.min(), group=first)
        .sort(*ranks, *GROUP, *within, descending=[True] + [False] * 10)
        .with_columns(col("group").rle_id())
    )


def _share_out(loans: pl.DataFrame, simulation: Simulation) -> pl.DataFrame:
    """Capital goes by what each loan adds to ES beyond its expected loss.

    The error in the capital of any set of loans follows from two sums over them: of their part in
    the `bank_error`, and of their noise, which is how far each stream would move their share.
    """
    found = simulation.distribution
    by_stream, stream_shares = simulation.tail_losses()
    es = by_stream.sum(axis=1)
    by_stream -= loans["el"].to_numpy()[:, None] * stream_shares
    unexpected = max(float(by_stream.sum()), 1e-12)
    share, capital = by_stream.sum(axis=1) / unexpected, found.var - simulation.el
    by_stream -= share[:, None] * by_stream.sum(axis=0)
    by_stream *= capital / unexpected * np.sqrt(STREAMS / (STREAMS - 1))
    return loans.with_columns(
        es=es,
        capital=share * capital,
        bank_error=share * np.hypot(found.var_error, simulation.step_error),
        **dict(zip(_NOISE, by_stream.T, strict=True)),
    )


def _figures(sums: pl.DataFrame) -> pl.DataFrame:
    def raroc(capital: str) -> pl.Expr:
        return pl.when(col(capital) > 0).then(col("profit") / col(capital))

    keys = [name for name in sums.columns if name not in (*_SUMS, "exposures")]
    figures = in_euros(sums.with_columns(var=col("el") + col("capital"))).with_columns(
        standard_error=sum((col(n) ** 2 for n in _NOISE), col("bank_error") ** 2).sqrt(),
        capital_to_irb=ratio_or_null(col("capital"), col("irb_one_year")),
        raroc=raroc("priced"),
        raroc_regulatory=raroc("priced_regulatory"),
    )
    return figures.select(*keys, *FIGURES)


def _by_group(loans: pl.DataFrame) -> pl.DataFrame:
    unexpected = np.bincount(loans["group"], loans["es"] - loans["el"])
    largest = np.argsort(-unexpected, kind="stable")[:MOST_AT_BANK]
    named = loans.with_columns(pl.when(col("group").is_in(largest.tolist())).then(col(*GROUP)))
    groups = _figures(sum_by(named, ["bank_id", *GROUP], _SUMS))
    return groups.sort(col("group_id").is_null(), col("el") - col("es"), *GROUP)


def _irb_losses(loans: pl.DataFrame) -> list[float]:
    loss, (threshold, slope) = loans["loss"].to_numpy(), threshold_and_slope(loans)
    return [float((loss * ndtr(threshold - slope * ndtri(1 / n))).sum()) for n in ONCE_IN]
