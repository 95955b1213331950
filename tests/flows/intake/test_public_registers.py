"""Real public files, against the control totals that came with them."""

from datetime import date

import pytest

from sme_impact.flows.intake.read import read_table
from sme_impact.schemas.table import Column, Table
from support.intake import read_files


@pytest.fixture
def public(shared, tmp_path):
    def read(name, layout, **options):
        (tmp_path / "layout.toml").write_text(layout)
        return read_files(shared / "registers" / name, layout=tmp_path / "layout.toml", **options)

    return read


def test_small_business_loans(shared):
    got = read_files(shared / "registers" / "sba-loans.csv")
    assert (got.rows.height, got.rows["bank_id"].drop_nulls().n_unique()) == (2101, 154)
    assert got.rows["drawn"].sum() == pytest.approx(0.9 * 510_198_620, abs=0.005)
    assert got.faults == [(line, "bank_id", "missing") for line in (1006, 1064, 1206)]


def test_paycheck_protection_loans(public):
    got = public("ppp-loans.csv", "constants.pd = 0.02\nrates.USD = 1", max_rows=8000)
    assert (got.rows.height, got.rows["bank_id"].n_unique()) == (20_906, 290)
    assert got.rows["drawn"].sum() == pytest.approx(643_099_091, abs=0.005)
    assert (got.faults, got.reading.generated_ids) == ([], True)


def test_property_loans(public):
    got = public("property-loans.json", 'columns.drawn = "fundedAmount"\nconstants.pd = 0.02')
    assert (got.rows.height, sum(got["drawn"]), sum(got["carried:devLoan"])) == (
        897,
        126_526_455,
        252,
    )


def test_a_portfolio_with_its_own_scale(public, shared):
    scale = shared / "registers" / "creditrisk-plus-scale.csv"
    got = public("creditrisk-plus.csv", f"units.maturity = 'days'\nfile.rating_scale = '{scale}'")
    grades = got.plan.scale.grades
    loans = got.rows["drawn", "lgd", "rating"].rows()
    assert (len(loans), sum(got["drawn"]), set(got["maturity"])) == (25, 130_513_072, {1})
    loss = sum(drawn * lgd * grades[rating].pd for drawn, lgd, rating in loans)
    assert loss == pytest.approx(3_799_788.73, abs=0.005)


def test_the_ecb_example_and_its_protection(public):
    layout = 'file.format = "anacredit"\nfile.sheet = "CASE 1"'
    got = public("anacredit-examples.xlsx", layout, as_of=date(2018, 9, 30))
    assert got.rows["drawn", "borrower_id", "pd", "turnover", "provisions", "code"].rows() == [
        (850_000, "63829150", 0.0335, 16_547_890, 17_000, None)
    ]
    assert got.links["type", "value", "allocated_value", "code"].rows() == [
        ("guarantee", 500_000, 500_000, None)
    ]


def test_the_ecb_example_of_joint_debtors(public):
    layout = 'file.format = "anacredit"\nfile.sheet = "CASE 16"'
    got = public("anacredit-examples.xlsx", layout, as_of=date(2018, 9, 30))
    assert (got["drawn"], got["carried:debtors"]) == ([69_000_000], ["2"])


def test_danish_fire_losses(shared):
    path = shared / "registers" / "danish-fire-losses.csv"
    losses = read_table(path, Table("", {"claims": Column("number", "")}), None)["claims"]
    assert (len(losses), losses.sum()) == (2167, pytest.approx(7335.486, abs=0.0005))
