"""A caveat is printed where it can move the answer, and nowhere else. So is the rules' date."""

from pathlib import Path

import pytest

import sme_impact
from sme_impact.flows.warehouse.dates.records import open_run
from support.reports import Read
from support.small_runs import run_table
from support.stored import QUICK

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

FAULT = Path(__file__).parents[3] / "faults/answers/false-caveats/l.csv"
DATE = "2025-12-31"
FIRM = {"borrower_id": "F", "drawn": 2e6, "undrawn": 0.0, "pd": 0.01, "turnover": 2e7}
FIRM |= {"commitment": "cancellable", "approach": "sa"}
LARGE = FIRM | {"borrower_id": "G", "turnover": 9e8}


def stored(folder, *loans, **options):
    run = run_table(list(loans), folder, **{"rules": "crr", "as_of": DATE} | options)
    return sme_impact.open(run.out)


def test_a_bank_on_sa_with_one_guarantee_hears_of_no_pd_floor_or_empty_guarantee(cli):
    run = cli("run", FAULT, "--rules", "crr3", "--as-of", DATE, *QUICK)
    check = cli("check", FAULT, "--rules", "crr3", "--as-of", DATE)
    impact = cli("impact", "--from", "crr", "--to", "crr3")
    assert (run.status, check.status, impact.status) == (0, 0, 0)
    [brief] = Path("results").rglob("brief.html")
    report = Read(open_run(Path("results")))
    opening = " ".join(
        getattr(block, "text", "") for each in report.sections[:2] for block in each.blocks
    )
    for said in (run.out, check.out, impact.out + impact.err, brief.read_text(), opening):
        false = ("PD", "probability of", "LGD", "lacks", "not given", "output floor", "transition")
        assert [word for word in false if word in said] == []
    # Were both loans one firm's, its supporting factor would differ.
    assert "no borrower named" in impact.err
    assert [row[0] for row in report.rows("Exposure that rests on each assumption")] == [
        "No borrower"
    ]


@pytest.mark.parametrize(
    ("loans", "words", "applies"),
    [
        ([FIRM], "no own LGD", False),
        ([FIRM | {"approach": "irb_f"}], "no own LGD", False),
        ([FIRM | {"approach": "irb_f", "drawn": 1e5}], "no own LGD", True),  # Retail has no IRB-F.
        ([FIRM | {"approach": "irb_a"}], "On 100% of the exposure, no own LGD", True),
        ([FIRM, LARGE | {"approach": "irb_a", "turnover": 1e8}], "no own LGD", False),
        ([FIRM | {"approach": "irb_f"}], "no maturity", False),
        ([FIRM | {"approach": "irb_a"}], "no maturity", True),
        ([FIRM], "output floor", False),
        ([FIRM | {"approach": "irb_f"}], "output floor", True),
        ([FIRM, LARGE | {"undrawn": 1e6}], "in transition", False),
        ([FIRM | {"undrawn": 1e6}], "in transition", True),  # Article 495d: 0%, then 10%.
    ],
)
def test_each_caveat_follows_the_portfolios_loans_and_their_approaches(
    tmp_path, loans, words, applies
):
    notes = stored(tmp_path, *loans).impact(to="crr3").notes
    assert (words in " ".join(notes)) == applies


def test_what_only_the_opening_side_assumes_is_said_too(tmp_path):
    notes = stored(tmp_path, FIRM | {"approach": "irb_a"}).impact(to="basel1").notes
    assert "no own LGD" in " ".join(notes)


def test_the_run_keeps_every_flag_beside_the_exposure_that_it_can_move(tmp_path):
    run = stored(tmp_path, FIRM, FIRM | {"borrower_id": "H", "drawn": 3e6, "approach": "irb_a"})
    flagged = run.table("assumptions").filter(flag="assumed_lgd")
    assert flagged["exposure", "exposure_affected"].rows() == [(5e6, 3e6)]


@pytest.mark.parametrize(
    ("of_run", "option", "words", "capital"),
    [
        ({}, None, "at once", "€121,904"),  # 8% of 0.7619 × €2m.
        ({}, "2033-01-01", "under the rules of 2033-01-01", "€127,999"),  # And 10% of €1m.
        ({"rules_date": "2033-01-01"}, None, "under the rules of 2033-01-01", "€127,999"),
        ({"as_of": None}, None, "with transitions over", "€127,999"),
    ],
)
def test_the_answer_says_of_which_date_the_rules_are(cli, tmp_path, of_run, option, words, capital):
    stored(tmp_path, FIRM | {"bank_id": "A", "undrawn": 1e6}, **of_run)
    Path("banks.csv").write_text(
        "bank_id,own_funds,business_indicator,gross_income_1,gross_income_2,gross_income_3\n"
        "A,500000,100000,100000,100000,100000\n"
    )
    dated = ("--rules-date", option) if option else ()
    call = cli("impact", "--to", "crr3", "--banks", "banks.csv", *dated)
    [brief] = Path("results").rglob("brief.html")
    for said in (" ".join(call.out.split()), brief.read_text()):
        assert (f"% {words}." in said, capital in said) == (True, True)
        assert ("at once" in said) != (f"to {capital}, {words}." in said)


def test_the_report_and_regimes_say_the_runs_rules_date(cli, tmp_path):
    run = run_table([FIRM], tmp_path, rules="crr3", as_of=DATE, rules_date="2033-01-01")
    assert "under the rules of 2033-01-01" in Read(run).sections[0].blocks[0]
    assert "under the rules of 2033-01-01" in cli("regimes").out


@pytest.mark.parametrize("command", [("impact", "--to", "crr3"), ("regimes",)])
def test_a_column_with_too_many_values_is_refused(cli, tmp_path, command):
    run_table({"drawn": range(1, 10_002), "pd": 0.01}, tmp_path, max_rows=20_000)
    call = cli(*command, "--by", "drawn")
    assert (call.status, "over 10,000 values" in call.err) == (2, True)
