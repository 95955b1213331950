"""A loan's tranches under one approach, and how its protections share it out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import EXPOSURE_CLASSES
from sme_impact.transforms.credit.calculation import NULL, Calculation, first_fit
from sme_impact.transforms.credit.links import TYPE

CLASS = pl.Enum(EXPOSURE_CLASSES)
NO_REASON = first_fit([], REASONS)

# A tranche has its `share` of the loan, `rw`, `exposure_class` and these. `loss` is a share of EAD.
_IRB_ONLY = dict.fromkeys(("pd", "lgd", "lgd_floor", "loss"), NULL)
_DUST = 1e-12


@dataclass(frozen=True)
class Split:
    """Row for row, `covered` goes with `calc.links` and `rest` with `calc.rows`.

    `covered` also has its `reason`, and whether it is `netted` off the EAD. `rest` also has the
    loan's `gross` EAD, and its `bare` weight: the one that it would have with no cover.
    """

    covered: pl.DataFrame
    rest: pl.DataFrame

    @classmethod
    def of(cls, calc: Calculation, covered: dict[str, pl.Expr], rest: dict[str, pl.Expr]) -> Self:
        left = 1 - calc.over_links(covered["share"])
        rest = rest | {"share": pl.when(left > _DUST).then(left).otherwise(0.0)}
        links = _IRB_ONLY | {"netted": pl.lit(False)} | covered
        return cls(calc.links.select_seq(**links), calc.rows.select_seq(**_IRB_ONLY | rest))

    def except_for(self, calc: Calculation, loans: pl.Expr, other: Self) -> Self:
        """This split, but `other` for some loans."""
        if not (rows := calc.where(loans)).any():
            return self
        links = rows.gather(calc.links["row"])
        return type(self)(
            pl.DataFrame(other.covered[c.name].zip_with(links, c) for c in self.covered),
            pl.DataFrame(other.rest[c.name].zip_with(rows, c) for c in self.rest),
        )


def first_reason(reasons: Mapping[str, pl.Expr], before: pl.Expr = NO_REASON) -> pl.Expr:
    """The reason that a link had `before`, or else the first of these that applies to it."""
    return pl.coalesce(before, first_fit([(rows, code) for code, rows in reasons.items()], REASONS))


def refuse(calc: Calculation, **reasons: pl.Expr) -> None:
    """Give each link that has no `reason` yet the first of these that applies to it."""
    calc.add_to_links(reason=first_reason(reasons, col("reason")))


def taken_before(links: pl.DataFrame, offered: pl.Expr, cost: pl.Expr) -> pl.Series:
    """For each link, the shares that its loan's lighter ones offer. Of equals, by type."""
    offers = links.select_seq(
        "row", offered=offered.fill_null(0.0), cost=cost, rank=TYPE.to_physical()
    )
    rows, shares = offers["row"].to_numpy(), offers["offered"].to_numpy()
    rivals = np.flatnonzero(shares > 0)
    rivals = rivals[np.bincount(rows[rivals])[rows[rivals]] > 1]
    order = pl.arg_sort_by("row", "cost", "rank", maintain_order=True)
    rivals = rivals[offers[rivals].select(order).to_series()]
    # Each loan's second links, then their third: a running sum that no other loan's bits enter.
    before, follows = np.zeros(len(rows)), np.append(np.diff(rows[rivals]) == 0, False)
    ahead = np.flatnonzero(follows & ~np.roll(follows, 1))
    while len(ahead):
        before[rivals[ahead + 1]] = before[rivals[ahead]] + shares[rivals[ahead]]
        ahead = ahead[follows[ahead + 1]] + 1
    return pl.Series(before)


def allocate(calc: Calculation, offered: pl.Expr, cost: pl.Expr) -> None:
    """Give each link with no `reason` its `tranche`: the lightest first, until the loan is full.

    The law fixes no order (CRR 193(5)). In this one, more cover never raises a loan's RWA.
    """
    calc.add_to_links(offered=pl.when(col("reason").is_null()).then(offered).fill_null(0.0))
    room = 1 - pl.lit(taken_before(calc.links, col("offered"), cost))
    taken = col("offered").clip(None, room)
    calc.add_to_links(tranche=pl.when(room > _DUST).then(taken).otherwise(0.0))
    refuse(calc, worthless=col("offered") == 0, not_needed=col("tranche") == 0)
