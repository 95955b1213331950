"""A convention is decided on all of a column's rows, or the file is refused with the cure."""

import re
from datetime import date

import pytest

from sme_impact.schemas.errors import DataRefused
from support.intake import column

YEAR_END = date(2024, 12, 31)

UNDERSTOOD = [
    ("drawn", ["1,234", "2,345", "7,5"], [1.23, 2.35, 7.5]),
    ("drawn", ["1,234", "2,345", "7.5"], [1234, 2345, 7.5]),
    ("drawn", ["1.234", "2.345", "1.000.000"], [1234, 2345, 1e6]),
    ("drawn", ["1.005", "0.5", "9999999999999.99"], [1.01, 0.5, 9_999_999_999_999.99]),
    ("drawn (k€)", ["1,5", "2"], [1500, 2000]),
    ("turnover (M€)", ["2.5", "N/A", "-"], [2.5e6, None, None]),
    ("turnover", [" -   € ", " €-  ", "5 000 000 €"], [None, None, 5e6]),
    ("lgd (%)", ["45", "0,5"], [0.45, 0.005]),
    ("pd", ["2,23 %", "0 %"], [0.0223, 0]),
    ("maturity", ["2,500", "1,250"], [2.5, 1.25]),
    ("maturity_months", ["56", "6"], [56 / 12, 0.5]),
    ("maturity", ["01/01/2025"], [1 / 365]),
    ("maturity (days)", ["365"], [1]),
    ("maturity", ["01/02/2025", "31/12/2025", "2024-01-01"], [32 / 365, 1, 0]),
    ("maturity", ["01/02/2025", "12/31/2025"], [2 / 365, 1]),
]


@pytest.mark.parametrize(("header", "cells", "expected"), UNDERSTOOD)
def test_the_last_row_can_decide_for_the_first(read, header, cells, expected):
    got = read(column(header, cells), max_rows=1, as_of=YEAR_END)
    assert got[re.split("[ _]", header)[0]] == expected
    assert got.faults == []


REFUSED = [
    ("drawn", ["1,234", "12,345"], 'decimal = "."', [1234, 12345]),
    ("drawn", ["1,234", "1.5", "2,5"], 'decimal = "."', [1234, 1.5, None]),
    ("lgd", ["45", "0.5"], 'lgd = "percent"', [0.45, 0.005]),
    ("pd", ["0.14", "0.5", "0.25", "1.03"], 'pd = "percent"', [0.0014, 0.005, 0.0025, 0.0103]),
    ("pd", ["2%", "0.5"], 'pd = "percent"', [0.02, 0.005]),
    ("pd (%)", ["0.02"], 'pd = "percent"', [0.0002]),
    ("maturity", ["12", "24", "60"], 'maturity = "months"', [1, 2, 5]),
    ("maturity", ["6", "12", "24"], 'maturity = "months"', [0.5, 1, 2]),
    ("maturity", ["365", "730"], 'maturity = "days"', [1, 2]),
    ("maturity", ["46022"], 'maturity = "date"', [1]),
    ("maturity", ["01/02/2025"], 'date_format = "%d/%m/%Y"', [32 / 365]),
]


@pytest.mark.parametrize(("header", "cells", "line", "expected"), REFUSED)
def test_a_doubt_is_refused_with_the_lines_that_resolve_it(read, header, cells, line, expected):
    with pytest.raises(DataRefused, match=re.escape(line)) as refusal:
        read(column(header, cells), as_of=YEAR_END)
    cure = str(refusal.value).split("\n", 1)[1]
    assert read(None, cure, as_of=YEAR_END)[header.split()[0]] == expected


def test_other_columns_decide_unless_euros_would_get_three_decimals(read):
    assert read("drawn;pd\n1,234;0.02\n")["drawn"] == [1234]
    with pytest.raises(DataRefused, match="decimal mark"):
        read("drawn;pd\n1.234;0.02\n")


@pytest.mark.parametrize("max_rows", [1, 1000])
def test_a_stray_convention_is_a_reject_whatever_the_partition(read, max_rows):
    got = read(column("drawn", ["1.5", "2,5", "3,5"]), max_rows=max_rows)
    assert (got["drawn"], got["cell"]) == ([None, 2.5, 3.5], ["1.5", None, None])


def test_two_columns_for_one_field(read):
    with pytest.raises(DataRefused, match='drawn = "Encours"  # or "outstanding"'):
        read("Encours,outstanding,pd\n1,2,0.1\n")
    assert read(None, '[columns]\ndrawn = "OUTSTANDING"')["drawn"] == [2]


def test_a_loose_name_gives_way(read):
    got = read("exposure,drawn,pd\n1,2,0.1\n")
    assert (got["drawn"], got["carried:exposure"]) == ([2], ["1"])


@pytest.mark.parametrize(
    "text",
    [
        "drawn,pd\n$100,0.1\n",
        "drawn (USD),pd\n100,0.1\n",
        "In USD\ndrawn,pd\n100,0.1\n",
        "In US dollars\ndrawn,pd\n100,0.1\n",
    ],
)
def test_dollars_need_a_rate(read, text):
    with pytest.raises(DataRefused, match=r"\[rates\]\n    USD = "):
        read(text)
    got = read(None, "[rates]\nUSD = 0.9")
    assert (got["drawn"], got["currency"]) == ([90], ["USD"])


def test_each_row_has_its_own_currency(read):
    text = "drawn,currency,pd\n100,usd,0.1\n100,,0.1\n100,GBP,0.1\n100 €,USD,0.1\n"
    got = read(text, "[rates]\nUSD = 0.9")
    assert got["drawn"] == [90, 100, None, None]
    assert got.faults == [(4, "currency", "no_rate"), (5, "drawn", "other_currency")]


def test_a_header_in_euros_is_not_converted_again(read):
    assert read("drawn (EUR),currency,pd\n100,USD,0.1\n").rows["drawn", "code"].row(0) == (
        100,
        None,
    )
    got = read("drawn,currency,pd,turnover (€)\n100,USD,0.1,5000000\n", "[rates]\nUSD = 0.9")
    assert got.rows["drawn", "turnover"].row(0) == (90, 5_000_000)


def test_units_stated_around_the_table(read):
    assert read("drawn;lgd;rating\nk€;%;\n12;45;37\n").rows["drawn", "lgd"].row(0) == (12000, 0.45)
    for text in ("En milliers d'euros\ndrawn;pd\n12;0.1\n", "drawn;pd\n12;0.1\nAmounts in k€\n"):
        with pytest.raises(DataRefused, match='drawn = "thousands"'):
            read(text)


def test_a_title_that_speaks_of_a_size_is_a_doubt(read):
    for title in ("Amounts x 1,000", "(000 EUR)", "En milliards d'euros"):
        with pytest.raises(DataRefused, match="may not be in plain euros"):
            read(f"{title}\ndrawn;pd\n12;0.1\n")
    assert read("Prêts de plus de 76 000 €\ndrawn;pd\n12;0.1\n")["drawn"] == [12]


def test_the_reference_date(read):
    text = "drawn,pd,maturity,date d'arrêté\n1,0.1,2025-12-31,31/12/2024\n"
    got = read(text)
    assert (got.intake.as_of, got["maturity"]) == (YEAR_END, [1])
    assert read(text, as_of=date(2025, 12, 31))["maturity"] == [0]
    with pytest.raises(DataRefused, match="several reference dates"):
        read(text + "1,0.1,2025-12-31,30/11/2024\n")
    with pytest.raises(DataRefused, match="--as-of"):
        read(column("maturity", ["2025-12-31"]))


TOTALS = {
    "exposure_id,drawn,pd\na,10,0.1\nb,20,0.1\nTOTAL,30,0.1\n": [4],
    "exposure_id,drawn,pd\na,10,0.1\nb,20,0.1\n,30,\n": [4],
    "name,drawn,pd\na,10,0.1\nb,20,0.1\nTotal,30,0.1\n": [4],
    "borrower_id,drawn,pd\na,10,0.1\nTotal A,10,\nb,20,0.1\nB Total,20,\n": [3, 5],
    "drawn,pd\n10,0.1\ndrawn,pd\n20,0.1\n": [3],
    "\ufeffdrawn,pd\n10,0.1\n\ufeffdrawn,pd\n20,0.1\n(2 rows)\n": [3, 5],
    "exposure_id,drawn,pd\na,10,0.1\nb,20,0.1\nTotal portefeuille,30,0.1\n": [4],
    "exposure_id,drawn,pd\na,10,0.1\nb,20,0.1\nTotal,30,\nAverage,15,0.1\n": [4, 5],
    "borrower_id,drawn,pd\na,10,0.1\nSubtotal,10,0.1\nb,20,0.1\nTotal,30,0.1\n": [3, 5],
    "drawn,pd,lgd\n10,0.1,1\n# end\nSource: risk department, 2024\n": [3, 4],
    "exposure_id,borrower_id,drawn,pd\na,x,10,0.1\nb,y,20,0.1\nTotal (2),2,30,0.1\n": [4],
    # Loans, for all their names or their amounts.
    "exposure_id,borrower_id,drawn,pd\na,Total,10,0.1\nb,x,10,0.1\nc,Total,20,0.1\n": [],
    "borrower_id,drawn,pd\na,10,0.1\nb,20,0.1\nTotal Fitness,40,0.1\n": [],
    "borrower_id,drawn,rating\na,10,37\nb,20,37\n,30,37\n": [],
    "borrower_id,drawn,pd\na,0.1,0.1\nb,0.2,0.1\nTotal Fitness,0.05,0.1\n": [],
    "drawn,pd\n10,0.1\n20,0.1\n30,0.1\n": [],
    "remark,drawn,pd\nNote: renewed,10,0.1\n": [],
    "drawn,pd,lgd\n10,0.1,1\n20,0.1,1\n30,0.1,\n": [],
}


@pytest.mark.parametrize("text", TOTALS)
@pytest.mark.parametrize("max_rows", [1, 1000])
def test_totals_are_set_aside_and_loans_are_not(read, text, max_rows):
    got = read(text, max_rows=max_rows)
    assert [line for line, *_ in got.set_aside] == TOTALS[text]
    assert (got.faults, got.warnings) == ([], "")


def test_a_last_row_in_doubt_is_never_resolved_silently(read):
    start = "borrower_id,drawn,pd\na,100,0.1\nb,200,0.1\n"
    with pytest.raises(DataRefused, match="line 4 looks like a total"):
        read(start + "Total,305,0.1\n")
    with pytest.raises(DataRefused, match="line 4 looks like a total"):
        read(start + ",300,0.1\n")
    assert read(None, "file.check_totals = false")["drawn"] == [100, 200, 300]


def test_a_second_header_in_another_order_is_refused(read):
    with pytest.raises(DataRefused, match="line 3: a second header"):
        read("drawn,undrawn,pd\n100,1,0.01\nundrawn,drawn,pd\n1,100,0.01\n")
