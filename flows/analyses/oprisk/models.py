"""The loss distribution; ruin, and the capital against it; and the price of cover.

Polars and SciPy are slow to import, so --help goes without them.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.reports.analyses.models import show_figures, show_losses
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option

_LOADING = Option("Income is (1 + RHO) × the expected loss.", "RHO")
_CAPITAL = Option("Capital at the start, in the unit of --scale.", "U")

Alpha = Annotated[float, Option("A loss exceeds x with chance (K / (K + x))^A.", "A")]
Scale = Annotated[float, Option("The scale of a loss, in any unit of money.", "K")]
Rate = Annotated[float, Option("The mean number of losses a year.", "L")]
Loading = Annotated[float, _LOADING]
Probability = Annotated[float, Option("The target chance of ruin, as 0.001.", "P")]
Horizon = Annotated[float | None, Option("Count ruin within T years. Default: ever.", "T")]
Seed = Annotated[int, Option("The simulation's seed.", "N", min=0)]
Threshold = Annotated[
    float | None, Option("Model losses from H up. Default: the smallest own loss.", "H")
]
Years = Annotated[
    float | None, Option("Years of collection. Default: those that the dates span.", "N")
]
Severity = Annotated[
    Literal["lognormal", "pareto"] | None,
    Option("The distribution of sizes. Default: the likelier."),
]
Revenue = Annotated[float | None, Option("Your annual revenue, to scale external losses to.", "X")]


@analysis("The loss distribution", show=show_losses)
def oprisk_losses(
    file: Annotated[Path | str, Option("One row a loss.", "FILE")],
    *,
    threshold: Threshold = None,
    years: Years = None,
    severity: Severity = None,
    revenue: Revenue = None,
    amount: Annotated[str | None, Option("The column of amounts.", "HEADER")] = None,
    date: Annotated[str | None, Option("The column of dates.", "HEADER")] = None,
    layout: Annotated[
        Path | str | None, Option("How to read the file, as for a register.", "FILE")
    ] = None,
    seed: Seed = 0,
) -> Outcome:
    """Fit a loss history; give the expected loss and the 99.9% annual quantile."""
    from sme_impact.flows.analyses.oprisk.losses import fit_losses, model_notes
    from sme_impact.transforms.oprisk.loss_model import loss_model

    headers = {name: header for name, header in (("amount", amount), ("date", date)) if header}
    read_as = Path(layout) if layout else None
    parts, notes = fit_losses(
        Path(file), read_as, headers, threshold, years, severity, revenue, seed
    )
    model = loss_model(parts)
    return Outcome(model.drop("scenario"), about={"notes": [*notes, *model_notes(model)]})


@analysis("Ruin", show=show_figures)
def oprisk_ruin(
    *,
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    capital: Annotated[float, _CAPITAL],
    horizon: Horizon = None,
    seed: Seed = 0,
) -> Outcome:
    """The chance that losses exhaust the capital, ever or within a horizon."""
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    row: dict[str, Any] = {"ruin_probability": model.probability(capital)}
    if horizon is not None:
        row["ruin_ever"] = model.ever(capital).value
    return _one_row(row | {"asymptote": model.asymptote(capital)}, horizon)


@analysis("Capital against ruin", show=show_figures)
def oprisk_capital(
    *,
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    probability: Probability,
    horizon: Horizon = None,
    seed: Seed = 0,
) -> Outcome:
    """The least capital that holds the chance of ruin to a target."""
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    row: dict[str, Any] = {"capital": model.capital(probability)}
    if horizon is None:
        row["asymptote"] = model.asymptotic_capital(probability)
    return _one_row(row, horizon)


@analysis("Reinsurance", show=show_figures)
def oprisk_reinsurance(
    *,
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    retained: Annotated[
        float, Option("The chance of ruin on your own capital, without cover.", "Q")
    ],
    probability: Probability,
    horizon: Horizon = None,
    interest: Annotated[
        float | None, Option("The continuous interest rate, as 0.05, for a premium by year.", "R")
    ] = None,
    seed: Seed = 0,
) -> Outcome:
    """The premium for cover that lowers the chance of ruin from Q to P."""
    from sme_impact.transforms.oprisk import pricing
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    row = pricing.reinsurance(model, retained, probability)
    if interest is not None:
        row["annual_premium"] = pricing.annual_premium(row["premium"].value, interest, horizon)
    return _one_row(row, horizon)


@analysis("A bond on operational losses", show=show_figures)
def oprisk_bond(
    *,
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    horizon: Annotated[float, Option("The bond's life, in years.", "T")],
    interest: Annotated[float, Option("The continuous interest rate, as 0.05.", "R")],
    threshold: Annotated[
        float | None, Option("Op Bond: lost if any one loss exceeds S.", "S")
    ] = None,
    capital: Annotated[float | None, _CAPITAL] = None,
    loading: Annotated[float | None, _LOADING] = None,
    seed: Seed = 0,
) -> Outcome:
    """Price a bond that is lost on one large loss (--threshold) or ruin (--capital, --loading)."""
    from sme_impact.transforms.oprisk import pricing
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    stream = Losses(alpha, scale, rate)
    if threshold is not None and capital is None and loading is None:
        return _one_row(pricing.op_bond(stream, threshold, horizon, interest), horizon)
    if threshold is None and capital is not None and loading is not None:
        ruined = Ruin(stream, loading, horizon, seed).probability(capital)
        return _one_row(pricing.ruin_bond(ruined, horizon, interest), horizon)
    raise UsageError(
        "Say what triggers the bond: either --threshold alone, for an Op Bond, "
        "or both --capital and --loading, for a ruin-linked bond."
    )


def _one_row(figures: Mapping[str, Any], horizon: float | None) -> Outcome:
    """An estimate is followed by its error. Only those within a horizon are simulated."""
    import polars as pl

    row, notes = {}, []
    for name, figure in figures.items():
        if not isinstance(figure, tuple):
            row[name] = figure
            continue
        value, error = figure
        row |= {name: value, "numerical_error" if horizon is None else "standard_error": error}
        if error > value / 10:
            notes.append(Note(f"{name} is rough: {value:.3g}, with an error of {error:.2g}"))
    return Outcome(pl.DataFrame(row), about={"notes": notes})
