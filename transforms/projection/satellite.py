"""From macro figures to each year's z, by a regression on a history of default rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtri

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import toml_key
from sme_impact.schemas.inputs.projection import WORST_Z, Objection, Scenario
from sme_impact.transforms.projection.losses import Array
from sme_impact.transforms.validation.spellings import speaks_of

FEWEST_YEARS = 10  # About one business cycle.


@dataclass(frozen=True)
class Fit:
    """Of G(rate), by least squares. The first of `slopes` and `errors` is the constant's."""

    history: pl.DataFrame  # Its macro figures.
    slopes: Array
    errors: Array
    mean: float
    variance: float
    explained: float  # The variance of the fitted values.

    @property
    def correlation(self) -> float:
        return self.explained / (1 + self.variance)

    def z(self, macro: Mapping[str, Sequence[float]]) -> list[float]:
        figures = np.array([macro[name] for name in self.history.columns])
        z = (self.slopes[0] + self.slopes[1:] @ figures - self.mean) / np.sqrt(self.explained)
        if abs(z).max() > WORST_Z:
            raise DataRefused(
                f"The macro figures give a z of {max(z, key=abs):.1f}, far beyond anything in the "
                "history. Give them in the history's units: both in percent, or both as fractions."
            )
        return list(map(float, z))

    def table(self) -> pl.DataFrame:
        terms = pl.Series([None, *self.history.columns], dtype=pl.String)
        return pl.DataFrame({"term": terms, "slope": self.slopes, "standard_error": self.errors})


def fitted(rates: pl.Series, macro: pl.DataFrame) -> Fit:
    years, terms = len(rates), macro.width + 1
    if years <= terms:
        raise DataRefused(
            f"The history has too few years: {years}, where a regression on these figures needs "
            f"at least {terms + 1}, and should have {FEWEST_YEARS}. Add years, or give z."
        )
    x, y = np.column_stack([np.ones(years), macro.to_numpy()]), ndtri(rates.to_numpy())
    slopes, _, rank, _ = np.linalg.lstsq(x, y)
    explained = float((x @ slopes).var())
    if rank < terms:
        raise DataRefused(
            "In the history, a macro figure never changes or follows from the others. "
            "Take it out of [macro]."
        )
    if explained < 1e-12:
        raise DataRefused("The history's default rates do not move with these figures. Give z.")
    residual = ((y - x @ slopes) ** 2).sum() / (years - terms)
    errors = np.sqrt(residual * (np.linalg.pinv(x) ** 2).sum(axis=1))
    return Fit(macro, slopes, errors, float(y.mean()), float(y.var()), explained)


def objections(fit: Fit, scenario: Scenario) -> Iterator[tuple[Objection, str]]:
    """Reasons not to trust it, each under the word by which a scenario accepts it."""
    if (years := fit.history.height) < FEWEST_YEARS:
        yield "few_years", f"It has {years} years, and a business cycle takes about {FEWEST_YEARS}."
    for past, slope in zip(fit.history, fit.slopes[1:], strict=True):
        name, direction = past.name, "higher" if slope > 0 else "lower"
        if direction != _worse_when(name, scenario):
            text = f"{name} has a slope of the wrong sign, {slope:+.4f}"
            yield "wrong_sign", f"{text}: it gives more defaults when it is {direction}."
        if 0 < np.abs((scenario.macro or {})[name]).max() < 0.03 * np.abs(past.to_numpy()).mean():
            yield "small_figures", f"{name} looks like fractions, where the history has percent."


def _worse_when(name: str, scenario: Scenario) -> str:
    known = [way for way in ("higher", "lower") if speaks_of(name, f"worse_when_{way}")]
    if name not in scenario.worse_when and len(known) != 1:
        raise DataRefused(
            f"The slope on {name} cannot be checked. Say which way is bad, under [worse_when] in "
            f'the scenario: {toml_key(name)} = "higher", or "lower".'
        )
    return scenario.worse_when.get(name) or known[0]


def with_factors(scenario: Scenario, fit: Fit) -> Scenario:
    """Each path's z, in place of its macro figures. It takes those that it lacks from [macro]."""
    macro = scenario.macro or {}
    by = {
        column: {
            value: path.model_copy(update={"z": fit.z(macro | path.macro)}) if path.macro else path
            for value, path in paths.items()
        }
        for column, paths in scenario.by.items()
    }
    return scenario.model_copy(update={"z": fit.z(macro), "by": by, "correlation": fit.correlation})
