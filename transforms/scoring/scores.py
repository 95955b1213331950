"""From a firm's figures to its score, and to its PD or zone."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col
from scipy.special import expit

from sme_impact.schemas.inputs.register import FOR_A_GRADE, GRADES, LENT, REGISTER
from sme_impact.schemas.inputs.score_model import INPUT, ScoreModel, Term
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.facts import IMPAIRED
from sme_impact.transforms.validation.words import code_key

_HIGHEST_PD = 0.9999  # A PD of 1 is a default.


def design(firms: pl.DataFrame, terms: Sequence[Term]) -> NDArray[np.float64]:
    """A column for each term. NaN where it needs a figure that a firm lacks."""
    matrix = np.empty((firms.height, len(terms)), order="F")
    for place, term in enumerate(terms):
        cells = firms[term.column]
        if term.level is not None:
            cells = cells.eq_missing(term.level)
        elif term.empty:
            cells = cells.is_null()
        elif term.over:
            cells = (cells / firms[term.over]).set((firms[term.over] <= 0).fill_null(True), None)
        values = cells.cast(pl.Float64).to_numpy()
        if term.values:
            values = np.where(np.isnan(values), 0.5, np.interp(values, term.values, term.ranks))
        matrix[:, place] = values
    return matrix


def _as_levels(cells: pl.Series, model: ScoreModel) -> pl.Series:
    """In the model's own spelling: `BUILDING` is `Building`."""
    levels = model.levels(cells.name)
    by_key = {code_key(level): level for level in levels}
    others = (cell for cell in cells.drop_nulls().unique() if cell not in levels)
    return cells.replace({cell: by_key.get(code_key(cell), cell) for cell in others})


def scores(firms: pl.DataFrame, model: ScoreModel) -> pl.DataFrame:
    """`score`, and `pd` or `zone`. A firm that gives none of the model's columns gets none."""
    firms = firms.with_columns(_as_levels(c, model) for c in firms if c.dtype == pl.String)
    total = np.full(firms.height, float(model.constant))
    for term in model.terms:  # Not a matrix product, whose last digit depends on the other rows.
        total += term.coefficient * design(firms, [term])[:, 0]
    total[firms.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()] = np.nan
    scored = pl.DataFrame({"score": total}, nan_to_null=True)
    if not model.zones:
        return scored.with_columns(
            pd=pl.Series(np.minimum(expit(total), _HIGHEST_PD), nan_to_null=True)
        )
    highest_first = sorted(model.zones.items(), key=lambda zone: -zone[1])
    reached = (pl.when(col("score") >= edge).then(pl.lit(name)) for name, edge in highest_first)
    lowest = pl.when(col("score").is_not_null()).then(pl.lit(model.lowest_zone, pl.String))
    return scored.with_columns(zone=pl.coalesce(*reached, lowest))


def with_scored_pds(loans: pl.DataFrame, model: ScoreModel) -> pl.DataFrame:
    """A performing firm with no rating of any kind gets the model's PD, flagged `scored_pd`."""
    read = {f"{INPUT}{name}": name for name in model.inputs}
    pd = pl.lit(scores(loans.select(*read).rename(read), model)["pd"])
    given = complete(loans, REGISTER)
    in_default = col("defaulted").fill_null(False) | IMPAIRED
    unrated = pl.all_horizontal(col(*GRADES, *FOR_A_GRADE).is_null()) & ~in_default
    unrated &= col("asset_kind").fill_null("loan").is_in(LENT)
    scored = unrated & (col("counterparty_type").fill_null("firm") == "firm") & pd.is_not_null()
    found = given.select(pd=pl.when(scored).then(pd).otherwise("pd"), scored_pd=scored)
    return loans.drop(*read).with_columns(found)
