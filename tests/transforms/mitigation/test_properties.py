"""What must hold of any cover, on seeded registers that use every column."""

from functools import cache

import polars as pl
import pytest
from polars import col
from polars.testing import assert_frame_equal

from sme_impact.schemas.outputs.results import APPROACHES, OF_ACTUAL, RESULTS
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.mitigation.tables import protections_table, tranches_table
from sme_impact.transforms.weigh import Reweigher, weigh
from support.loans import context, varied_assets, varied_links

RULES = {
    **{name: (name, {}) for name in ("basel1", "cp3", "basel2", "basel3", "crr3")},
    # Its floor on a bank's mean LGD ties one loan to the others, so the properties leave it out.
    "crr": ("crr", {"lgd_floor.residential_average": 0, "lgd_floor.commercial_average": 0}),
    "simple": ("crr3", {"mitigation.method": "simple"}),
}
FIGURES = [name for name in RESULTS if name.startswith(("rw", "ead_", "el_", "lgd_"))]
FIGURES = [name for name in FIGURES if name not in OF_ACTUAL]  # Copies of the others.
PROPERTY = col("type").str.ends_with("_property")

pytestmark = [pytest.mark.parametrize("rules", RULES), pytest.mark.xdist_group("cover")]


@cache
def book():
    loans = varied_assets(3000, seed=2).filter(col("asset_kind") != "outside")
    loans = loans.with_columns(col("lgd") / 2)  # So that floors often bind.
    return loans, varied_links(loans, seed=3)


def weighed(rules, links, loans=None):
    return weigh(
        with_protections(book()[0] if loans is None else loans, links), context(*RULES[rules])
    )


@cache
def as_it_stands(rules):
    """The book's calculation, which the properties share."""
    return Reweigher(with_protections(*book())).in_parts(context(*RULES[rules]))


def costs(rows):
    """RWA; and for a default under IRB, 12.5 times its expected loss too."""
    losses = {
        name: pl.when("in_default").then(f"el_{name}").fill_null(0) for name in APPROACHES[1:]
    }
    return rows.select(
        "rwa_basel1", "rwa_sa", *(col(f"rwa_{n}") + 12.5 * x for n, x in losses.items())
    )


@pytest.mark.parametrize("more", ["added", "doubled"])
def test_more_cover_never_raises_rwa(rules, more):
    loans, links = book()
    if more == "added":  # Property could change the class.
        larger = pl.concat([links, varied_links(loans, seed=4, each=1).filter(~PROPERTY)])
    else:
        doubled = ~PROPERTY & (pl.int_range(pl.len()) % 2 == 0)
        larger = links.with_columns(col("value") * (1 + doubled))
    before, after = costs(as_it_stands(rules)[0].rows), costs(weighed(rules, larger))
    for name in before.columns:
        change = after[name] - before[name]
        assert change.max() < 1e-6, name
        assert (change < -1).sum() > 20, name


def test_cover_leaves_the_class_and_the_retail_test_alone(rules):
    links = book()[1]
    same = ["segment", "borrower_total", "supporting_factor", "exposure_class_sa", "pd_used"]
    with_all = as_it_stands(rules)[0].rows
    assert_frame_equal(with_all[same], weighed(rules, links.filter(PROPERTY))[same])


def test_the_parts_add_up_to_the_loan_and_each_link_counts_or_says_why(rules):
    links, (calc, splits) = book()[1], as_it_stands(rules)
    parts, outcomes = tranches_table(calc, splits), protections_table(calc, splits)
    assert outcomes.filter(~col("on_row")).height == links.height
    for approach in APPROACHES:
        sums = (
            parts.filter(approach=approach)
            .group_by("exposure_id")
            .agg(pl.sum("ead", "rwa", "el", "share"))
        )
        both = (
            calc.rows.filter("in_scope")
            .join(outcomes, "exposure_id", "semi")
            .join(sums, "exposure_id", "left")
        )
        assert both["share"].to_list() == pytest.approx([1] * both.height)
        for name in ("ead", "rwa", "el")[: 2 if approach == "sa" else 3]:
            assert (both[name] - both[f"{name}_{approach}"].fill_null(0)).abs().max() < 1e-5, name
        counted = outcomes.filter(col(f"recognised_{approach}") > 0)
        assert counted[f"reason_{approach}"].count() == 0
        lent = calc.rows.filter(col("drawn") > col("provisions").fill_null(0))
        silent = outcomes.join(lent, "exposure_id", "semi").filter(
            col(f"reason_{approach}").is_null()
        )
        assert silent[f"recognised_{approach}"].min() > 0


def test_the_rwa_saved_is_what_the_loans_would_weigh_more_without(rules):
    loans, links = book()
    loans, links = (
        loans.with_columns(pl.when(False).then("property_value"), product=pl.lit("loan")),
        links.filter(~PROPERTY),
    )
    under = context(*RULES[rules])
    calc, splits = Reweigher(with_protections(loans, links)).in_parts(under)
    saved, bare = protections_table(calc, splits), weigh(loans, under)
    for name in APPROACHES:
        fall = bare[f"rwa_{name}"].sum() - calc.rows[f"rwa_{name}"].sum()
        assert saved[f"rwa_saved_{name}"].sum() == pytest.approx(fall, rel=1e-9)


def test_the_order_of_rows_changes_nothing(rules):
    loans, links = book()
    shuffled = weighed(
        rules, *(each.sample(fraction=1, shuffle=True, seed=1) for each in (links, loans))
    )
    in_order = as_it_stands(rules)[0].rows.sort("exposure_id")[FIGURES]
    assert_frame_equal(shuffled.sort("exposure_id")[FIGURES], in_order, check_exact=True)


def test_the_rows_columns_give_the_same_figures_as_a_file(rules):
    loans, links = book()
    guarantee = col("type") == "guarantee"
    plain = links.unique("exposure_id", keep="first", maintain_order=True)
    plain = plain.with_columns(provider_scra_grade=pl.lit("B"))
    provider = ["provider_type", "provider_rating", "provider_scra_grade", "provider_pd"]
    plain = plain.select(
        *("bank_id", "exposure_id", "protection_id", "type", "value", "share"),
        pl.when(guarantee).then(col(*provider, "zero_weight")),
        pl.when(~guarantee).then("prior_liens"),
    )
    on_row = plain.select(
        "exposure_id",
        col(provider).name.map(lambda name: name.replace("provider", "guarantor")),
        guarantor_zero_weight="zero_weight",
        guaranteed_amount=pl.when(guarantee).then("value"),
        collateral_type=pl.when(~guarantee).then("type"),
        collateral_value=pl.when(~guarantee).then("value"),
        prior_liens="prior_liens",
    )
    loans = loans.with_columns(property_value=pl.lit(None, pl.Float64))
    rows = loans.drop(on_row.columns[1:]).join(on_row, "exposure_id", "left", maintain_order="left")
    assert_frame_equal(weighed(rules, None, rows)[FIGURES], weighed(rules, plain, loans)[FIGURES])


def test_with_the_method_none_protections_change_nothing(rules):
    loans, links = book()
    name, overrides = RULES[rules]
    off = weigh(
        with_protections(loans, links), context(name, overrides | {"mitigation.method": "none"})
    )
    assert_frame_equal(
        off[[*FIGURES, "segment"]], weighed(rules, None)[[*FIGURES, "segment"]], check_exact=True
    )
