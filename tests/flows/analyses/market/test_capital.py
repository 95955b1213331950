"""`market capital`, and what it gives every capital ratio."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from support.projected import BANK, scenario
from support.treasury import CASES, LOAN, published, saved

MILLION = 1e6
SHARE = {"risk": "equity", "instrument": "A", "market": "euro", "value": 1e6}
BANKS = [BANK | {"bank_id": "bank", "market_rwa": 7e6, "eligible_provisions": 0, "other_rwa_sa": 0}]
OPTION = {"risk": "equity", "instrument": "A", "option": "call", "quantity": 10, "strike": 5.0}
OPTION |= {"volatility": 0.2, "maturity": 1.0}


def whole_book():
    names = ("value", "maturity", "coupon")
    bonds = CASES["basel_1996"]["inputs"]["positions"]
    rows = [dict(zip(names, row, strict=False), risk="debt", issuer="zero") for row in bonds]
    shares = CASES["equity"]["inputs"]["positions"]
    rows += [{"risk": "equity", "market": m, "instrument": s, "value": v} for m, s, v in shares]
    held = {"USD": 300, "GBP": -200}
    rows += [{"risk": "currency", "instrument": code, "value": v} for code, v in held.items()]
    goods = [("oil", 100), ("oil", -60), ("copper", -20)]
    rows += [{"risk": "commodity", "instrument": name, "value": v} for name, v in goods]
    return [
        row | {"value": row["value"] * MILLION} for row in [*rows, {"risk": "gold", "value": -35}]
    ]


@pytest.mark.parametrize(
    ("rules", "as_of", "charge"),
    [
        ("cp3", "2025-12-31", CASES["total"]["expected"]["unscaled"]),
        ("basel3", "2025-12-31", CASES["total"]["expected"]["scaled"]),
        # The EU charges half as much again on the 1.00 that matches between zones 1 and 3.
        ("crr", "2027-03-31", 64.98 + 0.5),
        ("crr3", "2026-12-31", 64.98 + 0.5),
        ("crr3", "2027-01-01", 132.674 + 1.3 * 0.5),
    ],
)
def test_the_four_charges_are_scaled_by_rule_set_and_date(rules, as_of, charge):
    table = published(rules=rules, as_of=as_of, positions=whole_book()).market_capital().table
    assert table["risk"].to_list() == [
        "debt_specific",
        "debt_general",
        "equity",
        "currency",
        "commodity",
    ]
    assert table["charge", "rwa"].sum().row(0) == pytest.approx(
        (charge * MILLION, 12.5 * charge * MILLION)
    )


def test_the_commission_may_lower_a_scale():
    run = published(rules="crr3", as_of="2027-12-31", positions=[SHARE])
    assert run.market_capital(overrides={"market.equity_scale": 2}).table["charge"].sum() == 320_000


def test_positions_replace_the_banks_own_figure_in_every_ratio():
    run = published(rules="crr3", banks=BANKS, positions=[SHARE])
    row = run.solvency().table.row(0, named=True)
    # 16% of a million, times 12.5; a loan of 750,000; and 15 million for operational risk.
    assert (row["market_rwa"], row["reported_market_rwa"]) == (2e6, 7e6)
    assert row["total_rwa"] == pytest.approx(17.75e6)
    years = run.solvency(years="2026:2027").table.filter(approach="sa")
    assert years["market_rwa", "change_market"].rows() == [(2e6, 0), pytest.approx((7e6, 400_000))]
    assert (
        years["change"] - years.select(pl.sum_horizontal("^change_.*$")).to_series()
    ).abs().max() < 0.01
    assert run.template("OV1").table.filter(row="20", column="a")["value"].item() == 2e6
    other = saved("other.csv", [SHARE | {"value": 3e6}])
    assert run.solvency(positions=other).table["market_rwa"][0] == 6e6


def test_a_reform_and_a_projection_meet_the_scaling_in_2027():
    run = published([LOAN | {"pd": 0.01, "lgd": 0.4}], banks=BANKS, positions=[SHARE])
    tables = run.impact(to="crr3").tables
    assert tables["impact_banks"]["market_rwa"].unique().to_list() == [2e6]
    by_year = dict(tables["impact_years"].filter(approach="sa")["year", "market_rwa"].rows())
    assert (by_year[2026], by_year[2027]) == (2e6, 7e6)
    later = run.impact(to="crr3", rules_date="2027-06-30").tables["impact_banks"]
    assert later.filter(approach="sa")["market_rwa"].to_list() == [2e6, 7e6]

    run = published([LOAN | {"pd": 0.01}], "crr3", banks=BANKS, positions=[SHARE])
    tables = run.projection(scenario=scenario("neutral")).tables
    path = tables["projection"].filter(approach="sa")
    assert path["market_rwa"].to_list() == [2e6, 2e6, 7e6, 7e6]
    steps = dict(
        tables["projection_waterfall"].filter(approach="sa", year=2027)["step", "cet1_ratio"].rows()
    )
    cet1, total = path.filter(year=2027)["cet1", "total_rwa"].row(0)
    assert (steps["market_rwa"], steps["output_floor"]) == pytest.approx(
        (cet1 / total - cet1 / (total - 5e6), 0)
    )


def test_the_floor_counts_market_rwa_on_both_sides():
    loans = [LOAN | {"drawn": 1e9, "pd": 0.0005, "lgd": 0.25, "maturity": 1.0, "turnover": 1e8}]
    run = published(loans, "crr3", "2033-12-31", banks=BANKS, positions=[SHARE])
    row = run.solvency().table.filter(approach="irb_a").row(0, named=True)
    assert row["total_rwa"] == pytest.approx(0.725 * (1e9 + 7e6 + 15e6))


def test_a_small_currency_position_is_exempt_only_by_own_funds_that_are_known():
    dollars = [{"risk": "currency", "currency": "USD", "value": 0.02 * BANK["own_funds"]}]
    assert published(banks=BANKS, positions=dollars).market_capital().table["charge"].sum() == 0
    result = published(positions=dollars).market_capital()
    assert result.table["charge"].sum() == pytest.approx(38_400)
    assert any("No own_funds" in note for note in result.notes)


@pytest.mark.parametrize(
    ("value", "files", "too_large"),
    [
        (500e6, {}, None),
        (501e6, {}, True),
        (2e6, {"balance_sheet": [{"item": "capital", "amount": 20e6}]}, False),
        (2.1e6, {"balance_sheet": [{"item": "capital", "amount": 20e6}]}, True),
        (2.1e6, {"banks": [BANKS[0] | {"leverage_exposure": 20e6}]}, True),
    ],
)
def test_a_bank_that_is_too_large_is_named(value, files, too_large):
    book = [SHARE | {"value": value / 2}, SHARE | {"instrument": "B", "value": -value / 2}]
    result = published(rules="crr3", positions=book, **files).market_capital()
    assert result.tables["market_banks"]["size", "too_large"].row(0) == (value, too_large)
    assert any(note.startswith("Too large") for note in result.notes) == bool(too_large)


def test_options_are_refused_unless_the_bank_gives_its_own_figure():
    run = published(banks=BANKS, positions=[SHARE, OPTION])
    with pytest.raises(sme_impact.DataRefused, match="line 3: it is an option"):
        run.market_capital()
    result = run.solvency()
    assert (result.table["market_rwa"][0], "do not charge options" in " ".join(result.notes)) == (
        7e6,
        True,
    )
    with pytest.raises(sme_impact.DataRefused, match="line 3: it is an option"):
        run.solvency(saved("none.csv", pl.DataFrame(BANKS).drop("market_rwa")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("risk,value\nweather,5", 'line 2: risk "weather" is not one of'),
        ("risk,value\nequity,", "line 2: value is empty"),
        ("risk,value\ndebt,5", "line 2: debt needs its maturity"),
        ("risk,value\ncurrency,5", "line 2: a currency position names no currency"),
        ("risk,value,currency\ncurrency,5,Dollars?", "no code of ISO 4217"),
        ("risk,value,side\nequity,5,Short", 'column "side" says that it is short'),
        ("risk,value,kind\nequity,5,Call", 'column "kind" says that it is an option'),
        ("risk,value,maturity,coupon\ndebt,5,2,4.5", "looks like percentages"),
        ("risk,value,maturity,coupon\ndebt,5,2,0.5", "coupon is above 30%"),
        ("position_id,risk,value\nP,gold,5\nP,gold,5", "line 3: P is on line 2 too"),
        ("bank_id,risk,value\nOther,gold,5", "none of the run's banks"),
        ("Positions in USD\n\nrisk,value\ngold,5", "is in USD"),
        ("as_of,risk,value\n2024-12-31,gold,5", "none at the run's date"),
        ("risk,value,maturity\ndebt,5,2020-06-30", "line 2: maturity is before the reference"),
        ("risk,value,instrument\ncurrency,5,xau", "line 2: gold has rules of its own"),
        ("risk,value,instrument\ncommodity,5,Gold", "line 2: gold has rules of its own"),
        ("risk,value,instrument\ncurrency,5,USD-FWD", "line 2: its instrument is no bare code"),
        ("risk,value,instrument\ncurrency,5,EURUSD", "line 2: its instrument is no bare code"),
    ],
)
def test_what_is_refused(text, words):
    Path("p.csv").write_text(text + "\n")
    with pytest.raises(sme_impact.DataRefused, match=words):
        published().market_capital(positions="p.csv")


def test_a_file_as_a_bank_saves_it():
    Path("p.csv").write_text(
        "Risk;Value (kEUR);ISIN;Devise;Maturity date;Coupon %;Issuer\n"
        "Bond;1 000,5;X1;usd;31/12/2027;4,5;Qualifying\n"
        "Bond;(500,5);x1;USD;31/12/2027;4,5;Qualifying\n"
    )
    charges = published().market_capital(positions="p.csv").table["charge"]
    assert charges.to_list() == pytest.approx([5_000, 6_250, 0, 0, 0])  # Two years: 1% and 1.25%.


def test_a_last_position_that_equals_the_others_is_no_total():
    gold = [{"risk": "gold", "value": value} for value in (100, 200, 300)]
    run = published(positions=[gold[0] | {"instrument": "Bars"}, *gold[1:]])
    assert run.market_capital().table["charge"].sum() == 48


@pytest.mark.parametrize(
    ("as_of", "due", "weight"),
    [
        ("2025-12-31", "2026-01-31", 0),
        ("2025-12-31", "2026-02-01", 0.002),
        ("2025-12-31", "2026-06-30", 0.004),
        ("2025-12-31", "2026-07-01", 0.007),
        ("2025-06-30", "2025-12-31", 0.004),
        ("2025-12-31", "2028-12-31", 0.0175),
        ("2025-12-31", "2029-01-01", 0.0225),
        ("2025-12-15", "2045-12-15", 0.0525),
    ],
)
def test_a_band_holds_the_date_of_its_upper_end(as_of, due, weight):
    bond = {"risk": "debt", "value": 100, "coupon": 0.05, "issuer": "zero", "maturity": due}
    ladder = published(as_of=as_of, positions=[bond]).market_capital().tables["market_ladder"]
    assert ladder["weight"].to_list() == [weight]


def test_a_bank_is_not_lost_to_another_date():
    loans = [LOAN | {"bank_id": bank} for bank in "AB"]

    def held(day):
        return [
            SHARE | {"bank_id": "A", "as_of": "2025-12-31"},
            SHARE | {"bank_id": "B", "as_of": day},
        ]

    words = "line 3: B has rows at 2025-12-30, and none at 2025-12-31"
    with pytest.raises(sme_impact.DataRefused, match=words):
        published(loans, positions=held("2025-12-30"))
    run = published(loans)
    with pytest.raises(sme_impact.DataRefused, match=words):
        run.market_capital(positions="positions.csv")
    later = run.market_capital(positions=saved("later.csv", held("2026-03-31")))
    assert set(later.table["bank_id"]) == {"A"}


def test_the_notes_say_what_is_exempt_and_what_is_scaled_already():
    dollars = {"risk": "currency", "instrument": "USD", "value": 1000}
    run = published(rules="crr3", banks=BANKS, positions=[SHARE, dollars])
    notes = " ".join(run.market_capital(overrides={"market.equity_scale": 2}).notes)
    assert "being within 2% of own funds" in notes
    assert "These rules multiply equity by 2." in notes
    assert "It will multiply debt by 1.3, currency by 1.2 and commodity by 1.9" in notes


@pytest.mark.parametrize("name", ["BANK", "bank."])
def test_a_bank_is_not_split_by_another_spelling(name):
    held = saved("p.csv", [SHARE | {"bank_id": "bank"}, SHARE | {"bank_id": name}])
    words = f"line 3: {name} is bank elsewhere"
    with pytest.raises(sme_impact.DataRefused, match=words):
        published().market_capital(positions=held)
    with pytest.raises(sme_impact.DataRefused, match=words):
        sme_impact.market_var(positions=held, prices="prices.csv")
