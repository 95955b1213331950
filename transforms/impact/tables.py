"""From the sums at each point of a reform to its steps, and to what the banks have in all."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import CLOSING, OPENING, SCOPE
from sme_impact.schemas.outputs.results import ACTUAL, FLAGS, approaches_in
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.summaries.relevance import has_flag

_SCOPE_SOURCE = "Loans that only one of the two rule sets weighs."


def step_table(
    points: pl.DataFrame,
    keys: Sequence[str],
    ends: tuple[RuleSet, RuleSet],
    steps: Sequence[ReformStep],
    cost_of_capital: float | None,
) -> pl.DataFrame:
    """For each of `keys` and each approach: opening, each step, any change of scope, closing."""
    opening, closing = ends
    sums = add_up(points, [*keys, "point"])
    wide = pl.concat(
        sums.select(*keys, "point", "drawn", approach=pl.lit(name), rwa=f"rwa_{name}")
        for name in approaches_in(sums.columns)
    ).pivot("point", index=[*keys, "approach", "drawn"], values="rwa")
    ratios = {OPENING: opening.capital.ratio}
    ratios |= {step.name: step.in_sequence.capital.ratio for step in steps}
    ratios[CLOSING] = closing.capital.ratio

    def row(step: str, source: str, point: str, since: str | None, by_itself: str) -> pl.DataFrame:
        # Differences of whole millionths, so that the steps add up exactly.
        amounts = wide.select(
            *keys,
            "approach",
            "drawn",
            rwa=col(point) - (col(since) if since else 0),
            before=col(since) if since else col(point) * 0,
            rwa_alone=(col(by_itself) - col(OPENING) if by_itself in wide else None),
        )
        raised = ratios[point] - ratios[since or point]
        return in_euros(amounts.cast({"rwa_alone": pl.Int128})).with_columns(
            step=pl.lit(step),
            capital=ratios[point] * col("rwa") + raised * col("before"),
            source=pl.lit(source),
        )

    rows, last = [row(OPENING, opening.title or opening.name, OPENING, None, "")], OPENING
    for step in steps:
        rows.append(row(step.name, step.source, step.name, last, step.point_alone))
        last = step.name
    scope = row(SCOPE, _SCOPE_SOURCE, CLOSING, last, "").with_columns(rwa_alone="rwa")
    if (scope["rwa"] != 0).any():
        rows.append(scope)
    rows.append(row(CLOSING, closing.title or closing.name, CLOSING, None, ""))
    cost = pl.lit(cost_of_capital, pl.Float64) * col("capital")
    return in_order(pl.concat(rows), *keys, "approach").select(
        *keys,
        *("approach", "step", "rwa", "capital", "rwa_alone", "drawn"),
        basis_points=10_000 * ratio_or_null(cost, col("drawn")),
        source="source",
    )


def over_banks(impact: pl.DataFrame) -> pl.DataFrame:
    """A table of steps by bank, added up."""

    def total(amount: pl.Expr) -> pl.Expr:
        return pl.when(amount.count() > 0).then(amount.sum())

    cost = total(col("basis_points") * col("drawn"))
    return impact.group_by("approach", "step", maintain_order=True).agg(
        *(total(col(name)) for name in ("rwa", "capital", "rwa_alone", "drawn")),
        col("source").first(),
        basis_points=ratio_or_null(cost, col("drawn").sum()),
    )


def end_to_end(steps: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """For each of `keys`: capital at both ends, its change, and the step that moves it most."""

    def at(side: str, name: str = "capital") -> pl.Expr:
        return col(name).filter(col("step") == side).first()

    between = ~col("step").is_in([OPENING, CLOSING]) & (col("capital").abs() >= 0.005)
    return steps.group_by(keys, maintain_order=True).agg(
        opening=at(OPENING),
        closing=at(CLOSING),
        difference=at(CLOSING) - at(OPENING),
        change=ratio_or_null(at(CLOSING) - at(OPENING), at(OPENING)),
        basis_points=at(CLOSING, "basis_points") - at(OPENING, "basis_points"),
        driver=col("step").filter(between).sort_by(col("capital").filter(between).abs()).last(),
    )


def whole_banks(sides: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """From the ratios on either `side`: how total RWA, the ratio and the shortfall change."""
    sides = sides.with_columns(
        held=col("own_funds")
        - col("irb_shortfall").fill_null(0.0)
        + col("irb_excess").fill_null(0.0),
        short=(-col("overall_surplus")).clip(lower_bound=0),
    )

    def at(side: str, name: str) -> pl.Expr:
        return col(name).filter(col("side") == side).sum()

    parts = ("credit_rwa", "operational_rwa", "floor_rwa", "total_rwa")
    return sides.group_by(keys, maintain_order=True).agg(
        **{
            name: ratio_or_null(at(CLOSING, name) - at(OPENING, name), at(OPENING, "total_rwa"))
            for name in parts
        },
        ratio_before=ratio_or_null(at(OPENING, "held"), at(OPENING, "total_rwa")),
        ratio_after=ratio_or_null(at(CLOSING, "held"), at(CLOSING, "total_rwa")),
        short_before=at(OPENING, "short"),
        short_after=at(CLOSING, "short"),
    )


def flagged_shares(flags: pl.DataFrame) -> dict[str, float]:
    """The share of the portfolio's exposure that carries each flag, the largest first."""
    whole = flags["exposure"].sum()
    sums = {flag: flags.filter(has_flag(col("bits"), flag))["exposure"].sum() for flag in FLAGS}
    ranked = sorted(sums.items(), key=lambda each: -each[1])
    return {flag: float(exposure) / float(whole) for flag, exposure in ranked if exposure}


def _of_answer(steps: pl.DataFrame) -> pl.DataFrame:
    """Beside the approaches in use, the others are only what-ifs."""
    return steps.filter(approach=ACTUAL) if ACTUAL in steps["approach"] else steps


def moving_steps(steps: pl.DataFrame) -> set[str]:
    """Those that move the answer by a cent."""
    moves = _of_answer(steps).filter(col("capital").abs() >= 0.005)
    return set(moves["step"]) - {OPENING, CLOSING}


def unlike_sa(steps: pl.DataFrame) -> set[str]:
    """The approaches under which some loan has an IRB weight, from the steps over all banks."""
    ends = steps.filter(col("step").is_in([OPENING, CLOSING]))
    both = ends.join(ends.filter(approach="sa"), "step", suffix="_sa")
    return set(both.filter((col("rwa") - col("rwa_sa")).abs() >= 0.005)["approach"])


def uses_irb(steps: pl.DataFrame) -> bool:
    return not unlike_sa(steps).isdisjoint(_of_answer(steps)["approach"])
