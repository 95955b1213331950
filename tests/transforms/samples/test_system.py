from itertools import pairwise

import polars as pl
import pytest
from polars import col

from sme_impact.transforms.samples.system.quarters import DATES, returns

ROWS = 40_000
BORROWER = ["bank_id", "borrower_id"]

pytestmark = pytest.mark.xdist_group("system")  # The tests share one sample.


@pytest.fixture(scope="module")
def sent():
    return list(returns(ROWS, seed=1))


@pytest.fixture(scope="module")
def loans(sent):
    return every_row(sent).drop_nulls("product")


def every_row(sent):
    return pl.concat([each.register for each in sent], how="diagonal")


def paired(loans, earlier, later, on):
    return loans.filter(as_of=earlier).join(loans.filter(as_of=later), on=on, suffix="_later")


def test_an_identifier_means_the_same_at_every_date(sent, loans):
    assert dict(every_row(sent)["as_of"].value_counts().rows()) == dict.fromkeys(DATES, ROWS)
    assert not every_row(sent).select("as_of", "exposure_id").is_duplicated().any()
    for key, fixed in (
        ("exposure_id", ["bank_id", "borrower_id", "product", "margin"]),
        ("borrower_id", ["group_id", "sector", "region", "turnover"]),
    ):
        assert loans.select(key, *fixed).n_unique() == loans[key].n_unique()
    assert loans.select("as_of", *BORROWER, "pd").n_unique() == loans.n_unique(["as_of", *BORROWER])


def test_loans_are_paid_down_repaid_and_granted(loans):
    for earlier, later in pairwise(DATES):
        kept = paired(loans, earlier, later, "exposure_id")
        assert 0.8 * ROWS < kept.height < 0.95 * ROWS
        paying = kept.filter(~col("defaulted_later"), col("commitment").is_null())
        assert (paying["drawn_later"] < paying["drawn"]).all()
        assert (paying["maturity"] - paying["maturity_later"]).is_between(0.239, 0.261).all()
        assert kept.filter("defaulted")["defaulted_later"].all()


def test_grades_move_both_ways_and_defaults_follow_the_pds(loans):
    borrowers = loans.unique(["as_of", *BORROWER]).drop_nulls("pd")
    year = paired(borrowers, DATES[3], DATES[7], BORROWER).filter(~col("defaulted_later"))
    for moved in (year["pd_later"] > year["pd"], year["pd_later"] < year["pd"]):
        assert 0.15 < moved.mean() < 0.4
    failed = borrowers.filter(col("as_of") > DATES[3], "defaulted")
    cohort = borrowers.filter(as_of=DATES[3], defaulted=False)
    for risky in (col("pd") > 0.03, col("pd") <= 0.03):
        members = cohort.filter(risky)
        expected = members["pd"].sum()
        # Over 140 are expected, so chance accounts for 8% and a firm's two banks for some more.
        assert members.join(failed, on=BORROWER, how="semi").height == pytest.approx(expected, 0.25)


def test_banks_share_borrowers_and_one_rates_them_better(loans):
    rated = loans.filter(as_of=DATES[-1], defaulted=False).drop_nulls("pd").unique(BORROWER)
    shared = rated.filter(bank_id="DEMO-BIRCH").join(
        rated.filter(bank_id="DEMO-ALDER"), on="borrower_id"
    )
    assert shared.height > 300
    assert (shared["pd"] / shared["pd_right"]).log().mean() == pytest.approx(-0.357, abs=0.06)


def test_the_books_are_varied(loans):
    last = loans.filter(as_of=DATES[-1])
    mortgages = last.filter(col("product").str.ends_with("mortgage"))
    assert 0.45 < mortgages["drawn"].sum() / last["drawn"].sum() < 0.6
    assert set(mortgages["property_use"]) == {"own", "income_producing", "development"}
    assert set(last.drop_nulls("approach").select("bank_id", "approach").rows()) == {
        ("DEMO-ELM", "sa"),
        ("DEMO-ELM", "irb_f"),
    }
    unrated = last.filter(col("pd").is_null(), col("approach").fill_null("sa") == "sa")
    assert unrated.height == last["pd"].null_count()
    assert set(unrated["bank_id"]) == {"DEMO-ELM", "DEMO-HAZEL", "DEMO-ROWAN"}
    lumpy = last.filter(bank_id="DEMO-ROWAN")["drawn"]
    assert len(lumpy) < 200
    assert lumpy.max() > 0.03 * lumpy.sum()


def test_a_guarantee_stays_with_its_loan_and_shrinks_with_it(sent, loans):
    links = pl.concat(each.protections for each in sent).filter(provider_type="sovereign")
    state = links.filter(type="guarantee").join(loans, on=["as_of", "bank_id", "exposure_id"])
    shares = state.filter(col("drawn") > 1000).with_columns(
        share=(col("value") / (col("drawn") + col("undrawn"))).round(2)
    )
    assert shares.height > 2 * shares["protection_id"].n_unique() > 0
    assert shares.n_unique(["protection_id", "share"]) == shares["protection_id"].n_unique()
