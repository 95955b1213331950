"""Property, the retail class and unrated guarantors. Each figure is worked from its article."""

from functools import cache
from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.weigh import weigh
from support.loans import context, one, partition, weighed

FAULTS = Path(__file__).parents[2] / "faults" / "law"
MODERN = ["basel2", "crr", "basel3", "crr3"]
PERSON = {"counterparty_type": "individual", "turnover": None}
HOME = {"product": "residential_mortgage", "drawn": 2e5, "property_value": 4e5}
OFFICES = {"product": "commercial_mortgage", "drawn": 2e6, "property_value": 4e6, "turnover": 1e8}
LET = {"property_use": "income_producing"}
LARGE = {"turnover": 1e8}
PASSED = {"mitigation.loss_test_passed": True}


@cache
def assessed(name, rules):
    loans, *links = map(pl.read_csv, sorted((FAULTS / name).iterdir()))
    protections = links[0] if links else None
    return sme_impact.assess(loans, protections=protections, rules=rules, as_of="2025-12-31")


def secured(rules, loans, *links, overrides=()):
    """Each link is the loan's place, the item's name, its kind of property and its value."""
    base = {"bank_id": "B", "borrower_id": "F", "drawn": 2e6, "pd": 0.02}
    rows = partition([base | {"exposure_id": str(n)} | loan for n, loan in enumerate(loans)])
    items = pl.DataFrame(
        {"bank_id": "B", "exposure_id": str(n), "protection_id": name, "share": 1.0}
        | {"type": f"{kind}_property", "value": value}
        for n, name, kind, value in links
    )
    return weigh(with_protections(rows, items), context(rules, overrides)).to_dicts()


@pytest.mark.parametrize(
    ("name", "rules", "loan", "column", "right"),
    [
        ("sme-home-lgd-floor", "crr3", "home", "lgd_irb_a", 0.285),
        ("sme-home-lgd-floor", "crr3", "home", "rwa_irb_a", 339_455),
        ("sme-home-lgd-floor", "basel3", "home", "lgd_irb_a", 0.285),
        ("unrated-public-guarantor", "crr", "by_agency", "rwa_sa", 548_568),
        ("unrated-public-guarantor", "crr", "by_bank", "rwa_sa", 548_568),
        ("unrated-public-guarantor", "crr3", "by_agency", "rwa_sa", 548_568),
        ("two-properties", "crr3", "both", "rwa_sa", 988_000),
        ("two-properties", "crr3", "retail", "rwa_irb_a", 401_986),
        # CRR 125 and 126: 1.2m at 35%, and 0.8m at 50%.
        ("two-properties", "crr", "both", "rwa_sa", 820_000),
        # Paragraphs 72 and 74, and Annex 2 of Basel I: 1.5m on the home, and 0.5m at 100%.
        ("two-properties", "basel2", "both", "rwa_sa", 1_025_000),
        ("two-properties", "crr3", "both", "rwa_basel1", 1_250_000),
        # CRE20.82: the whole loan at 70%, as with the home alone.
        ("two-properties", "basel3", "both", "rwa_sa", 1_400_000),
        ("home-makes-retail", "crr", "home", "rwa_sa", 8_193_641),
        ("rented-hard-test", "crr3", "person", "rwa_sa", 40_000),
        # CRE20.82 at an LTV of 50%; and CRR 124(1), which knows no such landlord.
        ("rented-hard-test", "basel3", "person", "rwa_sa", 40_000),
        ("rented-hard-test", "crr", "person", "rwa_sa", 200_000),
    ],
)
def test_a_register_has_its_right_figure(name, rules, loan, column, right):
    figure = assessed(name, rules).results.filter(exposure_id=loan)[column].item()
    assert figure == pytest.approx(right, rel=2e-6)


def test_each_property_has_its_own_part_and_class():
    run = assessed("two-properties", "crr3")
    parts = run.tranches.filter(exposure_id="both", approach="sa").sort("rw")
    assert parts.select("exposure_class", pl.col("ead").round(), "rw").rows() == [
        ("residential_mortgage", 825_000, 0.2),
        ("commercial_mortgage", 880_000, 0.6),
        ("corporate", 295_000, 1),
    ]
    links = run.protections.filter(exposure_id="both").sort("protection_id")
    assert links["rwa_saved_sa"].to_list() == pytest.approx([352_000, 660_000])


def test_only_a_persons_home_is_in_the_irb_class_of_mortgages():
    # CRR3 147(5), 154(3) and 164(4).
    person, firm = (one("crr3", **HOME | each, lgd=0.01) for each in (PERSON, {}))
    figures = [(r["exposure_class_irb"], r["correlation"], r["lgd_irb_a"]) for r in (person, firm)]
    assert figures == [("residential_mortgage", 0.15, 0.05), ("retail", 0.15, 0.1)]


def test_a_line_that_property_secures_keeps_the_banks_own_factor():
    line = {"product": "revolving", "drawn": 0.0, "undrawn": 1e6, "ccf": 0.3}
    [row] = secured("crr3", [line], (0, "C", "commercial", 1e5))
    assert row["ead_irb_a"] == pytest.approx(3e5)  # CRR3 166(8b).


@pytest.mark.parametrize("rules", ["crr", "crr3"])
def test_property_does_not_raise_a_strong_borrowers_weight(rules):
    assert one(rules, **OFFICES, external_rating="AA")["rw_sa"] == pytest.approx(0.2)  # 193(1).


@pytest.mark.parametrize(
    ("loan", "counted"),
    [
        pytest.param({}, 1.2e6, id="all but 80% of the value"),
        pytest.param({"prior_liens": 3e5}, 1.5e6, id="less the prior liens"),
        pytest.param({"property_value": None}, 2e6, id="no value"),
        pytest.param(LET, 2e6, id="let"),
        pytest.param({"defaulted": True}, 2e6, id="in default"),
    ],
)
def test_under_crr_only_the_secured_part_leaves_the_retail_test(loan, counted):
    row = one("crr", **HOME | {"drawn": 2e6, "property_value": 1e6} | loan)
    assert (row["borrower_total"], row["is_retail"]) == (counted, False)  # CRR 123(c).
    assert (row["irb_retail"], "assumed_retail" in row["flags"]) == (True, True)  # CRR 147(5)(a).


def test_a_firm_that_is_retail_in_irb_alone_defaults_as_a_whole_in_sa():
    loans = [{"turnover": 1e6}, {"turnover": 1e6, "drawn": 1e5, "defaulted": True}]
    sound, _ = secured("crr", loans, (0, "H", "residential", 1e6))
    # CRR 127(1) and (3): 0.8m at 100%, and 1.2m at 150%.
    assert (sound["rwa_sa"], sound["in_default"]) == (pytest.approx(2.6e6), False)


def test_a_home_leaves_the_retail_test_on_a_commercial_mortgage_too():
    links = (0, "H", "residential", 1.2e6), (0, "C", "commercial", 3e6)
    [row] = secured("crr3", [{"turnover": 1e6}], *links)
    assert (row["segment"], row["borrower_total"]) == ("commercial_mortgage", 8e5)


@pytest.mark.parametrize(("others", "weight"), [(3, 0.2), (4, 0.3)])
def test_a_landlord_may_have_four_properties(others, weight):
    # CRR3 124(2)(a)(ii)(2). The shops secure two loans each, and count once.
    shops = [(n, f"S{shop}", "commercial", 1e5) for n in (1, 2) for shop in range(others)]
    loans = [PERSON | HOME | LET, PERSON, PERSON, PERSON | HOME | {"borrower_id": "another"}]
    assert secured("crr3", loans, *shops)[0]["rw_sa"] == pytest.approx(weight)


@pytest.mark.parametrize(
    ("loan", "weight"),
    [
        pytest.param({"drawn": 4e5}, 0.55 * 0.2 + 0.45 * 0.75, id="125(1): the rest is retail"),
        pytest.param({"property_value": None}, 1.5, id="124(1)(b): no value"),
        pytest.param({"defaulted": True}, 1.5, id="127(3): in default"),
    ],
)
def test_a_persons_let_home(loan, weight):
    assert one("crr3", **PERSON | HOME | LET | loan)["rw_sa"] == pytest.approx(weight)


@pytest.mark.parametrize("rules", ["crr", "crr3"])
@pytest.mark.parametrize("loan", [HOME | {"drawn": 2e6, "property_value": 3e6}, OFFICES])
def test_where_the_loss_test_is_passed_let_property_counts_as_the_owners(rules, loan):
    loan = loan | {"lgd": 0.01, "managed_as": "corporate"}
    own, let, passed = (
        one(rules, **loan),
        one(rules, **loan | LET),
        one(rules, PASSED, **loan | LET),
    )
    for name in ("rwa_sa", "rwa_irb_f", "rwa_irb_a", "borrower_total"):
        assert passed[name] == own[name]
    assert let["rwa_sa"] > own["rwa_sa"]
    assert let["rwa_irb_f"] > own["rwa_irb_f"]


def test_each_market_has_its_own_loss_test():
    row = one("crr3", {"mitigation.loss_test_passed": "residential"}, **OFFICES | LET)
    assert (row["rw_sa"], row["lgd_irb_f"]) == (0.7, 0.4)  # CRR3 126(2) and 161(1).


@pytest.mark.parametrize("rules", ["cp3", *MODERN])
def test_a_loan_that_is_managed_as_corporate_is_never_retail(rules):
    small, large = one(rules, drawn=1e5, managed_as="corporate"), one(rules, managed_as="retail")
    assert (small["segment"], large["segment"]) == ("sme_corporate", "sme_corporate")
    for name in ("rw_sa", "rw_irb_f", "rw_irb_a", "exposure_class_sa", "exposure_class_irb"):
        assert small[name] == one(rules)[name] == large[name]


@pytest.mark.parametrize(("rules", "lgd"), [("crr", 0.45), ("basel3", 0.4), ("crr3", 0.4)])
def test_so_is_a_persons(rules, lgd):
    row = one(rules, **PERSON, drawn=1e4, product="revolving", managed_as="corporate")
    assert (row["rw_sa"], row["exposure_class_irb"], row["lgd_irb_f"]) == (1, "corporate", lgd)


@pytest.mark.parametrize(("rules", "name"), [("crr", "corporate"), ("crr3", "retail")])
def test_the_class_of_a_person_above_the_limit(rules, name):
    row = one(rules, **PERSON)  # CRR 123; CRR3 123(4).
    assert (row["exposure_class_sa"], row["rw_sa"]) == (name, 1)


@pytest.mark.parametrize(
    ("rules", "kind", "given", "weight", "flag"),
    [
        ("crr", "bank", {"sovereign_rating": "A"}, 0.5, "assumed_guarantor_country"),
        ("crr", "bank", {"sovereign_rating": "A", "guarantor_sovereign_rating": "AA"}, 0.2, None),
        ("crr", "bank", {"sovereign_rating": "AA", "guarantor_rating": "A"}, 0.5, None),
        ("crr", "public_sector", {}, 1, "no_guarantor_rating"),
        ("crr3", "sovereign", {"sovereign_rating": "A"}, 0.2, "assumed_guarantor_country"),
        ("cp3", "sovereign", {"sovereign_rating": "AA"}, 0, "assumed_guarantor_country"),
        ("basel2", "public_sector", {"sovereign_rating": "AA"}, 0.5, None),
        ("crr3", "bank", {"sovereign_rating": "AA"}, 1, "assumed_guarantor_grade"),
        ("crr3", "bank", {"guarantor_scra_grade": "A"}, 0.4, None),
        ("basel3", "bank", {"guarantor_scra_grade": "B"}, 0.75, None),
    ],
)
def test_an_unrated_guarantor_weighs_by_its_country_or_its_grade(rules, kind, given, weight, flag):
    row = one(rules, **LARGE, **given, pd=0.05, guaranteed_share=1.0, guarantor_type=kind)
    assert row["rw_sa"] == pytest.approx(weight)
    assert [code for code in row["flags"] if "guarantor" in code] == ([flag] if flag else [])
    if weight < 1:  # With no PD of its own, it has that weight in IRB too.
        assert row["rw_irb_f"] == pytest.approx(weight)


def test_a_type_with_no_amount_is_no_protection():
    plain = one("crr3", guarantor_type="sovereign", collateral_type="cash")
    assert plain["flags"] == one("crr3")["flags"]


def test_a_property_value_that_earns_nothing_is_flagged():
    assert "property_value_unused" in one("crr3", property_value=1e6)["flags"]
    assert "property_value_unused" not in one("crr3", **OFFICES)["flags"]


def test_a_value_that_one_borrower_gives_twice_is_flagged():
    others = [{"borrower_id": "G"}, {"property_value": 5e5}, *[{"borrower_id": None}] * 2]
    loans = ({"borrower_id": "F", "pd": 0.01} | HOME | each for each in [{}, {}, *others])
    flagged = ["property_repeated" in row["flags"] for row in weighed("crr3", *loans)]
    assert flagged == [True, True, False, False, False, False]
