"""Split each loan under each approach, and add its tranches up again."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.cover import LACKING
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit.calculation import Calculation, ratio
from sme_impact.transforms.credit.irb.formulas import IN_IRB, IRB_APPROACHES
from sme_impact.transforms.credit.irb.inputs import MODELLED, OWN_ESTIMATES
from sme_impact.transforms.credit.links import COUNTS, GUARANTEED, IS_PROPERTY
from sme_impact.transforms.mitigation.irb import split_irb
from sme_impact.transforms.mitigation.providers import Weigh, add_providers
from sme_impact.transforms.mitigation.standardised import split_basel1, split_standardised
from sme_impact.transforms.mitigation.tranches import Split
from sme_impact.transforms.mitigation.values import add_values


def add_cover(calc: Calculation, weigh: Weigh) -> dict[str, Split]:
    """Lower the figures of the loans that more than property covers. Gives all the tranches."""
    calc.add(guaranteed=calc.any_link(GUARANTEED & COUNTS))
    if calc.links.is_empty():
        return {}
    add_providers(calc, weigh)
    add_values(calc)
    sa, irb = calc.rules.sa, calc.rules.irb
    splits = {"basel1": split_basel1(calc)}
    splits["sa"] = split_standardised(calc, sa) if sa else splits["basel1"]
    for approach in APPROACHES[1:]:
        splits[approach] = splits["sa"]
        if irb:
            modelled = split_irb(calc, irb, approach)
            splits[approach] = modelled.except_for(calc, ~IN_IRB, splits["sa"])
    for approach, split in splits.items():
        _add_up(calc, approach, split)
    lacking = (pl.lit(splits[name].covered["reason"].is_in(list(LACKING))) for name in APPROACHES)
    calc.flag("protection_incomplete", calc.any_link(pl.any_horizontal(lacking)))
    if irb:
        raised = OWN_ESTIMATES & (col("lgd_irb_a") > col("lgd_given"))
        calc.flags["lgd_floored"] = calc.where(raised)
    return splits


def _add_up(calc: Calculation, approach: str, split: Split) -> None:
    covered, rest = ({c.name: pl.lit(c) for c in frame} for frame in (split.covered, split.rest))

    def mean(name: str) -> pl.Expr:
        return calc.over_links(covered["share"] * covered[name]) + rest["share"] * rest[name]

    share, gross, weight = covered["share"], rest["gross"], mean("rw")
    kept = rest["share"] + calc.over_links(pl.when(~covered["netted"]).then(share))
    netted = calc.any_link(covered["netted"] & (share > 0))
    figures = {
        "ead": pl.when(netted).then(gross * kept).otherwise(gross),
        "rw": pl.when(kept > 0).then(ratio(weight, kept)).otherwise(rest["rw"]),
        "rwa": gross * weight,
    }
    if calc.rules.irb and approach in IRB_APPROACHES:
        lgd = pl.when(MODELLED).then(f"covered_lgd_{approach}")
        figures |= {"el": gross * mean("loss"), "lgd": lgd}
    changed = calc.any_link(~IS_PROPERTY & (share > 0))
    for name, value in figures.items():
        figures[name] = pl.when(changed).then(value).otherwise(f"{name}_{approach}")
    calc.add_under(approach, **figures)
