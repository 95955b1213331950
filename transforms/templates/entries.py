"""A loan as the templates see it: in tranches, on and off balance sheet, moving between classes.

Each tranche has two entries. That of its origin has what the borrower owes, and any `outflow` to a
guarantor or to collateral. That of its destination has any `inflow`, and all that bears a weight.
"""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import FINANCIAL, SLOTS
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit.calculation import ALWAYS, NULL, Calculation
from sme_impact.transforms.credit.classes.holdings.outside import Outside
from sme_impact.transforms.credit.facts import (
    DEBT,
    DEFAULTED,
    DRAWN,
    EQUITY,
    INCOME_PRODUCING,
    OUTSIDE,
    RECEIVABLE,
    SLOTTED,
    UNDRAWN,
)
from sme_impact.transforms.credit.irb.formulas import IN_IRB, IRB_APPROACHES, TABLED
from sme_impact.transforms.credit.retail import IRB_RETAIL
from sme_impact.transforms.credit.supporting_factors import INFRASTRUCTURE_SA
from sme_impact.transforms.mitigation.tables import Splits

_OF_ORIGIN = ("gross", "provisions", "outflow")
_OF_DESTINATION = (
    "inflow",
    "netted",
    "adjusted",
    "ead",
    "rwa_before",
    "rwa",
    "el",
    "infrastructure_relief",
)
_IN_SA, _MOVED = col("approach") == "sa", col("moved")


def entries(
    calc: Calculation, splits: Splits, approach: pl.Expr, *, later: bool, by_borrower: bool
) -> pl.DataFrame:
    """For each weighed loan under its `approach`. `later` rules keep a mortgage's rest with it."""
    # A loan that IRB cannot weigh has its SA figures, and is reported there.
    calc.add(
        approach=pl.when(IN_IRB).then(approach).otherwise(pl.lit("sa")),
        apart=_apart(calc, approach),
    )
    if Outside.name in calc.classes:  # Only its RWA is known, and OV1 wants no more.
        own: dict[str, str | float] = {
            "drawn": "reported_rwa",
            "undrawn_used": 0.0,
            "provisions": 0.0,
            "rw_sa": 1.0,
        }
        calc.add(**{name: pl.when(OUTSIDE).then(own[name]).otherwise(name) for name in own})
    tranches = pl.concat(_tranches(calc, splits, name) for name in APPROACHES)
    if by_borrower:
        tranches = _left_with_borrower(tranches)
    sides = pl.concat(_side(tranches, off=off) for off in (False, True)).filter(col("gross") > 0)
    return pl.concat(_ends(sides, later), how="diagonal").with_columns(
        col(*_OF_ORIGIN, *_OF_DESTINATION).fill_null(0.0), later=later
    )


def _apart(calc: Calculation, approach: pl.Expr) -> pl.Expr:
    """The regime of what is on no sheet of C 07.00 or C 08.01."""
    simple = EQUITY & col("table_weight").is_in(calc.rules.figure("equity.simple_weights") or [])
    other = TABLED & ~DEBT & (approach != "sa")
    return pl.coalesce(
        pl.when(OUTSIDE).then(pl.lit("outside")),
        pl.when(other & simple).then(pl.lit("simple_equity")),
        pl.when(other).then(pl.lit("other_") + approach.cast(pl.String)),
    )


def _tranches(calc: Calculation, splits: Splits, approach: str) -> pl.DataFrame:
    """Each tranche's share, class, weight, PD, LGD and loss, beside the figures of its loan."""
    in_sa = approach == "sa"
    own_class = col("exposure_class_sa" if in_sa else "exposure_class_irb")
    irb = {"pd": col("pd_used"), "lgd": col(f"lgd_{approach}")}
    irb["loss"] = (col(f"el_{approach}") / col(f"ead_{approach}")).fill_nan(0.0)
    whole = {"share": pl.lit(1.0), "exposure_class": own_class, "rw": col(f"rw_{approach}")}
    rest = calc.rows.select(**whole, **(dict.fromkeys(irb, NULL) if in_sa else irb))
    tranches = [rest.with_row_index("row")]
    if splits:
        linked, split = calc.where(calc.any_link(ALWAYS) & ~OUTSIDE), splits[approach]
        rest = pl.DataFrame(split.rest[each.name].zip_with(linked, each) for each in rest)
        covered = split.covered.select(*rest.columns, is_netted="netted")
        rated_by = _rated_by("provider_step", "provider_used", "by_country", "provider_country")
        links = calc.links.select("row", "type", provider_rated_by=rated_by)
        tranches = [rest.with_row_index("row"), covered.hstack(links)]
    supported = INFRASTRUCTURE_SA if in_sa else col("supporting_factor") != col("sme_factor")
    infrastructure = pl.when(supported).then(calc.rules.figure("infrastructure.factor"))
    loans = calc.rows.select(
        *("bank_id", "exposure_id", "borrower_id", "approach", "counts_as_sme", "in_scope"),
        *("apart", "specialised"),
        slot=pl.when(SLOTTED & (not in_sa)).then(
            pl.when(DEFAULTED).then(pl.lit(SLOTS[-1])).otherwise("slot")
        ),
        short=(col("maturity") < (calc.rules.figure("slotting.short_term") or 0)).fill_null(False),
        receivable=RECEIVABLE,
        significant=col("equity_kind").eq_missing("significant"),
        infrastructure_factor=infrastructure.fill_null(1.0),
        **{name: col(name) * (not in_sa) for name in ("dilution_weight", "dilution_loss")},
        borrowers=col("borrower_count").cast(pl.Float64).fill_null(1).clip(lower_bound=1),
        borrower_class=col("borrower_class").cast(pl.String),
        drawn=DRAWN,
        undrawn=UNDRAWN,
        provided=col("provisions").fill_null(0.0),
        nets=(in_sa | ~DEBT) & bool(calc.rules.figure("sa.net_of_provisions")),
        ccf=pl.when(DEBT).then(f"ccf_{approach}").otherwise("ccf_sa"),
        factor=col("supporting_factor_sa" if in_sa else "supporting_factor"),
        loan_class=own_class.cast(pl.String),
        rest_class=pl.lit(rest["exposure_class"]).cast(pl.String),
        rest_rw=pl.lit(rest["rw"]),
        loan_pd=NULL if in_sa else col("pd_used"),
        maturity=NULL if in_sa else IRB_APPROACHES[approach][0],
        own_estimates=IRB_RETAIL | (~col("irb_a_barred") & (approach == "irb_a")),
        income_producing=INCOME_PRODUCING,
        rated_by=_rated_by("step", "counterparty_used", "weighed_by_country", "sovereign_rating"),
        financial=col("financial_sector").is_in(["large", "unregulated"]).fill_null(False),
    )
    found = pl.concat(tranches, how="diagonal").filter(col("share") > 0)
    found = found.hstack(loans[found["row"]]).filter("in_scope", approach=approach)
    kind = col("type").cast(pl.String) if splits else pl.lit(None, pl.String)
    netted = col("is_netted").fill_null(False) if splits else pl.lit(False)
    guaranteed = kind.eq_missing(GUARANTEE)
    by_simple_method = kind.is_in(FINANCIAL).fill_null(False) & ~netted & in_sa
    return found.select(
        *loans.columns,
        *("share", "rw", "pd", "lgd", "loss"),
        part_class=col("exposure_class").cast(pl.String),
        guaranteed=guaranteed,
        is_netted=netted,
        moved=guaranteed | by_simple_method,
        provider_rated_by=col("provider_rated_by" if splits else "rated_by"),
    )


def _rated_by(step: str, kind: str, by_country: str, country: str) -> pl.Expr:
    """Whose rating a borrower or provider has: its `own`, its `state`'s, or `none`."""
    through_state = col(by_country) & col(country).is_not_null()
    own = col(step).is_not_null() | (through_state & (col(kind) == "sovereign"))
    state = pl.when(through_state).then(pl.lit("state")).otherwise(pl.lit("none"))
    return pl.when(own).then(pl.lit("own")).otherwise(state)


def _left_with_borrower(tranches: pl.DataFrame) -> pl.DataFrame:
    """A tranche that stays in IRB keeps its borrower's class and PD, whoever guarantees it.

    Regulation 2021/637, Annex XXII, on columns a and f of CR6.
    """
    stays = col("guaranteed") & col("pd").is_not_null()
    return tranches.with_columns(
        col("guaranteed", "moved") & ~stays,
        part_class=pl.when(stays).then("loan_class").otherwise("part_class"),
        pd=pl.when(stays).then("loan_pd").otherwise("pd"),
    )


def _side(tranches: pl.DataFrame, *, off: bool) -> pl.DataFrame:
    """Provisions are set against what is drawn, and then against the rest. CRR 111(1)."""
    on_drawn = pl.min_horizontal("provided", "drawn")
    provided = pl.min_horizontal(col("provided") - on_drawn, "undrawn") if off else on_drawn
    sided = tranches.with_columns(
        gross=col("share") * col("undrawn" if off else "drawn"),
        provisions=col("share") * provided * (col("nets") | ~_IN_SA),
        ccf=col("ccf") if off else pl.lit(1.0),
        off=off,
    )
    return sided.with_columns(net=col("gross") - col("provisions") * col("nets"))


def _ends(sides: pl.DataFrame, later: bool) -> list[pl.DataFrame]:
    """The entries of origin, and those of destination."""
    net, factor = col("net"), col("factor")
    modelled = pl.when("own_estimates").then(pl.lit("irb_a")).otherwise(pl.lit("irb_f"))
    regime = pl.coalesce("apart", pl.when(_IN_SA).then(pl.lit("sa")).otherwise(modelled))
    supported = factor < col("infrastructure_factor")
    kind = pl.coalesce(col("part_class", "loan_class").str.extract("(.*)_mortgage"))
    stays = pl.when(_IN_SA & later & (col("part_class") != "default")).then(kind)
    apart = _MOVED | col("is_netted")
    both = ["bank_id", "exposure_id", "borrower_id", "borrowers", "borrower_class"]
    both += [
        "off",
        "ccf",
        "guaranteed",
        "income_producing",
        "specialised",
        "short",
        "receivable",
        "significant",
    ]
    sides = sides.with_columns(infrastructure=col("infrastructure_factor") < 1, dilution=False)
    both += ["infrastructure", "dilution"]
    origin = sides.select(
        *(*both, "gross", "provisions", "rated_by", "financial", "slot"),
        outflow=net * _MOVED,
        regime=regime,
        **{"class": pl.when(_MOVED).then("rest_class").otherwise("part_class")},
        property=stays,
        weight=(pl.when(apart).then("rest_rw").otherwise("rw") / factor).round(6),
        pd="loan_pd",
        sme="counts_as_sme",
        supported=supported,
    )
    # A guarantor with a PD has a supervisory LGD. One with none has its SA weight. CRR3 235a.
    of_guarantor = pl.when(col("pd").is_null()).then(pl.lit("sa")).otherwise(pl.lit("irb_f"))
    adjusted = net * ~col("is_netted")
    ead = adjusted * col("ccf")
    destination = sides.select(
        *(*both, "pd", "lgd", "maturity", "factor", "infrastructure_factor"),
        inflow=net * _MOVED,
        netted=net - adjusted,
        adjusted=adjusted,
        ead=ead,
        rwa=ead * col("rw"),
        el=ead * col("loss"),
        diluted_rwa=ead * col("dilution_weight") * factor,
        diluted_el=ead * col("dilution_loss"),
        regime=pl.when("guaranteed").then(of_guarantor).otherwise(regime),
        **{"class": col("part_class")},
        property=pl.when(~_MOVED).then(stays),
        slot=pl.when(~_MOVED).then("slot"),
        weight=(pl.when("is_netted").then("rest_rw").otherwise("rw") / factor).round(6),
        rated_by=pl.when(_MOVED).then("provider_rated_by").otherwise("rated_by"),
        financial=col("financial") & ~_MOVED,
        sme=col("counts_as_sme") & ~_MOVED,
        supported=supported,
    )
    rwa = col("rwa")
    destination = _dilution_apart(destination).with_columns(
        rwa_before=rwa / factor, infrastructure_relief=rwa / col("infrastructure_factor") - rwa
    )
    return [origin, destination]


def _dilution_apart(destination: pl.DataFrame) -> pl.DataFrame:
    """Dilution has entries of its own, with nothing but its RWA and its expected loss."""
    dilution = destination.filter(col("diluted_rwa") > 0).with_columns(
        col("inflow", "netted", "adjusted", "ead") * 0.0,
        rwa="diluted_rwa",
        el="diluted_el",
        dilution=True,
    )
    default = destination.with_columns(
        col("rwa") - col("diluted_rwa"), col("el") - col("diluted_el")
    )
    return pl.concat([default, dilution])
