"""What shocks did: the figures before and after, and the exposure that they could not move."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.scenario import Scenario
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.facts import DEBT, POOL, SLOTTED
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.stress.defaults import spared_state
from sme_impact.transforms.stress.losses import FAILED
from sme_impact.transforms.stress.shocks import IN_SLICE

LOSES_COVER = "has a protection that is cut or withdrawn"


def side_by_side(
    before: pl.DataFrame,
    after: pl.DataFrame,
    keys: Sequence[str],
    figures: Sequence[str],
    rules: RuleSet,
) -> pl.DataFrame:
    """Two tables by `keys` and approach, with `_before` and `_after` behind each figure.

    The `loss` comes first.
    """
    on = [*keys, "approach"]
    old = before.select(*on, col(figures).name.suffix("_before"))
    new = after.select(*on, "loss", col(figures).name.suffix("_after"))
    both = old.join(new, on, "full", coalesce=True, nulls_equal=True)
    columns = ["loss", *(f"{name}_{when}" for name in figures for when in ("before", "after"))]
    if "segment" in keys:  # A shock can fill a segment, or empty it.
        has_el = (col("approach") != "sa") & (rules.irb is not None)
        both = both.filter((col("segment") != "out_of_scope") | (col("loss") > 0)).with_columns(
            col(name).fill_null(pl.when(has_el | (not name.startswith("el_"))).then(0.0))
            for name in columns
        )
    return in_order(both, *on).select(*on, *columns)


def reach(scenario: Scenario, rules: RuleSet) -> dict[str, pl.Expr]:
    """For shocked and weighed rows: a sentence about an amount, and each row's part of it."""
    was_retail = col("segment_before") == "retail"
    cases = {
        "is in the slice": IN_SLICE & bool(scenario.where),
        "is out of the rule set's scope, and has no weight to shock": IN_SLICE & ~col("in_scope"),
        "goes into default": FAILED,
        "leaves the retail segment": was_retail & (col("segment") != "retail"),
    }
    hit = IN_SLICE & col("in_scope")
    if scenario.moves_pd or scenario.lgd_add:
        fixed = hit & (~DEBT | SLOTTED) & ~FAILED
        cases["is slotted, or is no debt, so keeps its IRB weight"] = fixed
        hit &= DEBT
    if scenario.default_largest or scenario.drawdown:
        cases["is in pools, which keep their class and have no largest borrower"] = hit & POOL
    if scenario.default_largest:
        states = IN_SLICE & spared_state(scenario.where) & ~col("in_default")
        cases["is owed by states, which are not among the largest borrowers"] = states
    if scenario.drawdown:
        cases["has an unknown undrawn amount, so draws nothing"] = hit & col("assumed_undrawn")
    if scenario.collateral_cut or scenario.withdraw_guarantees:
        cases[LOSES_COVER] = hit & col("cover_cut")
    weakened = hit if scenario.moves_pd else FAILED
    cases["has a guarantor, whose rating and PD are not shocked"] = weakened & col("guaranteed")
    cases |= {text: hit & ~FAILED & rows for text, rows in _of_estimates(scenario).items()}
    if rules.irb:
        # A run with no approaches shows every loan under IRB.
        modelled = hit & col("modelled") & col("approach_used").ne_missing("sa")
        cases |= {text: modelled & rows for text, rows in _under_irb(scenario).items()}
    return {text: pl.when(rows).then("exposure_before") for text, rows in cases.items()}


def _of_estimates(scenario: Scenario) -> dict[str, pl.Expr]:
    cases = {}
    if scenario.moves_pd or scenario.lgd_add:
        cases["has no PD, so no expected loss to shock"] = col("pd_given").is_null()
    if scenario.downgrade:
        marks = {
            "stopped": "stops at the worst performing grade",
            "missed_sa": "is unrated, so the downgrade leaves its SA weight",
            "scaled_pd": "has its own PD, raised in step with its grade's",
            "missed_pd": "keeps its own PD, which is 0 or has no grade's PD to follow",
        }
        cases |= {text: col(f"downgrade_{mark}") for mark, text in marks.items()}
    if scenario.downturn:
        cases["gets a lower PD: most years are better than the mean"] = col("downturn_lowered")
    return cases


def _under_irb(scenario: Scenario) -> dict[str, pl.Expr]:
    cases = {}
    if scenario.moves_pd:
        cases["stays on the PD floor"] = col("pd_given") < col("pd_used")
    if scenario.collateral_cut:
        own = col("cover_cut") & pl.coalesce("lgd", "effective_lgd").is_not_null() & ~FAILED
        cases["keeps its own LGD in its IRB weight, though its collateral is cut"] = own
    if scenario.lgd_add:
        foundation = ~col("irb_retail") & col("approach_used").ne_missing("irb_a")
        cases |= {
            "has no own LGD, so the rule set's assumption is raised": col("lgd_assumed"),
            "keeps the supervisory LGD under IRB-F": foundation,
            "is barred from IRB-A, so keeps the supervisory LGD there too": col("irb_a_barred"),
            "stays on an LGD floor": col("lgd_given") < col("own_lgd"),
        }
    return cases
