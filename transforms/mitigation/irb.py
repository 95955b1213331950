"""Cover under IRB. Collateral lowers the supervisory LGD, or else the floor on the bank's own.

A guaranteed tranche takes its guarantor's weight.
"""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import OTHER
from sme_impact.schemas.rules.irb import Irb
from sme_impact.transforms.credit.calculation import NULL, Calculation, ratio
from sme_impact.transforms.credit.facts import DEFAULTED, SUBORDINATED
from sme_impact.transforms.credit.irb.formulas import (
    IRB_APPROACHES,
    TABLED,
    diluted,
    weight_and_loss,
)
from sme_impact.transforms.credit.irb.inputs import (
    EFFECTIVE,
    FLOOR_FACTOR,
    FLOOR_VARIES,
    RENT_DEPENDENT,
    physical_claim,
)
from sme_impact.transforms.credit.links import ALLOCATED, GUARANTEED, IS_PROPERTY, TYPE, cover_share
from sme_impact.transforms.exact import at_most
from sme_impact.transforms.mitigation import values
from sme_impact.transforms.mitigation.providers import may_guarantee
from sme_impact.transforms.mitigation.tranches import Split, allocate, refuse, taken_before
from sme_impact.transforms.mitigation.values import ADJUSTED, IS_FINANCIAL

_GOODS = TYPE.eq("other_physical")
# Each kind of collateral, by the word in its keys.
_KINDS = {"secured": IS_PROPERTY, "receivables": TYPE.eq("receivables"), "physical": _GOODS}

_OWN = col("own")  # The loan rests on the bank's own LGD.
_USABLE = col("reason").is_null()
_TRANCHE = col("tranche")
# What `weight_and_loss` reads, and what else a link needs of its loan.
_OF_LOAN = ["wcdr", "el_deducted", "pd_used", "by_formula", "scaling", "supporting_factor"]
_OF_LOAN += ["in_default", "own", "bare_lgd", "lgd_given", "unsecured_floor", "lgd_add_on"]
_OF_LOAN += ["table_weight", "table_loss", "dilution_weight", "dilution_loss", "floor_factor"]
_OF_LOAN += ["effective_lgd"]


def split_irb(calc: Calculation, irb: Irb, approach: str) -> Split:
    calc.add(own=IRB_APPROACHES[approach][1])
    bare = _floored(col("unsecured_floor"))
    calc.add(bare_lgd=pl.when(_OWN).then(bare).otherwise("unsecured_lgd"))
    names = (*_OF_LOAN, f"maturity_adjustment_{approach}", f"elbe_{approach}")
    calc.add_to_links(**calc.rows.select(names)[calc.links["row"]].to_dict())
    _add_collateral(calc)
    _add_guarantors(calc, approach)
    _add_offers(calc, irb, approach)
    allocate(calc, col("offered"), col("cost"))
    return _split(calc, approach)


def _floored(floor: pl.Expr) -> pl.Expr:
    return pl.max_horizontal("lgd_given", floor) + col("lgd_add_on").fill_null(0.0)


def _cost(weight: pl.Expr, loss: pl.Expr) -> pl.Expr:
    """A default may weigh nothing, so its cover is judged on expected loss too."""
    return weight + pl.when(DEFAULTED).then(12.5 * loss).fill_null(0.0)


def _cost_at(approach: str, lgd: pl.Expr) -> pl.Expr:
    return _cost(*weight_and_loss(approach, lgd)[1:])


def _add_collateral(calc: Calculation) -> None:
    """Each item's LGD, or its floor on an own LGD. CRR 230; CRR3 161(4)."""

    def figure(key: str) -> pl.Expr:
        return pl.lit(calc.rules.figure(key), pl.Float64)

    junior = calc.of_loan(SUBORDINATED)
    lgd = pl.when(IS_FINANCIAL).then(0.0).otherwise(NULL)
    floor = pl.when(IS_FINANCIAL).then(figure("lgd_floor.financial")).otherwise(NULL)
    for word, rows in _KINDS.items():
        senior, subordinated = figure(f"irb.lgd_{word}"), figure(f"irb.lgd_{word}_subordinated")
        lgd = pl.when(rows & junior).then(subordinated).when(rows).then(senior).otherwise(lgd)
        floor = pl.when(rows).then(figure(f"lgd_floor.{word}")).otherwise(floor)
    # A public body's unsecured floor is the lower.
    floor = (floor * FLOOR_FACTOR).clip(upper_bound=col("unsecured_floor"))
    calc.add_to_links(floor=pl.when(_OWN & calc.of_loan(FLOOR_VARIES)).then(floor))
    lgd = lgd.clip(upper_bound=col("bare_lgd"))  # So is a covered bond's unsecured LGD.
    calc.add_to_links(lgd=pl.when(_OWN).then(_floored(col("floor"))).otherwise(lgd))


def _add_guarantors(calc: Calculation, approach: str) -> None:
    """With a PD, the guarantor's IRB weight. With none, its SA weight and no loss. CRR3 235a."""
    pd, lgd = col("guarantor_pd"), col("guarantor_lgd")
    weight = pl.when(lgd.is_not_null()).then(f"guarantor_rw_{approach}").otherwise("provider_sa")
    calc.add_to_links(
        guarantor_rw=diluted(weight, "weight") * col("supporting_factor"),
        guarantor_loss=diluted((pd * lgd).fill_null(0.0), "loss"),
    )


def _add_offers(calc: Calculation, irb: Irb, approach: str) -> None:
    """What each link `offered`, at what `cost`; or the `reason` why it earns nothing."""
    share = cover_share(calc, ADJUSTED, values.claim(calc, f"ead_{approach}"))
    guarantee = _cost(col("guarantor_rw"), col("guarantor_loss"))
    calc.add_to_links(
        offered=pl.when(GUARANTEED | IS_FINANCIAL).then(share).otherwise(f"share_{approach}"),
        cost=pl.when(GUARANTEED).then(guarantee).otherwise(_cost_at(approach, col("lgd"))),
        reason=col("fault"),
    )
    _, weight, loss = weight_and_loss(approach, col("bare_lgd"))
    # Cover may raise neither the weight nor the expected loss. CRR 193(1).
    heavier = (col("cost") >= _cost(weight, loss)) | (col("guarantor_loss") > loss.fill_null(0.0))
    reasons = values.comprehensive_faults()
    reasons["ineligible"] |= TYPE.eq(OTHER) | (~GUARANTEED & col("lgd").is_null())
    weighable = may_guarantee(calc, in_irb=True) & col("guarantor_rw").is_not_null()
    reasons["ineligible_provider"] |= GUARANTEED & ~weighable
    refuse(
        calc,
        no_lgd=~GUARANTEED & TABLED,
        **reasons,
        rent_dependent=RENT_DEPENDENT,
        in_own_lgd=~GUARANTEED & (EFFECTIVE | (_OWN & col("floor").is_null())),
        not_lighter=GUARANTEED & heavier,
    )
    if irb.min_cover:
        _test_the_pool(calc, irb, approach)
    _spare_what_the_floor_allows(calc, approach)


def _test_the_pool(calc: Calculation, irb: Irb, approach: str) -> None:
    """Property and goods together must reach a share of what other cover leaves. CRR 230(1)."""
    pooled = IS_PROPERTY | _GOODS
    left = 1 - calc.over_links(pl.when(_USABLE & ~pooled).then("offered"))
    value = calc.over_links(pl.when(_USABLE & pooled).then(ALLOCATED))
    enough = at_most(irb.min_cover * left * physical_claim(irb, approach), value)
    refuse(calc, too_thin=pooled & ~calc.of_loan(enough))


def _spare_what_the_floor_allows(calc: Calculation, approach: str) -> None:
    """Keep a guarantor off the share of a loan that collateral holds at the bank's own LGD.

    The floor is a mean over the tranches, so a little collateral spares more than its own share.
    """
    own = pl.max_horizontal("lgd_given", pl.when(~col("by_formula")).then(f"elbe_{approach}"))
    dearer = GUARANTEED & _USABLE & _OWN & (col("cost") >= _cost_at(approach, own))
    if not calc.links.select(dearer.any()).item():
        return
    spared = pl.lit(1.0)
    for level in (col("unsecured_floor"), *map(pl.lit, calc.links["floor"].drop_nulls().unique())):
        below = pl.when(_USABLE).then(col("offered") * (level - col("floor")).clip(lower_bound=0))
        reach = pl.when(level > own).then(ratio(calc.over_links(below), level - own))
        spared = pl.min_horizontal(spared, reach)
    earlier = taken_before(calc.links, pl.when(GUARANTEED & _USABLE).then("offered"), col("cost"))
    room = (1 - calc.of_loan(spared) - earlier).clip(lower_bound=0)
    limited = col("offered").clip(None, room)
    calc.add_to_links(offered=pl.when(dearer).then(limited).otherwise("offered"))
    refuse(calc, not_lighter=dearer & (room == 0))


def _split(calc: Calculation, approach: str) -> Split:
    """An own LGD is one figure for all that is not guaranteed, under the mean of its floors."""
    unguaranteed = 1 - calc.over_links(pl.when(GUARANTEED).then(_TRANCHE))

    def mean(of_links: str, of_rest: str) -> pl.Expr:
        lowered = calc.over_links(
            pl.when(~GUARANTEED).then(_TRANCHE * (col(of_rest) - col(of_links)))
        )
        lower = pl.when(unguaranteed > 1e-12).then(ratio(lowered, unguaranteed)).otherwise(0.0)
        return (col(of_rest) - lower).clip(lower_bound=0)

    calc.add_under(approach, floor=pl.when(_OWN).then(mean("floor", "unsecured_floor")))
    own_lgd = _floored(col(f"floor_{approach}"))
    covered_lgd = pl.when(_OWN).then(own_lgd).otherwise(mean("lgd", "bare_lgd"))
    calc.add_under(approach, covered_lgd=covered_lgd)
    rest_lgd = pl.when(_OWN).then(own_lgd).otherwise("bare_lgd")
    lgd = pl.when(_OWN).then(calc.of_loan(own_lgd)).otherwise("lgd")

    def tranche(lgd: pl.Expr, floor: str) -> dict[str, pl.Expr]:
        _, weight, loss = weight_and_loss(approach, lgd)
        floored = pl.when(_OWN).then(floor)
        return {"pd": col("pd_used"), "lgd": lgd, "lgd_floor": floored, "rw": weight, "loss": loss}

    covered = tranche(lgd, "floor") | {"exposure_class": calc.of_loan(col("exposure_class_irb"))}
    guarantor = {name: col(f"guarantor_{name}") for name in ("pd", "lgd", "rw", "loss")}
    guarantor |= {"lgd_floor": NULL, "exposure_class": col("provider_class")}
    for name, value in guarantor.items():
        covered[name] = pl.when(GUARANTEED).then(value).otherwise(covered[name])
    rest = tranche(rest_lgd, "unsecured_floor") | {
        "exposure_class": col("exposure_class_irb"),
        "bare": weight_and_loss(approach, col("bare_lgd"))[1],
        "gross": col(f"ead_{approach}"),
    }
    return Split.of(calc, covered | {"share": _TRANCHE, "reason": col("reason")}, rest)
