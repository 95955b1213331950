"""Each refusal ends with lines that work when they are pasted into the layout."""

from pathlib import Path
from textwrap import dedent

import pytest

from support.intake import read_files

FAULTS = Path(__file__).with_name("faults")


def case(name, content, **expected):
    return pytest.param(content, expected, id=name)


def advice(call):
    assert call.status == 3, call.err
    _, lines = call.err.rsplit(".layout.toml):\n", 1)
    return dedent(lines)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        case("decimal mark", 'drawn,pd\n"1,234",1e-2\n', drawn=[1234]),
        case("percent", "drawn,pd,lgd\n100,0.01,45\n200,0.01,30\n", lgd=[0.45, 0.3]),
        case("months", "drawn,pd,maturity\n100,0.01,60\n200,0.01,84\n", maturity=[5, 7]),
        case("thousands", "Amounts in thousands\n\ndrawn,pd\n12,0.01\n", drawn=[12_000]),
        case("currency sign", "drawn,pd\n$500,0.01\n", code=[None]),
        case("currency column", "drawn,pd,currency\n500,0.01,PLN\n", code=[None]),
        case("two candidates", "encours,outstanding,pd\n100,200,0.01\n", drawn=[100]),
        case("no balance", "age,Loan,Due to bank,pd\n40,900,700,0.01\n", drawn=[700]),
        case("no telling header", "age,x,pd\n40,900,0.01\n", drawn=[900]),
        case("no rating", "drawn\n100\n", code=[None]),
        case("own grades alone", "drawn,grade\n100,A\n200,G\n", code=[None, None]),
        case("foreign grades", "drawn,rating\n100,BBB+\n200,BB-\n", rating=["BBB+", "BB-"]),
        case("sign", "drawn,pd,provisions\n100,0.01,-5\n90,0.01,-6\n", provisions=[5, 6]),
        case(
            "status codes",
            "drawn,pd,defaulted\n100,0.01,Charged off\n200,0.01,Paying\n",
            defaulted=[True, False],
        ),
        case(
            "day and month",
            "drawn,pd,as_of,maturity\n100,0.01,2025-04-03,03/04/2026\n",
            maturity=[1],
        ),
        case("dates with no reference", "drawn,pd,maturity\n100,0.01,2040-01-01\n", code=[None]),
        case(
            "snapshots",
            "id,drawn,pd,Stand\nA,1000,0.01,2023-12-31\nA,900,0.01,2024-12-31\n",
            drawn=[900],
        ),
        case(
            "four at once",
            "EAD;LGD;maturity;currency\n1.000,50;45;60;CHF\n2.000,50;30;84;CHF\n",
            lgd=[0.45, 0.3],
            maturity=[5, 7],
        ),
    ],
)
def test_pasted_advice_has_the_file_run(cli, content, expected):
    Path("loans.csv").write_text(content)
    Path("loans.layout.toml").write_text(advice(cli("check", "loans.csv")))
    assert cli("check", "loans.csv").status == 0
    read = read_files(Path("loans.csv"))
    assert {name: read[name] for name in expected} == expected


def test_a_draft_guesses_where_the_file_speaks_and_leaves_the_rest_open(cli):
    call = ("check", FAULTS / "format-koruna.xlsx", "--layout", "own.toml")
    cli(*call[:2], "--write-layout", "own.toml")
    draft = Path("own.toml").read_text()
    assert '\ncurrency = "CZK"' in draft
    assert "no rate for it" in cli(*call).err
    Path("own.toml").write_text(draft.replace("# CZK = ", "CZK = "))
    assert cli(*call).status == 0


def test_a_proposal_with_nothing_behind_it_says_so(cli):
    Path("loans.csv").write_text("x,y,pd\n40,900,0.01\n")
    assert '"y" is a mere guess' in cli("check", "loans.csv").err
    Path("loans.csv").write_text("A14,4,2299,4\nA12,4,1239,2\n")
    assert "has no header" in cli("check", "loans.csv").err


@pytest.mark.parametrize(("more", "is_assumed"), [("", True), (",currency", False)])
def test_check_and_its_draft_say_when_euros_are_assumed(cli, more, is_assumed):
    Path("loans.csv").write_text(f"drawn,pd{more}\n100,0.01{more and ',EUR'}\n")
    said = cli("check", "loans.csv").out
    cli("check", "loans.csv", "--write-layout", "own.toml")
    assert ["read as euros" in each for each in (said, Path("own.toml").read_text())] == [
        is_assumed
    ] * 2
