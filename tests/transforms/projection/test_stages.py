"""One loan's stage, losses and shares, against figures from elsewhere."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sme_impact.schemas.inputs.projection import Scenario
from sme_impact.transforms.projection.losses import with_ecl
from sme_impact.transforms.projection.stages import through_years
from sme_impact.transforms.projection.terms import loan_terms
from sme_impact.transforms.weigh import weigh
from support.loans import context, partition
from support.projected import LOANS, REFERENCE, SCENARIOS

CRR3 = context("crr3")


def terms_of(loan):
    loan = {"borrower_id": "F", "drawn": 1e6, "turnover": 20e6} | loan
    results = weigh(partition([loan | {"external_rating": None}]), CRR3)
    return with_ecl(loan_terms(results, [CRR3])).with_columns(results["correlation"])


def projected(loan, **scenario):
    scenario = Scenario(**scenario)
    terms = terms_of(loan).with_columns(stressed_lgd=pl.col("lgd") + (scenario.lgd_add or 0))
    stages = through_years(terms, np.array(scenario.z, float)[:, None], scenario)
    ecl = (1 - stages.stage3) * stages.performing_ecl + stages.stage3 * stages.default_ecl
    return stages, [terms["ecl"].item(), *ecl[:, 0]]


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("loan", LOANS)
def test_the_worked_loans(name, loan):
    expected = pl.read_csv(REFERENCE / "projection-loans.csv").filter(scenario=name, loan=loan)
    stages, ecl = projected(LOANS[loan], **SCENARIOS[name])
    assert ecl == pytest.approx(expected["ecl"].to_list(), abs=0.01)
    for share, column in zip(stages[1:4], ("s1", "s2", "s3"), strict=True):
        assert share[:, 0] == pytest.approx(expected[column][1:].to_list(), abs=1e-9)


PLAIN = {"pd": 0.02, "lgd": 0.5}
STATE = {"guaranteed_share": 0.8, "guarantor_type": "sovereign", "guarantor_rating": "AAA"}
BANK = STATE | {"guarantor_type": "bank"}
CASH = {"collateral_type": "cash", "collateral_value": 200_000.0}
HOME = {"product": "residential_mortgage", "property_value": 2e6, "counterparty_type": "individual"}
TWO_YEARS = PLAIN | {"stage": 2, "maturity": 2.0, "interest_rate": 0.1}
TUTORIAL = {"drawn": 1e5, "pd": 0.02, "lgd": 0.45, "maturity": 5.0, "interest_rate": 0.05}


@pytest.mark.parametrize(
    ("loan", "stage", "ecl"),
    [
        # IFRS 9's illustrative example 8; and a tutorial's, which rounds each year down to 2,352.
        ({"pd": 0.005, "lgd": 0.25}, 1, 1_250),
        (TUTORIAL | {"stage": 2, "repayment": "linear"}, 2, 2_353.98),
        # Two payments of 576,190 leave 523,810 after the first.
        (TWO_YEARS | {"repayment": "annuity"}, 2, 10_000 / 1.1 + 0.0098 * 523_809.52 / 1.21),
        (TWO_YEARS | {"repayment": "annuity", "interest_rate": 0.0}, 2, 10_000 + 4_900),
        (TWO_YEARS | {"maturity": 0.25}, 2, 10_000 / 1.1),
        (PLAIN | {"stage": 2, "maturity": 99.0}, 2, 500_000 * (1 - 0.98**50)),
        (PLAIN | {"stage": 2}, 2, 500_000 * (1 - 0.98**2.5)),
        (PLAIN | {"undrawn": 1e6}, 1, 15_000),
        (PLAIN | {"undrawn": 1e6, "ccf": 0.1}, 1, 11_000),
        ({"pd": 0.0001, "lgd": 0.01}, 1, 1),  # No floor counts.
        (PLAIN | {"elbe": 0.9}, 1, 10_000),
        (PLAIN | {"defaulted": True, "elbe": 0.3}, 3, 300_000),
        (PLAIN | {"defaulted": True, "elbe": 0.3, "provisions": 7e5}, 3, 700_000),
        # The foundation LGDs of CRR3 161 and 230.
        ({"pd": 0.02}, 1, 8_000),
        ({"pd": 0.02} | CASH, 1, 6_400),
        ({"pd": 0.02} | HOME, 1, 4_000),
        ({"pd": 0.02} | STATE, 1, 1_600),
        (PLAIN | STATE, 1, 2_000),
        ({"pd": 0.02} | BANK, 1, 8_000),
        ({"pd": 0.02} | BANK | CASH, 1, 6_400),
        ({"provisions": 123.0}, 1, 123),
        (PLAIN | {"asset_kind": "equity", "provisions": 5.0}, None, 5),
    ],
)
def test_todays_loss(loan, stage, ecl):
    assert terms_of(loan).select("stage", "ecl").row(0) == (stage, pytest.approx(ecl, abs=0.01))


@pytest.mark.parametrize(
    ("facts", "stage"),
    [
        ({"days_past_due": 30}, 1),
        ({"days_past_due": 31}, 2),
        ({"days_past_due": 90}, 2),
        ({"days_past_due": 91}, 3),
        ({"days_past_due": 91, "defaulted": False}, 2),
        ({"days_past_due": 60, "stage": "1"}, 1),
        ({"stage": "3"}, 3),
        ({"stage": "1", "defaulted": True}, 3),
        ({"stage": "poci"}, 3),
        ({"stage": "poci", "defaulted": False}, 2),
        ({"pd": 0.3, "origination_pd": 0.1}, 2),
        ({"pd": 0.29, "origination_pd": 0.1}, 1),
        ({"pd": 0.0, "origination_pd": 0.0}, 1),
    ],
)
def test_the_stage(facts, stage):
    assert terms_of(PLAIN | facts)["stage"].item() == stage


SHARES = st.floats(0, 1)
PDS = st.floats(0, 0.999)


@given(
    pd=PDS,
    stage=st.sampled_from("12"),
    z=st.lists(st.floats(-10, 10) | st.just("average"), min_size=1, max_size=8),
    moves=st.tuples(SHARES, SHARES),
)
def test_shares_add_up_and_staging_adds_no_default(pd, stage, z, moves):
    keys = {"to_stage2": moves[0], "to_stage1": moves[1], "pass_through": 0}
    stages, _ = projected({"pd": pd, "stage": stage}, z=z, profit_cut=[0] * len(z), **keys)
    assert sum(stages[1:4]) == pytest.approx(1)
    assert min(each.min() for each in stages) >= 0
    assert stages.stage3 == pytest.approx(1 - np.cumprod(1 - stages.default_rate, axis=0))


@given(pd=PDS, lgd=SHARES, interest=st.floats(0, 0.3), maturity=st.floats(0, 40))
def test_in_average_years_a_sound_loan_costs_its_expected_loss(pd, lgd, interest, maturity):
    loan = {"pd": pd, "lgd": lgd, "interest_rate": interest, "maturity": maturity}
    _, ecl = projected(loan, **SCENARIOS["neutral"])
    rises = [1e6 * lgd * pd * (1 - pd) ** t * (1 - pd / (1 + interest)) for t in range(3)]
    assert np.diff(ecl) == pytest.approx(rises, abs=1e-6)
