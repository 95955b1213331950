"""IRB inputs, floors and defaults. The formulas themselves are in test_published_weights.

A case's id gives the rule set, then the article or paragraph. docs/coverage.md has our readings.
"""

from datetime import date

import pytest

from support.loans import one, weighed

PERSON = {"counterparty_type": "individual", "turnover": None, "drawn": 5e4}
CARD = PERSON | {"product": "revolving"}
HOME = PERSON | {"product": "residential_mortgage"}
SHOP = {"product": "commercial_mortgage", "property_value": 1.4e6}
SMALL = {"drawn": 5e5}
BANK = {"counterparty_type": "bank"}
STATE = {"counterparty_type": "sovereign"}
LINE = {"product": "revolving", "undrawn": 1e6}
BAD = {"defaulted": True, "lgd": 0.6, "elbe": 0.5}
JUNIOR = {"seniority": "subordinated"}

# The correlations of CRR 153(1) and 154(1) at a PD of 1%, by hand.
CORPORATE_R = 0.192784  # 0.12 × w + 0.24 × (1 − w), w = (1 − e^−0.5) / (1 − e^−50)
RETAIL_R = 0.121609  # 0.03 × w + 0.16 × (1 − w), w = (1 − e^−0.35) / (1 − e^−35)


def case(rules, name, *values):
    return pytest.param(rules, *values, id=f"{rules} {name}")


FIGURES = [
    # The PD.
    case("basel2", "285: PD floor", {"pd": 0}, {"pd_used": 0.0003}),
    case("basel2", "285: no floor for a state", STATE | {"pd": 0.0001}, {"pd_used": 0.0001}),
    case("basel2", "272: a PD of 0 weighs 0", STATE | {"pd": 0}, {"rw_irb_f": 0, "rw_irb_a": 0}),
    case("basel2", "272: a negative K is 0", STATE | {"pd": 1e-6}, {"rw_irb_f": 0}),
    case("basel3", "CRE32.58: revolver's PD floor", CARD | {"pd": 0}, {"pd_used": 0.001}),
    case(
        "basel3",
        "CRE32.58: transactor's PD floor",
        CARD | {"pd": 0, "product": "revolving_transactor"},
        {"pd_used": 0.0005},
    ),
    case(
        "crr3",
        "160(1a): public body's PD floor",
        {"counterparty_type": "public_sector", "pd": 0},
        {"pd_used": 0.0003},
    ),
    case(
        "cp3",
        "own PD overrides the grade's",
        {"rating": "69", "pd": 0.02},
        {"pd_used": 0.02, "risk_class": "69"},
    ),
    case(
        "cp3",
        "default grade overrides the PD",
        {"rating": "default", "pd": 0.02},
        {"pd_used": 1, "in_default": True},
    ),
    case(
        "cp3",
        "a PD of 1 is a default",
        {"rating": "37", "pd": 1, "defaulted": False},
        {"risk_class": "default"},
    ),
    # Correlation.
    case(
        "basel3", "CRE30.24, 31.15: card of 100,000", CARD | {"undrawn": 5e4}, {"correlation": 0.04}
    ),
    case(
        "basel3", "CRE30.24: a cent more", CARD | {"undrawn": 50_000.01}, {"correlation": RETAIL_R}
    ),
    case(
        "basel3",
        "CRE30.24: a firm's overdraft is other retail",
        SMALL | {"product": "revolving"},
        {"correlation": RETAIL_R, "segment": "retail"},
    ),
    case(
        "basel3",
        "CRE30.20(1): person of any size",
        PERSON | {"drawn": 5e6},
        {"correlation": RETAIL_R},
    ),
    case(
        "basel3",
        "CRE30.20(2): a firm's home loan is other retail",
        SMALL | {"product": "residential_mortgage"},
        {"correlation": RETAIL_R},
    ),
    case(
        "crr3",
        "154(3): a firm's home loan is a mortgage",
        SMALL | {"product": "residential_mortgage"},
        {"correlation": 0.15},
    ),
    case("crr3", "154(3): a shop is other retail", SMALL | SHOP, {"correlation": RETAIL_R}),
    case("crr", "154(3): a shop is a mortgage", SMALL | SHOP, {"correlation": 0.15}),
    case(
        "crr",
        "153(4): no size relief for a bank",
        BANK | {"turnover": 1e6},
        {"correlation": CORPORATE_R},
    ),
    case(
        "crr",
        "153(2): large financial firm",
        BANK | {"financial_sector": "large"},
        {"correlation": 1.25 * CORPORATE_R},
    ),
    case(
        "crr",
        "153(2): smaller, regulated one",
        BANK | {"financial_sector": "regulated"},
        {"correlation": CORPORATE_R},
    ),
    case(
        "basel2",
        "272: no multiplier for financial firms",
        BANK | {"financial_sector": "large"},
        {"correlation": CORPORATE_R},
    ),
    # The foundation LGD. IRB-A's 42% is the rule set's assumption.
    case("basel3", "CRE32.6: firm", {}, {"lgd_irb_f": 0.4, "lgd_irb_a": 0.42}),
    case("basel3", "CRE32.6: state", STATE, {"lgd_irb_f": 0.45}),
    case(
        "basel3", "CRE32.6: financial firm", {"financial_sector": "regulated"}, {"lgd_irb_f": 0.45}
    ),
    # By hand: the secured share is value / 1.4 / claim, so 1m of 2m, or of 4m with the undrawn.
    case("basel2", "295: half secured", SHOP, {"lgd_irb_f": 0.5 * 0.35 + 0.5 * 0.45}),
    case(
        "basel2",
        "295: cover of 30%",
        SHOP | {"property_value": 6e5},
        {"lgd_irb_f": 0.45 - 0.1 * 0.3 / 1.4},
    ),
    case("basel2", "295: cover under 30%", SHOP | {"property_value": 599_999}, {"lgd_irb_f": 0.45}),
    case("basel2", "288: subordinated, property ignored", SHOP | JUNIOR, {"lgd_irb_f": 0.75}),
    case(
        "crr",
        "230(2): subordinated, half secured",
        SHOP | JUNIOR,
        {"lgd_irb_f": 0.5 * 0.65 + 0.5 * 0.75},
    ),
    case(
        "crr",
        "230(1): undrawn counts whole",
        SHOP | {"undrawn": 2e6},
        {"lgd_irb_f": 0.25 * 0.35 + 0.75 * 0.45},
    ),
    # By hand: after the 40% haircut, 1.4m secures 0.84m, which is 42% of 2m.
    case("crr3", "230: partly secured", SHOP, {"lgd_irb_f": 0.42 * 0.2 + 0.58 * 0.4}),
    case("crr3", "230: fully secured", SHOP | {"property_value": 9e6}, {"lgd_irb_f": 0.2}),
    case("crr3", "161(1)(aa): not a mortgage", {"property_value": 9e6}, {"lgd_irb_f": 0.4}),
    # Floors on the bank's own LGD. The shop secures 0.84m, as above.
    case(
        "basel2", "266: home's LGD floor", HOME | {"lgd": 0}, {"lgd_irb_f": 0.1, "lgd_irb_a": 0.1}
    ),
    case("basel2", "no LGD floor for a firm", {"lgd": 0}, {"lgd_irb_a": 0}),
    case("basel3", "CRE32.16: firm's LGD floor", {"lgd": 0}, {"lgd_irb_a": 0.25}),
    case("basel3", "CRE32.16: no floor for a state", STATE | {"lgd": 0.01}, {"lgd_irb_a": 0.01}),
    case("basel3", "CRE32.58: home's LGD floor", HOME | {"lgd": 0}, {"lgd_irb_a": 0.05}),
    case("basel3", "CRE32.58: card's LGD floor", CARD, {"lgd_irb_a": 0.5}),
    case(
        "basel3",
        "CRE32.17: blended floor",
        SHOP | {"lgd": 0},
        {"lgd_irb_a": 0.42 * 0.1 + 0.58 * 0.25},
    ),
    case(
        "crr3",
        "164(4): blended retail floor",
        SHOP | {"lgd": 0, "drawn": 1e6},
        {"lgd_irb_a": 0.84 * 0.1 + 0.16 * 0.3},
    ),
    case(
        "crr3",
        "161(5): public body's LGD floor",
        {"counterparty_type": "public_sector", "lgd": 0},
        {"lgd_irb_a": 0.05},
    ),
    # The bank's own conversion factor. By hand: drawn + factor × 1m, where the supervisor's factor
    # is 75% under `crr` (100% on a guarantee), and 40% under `crr3`, whose floor is half of that.
    case(
        "crr",
        "166(8): own factor in IRB-A only",
        {"undrawn": 1e6, "ccf": 0.1},
        {"ead_irb_f": 2.75e6, "ead_irb_a": 2.1e6},
    ),
    case(
        "crr",
        "151(7): retail's own factor in both",
        SMALL | {"undrawn": 1e6, "ccf": 0.1},
        {"ead_irb_f": 6e5, "ead_irb_a": 6e5},
    ),
    case(
        "crr",
        "166(10): no own factor on a guarantee",
        {"undrawn": 1e6, "ccf": 0.1, "commitment": "guarantee"},
        {"ead_irb_a": 3e6},
    ),
    case(
        "crr3",
        "166(8b): no own factor unless revolving",
        {"undrawn": 1e6, "ccf": 0.9},
        {"ead_irb_a": 2.4e6},
    ),
    case(
        "crr3",
        "166(8b): own factor on a revolving line",
        LINE | {"ccf": 0.9},
        {"ead_irb_f": 2.4e6, "ead_irb_a": 2.9e6},
    ),
    case("crr3", "166(8c): own factor floored", LINE | {"ccf": 0.1}, {"ead_irb_a": 2.2e6}),
    case(
        "crr3", "166(8c): no floor for a state", LINE | STATE | {"ccf": 0.1}, {"ead_irb_a": 2.1e6}
    ),
    # Default and expected loss. By hand: the loss is PD × LGD × EAD, so 0.45 × 2m = 900,000 under
    # IRB-F in default. After CP3, own estimates give ELBE × EAD and 12.5 × (0.6 − 0.5) = 1.25.
    case("cp3", "default loses LGD times EAD", BAD, {"el_irb_f": 9e5, "el_irb_a": 1.2e6}),
    case(
        "basel2",
        "44, 272: default is scaled",
        BAD,
        {"rw_irb_f": 0, "el_irb_f": 9e5, "rw_irb_a": 1.25 * 1.06, "el_irb_a": 1e6},
    ),
    case(
        "crr",
        "154(1), 158(5): retail default is not scaled",
        BAD | SMALL,
        {"rw_irb_f": 1.25, "rw_irb_a": 1.25, "el_irb_f": 2.5e5},
    ),
    case("crr", "153(1): ELBE above LGD", BAD | {"elbe": 0.7}, {"rw_irb_a": 0, "el_irb_a": 1.4e6}),
    case(
        "crr", "no ELBE, so LGD (assumed)", BAD | {"elbe": None}, {"rw_irb_a": 0, "el_irb_a": 1.2e6}
    ),
    case(
        "crr3", "151(8): bank in default takes IRB-F", BAD | BANK, {"rw_irb_a": 0, "el_irb_a": 9e5}
    ),
    case(
        "crr", "158(5): performing loan's loss", {"lgd": 0.2}, {"el_irb_f": 9000, "el_irb_a": 4000}
    ),
    case("basel1", "Annex 2: no IRB", {}, {"rw_irb_a": 1, "el_irb_a": None, "pd_used": 0.01}),
]


@pytest.mark.parametrize(("rules", "loan", "expected"), FIGURES)
def test_figures(rules, loan, expected):
    row = one(rules, **loan)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rules", "loan", "barred"),
    [
        case("basel3", "CRE30.34(2): bank", BANK, True),
        case("crr3", "142(1)(5a), 151(8): above 500m", {"turnover": 500_000_001}, True),
        case("crr3", "151(8): financial firm", {"financial_sector": "regulated"}, True),
        case("crr3", "142(1)(5a): at 500m", {"turnover": 500e6}, False),
        case("crr3", "151(8): state", STATE, False),
        case("crr", "bars no bank", BANK, False),
    ],
)
def test_irb_f_stands_in_where_irb_a_is_barred(rules, loan, barred):
    row = one(rules, lgd=0.3, ccf=0.9, maturity=5, **LINE, **loan)
    for figure in ("rw", "ead", "el"):
        assert (row[f"{figure}_irb_a"] == row[f"{figure}_irb_f"]) == barred
    assert ("irb_a_barred" in row["flags"]) == barred


def test_the_floor_on_an_own_conversion_factor_follows_the_transition():
    # CRR3 166(8c) and 495d(1), by hand: 2m + half of 2031's 5% × 1m.
    loan = LINE | {"ccf": 0, "commitment": "cancellable"}
    assert one("crr3", as_of=date(2031, 1, 1), **loan)["ead_irb_a"] == pytest.approx(2.025e6)


def test_without_a_pd_irb_carries_the_standardised_figures():
    # CRR 122(1) and 501(1) for the weight. 111(1) for the EAD: 2m − 0.1m + 0.5 × 1m.
    row = one("crr", pd=None, external_rating="A", undrawn=1e6, provisions=1e5, lgd=0.1)
    for approach in ("irb_f", "irb_a"):
        assert row[f"rw_{approach}"] == pytest.approx(0.5 * 0.7619)
        assert (row[f"ead_{approach}"], row[f"el_{approach}"]) == (2.4e6, None)
    assert (row["flags"], row["risk_class"], row["pd_used"]) == (["no_pd"], "ungraded", None)


def test_the_crr_floors_each_banks_average_mortgage_lgd_and_not_each_loans():
    # CRR 164(4): 10% on homes, 15% on other property. Adding the shortfall to each loan is our
    # reading: bank B's homes gain 10 − 4 = 6 points. Bank A averages 11% and gains none.
    def mortgage(bank, drawn, lgd, product="residential_mortgage"):
        return HOME | {"bank_id": bank, "drawn": drawn, "lgd": lgd, "pd": 0.01, "product": product}

    rows = weighed(
        "crr",
        mortgage("A", 1e5, 0.02),
        mortgage("A", 1e5, 0.2),
        mortgage("B", 3e5, 0.02),  # Bank B averages 4%.
        mortgage("B", 1e5, 0.1),
        mortgage("B", 1e5, 0.1, "commercial_mortgage"),
        mortgage("B", 1e5, 0.01, "loan"),
    )
    assert [row["lgd_irb_a"] for row in rows] == pytest.approx([0.02, 0.2, 0.08, 0.16, 0.15, 0.01])
