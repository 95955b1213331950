"""The steps between two runs, added up in the ways that they are shown."""

import polars as pl
from polars import col

from sme_impact.schemas.analyses.movement import BORROWER, CLOSING, OPENING
from sme_impact.schemas.outputs.results import approaches_in
from sme_impact.transforms.exact import in_euros, millionths
from sme_impact.transforms.movement.steps import RWA
from sme_impact.transforms.slices import in_order

IS_END = col("step").is_in([OPENING, CLOSING])
NET = "total"  # In a waterfall, the step that stands for all the others.

_ENDS = pl.DataFrame({"step": [OPENING, CLOSING]})


def steps_by(ledger: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """For each key and approach: opening, the steps that moved anything, and closing."""
    ledger = ledger.filter(col("segment") != "out_of_scope")
    ends = ledger.select(*{*keys, "segment"}).unique().join(_ENDS, how="cross")
    sums = pl.concat([ledger, ends], how="diagonal").group_by(*keys, "step").agg(col(RWA).sum())
    moved = in_euros(sums.filter(pl.any_horizontal(IS_END, col(RWA) != 0)))
    steps = pl.concat(
        moved.select(*keys, approach=pl.lit(approach), step="step", rwa=f"rwa_{approach}")
        for approach in approaches_in(ledger.columns)
    )
    return in_order(steps, *keys, "approach", "step")


def added_up(movement: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """The stored table `movement` by fewer keys."""
    ledger = movement.with_columns(
        pl.when(approach=approach).then(millionths(col("rwa"))).alias(f"rwa_{approach}")
        for approach in approaches_in(movement["approach"])
    )
    return steps_by(ledger, *keys)


def side_by_side(steps: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """A column an approach, in cents that add up: it is the running total that is rounded."""
    chain = [*keys, "approach"]
    # The last step's running total is the closing figure, and must round the same way.
    last = pl.int_range(pl.len(), 0, -1) <= 2
    running = pl.when(last).then(col("rwa").last()).otherwise(col("rwa").cum_sum())
    shown = steps.with_columns(rwa=running.over(chain).round(2)).with_columns(
        rwa=pl.when(IS_END).then("rwa").otherwise(col("rwa").diff().over(chain).round(2))
    )
    return shown.pivot("approach", index=[*keys, "step"], values="rwa", maintain_order=True)


def waterfall(steps: pl.DataFrame) -> pl.DataFrame:
    """Each step that moved RWA, with the sum of those before it as its `start`; then NET."""
    rwa = col("rwa")
    moves = steps.filter(~IS_END).with_columns(start=rwa.cum_sum().over("approach") - rwa)
    nets = moves.group_by("approach").agg(rwa.sum(), step=pl.lit(NET))
    return in_order(pl.concat([moves.filter(rwa != 0), nets], how="diagonal"), "approach")


def movers(borrowers: pl.DataFrame) -> pl.DataFrame:
    """A row a borrower: its change under each approach, and its largest `step`."""
    return (
        borrowers.filter(~IS_END)
        .group_by(BORROWER, maintain_order=True)
        .agg(
            *(
                col("rwa").filter(approach=name).sum().alias(name)
                for name in approaches_in(borrowers["approach"])
            ),
            col("step").get(col("rwa").abs().arg_max()),
        )
    )
