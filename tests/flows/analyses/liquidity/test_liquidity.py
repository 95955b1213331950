"""`liquidity`, LIQ1 and LIQ2, from a register and a balance sheet."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from support.treasury import CASES, LOAN, REFERENCE, published, saved

M = 1e6
FIRM = {"external_rating": "NR", "turnover": 900 * M}
BANK = {"counterparty_type": "bank", "external_rating": "AA"}
# The bank of the case `bank`, in millions.
LOANS = [
    BANK | {"drawn": 20 * M, "maturity": 0.003},
    FIRM | {"drawn": 30 * M, "maturity": 0.05},
    FIRM | {"drawn": 50 * M, "repayment": "on_demand", "product": "revolving"},
    FIRM | {"drawn": 120 * M, "maturity": 0.75},
    FIRM | {"drawn": 150 * M, "maturity": 10.0, "external_rating": "AA"},
    FIRM | {"drawn": 450 * M, "maturity": 5.0, "undrawn": 200 * M},
    FIRM | {"drawn": 35 * M, "provisions": 15 * M, "defaulted": True, "maturity": 0.05},
    {"counterparty_type": "individual", "drawn": 0.0, "undrawn": 100 * M},
    {"asset_kind": "cash", "drawn": 40 * M},
    {
        "counterparty_type": "sovereign",
        "external_rating": "AAA",
        "drawn": 60 * M,
        "hqla_level": "Level 1",
    },
]


def sheet(*rows, **on_sight):
    return [*rows, *({"item": item, "amount": amount * M} for item, amount in on_sight.items())]


SHEET = sheet(
    {"item": "bonds_issued", "amount": 120 * M, "maturity": 5.0},
    **{"capital": 80, "stable_retail_deposits": 400, "other_retail_deposits": 200},
    **{"corporate_deposits": 150, "financial_deposits": 50},
    **{"level2a": 20, "level2b": 10, "other_assets": 30},
)


def in_millions(row, names):
    return {name: row[name] / (1 if name in ("lcr", "nsfr") else M) for name in names}


@pytest.mark.parametrize(("rules", "law"), [("crr", "eu"), ("crr3", "eu"), ("basel3", "basel")])
def test_a_whole_bank(rules, law):
    expected = dict(CASES["bank"]["expected"][law])
    expected |= {"available_funding": expected.pop("asf"), "required_funding": expected.pop("rsf")}
    result = published(LOANS, rules, balance_sheet=SHEET).liquidity()
    assert in_millions(result.table.row(0, named=True), expected) == pytest.approx(expected)
    parts = ["outflows", "inflows", "available_funding", "required_funding"]
    items = result.tables["liquidity_items"].select(parts).sum()
    assert items.row(0) == pytest.approx(result.table.select(parts).row(0))
    assert not any("exceed" in note for note in result.notes)


WORKED = {
    "A": {"turnover": 1 * M},
    "D": {
        "counterparty_type": "individual",
        "product": "residential_mortgage",
        "property_value": 400_000,
    },
    "F": BANK,
}


@pytest.mark.parametrize(
    ("rules", "simplified", "column"),
    [("crr", False, "rsf_eu"), ("basel3", False, "rsf_basel"), ("crr", True, "rsf_eu_simplified")],
)
def test_the_worked_loans(rules, simplified, column):
    cases = pl.read_csv(REFERENCE / "loans.csv")
    loans = [
        FIRM
        | {
            name: row[name]
            for name in ("exposure_id", "drawn", "provisions", "undrawn", "repayment", "defaulted")
        }
        | {
            "maturity": row["years"],
            "commitment": row["commitment"]
            and row["commitment"].replace("committed", "over_one_year"),
        }
        | WORKED.get(row["exposure_id"], {})
        for row in cases.to_dicts()
    ]
    run = published(loans, rules, overrides={"retail.granularity": False})
    table = run.liquidity(by="exposure_id", overrides={"liquidity.simplified": simplified}).table
    for ours, theirs in {
        "required_funding": column,
        "outflows": "outflow",
        "inflows": "inflow",
    }.items():
        assert table[ours].to_list() == pytest.approx(cases[theirs].to_list(), abs=0.005), ours


HOME = {"counterparty_type": "individual", "product": "residential_mortgage"}
# Each is a million: its cells, and then in thousands its stable funding, inflow and outflow.
READINGS = {
    "exactly six months, to a bank": (BANK | {"maturity": 0.5}, 500, 0, 0),
    "thirty days": ({"maturity": 30 / 365}, 500, 500, 0),
    "thirty-one days": ({"maturity": 31 / 365}, 500, 0, 0),
    "no maturity": ({"maturity": None}, 850, 0, 0),
    "no maturity, to a bank": (BANK | {"maturity": None}, 1000, 0, 0),
    "a line is renewed": ({"maturity": 0.05, "product": "revolving"}, 500, 0, 0),
    "late": ({"maturity": 0.05, "days_past_due": 10}, 500, 0, 0),
    "past its date": ({"maturity": 0.0}, 500, 0, 0),
    "provisions lower no inflow": ({"maturity": 0.05, "provisions": 1e5}, 450, 500, 0),
    # A two-year annuity at 10% pays 576,190 a year, of which 476,190 is principal in the first.
    "annuity": (
        {"maturity": 2.0, "repayment": "annuity", "interest_rate": 0.1},
        683.333,
        18.725,
        0,
    ),
    "a state's guarantee": (
        {"guaranteed_share": 1.0, "guarantor_type": "sovereign", "guarantor_rating": "AAA"},
        850,
        0,
        0,
    ),
    # 55% of the home at 20% and the rest at 75%: 34.7% at an LTV of 75%, and 37.2% at 80%.
    "a home at 75%": (HOME | {"property_value": M / 0.75}, 650, 0, 0),
    "a home at 80%": (HOME | {"property_value": M / 0.8}, 850, 0, 0),
    "the SME factor": (
        HOME | {"property_value": M / 0.8, "counterparty_type": "firm", "turnover": M},
        850,
        0,
        0,
    ),
    "a line to a fund": ({"financial_sector": "unregulated", "undrawn": M}, 1050, 0, 1000),
    "a line to an insurer": ({"financial_sector": "regulated", "undrawn": M}, 1050, 0, 400),
    "a letter of credit": ({"maturity": 0.75, "commitment": "trade", "undrawn": M}, 575, 0, 50),
    "a covered bond": ({"asset_kind": "covered_bond", "maturity": 0.05}, 500, 1000, 0),
    "one in the buffer": (
        {"asset_kind": "covered_bond", "maturity": 0.05, "hqla_level": "1"},
        70,
        0,
        0,
    ),
    "one of level 2B": ({"asset_kind": "covered_bond", "hqla_level": "2b"}, 300, 0, 0),
    "listed shares": ({"asset_kind": "equity", "equity_kind": "listed"}, 850, 0, 0),
    "other shares": ({"asset_kind": "equity"}, 1000, 0, 0),
    "gold": ({"asset_kind": "gold"}, 850, 0, 0),
}


def test_each_kind_of_row():
    loans = [LOAN | cells | {"exposure_id": name} for name, (cells, *_) in READINGS.items()]
    table = (
        published(loans, "crr3", overrides={"retail.granularity": False})
        .liquidity(by="exposure_id")
        .table
    )
    for name, *found in table["exposure_id", "required_funding", "inflows", "outflows"].rows():
        assert [each / 1000 for each in found] == pytest.approx(READINGS[name][1:], abs=1e-3), name
    assert table.height == len(READINGS)


def of_sheet(*rows, rules="crr", **on_sight):
    """Beside a loan of a million, with the capital that balances it."""
    rows = sheet(*rows, **on_sight)
    owed = ("deposits", "repos", "funding")
    signs = [
        -1 if row["item"].endswith(owed) and row["item"] != "reverse_repos" else 1 for row in rows
    ]
    capital = M + sum(sign * row["amount"] for sign, row in zip(signs, rows, strict=True))
    rows = [*rows, {"item": "capital", "amount": capital}]
    return published(rules=rules, balance_sheet=rows).liquidity().table.row(0, named=True)


@pytest.mark.parametrize("case", ["no_cap", "cap_2b", "cap_40", "cap_covered"])
def test_the_caps_on_the_buffer(case):
    held = {
        name.removesuffix("_corporate"): v
        for name, v in CASES[case]["inputs"]["market_value"].items()
    }
    row = of_sheet(**held)
    assert (row["buffer"], row["lcr"]) == (
        pytest.approx(M * CASES[case]["expected"]["buffer"]),
        None,
    )


def test_under_basel_covered_bonds_are_level_2a_or_not_liquid():
    row = of_sheet(level1=30, level1_covered=100, level2b_covered=10, rules="basel3")
    assert in_millions(row, ["buffer", "required_funding"]) == pytest.approx(
        {"buffer": 50, "required_funding": 1.5 + 15 + 8.5 + 0.85}
    )


def test_secured_deals_are_unwound_for_the_caps():
    deal = {"amount": 40 * M, "maturity": 0.02, "collateral": "level2a", "collateral_value": 50 * M}
    pledged = {"item": "level2a", "amount": 50 * M, "encumbered": 0.02}
    row = of_sheet(deal | {"item": "repos"}, pledged, level1=100, level2a=60)
    assert (row["buffer"], row["outflows"]) == pytest.approx(
        (M * CASES["repo_unwound"]["expected"]["buffer"], 6 * M)
    )
    row = of_sheet(deal | {"item": "reverse_repos"}, level1=10)
    # Unwound, it would hold 50 of level 1 and nothing else, so no cap binds.
    assert in_millions(row, ["buffer", "inflows", "required_funding"]) == pytest.approx(
        {"buffer": 52.5, "inflows": 6, "required_funding": 2 + 0.85}
    )


@pytest.mark.parametrize("marked", [0, 20, 60])
def test_collateral_is_not_free_though_no_row_says_so(marked):
    deal = {"item": "repos", "collateral": "level1"}
    deals = [
        deal | {"amount": size * M, "collateral_value": size * M, "maturity": years}
        for size, years in ((30, 2.0), (30, 2.0))
    ]
    pledged = {"item": "level1", "amount": marked * M, "encumbered": 2.0}
    row = of_sheet(*deals, pledged, level1=100 - marked)
    assert (row["buffer"], row["required_funding"]) == pytest.approx((40 * M, 60.85 * M))


def test_collateral_may_be_in_the_register():
    deal = {"item": "central_bank_funding", "collateral": "level1"}
    deals = [
        deal | {"amount": size * M, "collateral_value": size * M, "maturity": years}
        for size, years in ((10, 0.25), (20, 0.75))
    ]
    run = published([LOANS[-1] | {"maturity": 4.0}], balance_sheet=sheet(*deals, capital=30))
    assert run.liquidity(by="maturity").table["amount"].to_list() == pytest.approx([60 * M])
    result = run.liquidity()
    assert result.table["buffer", "required_funding"].row(0) == pytest.approx((30 * M, 10 * M))
    assert any("pledges €30.0m that no row marks" in note for note in result.notes)


@pytest.mark.parametrize(
    ("as_of", "due", "is_half_a_year"),
    [
        ("2025-12-31", "2026-06-29", False),
        ("2025-12-31", "2026-06-30", True),
        ("2025-06-30", "2025-12-30", False),
        ("2025-06-30", "2025-12-31", True),
        ("2025-12-31", 0.499, False),
        ("2025-06-30", 0.5, True),
    ],
)
def test_six_months_are_those_of_the_calendar(as_of, due, is_half_a_year):
    loan = BANK | {"drawn": 100 * M, "maturity": due}
    deposit = {"item": "financial_deposits", "amount": 100 * M, "maturity": due}
    table = published([loan], as_of=as_of, balance_sheet=[deposit]).liquidity().table
    expected = (50 * M, 50 * M) if is_half_a_year else (0, 10 * M)
    assert table["available_funding", "required_funding"].row(0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("due", "outflows", "inflows"),
    [(0.0833, 10, 5), ("2026-01-30", 10, 5), ("2026-01-31", 0, 0), ("2025-01-01", 10, 0)],
)
def test_a_month_is_within_30_days_and_a_late_loan_brings_nothing(due, outflows, inflows):
    rows = [{"item": n, "amount": 10 * M, "maturity": due} for n in ("financial_deposits", "loans")]
    row = of_sheet(*rows)
    assert (row["outflows"], row["inflows"]) == pytest.approx((outflows * M, inflows * M))


def test_a_banks_page_has_its_own_liquidity():
    run = published(LOANS, balance_sheet=SHEET)
    run.liquidity()
    assert "93.85%" in run.report(bank="bank").read_text()


def test_a_pledged_asset_needs_more_funding_the_longer_it_is_pledged():
    rows = [
        {"item": "level1", "amount": size * M, "encumbered": years}
        for size, years in ((1, 0.4), (10, 0.5), (100, 1.0))
    ]
    row = of_sheet(*rows)
    assert (row["buffer"], row["required_funding"]) == pytest.approx((0, 105.85 * M))


def test_inflows_under_three_caps():
    inflows = [
        {"item": "financial_loans", "amount": size * M, "inflow_cap": cap}
        for size, cap in ((10, 1.0), (45, 0.9), (40, None))
    ]
    row = of_sheet(*inflows, financial_deposits=100, other_assets=50)
    assert row["net_outflows"] == pytest.approx(
        M * CASES["three_tiers"]["expected"]["net_outflows"]
    )


def test_only_a_small_bank_takes_the_simplified_nsfr():
    loans = [LOAN | {"bank_id": "Small", "drawn": 5e9}, LOAN | {"bank_id": "Large", "drawn": 6e9}]
    funding = [
        {
            "bank_id": row["bank_id"],
            "item": "financial_deposits",
            "amount": row["drawn"],
            "maturity": 0.75,
        }
        for row in loans
    ]
    result = published(loans, balance_sheet=funding).liquidity(
        overrides={"liquidity.simplified": True}
    )
    assert result.table["bank_id", "simplified", "available_funding"].rows() == [
        ("Large", False, 3e9),
        ("Small", True, 0),
    ]
    with pytest.raises(sme_impact.UsageError, match="basel3 have no simplified NSFR"):
        published(loans, "basel3", balance_sheet=funding).liquidity(
            overrides={"liquidity.simplified": True}
        )


def test_a_run_on_deposits():
    run = published(LOANS, balance_sheet=SHEET)
    assert run.liquidity().table["largest_run"].item() == pytest.approx(122 / 800)
    # Of 800, 80 leave and take the cash and 40 of level 1. Outflows on deposits fall by 15.
    expected = {
        "withdrawn": 80,
        "buffer": 20 / 0.6,
        "outflows": 160,
        "available_funding": 835 - 63.5,
        "loss": 0,
    }
    assert in_millions(
        run.liquidity(deposit_run=0.1).table.row(0, named=True), expected
    ) == pytest.approx(expected)
    # 160 leave, and all is sold: level 2A at a loss of 3, and 2B at a loss of 5.
    expected = {
        "unpaid": 38,
        "loss": 8,
        "buffer": 0,
        "required_funding": 647,
        "available_funding": 835 - 127 - 8,
    }
    assert in_millions(
        run.liquidity(deposit_run=0.2).table.row(0, named=True), expected
    ) == pytest.approx(expected)


def test_the_templates():
    run = published(
        [
            *LOANS[:4],
            LOANS[4] | HOME | {"external_rating": None, "property_value": 300 * M},
            *LOANS[5:],
        ],
        balance_sheet=SHEET,
    )
    expected = {
        "LIQ1": {
            "1e": 122,
            "2a": 600,
            "2e": 40,
            "3e": 20,
            "7e": 110,
            "13a": 300,
            "16e": 175,
            "18a": 100,
            "20e": 45,
            "EU-20ce": 45,
            "22e": 130,
            "23e": 122 / 130 / M,
        },
        "LIQ2": {
            "2a": 80,
            "5b": 400,
            "5e": 380,
            "9d": 120,
            "9e": 195,
            "14e": 835,
            "15e": 8,
            "19e": 2,
            "20b": 80,
            "20c": 120,
            "20e": 482.5,
            "23e": 97.5,
            "26e": 50,
            "32e": 15,
            "33e": 655,
            "34e": 835 / 655 / M,
        },
    }
    for name, wanted in expected.items():
        cells = {
            row + column: value / M for *_, row, column, value in run.template(name).table.rows()
        }
        assert {cell: cells[cell] for cell in wanted} == pytest.approx(wanted)
    filed = saved(
        "filed.csv",
        [
            {"row": "23", "column": "e", "value": 1.2},
            {"row": "22", "column": "e", "value": 130 * M},
        ],
    )
    assert run.template("LIQ1", filed=filed).table["row"].to_list() == ["23"]


def test_one_banks_template_tells_of_no_other():
    loans = [
        LOAN | {"bank_id": bank, "maturity": None, "drawn": size}
        for bank, size in (("North", M), ("South", 7 * M))
    ]
    funding = [
        {"bank_id": row["bank_id"], "item": "capital", "amount": row["drawn"]} for row in loans
    ]
    result = published(loans, balance_sheet=funding).template("LIQ2", bank="North")
    assert set(result.table["bank_id"]) == {"North"}
    assert "No maturity on €1.0m of loans" in (notes := " ".join(result.notes))
    assert "South" not in notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item,amount\ncapital,1000", r"funding of €1,000 against assets of €1.00m.*in euros"),
        ("item,amount\ncapital,2000000", "Add the assets that the register lacks"),
        ("item,amount\ncapital,1000000\nloans,1000000", "any asset that the register has too"),
        (
            "item,amount\ncapital,900000\ngoodwill,5",
            'line 3: item "goodwill" is not one of capital',
        ),
        ("item,amount\ncapital,-5\ncapital,1000005", "line 2: amount .* is negative"),
        ("bank_id,item,amount\nOther,capital,1000000", "none of the run's banks"),
        ("item,amount,collateral\nrepos,1000000,level1", "needs its collateral_value"),
        ("item,amount,encumbered\ncapital,1000000,2", "only an asset can be encumbered"),
    ],
)
def test_what_is_refused(text, words):
    Path("sheet.csv").write_text(text + "\n")
    with pytest.raises(sme_impact.DataRefused, match=words):
        published().liquidity(balance_sheet="sheet.csv")


def test_a_sheet_as_a_bank_saves_it():
    Path("sheet.csv").write_text(
        "Balance sheet, in thousands of euros\n\nItem;Amount (k€);Maturity date\nCapital;100,0;\n"
        "Stable retail deposits;700,0;\nBonds issued;400,0;30/09/2026\nTotal liabilities;1 200,0;\n"
        "Cash and reserves;200,0;\nTotal assets;200,0;\n"
    )
    with pytest.warns(UserWarning, match="total"):
        row = published().liquidity(balance_sheet="sheet.csv").table.row(0, named=True)
    assert (row["buffer"], row["outflows"], row["available_funding"]) == pytest.approx(
        (2e5, 35_000, 965_000)
    )


def test_what_it_says_when_it_cannot_answer(cli):
    published(rules="basel2", balance_sheet=sheet(capital=1))
    for words in (["liquidity"], ["template", "LIQ1"]):
        call = cli(*words)
        assert (call.status, "neither an LCR nor an NSFR" in call.err) == (2, True)
    published()
    assert "kept no balance sheet" in cli("liquidity").err
    assert (
        cli("liquidity", "--by", "bank", "--format", "json").rows[0]["required_funding"] == 850_000
    )
