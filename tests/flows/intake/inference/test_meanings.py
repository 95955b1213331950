"""Headers in other languages, codes for nothing, snapshots, and the user's own columns."""

from datetime import date

import pytest

from sme_impact.schemas.errors import DataRefused
from support.intake import column, read_saved


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        (
            "Kundennummer;Kreditbetrag;Restschuld;Ausfallwahrscheinlichkeit;Umsatz;Ausfall",
            "ja",
            "nein",
        ),
        ("NDG;Accordato;Utilizzato;Probabilità di default;Fatturato;In default", "sì", "no"),
        ("Código cliente;Importe concedido;Saldo vivo;PD;Facturación;Impago", "sí", "no"),
        ("Klantnummer;Kredietbedrag;Uitstaand saldo;PD;Omzet;Wanbetaling", "ja", "nee"),
    ],
    ids=["German", "Italian", "Spanish", "Dutch"],
)
def test_the_balance_is_read_and_not_the_amount_granted(tmp_path, header, yes, no):
    rows = f"F1;900,50;700,50;0,01;5000000;{yes}\nF2;800,50;600,50;0,02;6000000;{no}\n"
    read = read_saved(tmp_path, f"{header}\n{rows}")
    assert read.rows.select("borrower_id", "drawn", "pd", "turnover", "defaulted").rows() == [
        ("F1", 700.5, 0.01, 5e6, True),
        ("F2", 600.5, 0.02, 6e6, False),
    ]


@pytest.mark.parametrize(
    "code", ["ND1", "ND4-2026-01-31", "-1", "99999", "keine", "nessuno", "geen"]
)
def test_a_code_for_nothing_pools_no_borrowers(tmp_path, code):
    read = read_saved(tmp_path, column("group_id", [code, code, code, "G7"]))
    assert read["group_id"] == [None, None, None, "G7"]


def test_nines_in_a_series_are_a_group(tmp_path):
    assert read_saved(tmp_path, column("group_id", ["98", "98", "99", "99"]))["group_id"][3] == "99"


@pytest.mark.parametrize("dates", [("2023Q4", "2024Q4"), ("202312", "202412"), ("2023", "2024")])
def test_snapshots_are_noticed_under_any_header(tmp_path, dates):
    rows = (f"{firm},{100 * n},0.01,{day}\n" for n, day in enumerate(dates, 1) for firm in "ABC")
    content = "borrower,drawn,pd,xyz\n" + "".join(rows)
    with pytest.raises(DataRefused, match="several reference dates"):
        read_saved(tmp_path, content)
    assert read_saved(tmp_path, content, as_of=date(2024, 12, 31))["drawn"] == [200] * 3


def test_the_column_that_marks_snapshots_loses_its_hint_and_no_other_does(tmp_path):
    header = "id,drawn,pd,as of (month end),turnover last year\n"
    one_date = header + "A,100,0.01,2023-12-31,5000000\n"
    hints = ['as_of = "as of (month end)"', 'turnover = "turnover last year"']
    assert [hint in read_saved(tmp_path, one_date).warnings for hint in hints] == [False, True]
    read = read_saved(
        tmp_path, one_date + "A,90,0.01,2024-12-31,6000000\n", as_of=date(2024, 12, 31)
    )
    assert [hint in read.warnings for hint in hints] == [False, True]


def test_dates_that_cause_no_repeats_are_no_snapshots(tmp_path):
    content = "id,drawn,pd,xyz\nA,100,0.01,2023-12-31\nB,200,0.01,2024-12-31\n"
    assert read_saved(tmp_path, content)["drawn"] == [100, 200]


def test_a_layout_names_and_types_the_users_own_columns(tmp_path):
    layout = '[columns]\nsector = "NACE"\nfees = "Gebühren"\n[types]\nfees = "amount"\n'
    read = read_saved(tmp_path, "drawn;pd;NACE;Gebühren\n100;0,01;01.10;-1.234,50\n", layout)
    assert (read["carried:sector"], read["carried:fees"]) == (["01.10"], [-1234.5])
