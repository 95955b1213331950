"""What the sections say, against figures worked out by hand or given by the method's sources."""

import re

import pytest

from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.flows.report import read_report, sections_of, write_reports
from sme_impact.reports.render.page import as_page
from sme_impact.transforms.summaries.classes import curves
from support.loans import context, weighed
from support.reports import Read, page_text
from support.small_runs import run_table

pytestmark = pytest.mark.usefixtures("no_catalog")


def loan(bank, drawn, rating="47", **more):
    return {"bank_id": bank, "drawn": drawn, "rating": rating, "turnover": 10e6, **more}


# Under CP3's SA: retail 75%; corporate grade 37 50%, grade 57 and default 150%.
MIXED = [
    loan("North", 1_000_000),
    loan("North", 2_000_000, "37"),
    loan("South", 1_000_000.01, "57"),
    loan("South", 4_000_000, "default", provisions=1_000_000),
    loan("South", 2_000_000, turnover=None),
    loan("South", -5),
]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return Read(run_table(MIXED, tmp_path_factory.mktemp("mixed")))


def test_the_opening_gives_the_answer_and_what_would_mislead(mixed):
    # RWA 0.75 + 1 + 1.5 + 6 = 9.25m on 8m; performing, 3.25m on 4m.
    assert mixed.sections[0].blocks[0].startswith("On €8.0m of exposure, the SME portfolio needs")
    assert "SA weight 115.63% Capital €740,000 +15.6% from Basel I" in mixed.words
    assert "against €640,000 under Basel I" in mixed.words
    assert "€4.0m, 50.00% of the exposure. Performing loans alone weigh 81.25%" in mixed.words
    assert "€2.0m (20.00% of the register) lies outside" in mixed.words
    assert "€2.0m is there for lack of turnover" in mixed.words
    assert "1 row of 6" in mixed.words
    assert "expected loss" not in mixed.words.lower()


def test_contributions_add_up_to_the_fall(mixed):
    assert mixed.rows("Contribution to the fall of the SME portfolio's weight")[:3] == [
        ["SA", "Retail", "12.50%", "75.00%", "3.12"],
        ["SA", "SME corporate", "87.50%", "121.43%", "−18.75"],
        ["SA", "Total", "100.00%", "115.63%", "−15.63"],
    ]


def test_each_bank_has_its_change(mixed):
    rows = mixed.rows("Change in capital from Basel I")
    assert [row[:3] for row in rows] == [["South", "€5.0m", "+50.0%"], ["North", "€3.0m", "−41.7%"]]


def test_a_cent_over_the_limit_is_on_the_other_side(mixed):
    assert [row[:3] for row in mixed.rows("Exposure by the firm's total")[3:5]] == [
        ["€950–1,000k", "€1.0m", "75.00%"],
        ["€1,000–1,050k", "€1.0m", "150.00%"],
    ]


def test_rejects_and_assumptions_are_counted(mixed):
    assert mixed.rows("Rejects by cause")[0][:3] == ["drawn: negative", "1", "€5"]
    flags = mixed.rows("Exposure that rests on each assumption")
    assert ["No turnover", "€2.0m", "20.00%", "No turnover: no relief for size"] in flags


def test_the_spread_across_banks(tmp_path):
    ratings = ["37", "37", "37", "47", "57", "57", "57"]  # −50%, 0 and +50% in SA.
    loans = [loan(f"B{n}", (2 + n) * 1e6, rating) for n, rating in enumerate(ratings)]
    read = Read(run_table(loans, tmp_path))
    spread = [row[1] for row in read.rows("Change in capital from Basel I, bank by bank")]
    assert spread == ["−50.0%", "−50.0%", "0.0%", "+50.0%", "+50.0%"]
    assert read.rows("Who gains and who loses")[0] == ["SA", "3", "1", "3", "60.00%"]  # 21 of 35.
    assert read.rows("Largest falls in capital")[0] == ["SA", "B2", "−€160,000", "−50.0%"]
    assert read.rows("Largest rises in capital")[0] == ["SA", "B6", "+€320,000", "+50.0%"]


@pytest.mark.slow
@pytest.mark.parametrize("rules", built_in_names())
def test_words_follow_the_rules(tmp_path, rules):
    read = Read(run_table(MIXED, tmp_path, rules=rules))
    later = rules in ("basel2", "crr", "basel3", "crr3")
    assert ("Expected loss less provisions" in read.words) == later
    assert ("turnover up to €50m" in read.words) == later or rules == "basel1"
    assert ("output floor" in read.words) == (rules in ("basel3", "crr3"))
    assert ("supporting factor" in read.words) == (rules in ("crr", "crr3"))
    assert ("no IRB" in read.words) == ("The curves" not in read.tables) == (rules == "basel1")


def test_a_default_that_weighs_nothing_shows_its_loss(tmp_path):
    read = Read(run_table(MIXED[3:4], tmp_path, rules="basel2"))
    # 45% of 4m, less 1m of provisions.
    expected = "IRB-F weight 0.00% Capital €0 −100.0% from Basel I Expected loss less provisions"
    assert f"{expected} €800,000" in read.words
    assert "no performing loan" in read.words


def test_overrides_reach_the_words_and_the_provenance(tmp_path):
    read = Read(run := run_table(MIXED, tmp_path, overrides=["retail.limit=1250000"]))
    assert "up to €1.25m" in read.words
    assert read_report(run).notices == ["Overridden: retail.limit = 1250000.0."]
    assert ["Overrides", "retail.limit = 1250000"] in read.rows("This run")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loans", "said"),
    [
        ([loan("A", 5e6, turnover=9e8)], "no SME exposure"),
        ([loan("A", 5e6, "default")], "no performing loan"),
        ([loan("A", 0)], "no capital to compare"),
        ([loan("A", 5e6, counterparty_type="sovereign")], "€5.0m has no weight"),
        ([loan("A", 0), loan("B", 5e6)], "Retail is empty"),
        ([{"drawn": 5e5, "external_rating": "A"}], "has no probability of default"),
    ],
)
def test_empty_segments_give_no_nan(tmp_path, loans, said):
    write_reports(read_report(run_table(loans, tmp_path)), tmp_path)
    assert said in page_text(tmp_path)
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf|infinity|undefined|null)\b|None%", source, re.IGNORECASE)


def test_the_page_stays_small_with_thousands_of_banks(tmp_path):
    loans = [loan(f"Bank {n} " + "x" * 80, 1000 + n, pd=n / 40_000) for n in range(1, 3001)]
    report = read_report(run_table(loans, tmp_path))
    page = as_page(report, sections_of(report))
    assert len(page.encode()) < 2_000_000
    assert "first 400 of 3,000 rows" in page


def test_curves_match_basel_twos_own_table():
    # Basel II (June 2006), Annex 5, at a PD of 1%: before the scaling, and at an LGD of 45%.
    given = context("basel2", ["irb.scaling=1", "assumptions.retail_lgd=0.45"])
    weights = dict(curves(given).filter(pd=0.01).select("curve", "weight").rows())
    expected = {"Retail": 0.4577, "€5m": 0.7240, "€50m": 0.9232}
    assert {name: weights[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_the_retail_curve_stays_retail_under_a_test_of_granularity():
    drawn = curves(context("cp3", ["retail.granularity=true"])).filter(curve="Retail", pd=0.01)
    (retail,) = weighed("cp3", {"bank_id": "A", "drawn": 1000.0, "pd": 0.01})
    assert drawn["weight"].item() == retail["rw_irb_f"]


def test_the_mean_pd_does_not_count_the_defaults_of_a_bank_that_gives_no_pd(tmp_path):
    loans = [
        {"bank_id": "Models", "drawn": 1e6, "pd": 0.01, "external_rating": None, "defaulted": None},
        {"bank_id": "Plain", "drawn": 9e5, "external_rating": "NR"},
        {"bank_id": "Plain", "drawn": 1e5, "external_rating": "NR", "defaulted": True},
    ]
    read = Read(run_table(loans, tmp_path))
    assert "Retail has a mean PD of 1.00% on its performing loans that have one." in read.words
    classes = {name: pd for name, pd, *_ in read.rows("Retail exposure by risk class")}
    assert (classes["default"], classes["Total"]) == ("100.00%", "1.00%")
