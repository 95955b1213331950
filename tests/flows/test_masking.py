"""Masked pages hold nothing that a user wrote. One word marks every text that a user can supply."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from sme_impact.flows.registry import analyses
from sme_impact.flows.warehouse.analyses import MASKED
from support.reports import all_bytes
from support.stored import QUICK
from support.treasury import prices_of, saved

pytestmark = pytest.mark.usefixtures("no_catalog")

MARK = re.compile(r".{0,60}quokka.{0,30}", re.IGNORECASE)
OUT = ("--out", "out")
DATES = ("2024-12-31", "2025-06-30", "2025-12-31")

RULES = """
extends = "{0}"
name = "quokka-{0}"
title = "Quokka's title"
source = "Quokka Act, article 1."
[sa]
source = "Quokka's section"
retail = {{ value = {1}, source = "Quokka's figure" }}
"""
LAYOUT = """
[columns]
drawn = "quokka drawn"
[types]
"quokka figure" = "number"
[constants]
group_id = "quokka-group"
region = "Quokkaland"
[rates]
QUOKKA = 2.0
[file]
rating_scale = "../../quokka-scale.csv"
"""


def loans(bank, day):
    rows = pl.DataFrame({"n": range(12)}).select(
        exposure_id=pl.format("quokka-loan-{}", "n"),
        bank_id=pl.lit(bank),
        borrower_id=pl.format("quokka-firm-{}", "n"),
        rating=pl.format("quokka{}", (pl.col("n") + DATES.index(day)) % 3),
        defaulted=(pl.col("n") == 0) & (day != DATES[0]),
        turnover=9e6,
        approach=pl.lit("irb_a"),
        reported_rwa=5e4,
        guaranteed_share=pl.when(pl.col("n") == 1).then(0.5),
        guarantor_id=pl.lit("quokka-guarantor"),
        guarantor_type=pl.lit("sovereign"),
        guarantor_rating=pl.lit("AAA"),
        sector=pl.format("quokka-sector-{}", pl.col("n") % 2),
        **{
            "quokka drawn": 1e4 * (pl.col("n") + 1),
            "quokka column": pl.format("quokka-value-{}", pl.col("n") % 2),
            "quokka figure": pl.when(pl.col("n") == 11)
            .then(pl.lit("quokka"))
            .otherwise(pl.lit("1")),
        },
    )
    state = {"exposure_id": "quokka-bond", "borrower_id": "quokka-state", "bank_id": bank}
    state |= {"counterparty_type": "sovereign", "rating": "quokka0", "quokka drawn": 9e5}
    return pl.concat([rows, pl.DataFrame(state)], how="diagonal")


def plant():
    Path("quokka-scale.csv").write_text(
        "grade,pd,step\nquokka0,0.01,3\nquokka1,0.02,4\nquokka2,0.05,5\nquokka3,0.1,6\n"
    )
    for day in DATES:
        (folder := Path("quokka-in", day)).mkdir(parents=True)
        loans("Quokka One", day).write_excel(folder / "quokka-1.xlsx", "quokka sheet")
        loans("Quokka Two", day).write_csv(folder / "quokka-2.csv")
        (folder / "quokka-1.layout.toml").write_text(f'{LAYOUT}sheet = "quokka sheet"\n')
        (folder / "quokka-2.layout.toml").write_text(LAYOUT)
        (folder / "quokka-2.protections.csv").write_text(
            "bank_id,exposure_id,protection_id,type,value,provider_id,provider_type,provider_rating\n"
            "Quokka Two,quokka-loan-2,quokka-item,guarantee,9000,quokka-provider,bank,AAA\n"
            "Quokka Two,quokka-no-loan,quokka-orphan,cash,9000,,,\n"
        )
        if day != DATES[-1]:  # A bank that is missing at the last date.
            loans("Quokka Gone", day).write_csv(folder / "quokka-3.csv")
            (folder / "quokka-3.layout.toml").write_text(LAYOUT)
    for name, rules, weight in (("run", "crr", 0.7), ("to", "crr3", 0.6), ("old", "basel2", 0.5)):
        Path(f"quokka-{name}.toml").write_text(RULES.format(rules, weight))
    banks = pl.DataFrame({"bank_id": ["Quokka One", "Quokka Two", "Quokka Other"]})
    amounts = ("own_funds", "tier1", "business_indicator", *(f"gross_income_{n}" for n in "123"))
    amounts += ("cet1", "pre_provision_profit", "eligible_provisions")
    banks.with_columns(
        **dict.fromkeys(amounts, 1e5), payout=0.5, quokka_remark=pl.lit("quokka")
    ).write_csv("quokka-banks.csv")
    Path("quokka-scenario.toml").write_text(
        'title = "Quokka storm"\ndefault_largest = 1\npd_multiplier = 2\n'
        '[where]\n"quokka column" = "quokka-value-0"\n'
    )
    history = "".join(f"{2000 + n},0.0{1 + n % 2},{n % 2}\n" for n in range(10))
    Path("quokka-past.csv").write_text(f"year,rate,quokka spread\n{history}")
    Path("quokka-years.toml").write_text(
        'title = "Quokka years"\nhistory = "quokka-past.csv"\nprofit_cut = [0]\npass_through = 0\n'
        'to_stage2 = 0\nto_stage1 = 0\n[macro]\n"quokka spread" = [1.0]\n'
        '[by."quokka column".quokka-value-0]\nlgd_add = 0.1\n'
    )
    held = {"bank_id": "Quokka One", "position_id": "quokka-position", "instrument": "Quokka SA"}
    held |= {"risk": "equity", "value": 1e4, "market": "quokka", "quokka desk": "quokka-desk"}
    option = held | {"position_id": "quokka-call", "option": "call", "quantity": 10, "strike": 100}
    saved("quokka-positions.csv", [held, held | {"bank_id": "Quokka Other"}])
    saved("quokka-options.csv", [held, option | {"volatility": 0.2, "maturity": 1}])
    moves = np.random.default_rng(0).normal(0, 0.2, (2, 500)).clip(-0.5)
    saved("quokka-prices.csv", prices_of({"Quokka SA": moves[0], "Quokka AG": moves[1]}))
    funding = {"item": "capital", "amount": 1.56e6, "quokka remark": "quokka"}
    saved("quokka-sheet.csv", [funding | {"bank_id": f"Quokka {n}"} for n in ("One", "Other")])
    feared = {"scenario": "Quokka fraud", "frequency": 0.1, "mean_loss": 5, "high_loss": 20}
    saved("quokka-feared.csv", [feared])
    losses = [{"amount": 2**n, "business_line": f"quokka-line-{n == 0}"} for n in range(14)]
    saved("quokka-losses.csv", losses)
    Path("quokka-filed.csv").write_text(
        "bank_id,sheet,row,column,value\nQuokka One,0001,0010,0010,5\n"
        "Quokka One,0001,quokka,0010,5\n"
    )


LINES = ("--set", "operational.betas={quokka_line = 0.12}")
SCENARIO = ("stress", "--scenario", "quokka-scenario.toml")
BY = ("--by", "quokka column")
ANALYSES = [
    ("backtest", *BY, "--write-scale", "quokka-new.csv"),
    ("compare", *DATES[::2], *BY),
    ("concentration", *BY),
    ("economic-capital", *BY),
    ("ecl", *BY),
    ("impact", "--to", "quokka-to.toml", *LINES),
    (
        "impact",
        "--name",
        "Quokka plan",
        "--guarantee",
        0.5,
        "--where",
        "quokka column=quokka-value-0",
    ),
    ("projection", "--scenario", "quokka-years.toml", *BY),
    ("liquidity", "--deposit-run", 0.1),
    ("market capital",),
    ("market var", "--positions", "quokka-options.csv", "--by", "quokka desk"),
    ("market frontier",),
    (
        "oprisk scenarios",
        "quokka-feared.csv",
        "--losses",
        "quokka-losses.csv",
        "--years",
        5,
        "--bank",
        "Quokka Two",
    ),
    ("template", "LIQ1"),
    ("migration",),
    ("peers",),
    ("reconcile",),
    ("regimes", *BY),
    ("solvency",),
    ("solvency", "--years", "2025:2026"),
    SCENARIO,
    (*SCENARIO, "--sweep", "lgd_add=0,0.1"),
    ("stress", "--where", "quokka column=quokka-value-0", "--reverse", "2x"),
    ("template", "C08.01", "--filed", "quokka-filed.csv"),
    ("template", "CR6", "--bank", "Quokka One"),
    ("template", "CR4"),
    ("trend", "--rules", "quokka-to.toml", *BY),
]


def test_no_word_of_a_users_is_in_the_masked_report_workbook_brief_or_terminal(cli):
    def succeeded(*arguments):
        call = cli(*arguments, *OUT)
        assert call.status == 0, (arguments, call.err)
        return call.out + call.err

    plant()
    given = ("--rules", "quokka-run.toml", "--banks", "quokka-banks.csv", "--max-rejected", 1)
    given += ("--positions", "quokka-positions.csv", "--prices", "quokka-prices.csv")
    given += ("--balance-sheet", "quokka-sheet.csv")
    succeeded("run", "quokka-in", "--each-date", *given, *LINES, *QUICK)
    for command, *arguments in ANALYSES:
        succeeded(*command.split(), *arguments)
    assert {re.sub("[- ]", "_", name) for name, *_ in ANALYSES} == set(analyses()) - {"explain"}

    said = succeeded("report", "--pseudonyms", "--baseline", "quokka-old.toml")
    [brief] = Path("out").rglob(f"{MASKED}/brief.html")
    pages = all_bytes(brief.parent) + brief.read_text()
    assert MARK.findall(said + pages) == []
    for entry in analyses().values():
        assert entry.name == "explain" or f"<h2>{entry.load().title}</h2>" in pages

    reform = ("impact", "--to", "quokka-to.toml", *LINES, "--pseudonyms")
    for options in (BY, ("--by", "borrower_id"), ("--by", "bank", "--format", "json")):
        said = succeeded(*reform, *options)
        assert MARK.findall(said + brief.read_text()) == []
        assert "Bank 1" in brief.read_text()
    assert "Quokka One" in succeeded("query", "SELECT bank_id FROM analyses.impact")
