"""Cases beyond the thirty, each worked by hand from the article that its id names."""

import polars as pl
import pytest

from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.mitigation.tables import protections_table
from sme_impact.transforms.weigh import Reweigher
from support.loans import context, one, partition

# An unrated firm too large for a supporting factor: 100% in SA.
LOAN = {
    "bank_id": "B",
    "exposure_id": "L",
    "drawn": 1e7,
    "pd": 0.02,
    "turnover": 1e8,
    "maturity": 5,
}
STATE = {"type": "guarantee", "provider_type": "sovereign", "provider_rating": "AA", "value": 4e6}
CASH = {"type": "cash", "value": 4e6}
BOND = {
    "type": "debt_security",
    "provider_type": "sovereign",
    "provider_rating": "AA",
    "value": 4e6,
}
SHOP = {"type": "commercial_property", "value": 1e7}
HOME = {"product": "residential_mortgage", "property_value": 1.25e7}
OFFICES = {"product": "commercial_mortgage", "property_value": 1.25e7}
LET, BUILT = {"property_use": "income_producing"}, {"property_use": "development"}


def covered(rules, *items, overrides=(), **loan):
    links = pl.DataFrame(
        {"bank_id": "B", "exposure_id": "L", "protection_id": str(n), "share": 1.0} | item
        for n, item in enumerate(items)
    )
    under = context(rules, overrides)
    rows = with_protections(partition([LOAN | loan]), links)
    calc, splits = Reweigher(rows).in_parts(under)
    return calc.rows.row(0, named=True), protections_table(calc, splits).to_dicts()


def case(rules, name, *values):
    return pytest.param(rules, *values, id=f"{rules} {name}")


@pytest.mark.parametrize(
    ("rules", "loan", "weight"),
    [
        case("crr3", "125(2): a let home at 80%", HOME | LET, 0.45),
        case(
            "crr3",
            "124(6): prior liens raise that to 88%, and its 60% by a quarter",
            HOME | LET | {"prior_liens": 1e6},
            0.75,
        ),
        case(
            "crr3",
            "124(6): the lowest band is not raised",
            HOME | LET | {"drawn": 5e6, "prior_liens": 1e6},
            0.3,
        ),
        case("crr3", "124(6): 110% × 1.25", OFFICES | LET | {"prior_liens": 1e6}, 1.375),
        case("crr3", "126(2): let offices at 80%", OFFICES | LET, 0.9),
        case(
            "crr3", "124(1)(b): let, with no value", LET | {"product": "commercial_mortgage"}, 1.5
        ),
        case("crr3", "127(3): let, in default", HOME | LET | {"defaulted": True}, 1.5),
        case("crr3", "126a, 501(2)(a): development", HOME | BUILT | {"turnover": 1e6}, 1.5),
        case(
            "basel3",
            "a junior lien on a let home: 60% × 1.25",
            HOME | LET | {"prior_liens": 1e6},
            0.75,
        ),
        case("crr", "124(1): let offices", OFFICES | LET, 1),
        case("crr", "128(2)(c): speculative", OFFICES | BUILT | {"turnover": 1e6}, 1.5),
        case("basel2", "72: a building site is no home", HOME | BUILT, 1),
        case("basel2", "72: 7.5m is left after the liens", HOME | {"prior_liens": 5e6}, 0.5125),
        case(
            "crr",
            "114(4): a state at 0%",
            {"counterparty_type": "sovereign", "zero_weight": True},
            0,
        ),
    ],
)
def test_property_firms_and_borrowers_at_zero(rules, loan, weight):
    assert one(rules, **LOAN | loan)["rw_sa"] == pytest.approx(weight)


@pytest.mark.parametrize("use", [LET, BUILT])
def test_property_that_the_loan_depends_on_is_no_collateral_in_irb(use):
    # CRR 199(2)(b): the unsecured 40%, where the firm's own premises would give 25%.
    assert one("crr3", **LOAN | OFFICES | use)["lgd_irb_f"] == 0.4
    assert one("crr3", **LOAN | OFFICES)["lgd_irb_f"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("item", "rwa"),
    [
        pytest.param(CASH, 6e6, id="222(6)(a): cash at 0%"),
        pytest.param(CASH | {"currency_mismatch": True}, 6.8e6, id="222(3): at least 20%"),
        pytest.param(BOND, 6.8e6, id="222(6)(b): 80% of a state bond at 0%"),
        pytest.param(CASH | {"maturity": 4.9}, 1e7, id="239(1): no mismatch"),
        pytest.param({"type": "other_equity", "value": 4e6}, 1e7, id="198: comprehensive only"),
    ],
)
def test_the_simple_method(item, rwa):
    loan, _ = covered("crr", item, overrides={"mitigation.method": "simple"})
    assert (loan["ead_sa"], loan["rwa_sa"]) == (1e7, pytest.approx(rwa))


@pytest.mark.parametrize(
    ("item", "in_sa", "in_irb"),
    [
        (STATE | {"value": None}, "no_value", "no_value"),
        (STATE | {"provider_type": None}, "no_provider", "no_provider"),
        (BOND, "no_security_maturity", "no_security_maturity"),
        (BOND | {"security_maturity": 1.0, "provider_rating": "B"}, *["ineligible_provider"] * 2),
        (STATE | {"maturity": 0.2}, "too_short", "too_short"),
        (STATE | {"provider_type": "individual"}, *["ineligible_provider"] * 2),
        (STATE | {"provider_type": "bank", "provider_pd": 1.0}, *["ineligible_provider"] * 2),
        (STATE | {"provider_rating": "CCC"}, "not_lighter", "not_lighter"),
        (SHOP | {"prior_liens": 1e7}, "worthless", "worthless"),
        ({"type": "other", "value": 1.0}, "ineligible", "ineligible"),
        ({"type": "other_physical", "value": 2.9e6}, "ineligible", "too_thin"),
    ],
)
def test_an_item_that_earns_nothing_says_why(item, in_sa, in_irb):
    loan, [link] = covered("crr", item)
    assert (link["reason_sa"], link["reason_irb_f"]) == (in_sa, in_irb)
    bare = one("crr", **LOAN)
    assert (loan["rwa_sa"], loan["rwa_irb_f"]) == (bare["rwa_sa"], bare["rwa_irb_f"])
    assert ("protection_incomplete" in loan["flags"]) == in_sa.startswith("no_")


def test_a_guarantor_does_not_displace_lighter_property():
    # CRR3 125(1): 5.5m at 20% on the home; the guarantor at 50% takes only the other 4.5m.
    bank = {"type": "guarantee", "provider_type": "bank", "provider_rating": "BBB", "value": 1e7}
    loan, _ = covered("crr3", bank, SHOP | {"type": "residential_property"})
    assert (loan["segment"], loan["rwa_sa"]) == ("residential_mortgage", pytest.approx(3.35e6))


@pytest.mark.parametrize(("years", "weight"), [(0.5, 0.18670), (3, 0.33315), (7, 0.47960)])
def test_a_guarantor_with_a_pd_counts_at_its_loans_maturity(years, weight):
    # CRR 153(1) at a PD of 0.1% and an LGD of 45%, before its 1.06. Maturities are from 1 to 5.
    bank = {"type": "guarantee", "provider_type": "bank", "provider_pd": 0.001, "value": 1e7}
    loan, _ = covered("crr", bank, maturity=years, lgd=0.45)
    assert (loan["rw_irb_f"], loan["rw_irb_a"]) == pytest.approx(
        (1.06 * 0.29654, 1.06 * weight), abs=1e-5
    )


def test_an_allocated_value_caps_the_cover_and_stands_in_for_a_missing_one():
    # CRR3 126(1): 55% of 10m would be secured, at 60%.
    assert covered("crr3", SHOP | {"allocated_value": 2e6})[0]["rwa_sa"] == pytest.approx(9.2e6)
    assert covered("crr3", STATE | {"value": None, "allocated_value": 2e6})[0]["rwa_sa"] == 8e6


def test_a_property_on_the_row_and_in_the_file_counts_once():
    loan, links = covered("crr3", SHOP, product="commercial_mortgage", property_value=1e7)
    assert (loan["rwa_sa"], len(links)) == (pytest.approx(7.8e6), 1)


def test_under_cp3_property_leaves_a_loan_in_scope_and_lowers_its_lgd():
    loan, _ = covered("cp3", SHOP | {"value": 1.4e7})
    assert (loan["segment"], loan["rw_sa"], loan["lgd_irb_f"]) == ("other_corporate", 1, 0.35)


def test_the_baseline_has_the_cover_that_basel_i_recognises():
    firm = STATE | {"provider_type": "firm"}
    assert covered("crr3", STATE, firm)[0]["rwa_basel1"] == pytest.approx(6e6)


def test_a_state_guarantee_takes_a_mortgage_out_of_the_floor_on_the_mean_lgd():
    # CRR 164(4). Alone in its bank, the loan is otherwise lifted to 10%.
    home = HOME | {"counterparty_type": "individual", "lgd": 0.05}
    assert covered("crr", CASH, **home)[0]["lgd_irb_a"] == pytest.approx(0.1)
    assert covered("crr", STATE, **home)[0]["lgd_irb_a"] == 0.05
    by_law = {"type": "guarantee", "zero_weight": True, "value": 4e6}
    assert covered("crr", by_law, **home)[0]["lgd_irb_a"] == 0.05


@pytest.mark.parametrize(("own", "used", "flagged"), [(0.1, 0.15, True), (0.2, 0.2, False)])
def test_an_own_lgd_is_flagged_only_below_the_floor_that_collateral_leaves(own, used, flagged):
    # CRR3 161(4): 0% on the 40% that cash covers and 25% on the rest, which is 15%.
    loan, _ = covered("crr3", CASH, lgd=own)
    assert (loan["lgd_irb_a"], "lgd_floored" in loan["flags"]) == (pytest.approx(used), flagged)


def test_property_under_a_subordinated_loan_is_not_called_too_small():
    loan, [link] = covered("crr3", SHOP, seniority="subordinated")
    assert (loan["rw_sa"], link["reason_sa"]) == (1.5, "loan_ineligible")
