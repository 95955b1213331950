"""The loans that can still default, each in its group, and cut where a guarantor bears a part."""

import polars as pl
from polars import col

from sme_impact.schemas.analyses.concentration import GROUP
from sme_impact.schemas.inputs.protections import GUARANTEE, LOAN
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.facts import MANY_BORROWERS
from sme_impact.transforms.credit.irb.formulas import conditional_pd, falling_correlation
from sme_impact.transforms.exact import sum_by
from sme_impact.transforms.parties import KIND, PARTY

AT_BANK = ("bank_id", *GROUP)

# What these functions read of `results`.
READ = [*LOAN, "borrower_id", "group_used", "pool_class", "borrower_count", "segment"]
READ += ["in_default", "exposure", "pd_used", "correlation", "supporting_factor"]
READ += [f"{name}_irb_a" for name in ("ead", "lgd", "rw", "maturity_adjustment")]

NO_WEIGHT, NO_PD = "out of the rules' scope", "with no PD"


def why_left_out(*, needs_pd: bool) -> pl.Expr:
    """The first reason that applies to a loan. Null if it counts."""
    reasons = {
        NO_WEIGHT: col("segment") == "out_of_scope",
        "with no borrower": col("segment") == "other_items",
        "in default": col("in_default"),
        NO_PD: col("pd_used").is_null() & needs_pd,
    }
    return pl.coalesce(pl.when(rows).then(pl.lit(why)) for why, rows in reasons.items())


def in_groups(results: pl.DataFrame) -> pl.DataFrame:
    """Add GROUP, and the equal `borrowers` that it stands for: endless in a pool with no count."""
    kind, code = PARTY.values()
    count = col("borrower_count").cast(pl.Float64).fill_null(float("inf"))
    return results.with_columns(
        group_kind=pl.when(MANY_BORROWERS).then(pl.lit("pool", KIND)).otherwise(kind),
        group_id=pl.when(MANY_BORROWERS).then("exposure_id").otherwise(code),
        borrowers=pl.when(MANY_BORROWERS).then(count.clip(lower_bound=1)).otherwise(1.0),
    )


def tally_left_out(results: pl.DataFrame, reason: pl.Expr) -> pl.DataFrame:
    """Exact sums by bank and `reason`, which is null for the loans that count."""
    rows = results.with_columns(reason=reason)
    return sum_by(rows, ["bank_id", "reason"], {"exposure": col("exposure")})


def guaranteed_tranches(tranches: pl.DataFrame, protections: pl.DataFrame) -> pl.DataFrame:
    """The IRB-A tranches of each loan that a guarantor bears a part of."""
    link = [*LOAN, "protection_id"]
    guarantees = protections.filter(type=GUARANTEE).select(*link, guaranteed=True)
    return (
        tranches.filter(approach="irb_a")
        .join(guarantees, link, "left")
        .filter(col("guaranteed").any().over(*LOAN))
        .select(*link, "share", "pd", "lgd", "ead", "rw", col("guaranteed").fill_null(False))
    )


def performing(
    results: pl.DataFrame, tranches: pl.DataFrame | None, rules: RuleSet
) -> pl.DataFrame:
    """A row for each of the loans that count, or for each of its `guaranteed_tranches`.

    Each has its `share` of the loan, `ead`, `pd`, `correlation`, the `loss` that its default costs,
    and `irb_capital`: without expected loss, scaling or supporting factor. As in IRB, a guaranteed
    part has its guarantor's figures. If that has no PD and weighs 0%, the part is `outside_irb` and
    loses nothing, like a loan with no PD. If it weighs more, the part is `unrelieved`: it keeps its
    borrower's figures.
    """
    irb, curve = rules.figure("irb"), rules.figure("correlation")
    whole = {
        "protection_id": pl.lit(None, pl.String),
        "share": pl.lit(1.0),
        "guaranteed": pl.lit(False),
        "pd": col("pd_used"),
        **{name: col(f"{name}_irb_a") for name in ("lgd", "ead", "rw")},
    }
    loans = in_groups(results)
    rows = loans.with_columns(**whole)
    if tranches is not None:
        cut = loans.join(tranches, list(LOAN)).select(rows.columns)
        rows = pl.concat([rows.join(tranches, list(LOAN), "anti"), cut])
    unrelieved = col("guaranteed") & col("pd").is_null() & (col("rw") > 0)
    rows = rows.with_columns(unrelieved=unrelieved & col("pd_used").is_not_null())
    rows = rows.with_columns(
        pl.when("unrelieved").then(whole[name]).otherwise(name).alias(name)
        for name in ("guaranteed", "pd", "lgd")
    )

    pd, loss = col("pd").fill_null(0.0), (col("ead") * col("lgd")).fill_null(0.0)
    of_guarantor = falling_correlation(
        pd, curve.corporate_min, curve.corporate_max, curve.corporate_decay
    )
    retail = col("maturity_adjustment_irb_a").is_null() & ~col("guaranteed")
    el_in_capital = irb.covers_el * (1 - retail * irb.retail_el_offset) * pd * loss
    plain = col("ead") * col("rw") / (12.5 * irb.scaling * col("supporting_factor"))
    capital, outside = plain - el_in_capital, col("lgd").is_null()
    if rows["unrelieved"].any():  # No table holds the weight that such a part would have.
        worst = pl.lit(conditional_pd(rows["pd"], rows["correlation"], irb.confidence))
        own = loss * (worst - pd) * col("maturity_adjustment_irb_a").fill_null(1.0)
        capital = pl.when("unrelieved").then(own).otherwise(capital)
    return rows.with_columns(
        pd=pd,
        loss=loss,
        correlation=pl.when("guaranteed").then(of_guarantor).otherwise("correlation"),
        irb_capital=pl.when(outside).then(0.0).otherwise(capital).clip(lower_bound=0),
        outside_irb=outside,
    )


def members(results: pl.DataFrame) -> pl.DataFrame:
    """Each borrower that is in a group, at each bank."""
    return results.select("bank_id", "borrower_id", "group_used").drop_nulls().unique()
