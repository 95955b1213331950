"""Standardised weights and conversion. Each expected figure is worked from the article cited."""

from datetime import date

import pytest

from support.loans import one

PERSON = {"counterparty_type": "individual", "turnover": None}
LARGE = {"turnover": 80e6}
HOME = PERSON | {"product": "residential_mortgage", "property_value": 100_000}
SHOP = {"product": "commercial_mortgage", "property_value": 4e6}
BANK = {"counterparty_type": "bank"}
STATE = {"counterparty_type": "sovereign"}
PUBLIC = {"counterparty_type": "public_sector"}
MDB = {"counterparty_type": "development_bank"}
BAD = {"defaulted": True}

WEIGHTS = [
    # Basel I, Annex 2.
    ("basel1", {}, 1),
    ("basel1", HOME, 0.5),
    ("basel1", SHOP, 1),
    ("basel1", STATE, 0),
    ("basel1", STATE | {"oecd": False}, 1),
    ("basel1", BANK | {"oecd": False, "maturity": 1}, 0.2),
    ("basel1", BANK | {"oecd": False, "maturity": 1.1}, 1),
    ("basel1", PUBLIC, 0.2),
    ("basel1", MDB, 0.2),
    # An agency's rating overrides the grade's step; a PD alone is no rating.
    ("cp3", {"rating": "57", "external_rating": "Aa3"}, 0.2),
    ("cp3", {"rating": "57"}, 1.5),
    ("cp3", {"pd": 0.0014}, 1),
    ("cp3", {"rating": "3++", "rating_scale": "bdf-2004"}, 0.2),
    ("cp3", {"rating": "5+", "rating_scale": "bdf-2004"}, 1),
    ("crr3", LARGE | {"rating": "3", "rating_scale": "bdf-2004"}, 0.5),
    ("crr3", LARGE | {"rating": "3", "rating_scale": "bdf-2022"}, 1),
    ("crr3", LARGE | {"rating": "2-", "rating_scale": "bdf-2022"}, 0.75),
    ("crr3", LARGE | {"rating": "Baa3", "rating_scale": "moodys"}, 0.75),
    ("crr3", LARGE | {"rating": "BB+", "rating_scale": "sp"}, 1),
    ("crr3", {"rating": "RD", "rating_scale": "fitch"}, 1.5),
    # Basel II, paragraphs 53 to 78.
    ("basel2", PERSON | {"drawn": 1e6}, 0.75),
    ("basel2", PERSON, 1),
    ("basel2", HOME, 0.35),
    ("basel2", HOME | BAD, 1),
    ("basel2", SHOP | {"external_rating": "AA"}, 1),
    ("basel2", SHOP | BAD, 1.5),
    ("basel2", BAD | {"provisions": 399_999.99}, 1.5),
    ("basel2", BAD | {"provisions": 400_000, "undrawn": 1e6}, 1),
    ("basel2", {"sovereign_rating": "CCC"}, 1.5),
    ("basel2", {"sovereign_rating": "CCC", "external_rating": "A"}, 0.5),
    ("basel2", BANK | {"sovereign_rating": "BB"}, 1),
    ("basel2", STATE | {"external_rating": "BBB"}, 0.5),
    ("basel2", STATE | {"sovereign_rating": "A"}, 0.2),
    ("basel2", STATE, 1),
    ("basel2", PUBLIC | {"external_rating": "BBB", "original_maturity": 0.1}, 0.5),
    ("basel2", MDB | {"qualifying_mdb": True}, 0),
    ("basel2", MDB, 0.5),
    # CRR, articles 116 to 127 and 501.
    ("crr", HOME | {"drawn": 100_000}, 0.8 * 0.35 + 0.2 * 0.75),
    ("crr", HOME | {"drawn": 60_000}, 0.35),
    ("crr", HOME | {"drawn": 60_000, "property_value": None}, 0.75),
    ("crr", HOME | BAD | {"drawn": 100_000}, 0.8 * 1 + 0.2 * 1.5),
    ("crr", SHOP, 0.5 * 0.7619),
    ("crr", SHOP | LARGE | {"drawn": 4e6}, 0.5 * 0.5 + 0.5 * 1),
    ("crr", SHOP | BAD, 1),
    ("crr", BAD | {"provisions": 400_000, "undrawn": 1e6}, 1.5),
    ("crr", BAD | {"provisions": 500_000, "undrawn": 1e6}, 1),
    ("crr", {"turnover": 50e6}, 0.7619),
    ("crr", {"turnover": None, "drawn": 1e5}, 0.75),
    ("crr", {"drawn": 0, "undrawn": 5e6}, 0.75 * 0.7619),
    ("crr", PERSON | {"drawn": 1e5, "turnover": 1e6}, 0.75),
    ("crr", BANK | {"external_rating": "A", "maturity": 0.2, "original_maturity": 5}, 0.2),
    ("crr", BANK | {"sovereign_rating": "A", "maturity": 0.2, "original_maturity": 5}, 0.5),
    ("crr", BANK | {"original_maturity": 0.25}, 0.2),
    ("crr", BANK, 1),
    ("crr", PUBLIC | {"sovereign_rating": "AA"}, 0.2),
    # Basel Framework, CRE20.
    ("basel3", PERSON | {"drawn": 5000, "product": "revolving_transactor"}, 0.45),
    ("basel3", PERSON | {"drawn": 5000, "product": "revolving"}, 0.75),
    ("basel3", PERSON, 1),
    ("basel3", {"turnover": None}, 1),
    ("basel3", {"seniority": "subordinated"}, 1.5),
    *(
        ("basel3", HOME | {"drawn": drawn}, weight)
        for drawn, weight in [
            (50_000, 0.2),
            (50_000.01, 0.25),
            (60_000, 0.25),
            (80_000, 0.3),
            (90_000, 0.4),
            (100_000, 0.5),
            (100_001, 0.7),
        ]
    ),
    ("basel3", HOME | {"drawn": 50_000, "undrawn": 25_000}, 0.3),
    ("basel3", HOME | {"drawn": 90_000.09, "property_value": 100_000.10}, 0.4),
    ("basel3", HOME | {"property_value": None}, 0.75),
    ("basel3", HOME | BAD, 1),
    ("basel3", SHOP | {"drawn": 2.4e6}, 0.6),
    ("basel3", SHOP | {"drawn": 2.5e6}, 0.85),
    ("basel3", SHOP | {"drawn": 9e5, "property_value": 1e6}, 0.85),
    ("basel3", SHOP | PERSON | {"drawn": 3e6}, 0.75),
    ("basel3", SHOP | LARGE | {"external_rating": "A"}, 0.5),
    ("basel3", SHOP | BAD, 1.5),
    ("basel3", BANK | {"external_rating": "A"}, 0.3),
    ("basel3", BANK | {"external_rating": "BB", "original_maturity": 0.25}, 0.5),
    ("basel3", BANK | {"scra_grade": "A"}, 0.4),
    ("basel3", BANK | {"scra_grade": "B", "original_maturity": 0.1}, 0.5),
    ("basel3", BANK, 1.5),
    ("basel3", MDB | {"external_rating": "A"}, 0.3),
    # CRR3, articles 120 to 128. The first is the example in the note to CRE20.83.
    ("crr3", HOME | {"drawn": 70_000}, 22_250 / 70_000),
    ("crr3", SHOP | LARGE | {"drawn": 4e6}, 0.55 * 0.6 + 0.45 * 1),
    ("crr3", SHOP | BAD | {"drawn": 4e6}, 1),
    ("crr3", {"seniority": "subordinated"}, 1.5),
    ("crr3", LARGE | {"sovereign_rating": "CCC"}, 1),
    ("crr3", BANK | {"external_rating": "A", "maturity": 0.2, "original_maturity": 5}, 0.3),
    ("crr3", BANK | {"scra_grade": "B", "sovereign_rating": "AAA"}, 0.75),
    ("crr3", MDB, 0.5),
]


@pytest.mark.parametrize(("rules", "loan", "weight"), WEIGHTS)
def test_weight(rules, loan, weight):
    assert one(rules, **loan)["rw_sa"] == pytest.approx(weight)


@pytest.mark.parametrize(
    ("rules", "commitment", "basel1", "sa", "irb_f"),
    [
        ("basel1", None, 0.5, 0.5, 0.5),
        ("basel1", "up_to_one_year", 0, 0, 0),
        ("basel1", "guarantee", 1, 1, 1),
        ("cp3", "cancellable", 0.5, 0.5, 0.5),
        ("basel2", "up_to_one_year", 0, 0.2, 0.75),
        ("basel2", "cancellable", 0, 0, 0),
        ("basel2", "performance_bond", 0.5, 0.5, 0.5),
        ("crr", "performance_bond", 0.5, 0.2, 0.2),
        ("crr", "trade", 0.2, 0.2, 0.2),
        ("basel3", "up_to_one_year", 0, 0.4, 0.4),
        ("basel3", "cancellable", 0, 0.1, 0.1),
        ("crr3", "guarantee", 1, 1, 1),
        ("crr3", "performance_bond", 0.5, 0.5, 0.5),
    ],
)
def test_conversion(rules, commitment, basel1, sa, irb_f):
    row = one(rules, undrawn=1e6, commitment=commitment)
    found = (row["rwa_basel1"], row["ead_sa"], row["ead_irb_f"], row["exposure"])
    assert found == pytest.approx([2e6 + 1e6 * factor for factor in (basel1, sa, irb_f, 0.5)])


@pytest.mark.parametrize(
    ("as_of", "factor"),
    [
        (date(2020, 6, 30), 0),
        (date(2029, 12, 31), 0),
        (date(2030, 1, 1), 0.025),
        (date(2031, 6, 30), 0.05),
        (date(2032, 12, 31), 0.075),
        (date(2033, 1, 1), 0.1),
        (None, 0.1),
    ],
)
def test_crr3_phases_in_cancellable_commitments(as_of, factor):
    row = one("crr3", as_of=as_of, undrawn=1e6, commitment="cancellable")
    assert [row["ead_sa"], row["ead_irb_f"]] == pytest.approx([2e6 + 1e6 * factor] * 2)


@pytest.mark.parametrize(
    ("rules", "provisions", "ead"),
    [("cp3", 5e5, 2.5e6), ("crr", 5e5, 2e6), ("crr", 2.2e6, 4e5), ("crr", 9e6, 0)],
)
def test_provisions_reduce_the_standardised_exposure_alone(rules, provisions, ead):
    row = one(rules, undrawn=1e6, provisions=provisions)
    assert row["ead_sa"] == ead
    assert row["ead_irb_f"] == one(rules, undrawn=1e6)["ead_irb_f"]
