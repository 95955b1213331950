"""Large exposures after cover, worked by hand from CRR articles 395 and 399 to 403."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from support.small_runs import run_files

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
FAULT = Path(__file__).parents[3] / "faults/law/large-exposures"


@pytest.mark.parametrize("rules", ["crr", "crr3"])
def test_a_guaranteed_part_moves_even_where_it_saves_no_capital(tmp_path, rules):
    run = run_files([FAULT / "loans.csv"], tmp_path, rules=rules, banks=FAULT / "banks.csv")
    large = sme_impact.open(run.out).concentration().tables["large_exposures"]
    assert large["group_id", "after_mitigation", "breach"].rows() == [
        ("BK", 60e6, False),  # A bank may owe all of Tier 1.
        ("P", 40e6, True),
        *((name, 0, False) for name in "ABC"),
    ]


def loan(borrower, millions, **columns):
    return {"borrower_id": borrower, "drawn": millions * 1e6, **columns}


def backed(by, kind="firm", rating="A", share=1.0):
    names = ("guarantor_id", "guarantor_type", "guarantor_rating", "guaranteed_share")
    return dict(zip(names, (by, kind, rating, share), strict=True))


def pledge(kind, millions, **columns):
    return {"pledge": {"type": kind, "value": millions * 1e6, **columns}}


BOND = {
    "provider_id": "I",
    "provider_type": "firm",
    "provider_rating": "AA",
    "security_maturity": 1,
}
TWENTY_DAYS = 2**0.5
# Each case is a bank with €100m of Tier 1: its loans, then what counts (€m) and any breach.
CASES = {
    "heavier guarantor": ([loan("A", 30, **backed("P", rating="B"))], {"A": (30, True)}),
    "unrated guarantor": ([loan("A", 30, **backed("P", rating=None))], {"A": (30, True)}),
    "undrawn in full": (
        [loan("A", 10, undrawn=30e6, **backed("P", share=0.5))],
        {"A": (20, False), "P": (20, False)},
    ),
    "guarantor that borrows": (
        [loan("A", 15, **backed("P")), loan("P", 6, group_id="G"), loan("Q", 6, group_id="G")],
        {"A": (0, False), "G": (27, True)},
    ),
    "guarantor in the group": (
        [loan("A", 6, group_id="G", **backed("P")), loan("P", 1, group_id="G")],
        {},
    ),
    "exempt state": (
        [loan("A", 90, **backed("S", "sovereign", "AA"))],
        {"A": (0, False), "S": (0, False)},
    ),
    "state that is not exempt": (
        [loan("A", 90, **backed("S", "sovereign", "BBB"))],
        {"A": (0, False), "S": (90, True)},
    ),
    "exempt state with no id": (
        [loan("A", 90, **backed(None, "sovereign", "AA"))],
        {"A": (0, False)},
    ),
    "one guarantee with no id": (
        [loan("A", 30, **backed(None))],
        {"A": (0, False), "firm, A": (30, True)},
    ),
    "several with no id": (
        [loan(f"A{n}", 9, **backed(None)) for n in range(3)],
        {"firm, A": (27, None)},
    ),
    "many small loans": ([loan(f"A{n}", 1, **backed("P")) for n in range(26)], {"P": (26, True)}),
    "property": (
        [loan("A", 30, product="residential_mortgage", property_value=9e7)],
        {"A": (30, True)},
    ),
    "cash": ([loan("A", 30, **pledge("cash", 20, provider_id="A"))], {"A": (10, False)}),
    "bond": (
        [loan("A", 30, **pledge("debt_security", 20, **BOND))],
        {"A": (10 + 0.2 * TWENTY_DAYS, False), "I": (20 - 0.2 * TWENTY_DAYS, False)},
    ),
    "shares": (
        [loan("A", 50, **pledge("main_index_equity", 50, provider_id="I"))],
        {"A": (10 * TWENTY_DAYS, False), "I": (50 - 10 * TWENTY_DAYS, True)},
    ),
}


def concentration_of(cases, folder, **options):
    plain = {"pd": 0.01, "turnover": 9e7}
    loans = [
        {"bank_id": bank, "exposure_id": f"L{n}", **plain, **each}
        for bank, rows in cases.items()
        for n, each in enumerate(rows)
    ]
    links = [
        {"bank_id": each["bank_id"], "exposure_id": each["exposure_id"], **each.pop("pledge")}
        for each in loans
        if "pledge" in each
    ]
    banks = [{"bank_id": bank, "own_funds": 1e8, "tier1": 1e8} for bank in cases]
    for name, rows in {"loans": loans, "protections": links, "banks": banks}.items():
        pl.DataFrame(rows, infer_schema_length=None).write_parquet(folder / f"{name}.parquet")
    given = {"banks": folder / "banks.parquet", "protections": [folder / "protections.parquet"]}
    run = run_files([folder / "loans.parquet"], folder / "out", rules="crr3", **given, **options)
    return run, sme_impact.open(run.out).concentration()


def counts(result, bank):
    rows = result.tables["large_exposures"].filter(bank_id=bank)
    return {
        name: (pytest.approx(amount / 1e6), breach)
        for name, amount, breach in rows["group_id", "after_mitigation", "breach"].rows()
    }


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    cases = {bank: loans for bank, (loans, _) in CASES.items()}
    run, found = concentration_of(cases, tmp_path_factory.mktemp("large"), max_rows=20)
    assert len(run.paths("results")) > 2
    return found


@pytest.mark.parametrize("case", CASES)
def test_what_counts_against_the_limit(result, case):
    assert counts(result, case) == CASES[case][1]


def test_a_note_names_only_the_banks_that_it_can_move(result):
    [unnamed] = (note for note in result.notes if "with no id are added up" in note)
    [secured] = (note for note in result.notes if "article 402" in note)
    assert unnamed.endswith(": one guarantee with no id, several with no id.")
    assert secured.endswith(": property.")


def test_the_simple_method_moves_market_value_to_an_issuer_that_weighs_no_more(tmp_path):
    home = {"product": "residential_mortgage", "property_value": 9e7}
    middling = pledge("debt_security", 20, **BOND | {"provider_rating": "A"})
    cases = {
        "beside a home": [loan("A", 30, **home, **middling)],
        "heavier": [loan("A", 30, external_rating="AA", **middling)],
    }
    _, found = concentration_of(cases, tmp_path, overrides={"mitigation.method": "simple"})
    assert counts(found, "beside a home") == {"A": (10, False), "I": (20, False)}
    assert counts(found, "heavier") == {"A": (30, True)}
