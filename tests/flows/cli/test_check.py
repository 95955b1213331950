from pathlib import Path

LOANS = "N° de prêt;Encours;Cotation;Agence\na;1 000,50;37;Lyon\nb;abc;47;\nTotal;1 000,50;;\n"


def test_check_shows_the_reading_and_publishes_nothing(cli):
    Path("loans.csv").write_text(LOANS, encoding="utf-8")
    call = cli("check", "loans.csv", "--max-rejected", "0.5")
    assert call.status == 0, call.err
    printed = " ".join(call.out.split())
    assert "drawn Encours by its header, decimal comma" in printed
    assert "read 3 2,001.00 accepted 1 1,000.50 rejected 1 0.00 set aside 1 1,000.50" in printed
    assert 'drawn "abc" is not a number' in printed
    assert "assumed_lgd" in printed
    assert 'unread: "Agence"' in printed
    assert [path.name for path in Path().iterdir()] == ["loans.csv"]

    rows = cli("check", "loans.csv", "--max-rejected", "0.5", "--format", "json").rows
    assert [row["column"] for row in rows] == ["exposure_id", "drawn", "rating", None]
    assert cli("check", "loans.csv").status == 3


def test_a_starter_layout_is_written_even_for_a_refused_file_and_never_over_another(cli):
    Path("loans.csv").write_text('"Amt ""drawn""",PD\n5000,0.01\n')
    assert cli("check", "loans.csv", "--write-layout", "loans.layout.toml").status == 3
    layout = Path("loans.layout.toml")
    assert cli("check", "loans.csv").status == 0
    assert cli("check", "loans.csv", "--write-layout", layout).status == 2
