"""Choose a model's terms from a sample: ranks, gaps, categories, and none that repeats another."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sme_impact.schemas.inputs.score_model import Term
from sme_impact.transforms.scoring.scores import design

Outcomes = NDArray[np.bool_]

_QUANTILES = np.linspace(0, 1, 21)
_FEWEST = 10  # Firms of a level, or with a gap, for it to get a term.
_EXPLAINED = 1 - 1e-9


def candidate_terms(firms: pl.DataFrame, failed: Outcomes, *, raw: bool) -> Iterator[Term]:
    for cells in firms:
        if raw:
            yield Term(column=cells.name)
            continue
        marks = [Term(column=cells.name, empty=True)]
        if cells.dtype == pl.String:
            counts = cells.drop_nulls().rename("level").value_counts()
            # The commonest is the base, which rare and unknown levels share.
            levels = counts.sort("count", "level", descending=[True, False])["level"][1:]
            marks = [*(Term(column=cells.name, level=level) for level in levels), *marks]
        elif cells.count():
            yield _ranked(cells)
        for term in marks:
            outcomes = failed[design(firms, [term])[:, 0] == 1]
            # With one outcome alone, its coefficient would have no bound.
            if len(outcomes) >= _FEWEST and outcomes.any() and not outcomes.all():
                yield term


def _ranked(cells: pl.Series) -> Term:
    """An outlier's rank is 0 or 1, however wild it is."""
    figures = cells.drop_nulls().to_numpy()
    values, tied = np.unique(
        np.quantile(figures, _QUANTILES, method="nearest"), return_inverse=True
    )
    ranks = np.bincount(tied, _QUANTILES) / np.bincount(tied)
    return Term(
        column=cells.name, values=tuple(values.tolist()), ranks=tuple(ranks.round(4).tolist())
    )


def independent(matrix: NDArray[np.float64]) -> list[int]:
    """The columns that neither the constant nor earlier columns add up to."""
    varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
    if not len(varying):
        return []
    left, kept = np.atleast_2d(np.corrcoef(matrix[:, varying], rowvar=False)), []
    for place, column in enumerate(varying):
        if (unexplained := left[place, place]) > 1 - _EXPLAINED:
            kept.append(int(column))
            left = left - np.outer(left[:, place], left[place]) / unexplained
    return kept


def separating(matrix: NDArray[np.float64], failed: Outcomes, terms: Sequence[Term]) -> list[str]:
    """The terms that, each alone, tell every failed firm from every other."""
    bad, good = matrix[failed], matrix[~failed]
    apart = (bad.min(axis=0) > good.max(axis=0)) | (bad.max(axis=0) < good.min(axis=0))
    return [term.name for term, is_apart in zip(terms, apart, strict=True) if is_apart]
