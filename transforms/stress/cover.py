"""Shocks to protections, whether a file gave them or the loan's own row."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.schemas.inputs.scenario import CUTS, Scenario
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.links import PROTECTIONS, provider_of

_MORTGAGED = (
    pl.when(col("specialised").eq("property") & col("product").ne_missing("residential_mortgage"))
    .then(pl.lit("commercial_property"))
    .otherwise(col("product").str.replace("_mortgage$", "_property"))
)


def shock_cover(rows: pl.DataFrame, scenario: Scenario, hit: pl.Expr) -> pl.DataFrame:
    """Cut the values of the rows that are `hit`. Marks those that lose something."""
    rows = complete(rows, OPTIONAL)
    guarantor = provider_of(col("guarantor_type"), col("guarantor_zero_weight"))
    guarantee = _kept(scenario, pl.lit(GUARANTEE), guarantor)
    kept = {
        "guaranteed_amount": guarantee,
        "guaranteed_share": guarantee,
        "collateral_value": _kept(scenario, col("collateral_type")),
        "property_value": _kept(scenario, _MORTGAGED),
    }
    shocked = {name: col(name) * share for name, share in kept.items()}
    lost = [(col(name) > 0) & (share < 1) for name, share in kept.items()]
    if PROTECTIONS in rows.columns:
        link = pl.element().struct
        provider = provider_of(link["provider_type"], link["zero_weight"]).cast(pl.String)
        share = _kept(scenario, link["type"].cast(pl.String), provider)
        # An allocated value caps the cover, and falls only where it is all that is known.
        allocated = pl.when(link["value"].is_null()).then(share).otherwise(1.0)
        cut = link.with_fields(
            value=link["value"] * share, allocated_value=link["allocated_value"] * allocated
        )
        shocked[PROTECTIONS] = col(PROTECTIONS).list.eval(cut)
        lost.append(col(PROTECTIONS).list.eval(share < 1).list.any())
    return rows.with_columns(
        **{name: pl.when(hit).then(value).otherwise(name) for name, value in shocked.items()},
        cover_cut=hit & pl.any_horizontal(lost).fill_null(False),
    )


def _kept(scenario: Scenario, kind: pl.Expr, provider: pl.Expr | None = None) -> pl.Expr:
    """The share of its value that an item of this type keeps."""
    cuts = {
        name: scenario.collateral_cut[word]
        for word, names in CUTS.items()
        if word in scenario.collateral_cut
        for name in names
    }
    kept = pl.coalesce(*(pl.when(kind.eq(name)).then(1.0 - cut) for name, cut in cuts.items()), 1.0)
    if provider is None or not (gone := scenario.withdraw_guarantees):
        return kept
    withdrawn = kind.eq(GUARANTEE) & (provider.is_in(gone) | ("all" in gone))
    return pl.when(withdrawn).then(0.0).otherwise(kept)
