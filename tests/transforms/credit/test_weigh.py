"""What holds for any register under every rule set."""

import pickle
from dataclasses import replace

import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.schemas.outputs.results import APPROACHES, FLAGS, RESULTS, SEGMENTS
from sme_impact.transforms.weigh import (
    Reweigher,
    add_borrower_totals,
    register_of,
    risk_weights,
    weigh,
)
from support.loans import applied_rules, context, one, partition, varied_assets

WEIGHED = [name for name in RESULTS if name not in ("rules_used", "file_protections")]
ROWS = varied_assets(1500, seed=1).with_columns(
    pl.lit("kept").alias("carried:segment"),
    assumed_undrawn=pl.col("undrawn").is_null(),
    approach_used=pl.Series(APPROACHES * 500, dtype=RESULTS["approach_used"].dtype),
)


@pytest.fixture(scope="module", params=[n for n in built_in_names() if n != "cp3-annex"])
def given(request):
    return context(request.param, actual=True)


@pytest.fixture(scope="module")
def whole(given):
    return weigh(ROWS, given)


def assert_same(found, expected):
    assert_frame_equal(found.select(WEIGHED), expected.select(WEIGHED), check_exact=True)


def test_rows_come_back_in_order_and_unchanged(whole):
    assert_frame_equal(whole.select(ROWS.columns), ROWS, check_exact=True)


def test_every_treated_row_has_finite_weights_and_no_other_has_any(given, whole):
    kind, lends = pl.col("asset_kind"), pl.col("counterparty_type").fill_null("firm") == "firm"
    plain = (
        lends
        & ~pl.col("product").fill_null("").str.contains("mortgage")
        & pl.col("specialised").is_null()
    )
    scope = {"cp3": (kind.eq("loan") & plain) | kind.eq("outside"), "basel2": kind != "fund"}
    treated = (
        ROWS.select(scope.get(given.rules.name.removesuffix("-ead"), kind == kind))
        .to_series()
        .to_list()
    )
    assert list(whole["segment"] != "out_of_scope") == treated
    for name in ("rwa_basel1", *(f"{x}_{a}" for x in ("ead", "rw", "rwa") for a in APPROACHES)):
        has_no_amount = (
            name.startswith("rw_")
            & (whole["segment"] == "outside")
            & (whole[name.replace("rw_", "ead_")] == 0)
        )
        assert list(whole[name].is_not_null() | has_no_amount) == treated
    for figures in whole.select(WEIGHED).select(cs.float()):
        assert (figures.is_finite() & (figures >= 0)).all(), figures.name
    assert not whole["exposure"].has_nulls()


def test_order_changes_no_bit(given, whole):
    order = pl.int_range(ROWS.height, eager=True).shuffle(seed=2)
    assert_same(weigh(ROWS[order], given), whole[order])


def test_a_row_priced_alone_is_the_same_to_the_bit(given, whole):
    totalled = add_borrower_totals(ROWS, given)
    assert_same(
        pl.concat(risk_weights(totalled[n], given).select(WEIGHED) for n in range(5)), whole[:5]
    )


@pytest.mark.parametrize("column", ["counterparty_type", "asset_kind"])
def test_a_partition_of_one_kind_of_row_is_the_same_to_the_bit(given, whole, column):
    kinds = add_borrower_totals(ROWS, given).with_row_index().partition_by(column)
    weighed = pl.concat(risk_weights(rows, given).select("index", *WEIGHED) for rows in kinds)
    assert_same(weighed.sort("index"), whole)


@pytest.mark.parametrize("rules", ["cp3", "crr"])
def test_bank_totals_add_up_over_partitions(rules):
    overrides = {"retail.granularity": True, "retail.granularity_share": 0.01}
    given = context(rules, overrides, actual=True)
    rows = ROWS.with_columns(lgd=pl.col("lgd") / 20).with_row_index()
    part = pl.coalesce("group_used", "borrower_id", "exposure_id").hash() % 4
    partitions = rows.with_columns(part=part).partition_by("part")
    banks = (
        pl.concat(Reweigher(each).bank_totals(given) for each in partitions)
        .group_by("bank_id")
        .sum()
    )
    informed = pickle.loads(pickle.dumps(replace(given, banks=banks)))
    found = pl.concat(weigh(each, informed) for each in partitions).sort("index")
    assert_same(found, weigh(rows, given))
    assert not found["granular"].all()
    assert (found["lgd_add_on"] > 0).any() == (rules == "crr")


def test_an_empty_partition_has_the_same_columns(given, whole):
    assert weigh(ROWS.clear(), given).select(WEIGHED).schema == whole[WEIGHED].schema
    none, some = (Reweigher(rows).bank_totals(given) for rows in (ROWS.clear(), ROWS))
    assert none.schema == some.schema


def test_stored_results_can_be_priced_again(given, whole):
    stored = whole.select(*WEIGHED, "carried:segment")
    stored = stored.cast({"flags": pl.List(pl.String), "segment": pl.String})
    assert_frame_equal(register_of(stored), ROWS, check_column_order=False)


def test_flag_bits_spell_the_flags(whole):
    for bits, codes in whole["flag_bits", "flags"].unique("flag_bits").rows():
        assert bits == sum(2 ** list(FLAGS).index(code) for code in codes)


def test_every_rule_applied_has_a_source_and_a_column(given, whole):
    used = applied_rules(whole[:400], given)
    assert set(used["key"]) <= set(given.rules.sources)
    assert set(used["column"]) <= set(whole.columns)


def test_only_the_rules_behind_a_row_are_cited():
    given = context("crr3")
    rows = partition([{"drawn": 5e5, "pd": 0.01, "turnover": 1e6}, {"drawn": 2e6, "rating": "47"}])
    used = applied_rules(add_borrower_totals(rows, given), given)
    retail, corporate = (set(used.filter(row=row)["key"]) for row in (0, 1))
    assert {"sa.retail", "lgd_floor.retail", "supporting_factor.below"} <= retail - corporate
    assert {"sa.corporate", "irb.lgd", "irb.b_slope", "assumptions.maturity"} <= corporate - retail


def test_the_latest_rules_treat_every_class_and_the_study_only_loans_to_firms():
    assert set(weigh(ROWS, context("crr3"))["segment"]) == set(SEGMENTS) - {"out_of_scope"}
    assert set(weigh(ROWS, context("cp3"))["segment"]) == {*SEGMENTS[:3], "outside", "out_of_scope"}


OWN = {"lgd": 0.4, "maturity": 3}


@pytest.mark.parametrize(
    ("rules", "loan", "flags"),
    [
        pytest.param("cp3", OWN | {"undrawn": 1}, [], id="cp3 nothing assumed"),
        pytest.param("cp3", {}, ["assumed_lgd", "assumed_maturity"], id="cp3 no LGD or maturity"),
        pytest.param(
            "cp3",
            {"drawn": 1, "turnover": None},
            ["assumed_lgd"],
            id="cp3 retail needs no maturity or turnover",
        ),
        pytest.param(
            "cp3",
            OWN | {"turnover": None, "borrower_id": None},
            ["no_turnover", "no_borrower"],
            id="cp3 no turnover or borrower",
        ),
        pytest.param("cp3", {"counterparty_type": "bank"}, [], id="cp3 bank is out of scope"),
        pytest.param(
            "cp3-ead",
            OWN | {"undrawn": 1},
            ["assumed_ccf"],
            id="cp3-ead undrawn with no own factor",
        ),
        pytest.param("cp3-ead", OWN, [], id="cp3-ead nothing undrawn"),
        pytest.param("basel1", {}, [], id="basel1 needs no IRB input"),
        pytest.param(
            "crr",
            OWN | {"counterparty_type": "sovereign", "country": "US", "pd": 3e-6},
            ["tiny_pd"],
            id="crr state's PD near the pole",
        ),
        pytest.param(
            "crr",
            OWN | {"counterparty_type": "sovereign", "country": "US", "pd": 1e-5},
            [],
            id="crr state's PD clear of the pole",
        ),
        pytest.param(
            "basel1",
            {"counterparty_type": "sovereign"},
            ["assumed_oecd"],
            id="basel1 state not known to be OECD",
        ),
        pytest.param(
            "crr",
            OWN | {"drawn": 1, "turnover": None},
            ["no_turnover"],
            id="crr retail needs turnover",
        ),
        pytest.param(
            "crr", {"defaulted": True, "lgd": 0.4}, ["assumed_elbe"], id="crr default with no ELBE"
        ),
        pytest.param(
            "crr",
            OWN | {"product": "commercial_mortgage"},
            ["no_property_value"],
            id="crr mortgage with no value",
        ),
        pytest.param(
            "basel2",
            OWN | {"product": "residential_mortgage", "drawn": 1e5},
            ["assumed_secured"],
            id="basel2 flat weight with no value",
        ),
        pytest.param(
            "crr",
            OWN | {"counterparty_type": "bank", "oecd": True},
            ["no_sovereign_rating"],
            id="crr unrated bank and state",
        ),
        pytest.param(
            "crr3",
            {"counterparty_type": "bank", "maturity": 0.1},
            ["irb_a_barred", "no_original_maturity", "assumed_scra_grade"],
            id="crr3 short, ungraded bank",
        ),
    ],
)
def test_an_assumption_is_flagged_where_it_is_used(rules, loan, flags):
    assert one(rules, **loan)["flags"] == flags


def test_a_partition_with_no_mortgage_neither_gives_nor_needs_bank_totals():
    given, loan = context("crr"), {"drawn": 1e5, "pd": 0.01, "lgd": 0.02}
    home = loan | {"bank_id": "A", "product": "residential_mortgage", "property_value": 2e5}
    parts = [partition([home]), partition([loan | {"bank_id": "B"}])]
    banks = pl.concat(Reweigher(each).bank_totals(given) for each in parts)
    assert banks["bank_id"].to_list() == ["A"]
    lgds = [weigh(each, replace(given, banks=banks))["lgd_irb_a"].item() for each in parts]
    assert lgds == pytest.approx([0.1, 0.02])  # CRR 164(4).
