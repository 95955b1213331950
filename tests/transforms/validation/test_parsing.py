from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sme_impact.transforms.validation.dates import DAY_FIRST, ISO, MONTH_FIRST, parse_date
from sme_impact.transforms.validation.numbers import decimal_marks, numbers
from sme_impact.transforms.validation.words import code_key, header_key, identifiers

STYLES = [(".", ""), (".", ","), (".", "'"), (".", " "), (",", ""), (",", ".")]
STYLES += [(",", space) for space in " \u00a0\u202f\u2009"]
DRESSES = ["{}", " {} ", "{} €", "€{}", "EUR {}", "{}\u00a0EUR", " ${} "]


@given(
    st.lists(st.integers(0, 10**15), min_size=1, max_size=20),
    st.sampled_from(STYLES),
    st.sampled_from(DRESSES),
)
def test_an_amount_survives_any_way_of_writing_it(cents, style, dress):
    decimal, group = style
    whole = [f"{amount // 100:,}".replace(",", group) for amount in cents]
    text = pl.Series(
        [
            dress.format(f"{w}{decimal}{amount % 100:02}")
            for w, amount in zip(whole, cents, strict=True)
        ]
    )
    assert numbers(text, decimal).to_list() == [amount / 100 for amount in cents]
    marks = {mark: found.sum() for mark, found in decimal_marks(text).items()}
    assert marks == {".": 0, ",": 0, "?": 0} | {decimal: len(cents)}


@given(st.lists(st.text("0123456789., -+e€%()'", max_size=8), min_size=1, max_size=30))
def test_only_cells_called_ambiguous_have_two_readings(cells):
    text = pl.Series([*cells, "1,234", "12.345"])
    differ = (numbers(text, ".") != numbers(text, ",")).fill_null(False)
    typed = text.str.contains("e0")
    assert (differ & ~typed).to_list() == (decimal_marks(text)["?"] & ~typed).to_list()


@pytest.mark.parametrize("decimal", [".", ","], ids=["decimal point", "decimal comma"])
def test_what_is_not_a_number_is_null(decimal):
    cells = ["12 34", "1,23,4", "1.2.3", "1 2", "NaN", "inf", "1e999", "12k", "0x10", "1_000", "€"]
    cells += ["1.234,567.8", "--5", "5-", "12%%", "#DIV/0!", "1 M€", "$5€"]
    assert numbers(pl.Series(cells), decimal).null_count() == len(cells)


def test_negatives_and_exponents():
    cells = ["(1 200,50)", "−3", "-€4,5", "€-4,5", "1,5E-03", "+2"]
    assert numbers(pl.Series(cells), ",").to_list() == [-1200.5, -3, -4.5, -4.5, 0.0015, 2]


@given(st.lists(st.text('019Aé ,;"', max_size=9).map("00{}7".format), min_size=1))
def test_identifiers_come_back_as_they_were(cells):
    assert identifiers(pl.Series([f" {cell}\u00a0" for cell in cells]))[0].to_list() == cells
    assert identifiers(pl.Series(cells))[0].to_list() == cells


def test_keys_forget_spelling_but_not_signs():
    assert header_key(" Chiffre d’Affaires ") == header_key("CHIFFRE_D_AFFAIRES")
    assert code_key("37.0") == code_key("37")
    assert code_key("3−") == code_key("3-") != code_key("3+") != code_key("3")


@given(st.dates(date(2000, 1, 1), date(2099, 12, 31)))
def test_a_date_survives_any_way_of_writing_it(day):
    written = {
        ISO: ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT00:00:00Z", "%d %b %Y", "%B %d, %Y"],
        DAY_FIRST: ["%d/%m/%Y", "%d.%m.%y", "%d-%m-%Y 00:00", "%Y-%m-%d"],
        MONTH_FIRST: ["%m/%d/%Y", "%m/%d/%y", "%d-%b-%y"],
    }
    for order, patterns in written.items():
        assert [parse_date(day.strftime(each), order) for each in patterns] == [day] * len(patterns)
    assert parse_date(day.strftime("%d/%m/%Y"), ISO) is None
