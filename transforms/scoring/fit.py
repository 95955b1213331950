"""Fit a logit or Fisher's discriminant, and try it on firms that it has not seen."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import expit, logit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.score_model import ScoreModel, Term
from sme_impact.transforms.scoring.scores import design
from sme_impact.transforms.scoring.terms import (
    Outcomes,
    base_levels,
    candidate_terms,
    in_one_spelling,
    independent,
    separating,
)

Floats = NDArray[np.float64]
FOLDS, _BANDS = 5, 10


@dataclass(frozen=True)
class Fit:
    model: ScoreModel
    table: pl.DataFrame  # `term`, `coefficient` and, for a logit, `standard_error`.
    dropped: list[str]  # Terms that others add up to, or that never vary.
    separated: bool
    auc: float
    auc_unseen: float | None
    calibration: pl.DataFrame  # Of the PDs that firms got while they were left out.


def fit(
    firms: pl.DataFrame, failed: Outcomes, method: str, *, raw: bool, default_rate: float | None
) -> Fit:
    """With a `default_rate`, the constant moves from the sample's odds to the population's."""
    firms = firms.with_columns(in_one_spelling(c) for c in firms if c.dtype == pl.String)
    terms, dropped = _terms(firms, failed, raw)
    if not terms:
        raise DataRefused("No column varies enough to score on. Add the firms' figures.")
    matrix = design(firms, terms)
    weights = _coefficients(matrix, failed, method)
    score = weights[0] + matrix @ weights[1:]
    separated = bool(score[failed].min() > score[~failed].max())
    if separated and method == "logit":
        alone = separating(matrix, failed, terms)
        cure = (
            f"If {alone[0]} gives the outcome away, --ignore it"
            if alone
            else "Use more firms or fewer columns"
        )
        raise DataRefused(
            "The columns separate the failed firms from the others perfectly, so a logit has no "
            f"finite coefficients. {cure}; or use --method fisher."
        )
    errors = _standard_errors(matrix, expit(score)) if method == "logit" else [None] * len(weights)
    if default_rate is not None:
        weights[0] += logit(default_rate) - logit(failed.mean())
    fitted = (
        t.model_copy(update={"coefficient": float(w)})
        for t, w in zip(terms, weights[1:], strict=True)
    )
    table = pl.DataFrame(
        {"term": ["constant", *(term.name for term in terms)], "coefficient": weights}
    )
    folds = _out_of_sample(firms, failed, method, raw)
    return Fit(
        ScoreModel(
            constant=float(weights[0]), terms=tuple(fitted), base_levels=base_levels(firms, terms)
        ),
        table.with_columns(standard_error=pl.Series(errors, dtype=pl.Float64)),
        dropped,
        separated,
        float(roc_auc_score(failed, score)),
        float(np.mean([roc_auc_score(*fold) for fold in folds])) if folds else None,
        _calibration(folds),
    )


def _terms(firms: pl.DataFrame, failed: Outcomes, raw: bool) -> tuple[list[Term], list[str]]:
    terms = list(candidate_terms(firms, failed, raw=raw))
    kept = independent(design(firms, terms))
    return [terms[n] for n in kept], [t.name for n, t in enumerate(terms) if n not in kept]


def _coefficients(matrix: Floats, failed: Outcomes, method: str) -> Floats:
    """The constant first. The solvers work on standardised columns, as raw ones differ wildly."""
    mean, spread = matrix.mean(axis=0), matrix.std(axis=0)
    solver = (
        LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10, max_iter=200)
        if method == "logit"
        else LinearDiscriminantAnalysis(solver="lsqr")
    )
    with warnings.catch_warnings(action="ignore"):  # Of separation, which `fit` tests for itself.
        solver.fit((matrix - mean) / spread, failed)
    slopes = solver.coef_[0] / spread
    return np.array([solver.intercept_[0] - slopes @ mean, *slopes])


def _standard_errors(matrix: Floats, pd: Floats) -> list[float | None]:
    weighted = np.column_stack([np.ones(len(pd)), matrix]) * np.sqrt(pd * (1 - pd))[:, None]
    size = np.linalg.norm(weighted, axis=0)
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(np.linalg.inv((weighted / size).T @ (weighted / size)))) / size
    return [float(each) if np.isfinite(each) else None for each in errors]


def _out_of_sample(
    firms: pl.DataFrame, failed: Outcomes, method: str, raw: bool
) -> list[tuple[Outcomes, Floats]]:
    """Each fold's outcomes and scores. Its ranks and terms, too, come from the other folds."""
    if min(failed.sum(), (~failed).sum()) < FOLDS:
        return []
    folds = []
    for seen, unseen in StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(failed, failed):
        terms, _ = _terms(firms[seen], failed[seen], raw)
        if not terms:
            return []
        weights = _coefficients(design(firms[seen], terms), failed[seen], method)
        folds.append((failed[unseen], weights[0] + design(firms[unseen], terms) @ weights[1:]))
    return folds


def _calibration(folds: list[tuple[Outcomes, Floats]]) -> pl.DataFrame:
    firms = pl.DataFrame(schema={"pd": pl.Float64, "failed": pl.Boolean})
    for failed, score in folds:
        firms.extend(pl.DataFrame({"pd": expit(score), "failed": failed}))
    band = pl.int_range(pl.len()) * _BANDS // pl.len() + 1
    tenths = firms.sort("pd", "failed").group_by(tenth=band, maintain_order=True)
    return tenths.agg(firms=pl.len(), pd=pl.mean("pd"), default_rate=pl.mean("failed"))
