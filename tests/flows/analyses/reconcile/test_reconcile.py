"""`reconcile`. The banks' figures, right and wrong, come from the small calculator in this file."""

import math
import random
from statistics import NormalDist

import polars as pl
import pytest

import sme_impact
from sme_impact.flows.analyses.one_bank import bank_file_name
from sme_impact.flows.warehouse.verify import reason_to_spare
from sme_impact.schemas.errors import UsageError
from support.small_runs import run_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
NORMAL = NormalDist()


def crr3_rwa(loan, **wrong):
    """CRR3 articles 111, 122, 123, 153, 154, 160, 161, 235 and 501, unless something is `wrong`."""
    drawn, approach = loan["drawn"], wrong.get("approach", loan["approach"])
    retail = wrong.get("retail", drawn <= 1e6)
    factor = wrong.get("factor", 0.7619 if loan["turnover"] <= 5e7 else 1)
    ead = drawn + wrong.get("ccf", 0.4) * loan["undrawn"]
    ead *= 1 - wrong.get("guaranteed", loan["guaranteed_share"])
    if approach == "sa":
        return ead * (0.75 if retail else 1) * factor * wrong.get("times", 1)
    pd = max(loan["pd"], wrong.get("pd_floor", 0.0005))
    lgd = max(loan["lgd"], wrong.get("lgd_floor", 0.3 if retail else 0.25))
    maturity = wrong.get("maturity", loan["maturity"])
    if approach == "irb_f" and not retail:
        lgd, maturity = wrong.get("supervisory_lgd", 0.4), 2.5
    low, high, decay = (0.03, 0.16, 35) if retail else (0.12, 0.24, 50)
    r = high + (low - high) * (1 - math.exp(-decay * pd)) / (1 - math.exp(-decay))
    adjustment = 1
    if not retail:
        r -= wrong.get("relief", 0.04) * (1 - (min(max(loan["turnover"], 5e6), 5e7) - 5e6) / 45e6)
        b = (0.11852 - 0.05478 * math.log(pd)) ** 2
        adjustment = (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)
    worst = NORMAL.cdf((NORMAL.inv_cdf(pd) + r**0.5 * NORMAL.inv_cdf(0.999)) / (1 - r) ** 0.5)
    return 12.5 * lgd * (worst - pd) * adjustment * ead * factor * wrong.get("scaling", 1)


# Each cause: the kind of loan that it is planted in, and the error.
PLANTED = {
    "sme_factor_omitted": ({}, {"factor": 1}),
    "sme_factor_applied": ({"turnover": 9e7}, {"factor": 0.7619}),
    "retail_for_corporate": ({}, {"retail": True}),
    "corporate_for_retail": ({"drawn": 6e5}, {"retail": False}),
    "protection_ignored": ({"approach": "sa", "guaranteed_share": 0.6}, {"guaranteed": 0}),
    "pd_floor_skipped": ({"pd": 0.0002}, {"pd_floor": 0}),
    "lgd_floor_skipped": ({"lgd": 0.15}, {"lgd_floor": 0}),
    "scaling_kept": ({"lgd": 0.15}, {"scaling": 1.06}),
    "conversion_factor": ({"undrawn": 4e5}, {"ccf": 1}),
    "maturity": ({}, {"maturity": 2.5}),
    "no_size_relief": ({}, {"relief": 0}),
    "other_approach": ({}, {"approach": "sa"}),
    "previous_rules": ({"approach": "irb_f"}, {"supervisory_lgd": 0.45, "scaling": 1.06}),
    "units": ({"approach": "sa"}, {"times": 1e-3}),
    "unexplained": ({"approach": "sa"}, {"times": 1.234}),
    "previous_rules or scaling_kept": ({}, {"scaling": 1.06}),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    dice, loans = random.Random(18), []
    for cause, (kind, error) in PLANTED.items():
        for wrong in (True, True, True, False, False):
            loan = {"approach": "irb_a", "undrawn": 0.0, "guaranteed_share": 0.0}
            loan |= {"drawn": round(dice.uniform(1.1e6, 2.4e6)), "pd": dice.uniform(0.005, 0.05)}
            loan |= {"lgd": dice.uniform(0.46, 0.7), "maturity": dice.uniform(3, 5)}
            loan |= {"turnover": round(dice.uniform(6e6, 3e7))} | kind
            loan["reported_rwa"] = round(crr3_rwa(loan, **(error if wrong else {})), 2)
            loans.append(loan | {"bank_id": cause})
    frame = pl.DataFrame(loans, infer_schema_length=None)
    frame = frame.with_columns(guarantor_type=pl.lit("sovereign"), guarantor_zero_weight=True)
    return run_table(frame, tmp_path_factory.mktemp("reconcile"), rules="crr3")


@pytest.fixture(scope="module")
def result(stored):
    return sme_impact.open(stored.out).reconcile()


@pytest.mark.parametrize("cause", PLANTED)
def test_each_planted_error_is_named_and_no_untouched_loan_has_a_cause(result, cause):
    rows = result.table.filter(bank_id=cause)["cause", "exposures"].rows()
    assert [(set(found.split(" or ")), loans) for found, loans in rows] == [
        ({"equal"}, 2),
        (set(cause.split(" or ")), 3),
    ]


def test_each_bank_gets_its_own_list_and_prune_spares_one_that_was_edited(stored, result):
    lists = sorted((stored.out / "analyses" / stored.run_id / "reconcile").glob("*.csv"))
    [own] = (path for path in lists if path.name.endswith("-units.csv"))
    assert own.stem == bank_file_name("units")  # Not its place among the banks.
    loans = pl.read_csv(own)
    assert (len(lists), loans["bank_id"].to_list()) == (len(PLANTED), ["units"] * 3)
    assert set(loans["explanation"]) == {"The figure is in thousands."}
    assert reason_to_spare(stored) is None
    own.write_text("the bank's answers")
    assert "did not write" in reason_to_spare(stored)


def test_the_report_has_each_banks_shares(stored, result):
    assert "matched, explained and unexplained" in sme_impact.open(stored.out).report().read_text()


def test_a_loan_that_is_managed_as_corporate_and_reported_as_retail(tmp_path):
    loan = {"drawn": [4e5], "pd": 0.01, "turnover": 1e6, "managed_as": "corporate"}
    stored = run_table(loan | {"reported_rwa": 4e5 * 0.75 * 0.7619}, tmp_path, rules="crr3")
    assert "retail_for_corporate" in sme_impact.open(stored.out).reconcile().table["cause"].item()


def test_a_firms_home_loan_that_is_reported_with_the_lgd_floor_of_a_person(tmp_path):
    worst = NORMAL.cdf((NORMAL.inv_cdf(0.01) + 0.15**0.5 * NORMAL.inv_cdf(0.999)) / 0.85**0.5)
    loan = {"drawn": [4e5], "pd": 0.01, "lgd": 0.02, "turnover": 1e6, "approach": "irb_a"}
    loan |= {"product": "residential_mortgage", "property_value": 9e5}
    loan["reported_rwa"] = 4e5 * 12.5 * 0.05 * (worst - 0.01) * 0.7619
    stored = run_table(loan, tmp_path, rules="crr3")
    assert sme_impact.open(stored.out).reconcile().table["cause"].item() == "lgd_floor_skipped"


def test_a_run_with_no_reported_figure_is_told_how_to_give_one(tmp_path):
    run = sme_impact.open(run_table({"drawn": [1.0], "pd": 0.01}, tmp_path).out)
    with pytest.raises(UsageError, match="read no reported_rwa"):
        run.reconcile()
