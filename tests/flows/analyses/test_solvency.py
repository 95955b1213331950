"""`solvency`, and `stress` as a user calls it."""

import os
from functools import cache
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.warehouse import analyses, keeping
from sme_impact.flows.warehouse.dates.records import open_run
from sme_impact.schemas.analyses.solvency import CHANGES
from support.small_runs import run_table
from support.stored import QUICK, register

# Under the later rule sets: two unrated large firms, a retail loan and a rated bank.
LOANS = {
    "bank_id": ["A", "A", "A", "A", "B"],
    "drawn": [60e6, 40e6, 0.8e6, 10e6, 20e6],
    "pd": [0.0005, 0.01, 0.02, 0.001, 0.01],
    "turnover": [1e8, 1e8, None, None, 1e8],
    "counterparty_type": [None, None, None, "bank", None],
    "external_rating": [None, None, None, "AA", None],
    "provisions": [None, 50_000.0, None, None, None],
}
EL = 60e6 * 0.0005 * 0.45 + 40e6 * 0.01 * 0.45 + 0.8e6 * 0.02 * 0.437 + 10e6 * 0.001 * 0.45
BANK = {
    "bank_id": "A",
    "own_funds": 12e6,
    "tier1": 9e6,
    "eligible_provisions": 100_000,
    "market_rwa": 3e6,
    "other_rwa": 5e6,
    **{"gross_income_1": 4e6, "gross_income_2": -1e6, "gross_income_3": 6e6},
    "business_indicator": 5e6,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    @cache
    def made(rules, as_of=None):
        return run_table(LOANS, tmp_path_factory.mktemp(rules), rules=rules, as_of=as_of).out

    return made


@pytest.fixture
def call(cli, results, no_catalog):
    """Call a command on a run of LOANS, with a banks.csv of `banks`."""

    def called(rules, *arguments, banks=(BANK,), as_of=None):
        pl.DataFrame(list(banks)).write_csv("banks.csv")
        return cli(*arguments, "--out", results(rules, as_of), "--format", "json")

    return called


def solvency(call, rules, *arguments, **options):
    done = call(rules, "solvency", "banks.csv", *arguments, **options)
    return {row["approach"]: row for row in done.rows if row["bank_id"] == "A"}, done.err


def test_the_standardised_ratios_and_the_change_from_basel_i(call):
    rows, _ = solvency(call, "basel2", "--set", "capital.ratio=0.10")
    credit, operational = 100e6 - 50_000 + 0.6e6 + 2e6 + 5e6, 12.5 * 0.15 * 5e6
    total = credit + 3e6 + operational
    expected = {
        "credit_rwa": credit,
        "operational_rwa": operational,
        "total_rwa": total,
        "irb_shortfall": None,
        "ratio": 12e6 / total,
        "tier1_ratio": 9e6 / total,
        "surplus": 12e6 - 0.1 * total,
        "required_basel1": 0.1 * (100.8e6 + 2e6 + 8e6),
        "change_retail": 0.1 * -0.2e6,
        "change_corporate": 0.1 * -50_000,  # SA is net of provisions.
        "change_operational": 0.1 * operational,
    }
    assert {name: rows["sa"][name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("rules", ["basel1", "cp3", "basel2", "basel3"])
def test_the_change_from_basel_i_adds_up(call, rules):
    for row in solvency(call, rules)[0].values():
        change = 0.08 * row["total_rwa"] - row["required_basel1"]
        assert sum(row[name] for name in CHANGES) == pytest.approx(change, abs=1e-6)
        assert (change == 0) is (rules == "basel1")


@pytest.mark.parametrize(("rules", "from_tier1"), [("basel2", 0.5), ("crr", 1)])
def test_the_shortfall_comes_off_own_funds(call, rules, from_tier1):
    row = solvency(call, rules)[0]["irb_f"]
    shortfall = EL - 100_000
    assert row["irb_shortfall"] == pytest.approx(shortfall)
    assert row["ratio"] == pytest.approx((12e6 - shortfall) / row["total_rwa"])
    assert row["tier1_ratio"] == pytest.approx((9e6 - from_tier1 * shortfall) / row["total_rwa"])


def test_cp3_deducts_no_shortfall_and_names_what_it_does_not_weigh(call):
    rows, told = solvency(call, "cp3")
    assert rows["irb_f"]["irb_shortfall"] is None
    assert rows["irb_f"]["ratio"] == pytest.approx(12e6 / rows["irb_f"]["total_rwa"])
    assert "(segment out_of_scope) count as part of other_rwa: A." in told
    # CRR 113(5): with no other_rwa, the €10m lent to a bank weighs 100%.
    bare, told = solvency(call, "cp3", banks=[BANK | {"other_rwa": None}])
    assert bare["sa"]["credit_rwa"] == pytest.approx(100e6 + 0.6e6 + 10e6)
    assert "weigh 100%, for want of other_rwa: A." in told


def test_what_stands_in_for_a_figure_is_told(call):
    bare = BANK | dict.fromkeys(("eligible_provisions", "market_rwa", "tier1")) | {"notes": "x"}
    banks = [bare, bare | {"bank_id": "B"}, bare | {"bank_id": "C"}]
    done = call("basel2", "solvency", "banks.csv", banks=banks)
    shortfalls = [row["irb_shortfall"] for row in done.rows if row["approach"] == "irb_f"]
    assert shortfalls == pytest.approx([EL - 50_000, 20e6 * 0.01 * 0.45])
    for words in (
        "No market_rwa given, so it counts as 0: A, B.",
        "no Tier 1 ratio: A, B.",
        "the register's own stand in: A.",
        "all expected loss comes off capital: B.",
        "not in the run, so left out: C.",
        "were not used: notes.",
    ):
        assert words in done.err


def test_a_bank_on_sa_leads_with_that_and_hears_nothing_of_irb(call):
    bank = BANK | {"approach": "sa", "eligible_provisions": None}
    rows, told = solvency(call, "crr3", banks=[bank])
    assert rows["actual"] | {"approach": "sa"} == rows["sa"]
    assert [word for word in ("IRB", "floor", "other_rwa_sa") if word in told] == []


def test_the_approach_in_a_file_that_comes_after_the_run_counts(call):
    bank = BANK | {"approach": "irb_f", "other_rwa_sa": 6e6}
    rows, _ = solvency(call, "crr3", banks=[bank])
    assert rows["actual"] | {"approach": "irb_f"} == rows["irb_f"]


@pytest.mark.parametrize(
    ("rules", "as_of", "share", "first_loan"),
    [("basel3", None, 0.725, 60e6), ("crr3", "2032-12-31", 0.725, 0.65 * 60e6)],
)
def test_the_floor_applies_to_the_banks_total(call, rules, as_of, share, first_loan):
    rows, told = solvency(call, rules, as_of=as_of)
    standardised = first_loan + 39.95e6 + 0.6e6 + 2e6 + 5e6 + 3e6 + 12.5 * 0.12 * 5e6
    assert rows["irb_f"]["total_rwa"] == pytest.approx(share * standardised)
    assert (rows["irb_f"]["floor_binds"], rows["sa"]["floor_binds"]) == (True, False)
    assert "in the banks file for the run's date, so no ratios: B." in told


@pytest.mark.parametrize(
    ("banks", "complaint"),
    [
        ([BANK | {"gross_income_2": None}], "line 2: A lacks gross_income_2"),
        ([BANK, BANK], "on line 2 too"),
        ([BANK | {"tier1": 13e6}], "more tier1 than own_funds"),
        ([BANK | {"bank_id": "a"}], "none of the run's banks"),
        ([BANK | {"market_rwa": -1}], "market_rwa"),
        ([{"bank_id": "A", "tier1": 1}], "own_funds"),
        ([BANK | {"own_funds": 12_000, "tier1": 9_000}], "Give amounts in euros"),
        ([BANK | {"own_funds": 2e8, "other_rwa": None}], "the register is not the whole bank"),
        ([BANK | {f"retail_banking_{year}": 1e6 for year in (1, 2, 3)}], "do not add up"),
    ],
)
def test_a_banks_file_that_cannot_be_trusted_is_refused(call, banks, complaint):
    done = call("basel2", "solvency", "banks.csv", banks=banks)
    assert (done.status, done.out) == (3, "")
    assert complaint in done.err


def test_a_default_lowers_the_ratio_even_of_a_bank_that_gives_no_provisions(call):
    bank = BANK | {"bank_id": "B", "eligible_provisions": None}
    shock = ("stress", "--default-largest", 1, "--banks", "banks.csv")
    row = call("basel2", *shock, banks=[bank]).rows[-2]
    assert (row["bank_id"], row["approach"], row["rwa_after"]) == ("B", "irb_f", 0)
    assert row["irb_shortfall_before"] == pytest.approx(20e6 * 0.45 * 0.01)
    assert (row["loss"], row["irb_shortfall_after"]) == pytest.approx((20e6 * 0.45, 0))
    assert row["ratio_after"] < row["ratio_before"]


def test_with_no_shock_the_ratios_are_those_of_solvency(call):
    dated = {"as_of": "2032-12-31"}
    rows, _ = solvency(call, "crr3", **dated)
    for row in call("crr3", "stress", "--banks", "banks.csv", **dated).rows[:3]:
        assert row["ratio_before"] == row["ratio_after"] == rows[row["approach"]]["ratio"]


def test_the_reverse_test_finds_the_shock_that_takes_a_bank_to_its_minimum(call):
    stress = ("basel3", "stress", "--banks", "banks.csv", "--set", "capital.ratio=0.1")
    times = call(*stress, "--reverse", "minimum").rows[1]["pd_multiplier"]
    short, reached = (call(*stress, "--pd-multiplier", at).rows[1] for at in (times - 0.001, times))
    assert short["ratio_after"] > 0.1 >= reached["ratio_after"]


@pytest.mark.parametrize(
    "arguments",
    [
        "stress --lgd-add 10",
        "stress --pd-multiplier 0",
        "stress --pd-multiplier nan",
        "stress --downgrade -1",
        "stress --downturn 96",
        "stress --scenario harsh",
        "stress --reverse 1.5",
        "stress --reverse minimum",
        "stress --reverse 2x --banks banks.csv",
        "stress --sweep lgd=0.3,0.4 --where bank_id=A",
        "stress --banks banks.csv --by segment",
        "solvency banks.csv --set retail.limit=1",
        "solvency banks.csv --set capital.ratio=10",
        "solvency elsewhere.csv",
    ],
)
def test_a_wrong_call_is_told_so(call, arguments):
    done = call("basel2", *arguments.split())
    assert (done.status, done.out) == (2, "")


def test_analysts_and_the_report_see_what_was_kept_and_the_run_is_untouched(cli):
    run = run_table(LOANS, Path.cwd(), rules="basel2")
    files = {path: path.read_bytes() for path in run.folder.rglob("*") if path.is_file()}
    pl.DataFrame([BANK]).write_csv("banks.csv")
    for arguments, words in (
        ("solvency banks.csv", "Required capital, from Basel I"),
        ("stress --scenario severe --banks banks.csv", "ratings down 1 notch"),
        ("stress --sweep pd_multiplier=1,2", "as pd_multiplier varies"),
        ("stress --reverse 1.5x", "1.5 times the run's"),
    ):
        assert words in cli(*arguments.split()).out
    for name, rows in {"solvency": 3, "stress": 6, "stress_sweep": 6, "stress_reverse": 4}.items():
        assert len(cli("query", f"FROM analyses.{name}", "--format", "json").rows) == rows
    assert cli("report").status == 0
    kept = analyses.later_folder(run)
    page = (kept / "report.html").read_text(encoding="utf-8")
    for title in (
        "Capital ratios",
        "Ratios after the shocks",
        "RWA as pd_multiplier",
        "Reverse test",
    ):
        assert title in page
    assert (kept / "stress_sweep.svg").read_text(encoding="utf-8").startswith("<svg")
    assert open_run(run.out) == run
    assert {path: path.read_bytes() for path in run.folder.rglob("*") if path.is_file()} == files


def test_a_reader_who_cannot_write_still_gets_the_answer(call, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, os.strerror(13))

    monkeypatch.setattr(keeping, "replace_set", refuse)
    done = call("cp3", "stress", "--pd-multiplier", 2)
    assert [row["approach"] for row in done.rows] == ["sa", "irb_f", "irb_a"]
    assert "not kept" in done.err


@pytest.mark.parametrize(
    ("rules", "on_default", "eligible", "shortfall"),
    [
        # Expected loss: 10m × 5% × 40% = 200,000 performing, and 2m × 40% = 800,000 in default.
        pytest.param("crr3", 1.2e6, None, 200_000, id="CRR 159: the excess on defaults is lost"),
        pytest.param("crr3", 1.2e6, 1.35e6, 50_000, id="the rest of eligible_provisions counts"),
        pytest.param("crr3", 0.5e6, 1e6, 0, id="other provisions may cover defaults"),
        pytest.param("basel3", 1.2e6, None, 0, id="CRE35.8: totals are compared"),
    ],
)
def test_provisions_on_defaults_cover_no_other_loan(
    cli, tmp_path, rules, on_default, eligible, shortfall
):
    loans = {"bank_id": "A", "drawn": [10e6, 2e6], "pd": [0.05, 1], "provisions": [0, on_default]}
    run_table(pl.DataFrame(loans, strict=False), tmp_path, rules=rules)
    pl.DataFrame([BANK | {"eligible_provisions": eligible}]).write_csv("banks.csv")
    _, irb_f, _ = cli("solvency", "banks.csv", "--format", "json").rows
    assert irb_f["irb_shortfall"] == pytest.approx(shortfall, abs=0.01)
    spare = (eligible or on_default) - 1e6 + shortfall
    assert irb_f["irb_excess"] == pytest.approx(min(spare, 0.006 * (irb_f["credit_rwa"] - 5e6)))


def test_a_slice_names_the_banks_whose_files_lack_its_column(cli):
    files = [register("a.csv", [1e5], "A", sector="farms"), register("b.csv", [1e5], "B")]
    assert cli("run", *files, register("c.csv", [1e5], "C", sector="trade"), *QUICK).status == 0
    shock = ("stress", "--pd-multiplier", 2, "--where")
    assert "so it cannot reach them: B." in cli(*shock, "sector=farms").err
    assert "cannot reach" not in cli(*shock, "sector=").err + cli(*shock, "product=loan").err


def test_the_floor_binds_on_other_rwa_sa_which_an_irb_bank_must_give(call):
    refused = call("basel3", "solvency", "banks.csv", banks=[BANK | {"approach": "irb_a"}])
    assert (refused.status, "A uses IRB and lacks other_rwa_sa" in refused.err) == (3, True)
    rows, told = solvency(call, "basel3")
    assert "other_rwa counts as being under SA: A." in told
    floored, told = solvency(call, "basel3", banks=[BANK | {"other_rwa_sa": 105e6}])
    assert "other_rwa_sa" not in told
    assert floored["irb_a"]["total_rwa"] == pytest.approx(0.725 * (rows["sa"]["total_rwa"] + 1e8))


def test_cet1_pillar_2_buffers_and_leverage(call):
    more = {"cet1": 8e6, "pillar2": 0.02, "buffers": 0.025, "leverage_exposure": 200e6}
    row = solvency(call, "crr", banks=[BANK | more])[0]["sa"]
    total = row["total_rwa"]
    # CRR 92(1). CRD 104a(4): Tier 1 meets three quarters of Pillar 2, and is the tightest here.
    expected = {
        "cet1_ratio": 8e6 / total,
        "cet1_surplus": 8e6 - 0.045 * total,
        "overall_ratio": 0.125,
        "overall_surplus": min(9e6 - (0.06 + 0.015 + 0.025) * total, 12e6 - 0.125 * total),
        "leverage_ratio": 0.045,
        "leverage_surplus": 3e6,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_years_follow_the_floors_transition_and_age_no_loan(call):
    bank = BANK | {"other_rwa_sa": 500e6}
    done = call("basel3", "solvency", "banks.csv", "--years", "2027:2029", banks=[bank])
    rows = pl.DataFrame(done.rows)
    irb, sa = (rows.filter(approach=name) for name in ("irb_a", "sa"))
    standardised = sa["credit_rwa"][0] - 5e6 + 500e6 + 3e6 + sa["operational_rwa"][0]
    assert (irb["year"].to_list(), irb["credit_rwa"].n_unique()) == ([2027, 2028, 2029], 1)
    assert irb["total_rwa"].to_list() == pytest.approx(
        [s * standardised for s in (0.7, 0.725, 0.725)]
    )
    assert "2025:2033" in call("basel3", "solvency", "banks.csv", "--years", "2033:2025").err


@pytest.mark.parametrize(
    ("rules", "buffers", "required"),
    [("crr", None, 0.105), ("basel3", None, 0.105), ("crr", 0.04, 0.12), ("basel2", None, 0.08)],
)
def test_with_no_buffers_the_conservation_buffer_applies(call, rules, buffers, required):
    row = solvency(call, rules, banks=[BANK | {"tier1": 12e6, "buffers": buffers}])[0]["sa"]
    assert row["overall_ratio"] == pytest.approx(required)
    assert row["overall_surplus"] == pytest.approx(12e6 - required * row["total_rwa"])


@pytest.mark.parametrize("rules", ["basel2", "crr"])
@pytest.mark.parametrize("spare", [10_000, 5e6])
def test_provisions_above_expected_loss_count_in_tier_2_up_to_the_cap(call, rules, spare):
    row = solvency(call, rules, banks=[BANK | {"eligible_provisions": EL + spare}])[0]["irb_f"]
    excess = min(spare, 0.006 * (row["credit_rwa"] - 5e6))  # CRR 62(d).
    assert (row["irb_shortfall"], row["irb_excess"]) == pytest.approx((0, excess))
    assert row["ratio"] == pytest.approx((12e6 + excess) / row["total_rwa"])
    assert row["tier1_ratio"] == pytest.approx(9e6 / row["total_rwa"])


def test_the_floors_65_percent_and_tier_2s_cap_are_for_irb_loans_alone(cli, no_catalog):
    folder = Path(__file__).parents[2] / "faults/law/floor-65-on-sa"
    dated = ("--rules", "crr3", "--as-of", "2030-12-31", "--banks", folder / "banks.csv")
    assert cli("run", folder / "loans.csv", *dated, *QUICK).status == 0
    own = cli("solvency", "--format", "json").rows[0]
    assert own["total_rwa"] == pytest.approx(0.725 * (0.65 * 100e6 + 20e6)) == 61_625_000
    in_irb = own["credit_rwa"] - 20e6
    assert own["provisions"] == pytest.approx(1e6 * in_irb / own["credit_rwa"])  # CRR 110(3).
    assert own["irb_excess"] == pytest.approx(0.006 * in_irb)
    stressed = cli("stress", "--format", "json").rows[0]
    assert stressed["total_rwa_before"] == stressed["total_rwa_after"] == own["total_rwa"]
    assert cli("impact", "--from", "basel3", "--to", "crr3", "--portfolio", "all").status == 0
    kept = pl.read_parquet(next(Path("results").rglob("impact_banks.parquet")))
    assert kept.filter(approach="actual")["total_rwa"][-1] == own["total_rwa"]

    Path("other.csv").write_text(
        "bank_id,approach,own_funds,business_indicator\nbank,irb_f,8e6,0\n"
    )
    refused = cli("solvency", "other.csv")
    assert (refused.status, "Give this file to `run --banks`" in refused.err) == (3, True)
