"""PDs against observed defaults: the Jeffreys test, the AUC, and a scale from the long run."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from polars import col
from scipy.special import betainc

from sme_impact.schemas.analyses.history import LEVEL
from sme_impact.schemas.inputs.ratings import Grade, RatingScale
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.history.cohorts import interval, with_grades
from sme_impact.transforms.history.other_pds import rwa_at_pds
from sme_impact.transforms.weigh import Context

HIGHEST_PD = 0.9999  # A PD of 1 is a default.
# The test alone would reject a low PD on a few borrowers of whom none defaulted.
TOO_LOW = (col("p_value") < LEVEL) & (col("default_rate") > col("pd"))


def tested(members: pl.DataFrame, key: str) -> pl.DataFrame:
    """A row for each value of `key`, from members that have a PD."""
    by_pd = (
        members.group_by(key, "pd")
        .agg(borrowers=pl.len().cast(pl.Int64), defaults=col("defaulted").sum().cast(pl.Int64))
        .sort("pd")
    )
    sound = col("borrowers") - col("defaults")
    # Each default outranks the sound borrowers with a lower PD, and half of those with its own.
    outranked = (col("defaults") * (sound.cum_sum() - sound / 2)).sum()
    rows = by_pd.group_by(key).agg(
        col("borrowers", "defaults").sum(),
        pd=(col("pd") * col("borrowers")).sum() / col("borrowers").sum(),
        auc=ratio_or_null(outranked, col("defaults").sum() * sound.sum()),
    )
    size, failed = rows["borrowers"], rows["defaults"]
    a, b = failed.to_numpy() + 0.5, (size - failed).to_numpy() + 0.5
    return rows.select(
        *(key, "borrowers", "defaults", "pd"),
        default_rate=failed / size,
        **interval(failed, size),
        p_value=pl.Series(betainc(a, b, rows["pd"].to_numpy())),
        auc="auc",
    )


def long_run_scale(members: pl.DataFrame, scale: RatingScale) -> dict[str, Grade]:
    """The scale, with each grade's observed rate for its PD.

    Neighbours whose rates run the wrong way share their joint rate. A grade that nobody had keeps
    its PD, as far as its neighbours allow.
    """
    from scipy.optimize import isotonic_regression  # Slow to import.

    counts = members.group_by("grade").agg(pl.len(), rate=col("defaulted").mean())
    seen = {grade: (size, rate) for grade, size, rate in counts.rows()}
    names = [name for name in scale.grades if name in seen]
    sizes, rates = np.array([seen[name] for name in names]).T
    fitted = np.minimum(isotonic_regression(rates, weights=sizes).x, HIGHEST_PD)
    known = dict(zip(names, map(float, fitted), strict=True))
    rates_to_come = iter(known.values())
    grades, better, worse = {}, 0.0, next(rates_to_come)
    for name, grade in scale.grades.items():
        pd = known.get(name, grade.pd)
        if name in known:
            worse = next(rates_to_come, HIGHEST_PD)
        elif pd is not None and not grade.defaulted:
            pd = min(max(pd, better), worse)
        better = better if pd is None or grade.defaulted else pd
        grades[name] = Grade(pd=pd, step=grade.step)
    return grades


def tally_rwa(
    results: pl.DataFrame, test: pl.DataFrame, grade: str, context: Context
) -> pl.DataFrame:
    """Exact sums of the performing loans' RWA, as it is and at the rates that were `tested`."""
    key = test.columns[0]
    loans = with_grades(results).with_columns(grade=grade).cast({pl.Enum: pl.String})
    rates = test.select(col(key).cast(loans.schema[key], strict=False), "pd", "default_rate")
    own = loans.select(key, "pd_used", "in_default").join(
        rates, key, "left", nulls_equal=True, maintain_order="left"
    )
    # A loan's PD is scaled as its group's must be to meet its default rate.
    pd, rate = col("pd"), col("default_rate")
    scaled = pl.when(pd > 0).then(col("pd_used") * rate / pd).otherwise(rate).clip(None, HIGHEST_PD)
    tried = ~col("in_default") & col("pd_used").is_not_null()
    pds = own.select(pl.when(tried).then(scaled)).to_series()
    rwa = rwa_at_pds(results, pds, context).with_columns(own[key]).filter(pds.is_not_null())
    return sum_by(rwa, [key], {"rwa": col("rwa"), "rwa_observed": col("other")})


def with_rwa(test: pl.DataFrame, tallies: Iterable[pl.DataFrame]) -> pl.DataFrame:
    key = test.columns[0]
    sums = in_euros(add_up(pl.concat(tallies), [key])).drop("exposures")
    return test.join(sums.cast({key: test.schema[key]}), key, "left", nulls_equal=True)
