"""Choose a model's terms from a sample: ranks, gaps, categories, and none that repeats another."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sme_impact.schemas.inputs.score_model import Term
from sme_impact.transforms.scoring.scores import design
from sme_impact.transforms.validation.words import code_key

Outcomes = NDArray[np.bool_]

_QUANTILES = np.linspace(0, 1, 21)
_FEWEST = 10  # Firms of a level, or with a gap, for it to get a term.
_EXPLAINED = 1 - 1e-9


def candidate_terms(firms: pl.DataFrame, failed: Outcomes, *, raw: bool) -> Iterator[Term]:
    for cells in firms:
        if raw:
            yield Term(column=cells.name, sample=tuple(_quantiles(cells).tolist()))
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


def _quantiles(cells: pl.Series) -> NDArray[np.float64]:
    return np.asarray(np.quantile(cells.drop_nulls().to_numpy(), _QUANTILES, method="nearest"))


def in_one_spelling(cells: pl.Series) -> pl.Series:
    """Each level as it is most often written: `BUILDING` is `Building`."""
    counts = cells.drop_nulls().rename("level").value_counts()
    levels = counts.sort("count", "level", descending=[True, False])["level"]
    usual: dict[str, str] = {}
    return cells.replace({level: usual.setdefault(code_key(level), level) for level in levels})


def base_levels(firms: pl.DataFrame, terms: Sequence[Term]) -> dict[str, tuple[str, ...]]:
    named = {(term.column, term.level) for term in terms if term.level is not None}
    return {
        name: tuple(sorted(c for c in firms[name].drop_nulls().unique() if (name, c) not in named))
        for name in sorted({name for name, _ in named})
    }


def _ranked(cells: pl.Series) -> Term:
    """An outlier's rank is 0 or 1, however wild it is."""
    values, tied = np.unique(_quantiles(cells), return_inverse=True)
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
