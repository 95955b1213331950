"""Whole banks through a scenario."""

from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.register import REGISTER
from support.loans import varied_assets, varied_links
from support.projected import BANK, BOOK, LOANS, REFERENCE, SCENARIOS, published, scenario
from support.reports import page_text

BY_BANK = ["bank_id", "approach"]


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_worked_bank(name):
    expected = pl.read_csv(REFERENCE / "projection-bank.csv", infer_schema_length=None)
    expected = expected.filter(scenario=name).rename({"shortfall": "irb_shortfall"})
    found = published().projection(scenario=scenario(name)).table.fill_null(0)
    assert found["approach", "year"].equals(expected["approach", "year"])
    for column in {*expected.columns} - {"scenario", "approach", "year", "rwa_weighed"}:
        within = 1e-9 if column == "cet1_ratio" else 0.05
        assert found[column].to_list() == pytest.approx(expected[column], abs=within), column


def test_the_shipped_adverse_scenario_is_the_worked_one():
    run = published()
    assert run.projection(scenario="adverse").table.equals(
        run.projection(scenario=scenario()).table
    )


def varied_run(rules, seed):
    loans = varied_assets(400, seed).select(*REGISTER).drop("pool_class", "repayment", "stage")
    loans = loans.with_columns(
        col("provisions").clip(None, col("drawn") / 2),
        col("external_rating").fill_null("NR"),
        days_past_due=pl.int_range(pl.len()) % 95,
    )
    loans.write_parquet("loans.parquet")
    varied_links(loans, seed).drop("share").write_parquet("links.parquet")
    banks = pl.DataFrame(
        {"bank_id": ["bank 0", "bank 1", "bank 2"], "pre_provision_profit": [4e6, -1e6, 9e7]}
    )
    banks = banks.with_columns(eligible_provisions=pl.Series([6e6, 8e6, 60e6]), tax_rate=0.25)
    others = {name: value for name, value in BANK.items() if name not in banks.columns}
    banks.with_columns(**others).write_csv("banks.csv")
    options = {"protections": "links.parquet", "banks": "banks.csv", "report": False}
    return sme_impact.run("loans.parquet", rules=rules, as_of="2030-12-31", **options)


@pytest.mark.parametrize(
    ("seed", "rules"), list(enumerate(["crr3", "crr", "basel3", "basel2", "cp3", "basel1"]))
)
def test_what_always_holds(seed, rules):
    run = varied_run(rules, seed)
    result = run.projection(scenario="adverse")
    path, steps = result.table, result.tables["projection_waterfall"]

    opening, solvency = path.filter(year=2030), run.solvency().table
    for name in ("bank_id", "approach", "total_rwa", "cet1_ratio", "ratio", "irb_shortfall"):
        assert opening[name].equals(solvency[name]), name

    def rise(name):
        return col(name).diff().over(BY_BANK)

    retained = col("profit") - col("impairment") - col("tax") - col("dividends")
    gaps = path.select(
        provisions=rise("provisions") - col("impairment"),
        cet1=rise("cet1") - retained + rise("cet1_deduction"),
        shares=pl.sum_horizontal("^stage._share$") - 1,
        rwa=(col("credit_rwa") - col("credit_rwa").first().over(BY_BANK)).clip(upper_bound=0),
    )
    assert max(gaps.select(pl.all().abs().max()).row(0)) < 1e-6

    moved = path.with_columns(
        col("cet1", "cet1_ratio") - col("cet1", "cet1_ratio").first().over(BY_BANK)
    )
    summed = steps.group_by(*BY_BANK, "year", maintain_order=True).agg(
        col("cet1", "cet1_ratio").sum()
    )
    for name, within in {"cet1": 1e-6, "cet1_ratio": 1e-12}.items():
        assert summed[name].to_list() == pytest.approx(
            moved.filter(col("year") > 2030)[name], abs=within
        )

    # Today's ECL is worked out apart, and a bank is charged what it lacks of it.
    lacking = run.ecl().tables["ecl_banks"]["gap"].clip(lower_bound=0)
    assert path.filter(year=2031, approach="sa")["catch_up"].to_list() == pytest.approx(lacking)
    split = result.tables["projection_impairments"]
    assert split["impairment"].sum() == pytest.approx(
        path.filter(approach="sa")["impairment"].sum()
    )


def test_a_book_that_cannot_default_keeps_its_ratios():
    """Whatever has no PD keeps its provisions and RWA, and equity its opening weight."""
    loans = [
        {"drawn": 90e6, "external_rating": "BB", "provisions": 1e6, "exposure_id": "loan"},
        {"drawn": 10e6, "asset_kind": "equity", "pd": 0.05, "exposure_id": "shares"},
    ]
    result = published(loans, {"pre_provision_profit": 0}).projection(scenario="adverse")
    assert result.table.filter(approach="sa")["cet1_ratio"].n_unique() == 1
    assert result.table["provisions"].unique().to_list() == [1e6]
    assert any("No PD on 1 loan" in note for note in result.notes)


def test_provisions_above_the_model_are_never_released():
    path = published(bank={"eligible_provisions": 9e6}).projection(scenario="adverse").table
    # The worked bank's provisions, and the overlay on its ECL of €4,479,367.
    assert path["provisions"][1] == pytest.approx(10_518_859.73 + 9e6 - 4_479_367.05)
    assert path["catch_up"].sum() == 0


def test_the_output_floor_follows_the_years():
    sound = [loan | {"pd": 0.0005, "lgd": 0.25} for loan in BOOK[:100]]
    run = published(sound, as_of="2031-12-31")
    path = run.projection(scenario=scenario("neutral")).table.filter(approach="irb_a")
    # Unrated firms weigh 65% in the floor until 2032, and then 100%. Provisions are netted.
    standardised = [weight * 100 * (2e6 - 4_000) * 0.7619 + 15e6 for weight in (0.65, 1)]
    assert path["total_rwa"][1] == pytest.approx(0.725 * standardised[0], rel=0.003)
    assert path["total_rwa"][2] == pytest.approx(0.725 * standardised[1], rel=0.003)


def test_cp3_does_not_charge_for_a_loss_that_is_provided_for():
    """It weighs a default at 12.5 × LGD, which would double what a bank pays for one."""
    run = published([LOANS["A"] | {"drawn": 100e6, "pd": 0.01, "lgd": 0.45}], rules="cp3")
    path = run.projection(scenario=scenario(z=[10.0], profit_cut=[0], pass_through=0)).table
    assert path["stage3_share"][1] > 0.9
    assert path.filter(approach="irb_a")["credit_rwa"].n_unique() == 1


def test_a_slice_takes_its_own_path_and_impairments_split_by_any_column():
    own = "[by.kind.B]\nz = ['average', 'average', 'average']\nlgd_add = 0\n"
    file = scenario(to_stage2=0, to_stage1=0, tables=own)
    rows = published(bank={"eligible_provisions": 9e6}).projection(scenario=file, by="kind").table
    neutral = pl.read_csv(REFERENCE / "projection-loans.csv").filter(scenario="neutral", loan="B")
    assert rows.filter(kind="B")["impairment"].to_list() == pytest.approx(
        20 * neutral["impairment"][1:], abs=0.2
    )
    assert rows.filter(kind="C")["impairment"].to_list() == pytest.approx([300_000, 0, 0])


def test_the_catch_up_falls_on_the_loans_that_lack_provisions():
    rows = published().projection(scenario="adverse", by="kind").table.filter(year=2026)
    expected = [100 * (6_730.77 - 4_000), 20 * (55_314.51 - 40_000), 0]
    assert rows["catch_up"].to_list() == pytest.approx(expected, abs=1)


def test_a_bank_that_falls_short_is_named_with_the_year_and_the_amount(cli):
    published(bank={"approach": "irb_f", "pillar2": 0.045})
    # It needs 15% of its RWA. Spare provisions count in own funds, up to 0.6% of credit RWA.
    rwa, tier2 = 157_346_577.46, 0.006 * 142_346_577.46
    assert "B from 2026, by up to €1.37m" in cli("projection", "--scenario", "adverse").out
    [row] = [
        row
        for row in cli("projection", "--scenario", "adverse", "--format", "json").rows
        if (row["approach"], row["year"]) == ("actual", 2026)
    ]
    assert row["cet1_required"] == pytest.approx(0.15 - tier2 / rwa)
    assert row["pillar2_surplus"] == pytest.approx(21_381_140.27 + tier2 - 0.125 * rwa)
    assert row["minimum_surplus"] == pytest.approx(21_381_140.27 + tier2 - 0.08 * rwa)


def test_the_reverse_test_finds_where_each_bank_first_falls_short():
    sizes = {"ample": 0.01, "thin": 3, "usual": 1}
    loans = [
        loan | {"bank_id": bank, "drawn": 2e6 * size, "provisions": loan["provisions"] * size}
        for bank, size in sizes.items()
        for loan in BOOK
    ]
    run = published(loans, {"approach": "irb_f"})
    found = run.projection(scenario="adverse", reverse=True).tables["projection_reverse"]
    assert found["outcome"].to_list() == ["never", "already", "reached"]
    for times, is_short in ((found["severity"][2] - 0.003, False), (found["severity"][2], True)):
        z = [times * each for each in SCENARIOS["adverse"]["z"]]
        file = scenario(z=z, profit_cut=[0.2 * times] * 3, lgd_add=0.05 * times)
        path = run.projection(scenario=file).table.filter(bank_id="usual", approach="actual")
        assert (path["buffers_surplus"].min() < 0) == is_short
    with pytest.raises(UsageError, match="this scenario has none"):
        run.projection(scenario="baseline", reverse=True)


@pytest.mark.parametrize("name", ["cet1", "pre_provision_profit", "payout"])
def test_a_figure_with_no_safe_default_is_refused_by_name(name):
    with pytest.raises(DataRefused, match=f"line 2: B lacks {name}"):
        published(bank={name: None}).projection(scenario="adverse")
    assert not list(Path("results").rglob("projection*"))


def test_unknown_provisions_are_not_taken_for_none():
    run = published([loan | {"provisions": None} for loan in BOOK])
    with pytest.raises(DataRefused, match="lacks eligible_provisions"):
        run.projection(scenario="adverse")
    assert run.ecl().tables["ecl_banks"].select("provisions", "gap").row(0) == (None, None)


def test_a_run_with_no_date_counts_its_years_from_0(cli):
    assert published(as_of=None).projection(scenario="adverse").table["year"].max() == 3
    assert "in year 0" in cli("projection", "--scenario", "adverse").out


@pytest.mark.catalog
def test_it_is_kept_for_duckdb_and_the_report_and_masked_with_the_rest():
    loans = [loan | {"bank_id": "Zebra", "kind": "Okapi"} for loan in BOOK]
    run = published(loans, {"approach": "irb_f", "pillar2": 0.045})
    run.ecl()
    file = scenario(title="Giraffe", tables="[by.kind.Okapi]\nlgd_add = 0.05\n")
    run.projection(scenario=file, by="kind")
    lowest = run.query("SELECT min(cet1_ratio) FROM analyses.projection WHERE approach = 'actual'")
    assert lowest.item() == pytest.approx(0.1358856393)
    assert "Zebra from 2026, by up to €1.37m" in page_text(run.report().parent)
    masked = run.report(pseudonyms=True)
    assert "Bank 1 from 2026, by up to €1.37m" in page_text(masked.parent)
    assert not [name for name in ("Zebra", "Okapi", "Giraffe") if name in masked.read_text()]


def test_loans_with_no_pd_are_named_in_the_answer_and_the_brief(cli):
    unrated = {"bank_id": "K", "exposure_id": "K1", "drawn": 3e6, "external_rating": "NR"}
    run = published([*BOOK, unrated | {"provisions": 0.0}], rules="crr")
    said = "Exposures of €3.00m at K have no chance of default on file"
    assert said in cli("ecl").out
    assert said in cli("projection", "--scenario", "adverse").out
    run.impact(to="crr3")
    assert said in next(Path("results").rglob("brief.html")).read_text()
    run.impact(to="crr3", pseudonyms=True)
    assert "at K have" not in next(Path("results").rglob("pseudonyms/brief.html")).read_text()
