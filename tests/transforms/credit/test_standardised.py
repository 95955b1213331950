"""Standardised weights and conversion. Each expected figure is worked from the article cited.

A case's id gives the rule set, then the article or paragraph. docs/coverage.md has our readings.
"""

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


def case(rules, name, *values):
    return pytest.param(rules, *values, id=f"{rules} {name}")


WEIGHTS = [
    case("basel1", "Annex 2: firm", {}, 1),
    case("basel1", "Annex 2: home", HOME | {"drawn": 1e5}, 0.5),
    case("basel1", "Annex 2: home worth half the loan", HOME | {"drawn": 2e5}, 0.75),
    case("basel1", "Annex 2: commercial mortgage", SHOP, 1),
    case("basel1", "Annex 2: OECD state", STATE, 0),
    case("basel1", "Annex 2: other state", STATE | {"oecd": False}, 1),
    case("basel1", "Annex 2: other bank, a year", BANK | {"oecd": False, "maturity": 1}, 0.2),
    case("basel1", "Annex 2: other bank, longer", BANK | {"oecd": False, "maturity": 1.1}, 1),
    case("basel1", "Annex 2: public body", PUBLIC, 0.2),
    case("basel1", "Annex 2: development bank", MDB, 0.2),
    # CP3, claims on corporates. The step of grade 57 is inferred: see docs/study.md.
    case("cp3", "agency overrides grade", {"rating": "57", "external_rating": "Aa3"}, 0.2),
    case("cp3", "grade 57 is step 5", {"rating": "57"}, 1.5),
    case("cp3", "a PD alone is no rating", {"pd": 0.0014}, 1),
    # The steps are those of Implementing Regulation 2016/1799, Annex III.
    case("cp3", "bdf-2004 3++ is step 1", {"rating": "3++", "rating_scale": "bdf-2004"}, 0.2),
    case("cp3", "bdf-2004 5+ is step 4", {"rating": "5+", "rating_scale": "bdf-2004"}, 1),
    case("crr3", "122(1): bdf-2004 3", LARGE | {"rating": "3", "rating_scale": "bdf-2004"}, 0.5),
    case("crr3", "122(1): bdf-2022 3", LARGE | {"rating": "3", "rating_scale": "bdf-2022"}, 1),
    case("crr3", "122(1): bdf-2022 2-", LARGE | {"rating": "2-", "rating_scale": "bdf-2022"}, 0.75),
    case(
        "crr3", "122(1): Moody's Baa3", LARGE | {"rating": "Baa3", "rating_scale": "moodys"}, 0.75
    ),
    case("crr3", "122(1): S&P BB+", LARGE | {"rating": "BB+", "rating_scale": "sp"}, 1),
    case("crr3", "127(1): Fitch RD is a default", {"rating": "RD", "rating_scale": "fitch"}, 1.5),
    # Basel II, by paragraph.
    case("basel2", "69, 70: person at the retail limit", PERSON | {"drawn": 1e6}, 0.75),
    case("basel2", "81: person above the retail limit", PERSON, 1),
    case("basel2", "72: home", HOME | {"drawn": 1e5}, 0.35),
    case("basel2", "78: home in default", HOME | BAD | {"drawn": 1e5}, 1),
    case("basel2", "75, 78: in default, half secured", HOME | BAD | {"drawn": 2e5}, 1.25),
    case("basel2", "74: commercial mortgage, rated AA", SHOP | {"external_rating": "AA"}, 1),
    case("basel2", "75: commercial mortgage in default", SHOP | BAD, 1.5),
    case("basel2", "75: provisions under 20%", BAD | {"provisions": 399_999.99}, 1.5),
    case("basel2", "75: provisions 20% of drawn", BAD | {"provisions": 400_000, "undrawn": 1e6}, 1),
    case("basel2", "66: unrated firm, floored at its state", {"sovereign_rating": "CCC"}, 1.5),
    case(
        "basel2",
        "66: rated firm, no floor",
        {"sovereign_rating": "CCC", "external_rating": "A"},
        0.5,
    ),
    case("basel2", "60: unrated bank, floored at its state", BANK | {"sovereign_rating": "BB"}, 1),
    case("basel2", "53: state rated BBB", STATE | {"external_rating": "BBB"}, 0.5),
    case("basel2", "53: state takes its country's rating", STATE | {"sovereign_rating": "A"}, 0.2),
    case("basel2", "53: unrated state", STATE, 1),
    case(
        "basel2",
        "57: public body, no short-term relief",
        PUBLIC | {"external_rating": "BBB", "original_maturity": 0.1},
        0.5,
    ),
    case("basel2", "59: qualifying development bank", MDB | {"qualifying_mdb": True}, 0),
    case("basel2", "59: unrated development bank", MDB, 0.5),
    # CRR, by article. Under 124(1), what property does not secure weighs as the borrower.
    case("crr", "125: home above 80%", HOME | {"drawn": 100_000}, 0.8 * 0.35 + 0.2 * 0.75),
    case("crr", "125: home within 80%", HOME | {"drawn": 60_000}, 0.35),
    case(
        "crr",
        "home, no value (our reading)",
        HOME | {"drawn": 60_000, "property_value": None},
        0.75,
    ),
    case("crr", "127(3): home in default", HOME | BAD | {"drawn": 100_000}, 0.8 * 1 + 0.2 * 1.5),
    case("crr", "126, 501: SME's shop within 50%", SHOP, 0.5 * 0.7619),
    case("crr", "126: shop above 50%", SHOP | LARGE | {"drawn": 4e6}, 0.5 * 0.5 + 0.5 * 1),
    case("crr", "127(4): shop in default", SHOP | BAD, 1),
    # By hand: 20% of the exposure is 0.2 × (2m + 0.5 × 1m) = 500,000.
    case("crr", "127(1): provisions under 20%", BAD | {"provisions": 400_000, "undrawn": 1e6}, 1.5),
    case("crr", "127(1): provisions of 20%", BAD | {"provisions": 500_000, "undrawn": 1e6}, 1),
    case("crr", "501(2)(b): turnover of 50m is an SME", {"turnover": 50e6}, 0.7619),
    # Our readings: retail but not supported; and the lower factor where 501(1) divides by 0.
    case("crr", "123, 501: unknown turnover", {"turnover": None, "drawn": 1e5}, 0.75),
    case("crr", "123(c), 501: nothing drawn", {"drawn": 0, "undrawn": 5e6}, 0.75 * 0.7619),
    case("crr", "501: a person is no SME", PERSON | {"drawn": 1e5, "turnover": 1e6}, 0.75),
    case(
        "crr",
        "120(2): rated bank, short residual maturity",
        BANK | {"external_rating": "A", "maturity": 0.2, "original_maturity": 5},
        0.2,
    ),
    case(
        "crr",
        "121(1): unrated bank, short residual maturity",
        BANK | {"sovereign_rating": "A", "maturity": 0.2, "original_maturity": 5},
        0.5,
    ),
    case("crr", "121(3): unrated bank, three months", BANK | {"original_maturity": 0.25}, 0.2),
    case("crr", "121(2): unrated bank and state", BANK, 1),
    case("crr", "116(1): public body, by its state", PUBLIC | {"sovereign_rating": "AA"}, 0.2),
    # Basel Framework, by paragraph.
    case(
        "basel3",
        "CRE20.68: transactor",
        PERSON | {"drawn": 5000, "product": "revolving_transactor"},
        0.45,
    ),
    case("basel3", "CRE20.68: revolver", PERSON | {"drawn": 5000, "product": "revolving"}, 0.75),
    case("basel3", "CRE20.68: person above the retail limit", PERSON, 1),
    case("basel3", "CRE20.43: unknown turnover is no SME", {"turnover": None}, 1),
    case("basel3", "CRE20.60: subordinated", {"seniority": "subordinated"}, 1.5),
    *(
        case("basel3", f"CRE20.82: LTV {drawn / 1000:.7g}%", HOME | {"drawn": drawn}, weight)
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
    case(
        "basel3", "CRE20.82: LTV counts undrawn", HOME | {"drawn": 50_000, "undrawn": 25_000}, 0.3
    ),
    case(
        "basel3",
        "CRE20.82: LTV of exactly 90% in cents",
        HOME | {"drawn": 90_000.09, "property_value": 100_000.10},
        0.4,
    ),
    case("basel3", "CRE20.89(1): home, no value", HOME | {"property_value": None}, 0.75),
    case("basel3", "CRE20.107: home in default", HOME | BAD, 1),
    case("basel3", "CRE20.85: shop at 60%", SHOP | {"drawn": 2.4e6}, 0.6),
    case("basel3", "CRE20.85: SME's shop above 60%", SHOP | {"drawn": 2.5e6}, 0.85),
    case(
        "basel3",
        "CRE20.89(1): retail SME's shop",
        SHOP | {"drawn": 9e5, "property_value": 1e6},
        0.85,
    ),
    case("basel3", "CRE20.89(1): person's shop", SHOP | PERSON | {"drawn": 3e6}, 0.75),
    case("basel3", "CRE20.85: borrower below 60%", SHOP | LARGE | {"external_rating": "A"}, 0.5),
    case("basel3", "CRE20.106: shop in default", SHOP | BAD, 1.5),
    case("basel3", "CRE20.18-31: bank rated A", BANK | {"external_rating": "A"}, 0.3),
    case(
        "basel3",
        "CRE20.18-31: bank rated BB, short",
        BANK | {"external_rating": "BB", "original_maturity": 0.25},
        0.5,
    ),
    case("basel3", "CRE20.18-31: bank of grade A", BANK | {"scra_grade": "A"}, 0.4),
    case(
        "basel3",
        "CRE20.18-31: bank of grade B, short",
        BANK | {"scra_grade": "B", "original_maturity": 0.1},
        0.5,
    ),
    case("basel3", "CRE20.18-31: ungraded bank, assumed C", BANK, 1.5),
    case("basel3", "CRE20.14-15: development bank rated A", MDB | {"external_rating": "A"}, 0.3),
    # CRR3, by article. The first is the example in the note to CRE20.83:
    # 20% of 55,000 + 75% of 15,000 = 22,250.
    case("crr3", "125(1): home above 55%", HOME | {"drawn": 70_000}, 22_250 / 70_000),
    case("crr3", "126(1): shop above 55%", SHOP | LARGE | {"drawn": 4e6}, 0.55 * 0.6 + 0.45 * 1),
    case("crr3", "127(3): shop in default, whole", SHOP | BAD | {"drawn": 4e6}, 1),
    case("crr3", "128, 501(2)(a): subordinated SME", {"seniority": "subordinated"}, 1.5),
    case("crr3", "122(2): no floor at the state", LARGE | {"sovereign_rating": "CCC"}, 1),
    case(
        "crr3",
        "120: rated bank, residual maturity ignored",
        BANK | {"external_rating": "A", "maturity": 0.2, "original_maturity": 5},
        0.3,
    ),
    case(
        "crr3",
        "121: bank by its grade",
        BANK | {"scra_grade": "B", "sovereign_rating": "AAA"},
        0.75,
    ),
    case("crr3", "117(1): unrated development bank", MDB, 0.5),
]


@pytest.mark.parametrize(("rules", "loan", "weight"), WEIGHTS)
def test_weight(rules, loan, weight):
    assert one(rules, **loan)["rw_sa"] == pytest.approx(weight)


@pytest.mark.parametrize(
    ("rules", "commitment", "basel1", "sa", "irb_f"),
    [
        # The `basel1` column is from Basel I, Annex 3, except under `cp3`.
        case("basel1", "Annex 3: over a year, if not given", None, 0.5, 0.5, 0.5),
        case("basel1", "Annex 3: up to a year", "up_to_one_year", 0, 0, 0),
        case("basel1", "Annex 3: guarantee", "guarantee", 1, 1, 1),
        case("cp3", "study, section 1: all counts half", "cancellable", 0.5, 0.5, 0.5),
        case("basel2", "83-85, 311-312: up to a year", "up_to_one_year", 0, 0.2, 0.75),
        case("basel2", "83-85, 311-312: cancellable", "cancellable", 0, 0, 0),
        case("basel2", "83-85, 311-312: performance bond", "performance_bond", 0.5, 0.5, 0.5),
        case(
            "crr", "Annex I 3(a)(ii), 166(10): performance bond", "performance_bond", 0.5, 0.2, 0.2
        ),
        case("crr", "Annex I, 166(8)(b): trade", "trade", 0.2, 0.2, 0.2),
        case("basel3", "CRE20.95-100, CRE32.33: up to a year", "up_to_one_year", 0, 0.4, 0.4),
        case("basel3", "CRE20.95-100, CRE32.33: cancellable", "cancellable", 0, 0.1, 0.1),
        case("crr3", "Annex I, 166(8a): guarantee", "guarantee", 1, 1, 1),
        case("crr3", "Annex I, 166(8a): performance bond", "performance_bond", 0.5, 0.5, 0.5),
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
    ids=str,
)
def test_crr3_phases_in_cancellable_commitments(as_of, factor):
    # CRR3 495d(1): 0, 25, 50 and 75% of the 10% of 111(2). With no date, the final figure.
    row = one("crr3", as_of=as_of, undrawn=1e6, commitment="cancellable")
    assert [row["ead_sa"], row["ead_irb_f"]] == pytest.approx([2e6 + 1e6 * factor] * 2)


@pytest.mark.parametrize(
    ("rules", "provisions", "ead"),
    [
        case("cp3", "study, section 2.1: gross of provisions", 5e5, 2.5e6),
        case("crr", "111(1): off the drawn amount", 5e5, 2e6),
        case("crr", "111(1): then off the undrawn", 2.2e6, 4e5),
        case("crr", "111(1): never below 0", 9e6, 0),
    ],
)
def test_provisions_reduce_the_standardised_exposure_alone(rules, provisions, ead):
    # By hand: 2m + 0.5 × 1m; (2m − 0.5m) + 0.5 × 1m; 0.5 × (1m − 0.2m).
    row = one(rules, undrawn=1e6, provisions=provisions)
    assert row["ead_sa"] == ead
    assert row["ead_irb_f"] == one(rules, undrawn=1e6)["ead_irb_f"]
