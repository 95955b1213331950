"""From the sums at each point of a reform to its steps, and to what the banks have in all."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import CLOSING, OPENING, SCHEME, SCOPE
from sme_impact.schemas.outputs.results import ACTUAL, FLAGS, approaches_in
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import HALF_A_CENT, add_up, in_euros, ratio_or_null
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.impact.tally import IN_FULL, SCHEME_ALONE, UNGUARANTEED
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.summaries.relevance import has_flag

IS_END = col("step").is_in([OPENING, CLOSING])
MOVES = ~IS_END & (col("capital").abs() >= HALF_A_CENT)

_SCOPE_SOURCE = "Loans that only one of the two rule sets weighs."
_SCHEME_SOURCE = "A state at 0% guarantees a share of each eligible loan."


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
    ratios |= dict.fromkeys((UNGUARANTEED, CLOSING), closing.capital.ratio)

    def row(step: str, source: str, point: str, since: str | None, by_itself: str) -> pl.DataFrame:
        # Differences of whole millionths, so that the steps add up exactly.
        amounts = wide.select(
            *keys,
            "approach",
            "drawn",
            rwa=col(point) - (col(since) if since else 0),
            before=col(since) if since else col(point) * 0,
            rwa_alone=(col(by_itself) - col(OPENING) if by_itself in wide else None),
            in_full=col(IN_FULL[step]) if step in IN_FULL else None,
        )
        raised = ratios[point] - ratios[since or point]
        return in_euros(
            amounts.cast(dict.fromkeys(("rwa_alone", "in_full"), pl.Int128))
        ).with_columns(
            in_full=ratios[point] * col("in_full"),
            step=pl.lit(step),
            capital=ratios[point] * col("rwa") + raised * col("before"),
            source=pl.lit(source),
        )

    rows, last = [row(OPENING, opening.title or opening.name, OPENING, None, "")], OPENING
    for step in steps:
        rows.append(row(step.name, step.source, step.name, last, step.point_alone))
        last = step.name
    reformed = UNGUARANTEED if UNGUARANTEED in wide else CLOSING
    scope = row(SCOPE, _SCOPE_SOURCE, reformed, last, "").with_columns(rwa_alone="rwa")
    if (scope["rwa"] != 0).any():
        rows.append(scope)
    if reformed != CLOSING:
        rows.append(row(SCHEME, _SCHEME_SOURCE, CLOSING, reformed, SCHEME_ALONE))
    rows.append(row(CLOSING, closing.title or closing.name, CLOSING, None, ""))
    cost = pl.lit(cost_of_capital, pl.Float64) * col("capital")
    return in_order(pl.concat(rows), *keys, "approach").select(
        *keys,
        *("approach", "step", "rwa", "capital", "rwa_alone", "drawn"),
        basis_points=10_000 * ratio_or_null(cost, col("drawn")),
        source="source",
        capital_in_full="in_full",
    )


def over_banks(impact: pl.DataFrame) -> pl.DataFrame:
    """A table of steps by bank, added up."""

    def total(amount: pl.Expr) -> pl.Expr:
        return pl.when(amount.count() > 0).then(amount.sum())

    cost = total(col("basis_points") * col("drawn"))
    return impact.group_by("approach", "step", maintain_order=True).agg(
        *(total(col(name)) for name in ("rwa", "capital", "rwa_alone", "drawn", "capital_in_full")),
        col("source").first(),
        basis_points=ratio_or_null(cost, col("drawn").sum()),
    )


def end_to_end(steps: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """For each of `keys`: capital at both ends, its change, and the step that moves it most."""

    def at(side: str, name: str = "capital") -> pl.Expr:
        return col(name).filter(col("step") == side).first()

    in_full = at(CLOSING, "capital_in_full") - at(OPENING, "capital_in_full")
    return steps.group_by(keys, maintain_order=True).agg(
        opening=at(OPENING),
        closing=at(CLOSING),
        difference=at(CLOSING) - at(OPENING),
        change=ratio_or_null(at(CLOSING) - at(OPENING), at(OPENING)),
        difference_in_full=in_full,
        change_in_full=ratio_or_null(in_full, at(OPENING, "capital_in_full")),
        basis_points=at(CLOSING, "basis_points") - at(OPENING, "basis_points"),
        driver=col("step").filter(MOVES).sort_by(col("capital").filter(MOVES).abs()).last(),
    )


def whole_banks(sides: pl.DataFrame, years: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """How total RWA, the ratio and the shortfall change: at once, and by the last of any `years`.

    What is `needed` is the ratio at which the tightest tier would just meet its requirement.
    """
    final = years.filter(col("year") == col("year").max()).with_columns(side=pl.lit("final"))
    sides = pl.concat([sides, final], how="diagonal").with_columns(
        held=col("own_funds")
        - col("irb_shortfall").fill_null(0.0)
        + col("irb_excess").fill_null(0.0),
        short=(-col("overall_surplus")).clip(lower_bound=0),
    )

    def at(side: str, name: str) -> pl.Expr:
        return col(name).filter(col("side") == side).sum()

    def rise(side: str, name: str) -> pl.Expr:
        return ratio_or_null(at(side, name) - at(OPENING, name), at(OPENING, "total_rwa"))

    figures = {
        n: rise(CLOSING, n)
        for n in ("credit_rwa", "market_rwa", "operational_rwa", "floor_rwa", "total_rwa")
    }
    for when, side in {
        "before": OPENING,
        "after": CLOSING,
        "in_full": "final" if final.height else CLOSING,
    }.items():
        held, total = at(side, "held"), at(side, "total_rwa")
        figures[f"rwa_{when}"] = rise(side, "total_rwa")
        figures[f"ratio_{when}"] = ratio_or_null(held, total)
        figures[f"needed_{when}"] = ratio_or_null(held - at(side, "overall_surplus"), total)
        figures[f"short_{when}"] = at(side, "short")
    return sides.group_by(keys, maintain_order=True).agg(**figures)


def flagged_shares(flags: pl.DataFrame) -> dict[str, float]:
    """The share of the portfolio's exposure that carries each flag, the largest first."""
    whole = flags["exposure"].sum()
    sums = {flag: flags.filter(has_flag(col("bits"), flag))["exposure"].sum() for flag in FLAGS}
    ranked = sorted(sums.items(), key=lambda each: -each[1])
    return {flag: float(exposure) / float(whole) for flag, exposure in ranked if exposure}


def in_transition(steps: pl.DataFrame) -> bool:
    """Whether the answer would differ once transitions are over."""
    gap = (col("capital") - col("capital_in_full")).abs()
    return _of_answer(steps).filter(gap >= HALF_A_CENT).height > 0


def _of_answer(steps: pl.DataFrame) -> pl.DataFrame:
    """Beside the approaches in use, the others are only what-ifs."""
    return steps.filter(approach=ACTUAL) if ACTUAL in steps["approach"] else steps


def moving_steps(steps: pl.DataFrame) -> set[str]:
    """Those that move the answer by a cent."""
    return set(_of_answer(steps).filter(MOVES)["step"])


def unlike_sa(steps: pl.DataFrame) -> set[str]:
    """The approaches under which some loan has an IRB weight, from the steps over all banks."""
    ends = steps.filter(IS_END)
    both = ends.join(ends.filter(approach="sa"), "step", suffix="_sa")
    return set(both.filter((col("rwa") - col("rwa_sa")).abs() >= HALF_A_CENT)["approach"])


def uses_irb(steps: pl.DataFrame) -> bool:
    return not unlike_sa(steps).isdisjoint(_of_answer(steps)["approach"])
