"""IRB inputs, floors and defaults. The formulas themselves are in test_published_weights."""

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

# The correlations at a PD of 1%, worked on a calculator.
CORPORATE_R = 0.192784
RETAIL_R = 0.121609

FIGURES = [
    ("basel2", {"pd": 0}, {"pd_used": 0.0003}),
    ("basel2", STATE | {"pd": 0.0001}, {"pd_used": 0.0001}),
    ("basel2", STATE | {"pd": 0}, {"rw_irb_f": 0, "rw_irb_a": 0}),
    ("basel2", STATE | {"pd": 1e-6}, {"rw_irb_f": 0}),
    ("basel3", CARD | {"pd": 0}, {"pd_used": 0.001}),
    ("basel3", CARD | {"pd": 0, "product": "revolving_transactor"}, {"pd_used": 0.0005}),
    ("crr3", {"counterparty_type": "public_sector", "pd": 0}, {"pd_used": 0.0003}),
    ("cp3", {"rating": "69", "pd": 0.02}, {"pd_used": 0.02, "risk_class": "69"}),
    ("cp3", {"rating": "default", "pd": 0.02}, {"pd_used": 1, "in_default": True}),
    ("cp3", {"rating": "37", "pd": 1, "defaulted": False}, {"risk_class": "default"}),
    # Correlation.
    ("basel3", CARD | {"undrawn": 5e4}, {"correlation": 0.04}),
    ("basel3", CARD | {"undrawn": 50_000.01}, {"correlation": RETAIL_R}),
    ("basel3", SMALL | {"product": "revolving"}, {"correlation": RETAIL_R, "segment": "retail"}),
    ("basel3", PERSON | {"drawn": 5e6}, {"correlation": RETAIL_R}),
    ("basel3", SMALL | {"product": "residential_mortgage"}, {"correlation": RETAIL_R}),
    ("crr3", SMALL | {"product": "residential_mortgage"}, {"correlation": 0.15}),
    ("crr3", SMALL | SHOP, {"correlation": RETAIL_R}),
    ("crr", SMALL | SHOP, {"correlation": 0.15}),
    ("crr", BANK | {"turnover": 1e6}, {"correlation": CORPORATE_R}),
    ("crr", BANK | {"financial_sector": "large"}, {"correlation": 1.25 * CORPORATE_R}),
    ("crr", BANK | {"financial_sector": "regulated"}, {"correlation": CORPORATE_R}),
    ("basel2", BANK | {"financial_sector": "large"}, {"correlation": CORPORATE_R}),
    # The foundation LGD.
    ("basel3", {}, {"lgd_irb_f": 0.4, "lgd_irb_a": 0.42}),
    ("basel3", STATE, {"lgd_irb_f": 0.45}),
    ("basel3", {"financial_sector": "regulated"}, {"lgd_irb_f": 0.45}),
    ("basel2", SHOP, {"lgd_irb_f": 0.5 * 0.35 + 0.5 * 0.45}),
    ("basel2", SHOP | {"property_value": 6e5}, {"lgd_irb_f": 0.45 - 0.1 * 0.3 / 1.4}),
    ("basel2", SHOP | {"property_value": 599_999}, {"lgd_irb_f": 0.45}),
    ("basel2", SHOP | JUNIOR, {"lgd_irb_f": 0.75}),
    ("crr", SHOP | JUNIOR, {"lgd_irb_f": 0.5 * 0.65 + 0.5 * 0.75}),
    ("crr", SHOP | {"undrawn": 2e6}, {"lgd_irb_f": 0.25 * 0.35 + 0.75 * 0.45}),
    ("crr3", SHOP, {"lgd_irb_f": 0.42 * 0.2 + 0.58 * 0.4}),
    ("crr3", SHOP | {"property_value": 9e6}, {"lgd_irb_f": 0.2}),
    ("crr3", {"property_value": 9e6}, {"lgd_irb_f": 0.4}),
    # Floors on the bank's own LGD.
    ("basel2", HOME | {"lgd": 0}, {"lgd_irb_f": 0.1, "lgd_irb_a": 0.1}),
    ("basel2", {"lgd": 0}, {"lgd_irb_a": 0}),
    ("basel3", {"lgd": 0}, {"lgd_irb_a": 0.25}),
    ("basel3", STATE | {"lgd": 0.01}, {"lgd_irb_a": 0.01}),
    ("basel3", HOME | {"lgd": 0}, {"lgd_irb_a": 0.05}),
    ("basel3", CARD, {"lgd_irb_a": 0.5}),
    ("basel3", SHOP | {"lgd": 0}, {"lgd_irb_a": 0.42 * 0.1 + 0.58 * 0.25}),
    ("crr3", SHOP | {"lgd": 0, "drawn": 1e6}, {"lgd_irb_a": 0.84 * 0.1 + 0.16 * 0.3}),
    ("crr3", {"counterparty_type": "public_sector", "lgd": 0}, {"lgd_irb_a": 0.05}),
    # The bank's own conversion factor.
    ("crr", {"undrawn": 1e6, "ccf": 0.1}, {"ead_irb_f": 2.75e6, "ead_irb_a": 2.1e6}),
    ("crr", SMALL | {"undrawn": 1e6, "ccf": 0.1}, {"ead_irb_f": 6e5, "ead_irb_a": 6e5}),
    ("crr", {"undrawn": 1e6, "ccf": 0.1, "commitment": "guarantee"}, {"ead_irb_a": 3e6}),
    ("crr3", {"undrawn": 1e6, "ccf": 0.9}, {"ead_irb_a": 2.4e6}),
    ("crr3", LINE | {"ccf": 0.9}, {"ead_irb_f": 2.4e6, "ead_irb_a": 2.9e6}),
    ("crr3", LINE | {"ccf": 0.1}, {"ead_irb_a": 2.2e6}),
    ("crr3", LINE | STATE | {"ccf": 0.1}, {"ead_irb_a": 2.1e6}),
    # Default and expected loss.
    ("cp3", BAD, {"el_irb_f": 9e5, "el_irb_a": 1.2e6}),
    ("basel2", BAD, {"rw_irb_f": 0, "el_irb_f": 9e5, "rw_irb_a": 1.25 * 1.06, "el_irb_a": 1e6}),
    ("crr", BAD | SMALL, {"rw_irb_f": 1.25, "rw_irb_a": 1.25, "el_irb_f": 2.5e5}),
    ("crr", BAD | {"elbe": 0.7}, {"rw_irb_a": 0, "el_irb_a": 1.4e6}),
    ("crr", BAD | {"elbe": None}, {"rw_irb_a": 0, "el_irb_a": 1.2e6}),
    ("crr3", BAD | BANK, {"rw_irb_a": 0, "el_irb_a": 9e5}),
    ("crr", {"lgd": 0.2}, {"el_irb_f": 9000, "el_irb_a": 4000}),
    ("basel1", {}, {"rw_irb_a": 1, "el_irb_a": None, "pd_used": 0.01}),
]


@pytest.mark.parametrize(("rules", "loan", "expected"), FIGURES)
def test_figures(rules, loan, expected):
    row = one(rules, **loan)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rules", "loan", "barred"),
    [
        ("basel3", BANK, True),
        ("crr3", {"turnover": 500_000_001}, True),
        ("crr3", {"financial_sector": "regulated"}, True),
        ("crr3", {"turnover": 500e6}, False),
        ("crr3", STATE, False),
        ("crr", BANK, False),
    ],
)
def test_irb_f_stands_in_where_irb_a_is_barred(rules, loan, barred):
    row = one(rules, lgd=0.3, ccf=0.9, maturity=5, **LINE, **loan)
    for figure in ("rw", "ead", "el"):
        assert (row[f"{figure}_irb_a"] == row[f"{figure}_irb_f"]) == barred
    assert ("irb_a_barred" in row["flags"]) == barred


def test_the_floor_on_an_own_conversion_factor_follows_the_transition():
    loan = LINE | {"ccf": 0, "commitment": "cancellable"}
    assert one("crr3", as_of=date(2031, 1, 1), **loan)["ead_irb_a"] == pytest.approx(2.025e6)


def test_without_a_pd_irb_carries_the_standardised_figures():
    row = one("crr", pd=None, external_rating="A", undrawn=1e6, provisions=1e5, lgd=0.1)
    for approach in ("irb_f", "irb_a"):
        assert row[f"rw_{approach}"] == pytest.approx(0.5 * 0.7619)
        assert (row[f"ead_{approach}"], row[f"el_{approach}"]) == (2.4e6, None)
    assert (row["flags"], row["risk_class"], row["pd_used"]) == (["no_pd"], "ungraded", None)


def test_the_crr_floors_each_banks_average_mortgage_lgd_and_not_each_loans():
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
