"""`market var` and `market frontier`, from files."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars import col
from scipy.stats import norm

import sme_impact
from support.treasury import CASES, REFERENCE, ecb_prices, prices_of, published, saved, with_moments

CURRENCIES = [
    {"position_id": code, "risk": "currency", "instrument": code, "value": value}
    for code, value in CASES["ecb_2008-12-31"]["inputs"]["euro_positions"].items()
]
SHARE = {"risk": "equity", "instrument": "A", "value": 1e6}
RETURNS = np.random.default_rng(3).normal(0, 0.02, 600)


def var(positions, prices, **options):
    files = {"positions": saved("p.csv", positions), "prices": saved("prices.csv", prices)}
    return sme_impact.market_var(**files, **options)


def by_method(result):
    return {row["method"]: row for row in result.table.to_dicts()}


@pytest.mark.parametrize("day", ["2008-12-31", "2009-12-31"])
def test_the_ecbs_rates(day):
    expected, result = CASES[f"ecb_{day}"]["expected"], var(CURRENCIES, ecb_prices(), as_of=day)
    rows = by_method(result)
    names = {"var": "var99", "es": "es975", "kupiec": "kupiec_lr", "mean_var": "var10_average60"}
    names |= {"stressed_var": "stressed_var10"} | {
        n: n for n in ("overshootings", "multiplier", "capital")
    }
    assert {n: rows["historical"][n] for n in names} == pytest.approx(
        {n: expected[names[n]] for n in names}
    )
    assert rows["historical"]["zone"] == ("amber" if day < "2009" else "green")
    for method in ("normal", "ewma"):
        assert rows[method]["var"] == pytest.approx(expected[f"{method}_var99"])
    for name in ("var", "es"):
        assert rows["monte_carlo"][name] == pytest.approx(rows["normal"][name], rel=0.015)
    over = result.tables["market_backtest"].filter(col("loss") > col("var"), method="historical")
    assert [*map(str, over["date"])] == expected["overshoot_dates"]
    shares = result.tables["market_var_shares"].group_by("method").agg(pl.sum("var", "es"))
    for method, *sums in shares.rows():
        assert sums == pytest.approx([rows[method]["var"], rows[method]["es"]])


def test_hulls_two_shares():
    inputs, expected = CASES["hull"]["inputs"], CASES["hull"]["expected"]
    prices = prices_of(with_moments([0, 0], inputs["daily_sd"], inputs["correlation"]))
    held = [
        SHARE | {"instrument": name, "value": v}
        for name, v in zip("AB", inputs["value"], strict=True)
    ]
    result = var(held, prices, by="instrument")
    normal, simulated = (
        result.table.filter(method=m)["var"] * 10**0.5 for m in ("normal", "monte_carlo")
    )
    assert normal.to_list() == pytest.approx(expected["contributions"])
    assert simulated.to_list() == pytest.approx(expected["contributions"], rel=0.015)
    whole = result.tables["market_var"].filter(method="normal").row(0, named=True)
    at_99 = whole["es"] * (norm.pdf(norm.ppf(0.99)) / 0.01) / (norm.pdf(norm.ppf(0.975)) / 0.025)
    assert (whole["var"] * 10**0.5, at_99 * 10**0.5) == pytest.approx(
        (expected["var"], expected["es"])
    )
    assert (whole["overshootings"], whole["capital"]) == (None, None)
    assert any("Under 500 returns" in note for note in result.notes)


def test_the_cost_of_selling():
    case = CASES["liquidation"]
    held = [
        SHARE
        | {
            "value": 1e6 * quantity * (mid := (bid + ask) / 2),
            "spread": mean / mid,
            "spread_sd": sd / mid,
        }
        for quantity, bid, ask, mean, sd in case["inputs"]["positions"]
    ]
    row = by_method(var(held, prices_of({"A": RETURNS})))["historical"]
    costs = [1e6 * case["expected"][name] for name in ("normal", "stressed")]
    assert [row["selling_cost"], row["stressed_selling_cost"]] == pytest.approx(costs)
    assert row["stressed_liquidity_var"] == pytest.approx(row["var"] + costs[1])


def test_a_spread_from_todays_bid_and_ask():
    case = CASES["spread"]
    held = SHARE | case["inputs"] | {"spread": 0.02, "spread_sd": 0.0}
    row = by_method(var([held], prices_of({"A": RETURNS})))["historical"]
    assert (row["selling_cost"], row["stressed_selling_cost"]) == pytest.approx(
        (1e6 * case["expected"]["proportional"] / 2, 10_000)
    )
    with pytest.raises(sme_impact.DataRefused, match="line 2: bid is above 0 and at most ask"):
        var([held | {"ask": 49}], prices_of({"A": RETURNS}))


def call(spot):
    """Hull's, written out apart from the product."""
    deviation = 0.2 * (20 / 52) ** 0.5
    score = (np.log(spot / 50) + 0.05 * 20 / 52) / deviation + deviation / 2
    return spot * norm.cdf(score) - 50 * np.exp(-0.05 * 20 / 52) * norm.cdf(score - deviation)


def test_options_are_revalued_in_full():
    sold = {
        "risk": "equity",
        "instrument": "A",
        "option": "call",
        "quantity": -100_000,
        "strike": 50,
    }
    sold |= {"volatility": 0.2, "maturity": 20 / 52}
    hedge = SHARE | {"value": 52_160 * 49}  # At its delta, so that only gamma can lose.
    result = var([sold, hedge], prices_of({"A": RETURNS}, 49), rate=0.05)
    greeks = CASES["hull_greeks"]["expected"]["call"]
    row = result.tables["market_options"].rename({"value": "price"}).row(0, named=True)
    assert {name: row[name] / -100_000 for name in greeks} == pytest.approx(greeks)

    def losses(moves):
        return 100_000 * (call(49 * (1 + moves)) - call(49)) - hedge["value"] * moves

    rows, year = by_method(result), RETURNS[-250:]
    assert rows["historical"]["var"] == pytest.approx(np.sort(losses(year))[-3])
    fine = losses(norm.ppf((np.arange(200_000) + 0.5) / 200_000) * year.std(ddof=1))
    assert rows["monte_carlo"]["var"] == pytest.approx(np.quantile(fine, 0.99), rel=0.03)
    shares = result.tables["market_var_shares"].filter(method="monte_carlo")
    assert shares["var"].sum() == pytest.approx(rows["monte_carlo"]["var"])


def test_stressed_es_grows_with_the_root_of_the_horizon_and_halves_an_offset():
    prices = prices_of({"A": RETURNS[:250]})
    days = [by_method(var([SHARE | {"horizon": n}], prices))["historical"] for n in (10, 40)]
    assert [row["stressed_es"] / row["es"] for row in days] == pytest.approx([10**0.5, 40**0.5])
    assert by_method(var([SHARE], prices))["historical"]["stressed_es"] == pytest.approx(
        20**0.5 * days[0]["es"]
    )
    short = SHARE | {"risk": "commodity", "value": -1e6, "horizon": 10}
    alone = by_method(var([short], prices))["historical"]["stressed_es"]
    both = by_method(var([short, SHARE | {"horizon": 10}], prices))["historical"]
    assert (both["var"], both["stressed_es"]) == pytest.approx(
        (0, (alone + days[0]["stressed_es"]) / 2)
    )


def test_var_gives_no_capital_from_2027_under_crr3():
    prices = prices_of({"A": RETURNS}).with_columns(col("date") + pl.duration(weeks=60))
    result = var([SHARE], prices)
    assert (result.table["capital"].count(), result.table["overshootings"].count()) == (0, 3)
    assert any("After 2026" in note for note in result.notes)


def _with(row, **cells):
    return lambda prices: prices.with_columns(
        pl.when(pl.int_range(pl.len()) == row)
        .then(pl.lit(v))
        .otherwise(col(n).cast(pl.String))
        .alias(n)
        for n, v in cells.items()
    )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (
            lambda prices: prices.rename({"A": "AA"}),
            r'line 2: prices.csv has no column "A" \(did you mean AA',
        ),
        (
            lambda prices: prices.tail(250),
            "gives 249 returns of A up to 2025-12-31, and 250 are needed",
        ),
        (
            lambda prices: pl.concat([prices, prices.tail(1)]),
            "line 603: its date is on an earlier line too",
        ),
        (lambda prices: prices[[0, 2, 1, *range(3, 601)]], "line 4: its date is out of order"),
        (
            lambda prices: pl.concat([prices.head(400), prices.tail(196)]),
            "jumps from .* on line 402",
        ),
        (_with(400, A=None), "no price above 0 for A on line 402"),
        (_with(400, A="#N/A"), "no price above 0 for A on line 402"),
        (_with(600, A=None), "no price above 0 for A on line 602"),
        (_with(400, A="0"), "no price above 0 for A on line 402"),
        (_with(400, A="closed"), 'line 402: "closed" in column "A" is not a number'),
        (_with(400, A="$99.5"), "is not in euros"),
        (_with(400, date="soon"), 'line 402: date "soon" is not a date'),
        (lambda prices: prices.select("date"), "no column of prices"),
        (_with(400, A="inf"), "no price above 0 for A on line 402"),
        (lambda prices: prices.with_columns(a=col("A")), 'several columns "A"'),
    ],
)
def test_prices_that_are_refused(edit, words):
    with pytest.raises(sme_impact.DataRefused, match=words):
        var([SHARE], edit(prices_of({"A": RETURNS, "B": RETURNS[::-1]})))


def test_weekly_prices_stale_prices_and_rates_per_euro_are_refused():
    weekly = prices_of({"A": np.tile(RETURNS, 3)}).gather_every(5)
    with pytest.raises(sme_impact.DataRefused, match="Give daily prices"):
        var([SHARE], weekly)
    with pytest.raises(sme_impact.DataRefused, match="no prices at 2025-12-31"):
        published(positions=CURRENCIES, prices=ecb_prices()).market_var()
    with pytest.raises(sme_impact.DataRefused, match="JPY, which is what a euro buys"):
        var(CURRENCIES, pl.read_csv(REFERENCE / "ecb_rates.csv"))


@pytest.mark.parametrize(("step", "count"), [(2, 300), (5, 120)])
def test_prices_that_are_not_daily_are_refused_as_such(step, count):
    prices = prices_of({"A": RETURNS}).gather_every(step).tail(count)
    with pytest.raises(sme_impact.DataRefused, match="Give daily prices"):
        var([SHARE], prices)


def test_weekends_that_repeat_friday_are_no_days():
    prices = prices_of({"A": RETURNS})
    padded = var([SHARE], prices.upsample("date", every="1d").fill_null(strategy="forward"))
    assert padded.table.equals(var([SHARE], prices).table)
    assert any("Saturdays" in note for note in padded.notes)


def test_a_price_that_stands_still_is_named():
    prices = prices_of({"A": np.where(np.arange(600) < 570, RETURNS, 0), "B": RETURNS})
    notes = var([SHARE, SHARE | {"instrument": "B"}], prices).notes
    assert [note[-4:] for note in notes if "stand still" in note] == [": A."]


def test_prices_with_a_row_for_each_instrument_are_told_the_cure():
    rows = prices_of({"A": RETURNS, "B": RETURNS}).unpivot(index="date", variable_name="ISIN")
    with pytest.raises(sme_impact.DataRefused, match="Give each ISIN a column of its own"):
        var([SHARE], rows)


def test_the_rules_of_2027_take_no_capital_from_var():
    files = {
        "positions": saved("p.csv", [SHARE]),
        "prices": saved("q.csv", prices_of({"A": RETURNS})),
    }
    loans = saved("loans.csv", [{"exposure_id": "L", "drawn": 1e6, "pd": 0.01}])
    for rules_date, figures in ((None, 3), ("2027-01-01", 0)):
        dates = {"as_of": "2025-12-31", "rules_date": rules_date}
        run = sme_impact.run(loans, rules="crr3", report=False, **dates, **files)
        assert run.market_var().table["capital"].count() == figures


def test_prices_as_users_save_them():
    prices = prices_of({"Total": RETURNS, "B": RETURNS[::-1]}, 1234).with_columns(
        col(pl.Float64).round(4)
    )
    held = saved("held.csv", [SHARE | {"instrument": "total"}])
    expected = sme_impact.market_var(positions=held, prices=saved("plain.csv", prices)).table
    prices.reverse().write_csv(
        "french.csv", separator=";", decimal_comma=True, date_format="%d/%m/%Y"
    )
    prices.write_excel("book.xlsx")
    prices.cast({"date": pl.Datetime}).write_parquet("typed.parquet")
    prices.rename({"date": ""}).write_csv("pandas.csv")
    _with(5, B=None)(prices).write_csv("unheld-gap.csv")
    for name in ("french.csv", "book.xlsx", "typed.parquet", "pandas.csv", "unheld-gap.csv"):
        assert sme_impact.market_var(positions=held, prices=name).table.equals(expected), name


def test_an_instrument_that_starts_later_shortens_the_history():
    prices = prices_of({"A": RETURNS, "B": RETURNS[::-1]})
    late = prices.with_columns(B=pl.when(pl.int_range(601) >= 300).then("B"))
    held = [SHARE, SHARE | {"instrument": "B"}]
    assert var(held, late).table.equals(var(held, prices.tail(301)).table)


@pytest.mark.catalog
def test_it_is_kept_with_the_run_of_its_banks_alone(cli):
    run = published(as_of="2008-12-31", positions=CURRENCIES, prices=ecb_prices())
    assert cli("market", "var", "--chart", "test.svg").status == 0
    assert "Back-test of bank" in Path("test.svg").read_text()
    sql = "SELECT round(capital) AS capital FROM analyses.market_var WHERE method = 'historical'"
    assert run.query(sql).rows() == [(6_378_567,)]
    others = saved("others.csv", [row | {"bank_id": "Other"} for row in CURRENCIES])
    call = cli("market", "var", "--positions", others)
    assert ("At 2009-12-31" in call.out, "not kept" in call.err) == (True, True)
    assert run.query(sql).rows() == [(6_378_567,)]


def test_the_frontier_of_a_file_with_the_banks_own():
    inputs, expected = CASES["frontier"]["inputs"], CASES["frontier"]["expected"]
    daily = with_moments(np.divide(inputs["mean"], 252), np.divide(inputs["sd"], 252**0.5), 0.2)
    held = [SHARE | {"value": 4e6}, SHARE | {"instrument": "B", "value": 6e6}]
    held = [row | {"bank_id": "Long"} for row in held] + [SHARE | {"bank_id": "Short", "value": -1}]
    files = {"prices": saved("prices.csv", prices_of(daily)), "positions": saved("p.csv", held)}
    result = sme_impact.market_frontier(**files, rate=0.05, write_chart="frontier.svg")
    points = {row["point"]: row for row in result.table.filter(instrument="A").to_dicts()}
    for point, name in {"least_variance": "minimum_variance", "tangency": "tangency"}.items():
        found = [points[point][column] for column in ("weight", "mean", "deviation")]
        assert found == pytest.approx(
            [expected[name]["weights"][0], expected[name]["mean"], expected[name]["sd"]]
        )
    assert (points["own"]["bank_id"], points["own"]["deviation"]) == (
        "Long",
        pytest.approx(0.1688739175),
    )
    assert any(note.endswith("no return to show: Short.") for note in result.notes)
    assert ">Long<" in Path("frontier.svg").read_text()
    high = sme_impact.market_frontier(prices="prices.csv", rate=0.12).table["point"]
    assert ("tangency" in high, "long_only_tangency" in high) == (False, True)


def test_a_frontier_of_yearly_prices_has_their_own_mean():
    case = CASES["moments"]["inputs"]
    returns = np.repeat(case["ret"], np.rint(np.multiply(case["probability"], 20)).astype(int))
    prices = prices_of({"A": returns}).with_columns(
        date=pl.Series(date(2005 + n, 12, 31) for n in range(21))
    )
    row = sme_impact.market_frontier(prices=saved("yearly.csv", prices)).table.row(0, named=True)
    of_population = row["deviation"] * (19 / 20) ** 0.5
    assert {"mean": row["mean"], "sd": of_population} == pytest.approx(CASES["moments"]["expected"])


@pytest.mark.parametrize("twin", [RETURNS, 0 * RETURNS])
def test_a_frontier_needs_instruments_that_move_apart(twin):
    with pytest.raises(sme_impact.DataRefused, match="The price of B never moves, or"):
        sme_impact.market_frontier(prices=saved("twins.csv", prices_of({"A": RETURNS, "B": twin})))
