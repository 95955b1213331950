"""How long the analyses take, beside the run that they are put to."""

import shutil

from registers import (
    MILLION,
    copied,
    in_duckdb,
    register,
    sample,
)
from timing import BENCH, COMMAND, OUT, QUIET, Command, measure, ours, side_by_side


def ask(name: str, run: Command, *questions: str) -> None:
    """Time a run, and then each question put to it, once."""
    side_by_side({name: run}, 1)
    for question in questions:
        measure([COMMAND, *question.split(), "--out", OUT]).show(f"  {question}")


def analyses(_: int) -> None:
    ask("10m rows", ours(register(10 * MILLION)), "explain L005000000", "stress --scenario severe")
    ask("1m rows", ours(register(MILLION)), "regimes")
    changed = "* REPLACE (round(1.02 * drawn, 2) AS drawn, 0.9 * pd AS pd)"
    measure(ours(copied(register(MILLION), changed, "next-quarter.parquet")))
    measure([COMMAND, "compare", "--out", OUT]).show("  compare")


def reform(repeats: int) -> None:
    # Hardly any loan has this RWA, so that every cause is tried on nearly all.
    path = copied(register(MILLION), "*, 0.7 * drawn AS reported_rwa", "reported.parquet")
    commands = {
        "1m rows under crr": ours(path, *QUIET, "--rules", "crr"),
        "  impact --to crr3": [COMMAND, "impact", "--to", "crr3", "--out", OUT],
    }
    run, impact = side_by_side(commands, repeats)
    print(f"  {impact.seconds / run.seconds:.2f} times the run")
    measure([COMMAND, "reconcile", "--out", OUT]).show("  reconcile")


def projection(repeats: int) -> None:
    """Under crr3, whose output floor has some loans weighed once more in each year."""
    staged = "*, 1 + (hash(exposure_id) % 10 = 0)::INT AS stage, 0.04 AS interest_rate"
    for rows, times in ((MILLION, repeats), (10 * MILLION, 1)):
        path = copied(register(rows), staged, f"staged-{rows}.parquet")
        figures = (
            "bank_id, sum(drawn) / 9 AS own_funds, own_funds AS cet1, own_funds / 8 AS"
            " pre_provision_profit, 0.4 AS payout, own_funds / 4 AS business_indicator"
        )
        banks = BENCH / f"banks-{rows}.csv"
        measure(in_duckdb(f"COPY (SELECT {figures} FROM '{path}' GROUP BY ALL) TO '{banks}'"))
        rules = ("--rules", "crr3", "--as-of", "2025-12-31")
        asked = ("--scenario", "adverse", "--banks", banks, "--out", OUT)
        commands = {
            f"{rows:,} rows under crr3": ours(path, *QUIET, *rules),
            "  projection": [COMMAND, "projection", *asked],
        }
        run, projected = side_by_side(commands, times)
        print(f"  {projected.seconds / run.seconds:.2f} times the run")
        measure([COMMAND, "ecl", "--out", OUT]).show("  ecl")


def liquidity(repeats: int) -> None:
    path = copied(register(MILLION), "*, 'linear' AS repayment", "amortising.parquet")
    funding = "bank_id, 'stable_retail_deposits' AS item, round(sum(drawn)) AS amount"
    sheet = BENCH / "balance-sheet.csv"
    measure(in_duckdb(f"COPY (SELECT {funding} FROM '{path}' GROUP BY ALL) TO '{sheet}'"))
    commands = {
        "1m rows under crr3": ours(path, *QUIET, "--rules", "crr3"),
        "  liquidity": [COMMAND, "liquidity", "--balance-sheet", sheet, "--out", OUT],
    }
    run, ratios = side_by_side(commands, repeats)
    print(f"  {ratios.seconds / run.seconds:.2f} times the run")


def history(_: int) -> None:
    questions = ("trend", "migration", "backtest")
    system, plain = sample("system", MILLION, "--system"), BENCH / "plain"
    plain.mkdir(exist_ok=True)
    for quarter in (system / "quarters").iterdir():
        shutil.copy(register(MILLION), plain / f"{quarter.name}.parquet")
    ask("8 dates of 1m rows", ours(plain, *QUIET, "--each-date", "--rules", "crr3"), *questions)
    options = ("--each-date", "--rules", "crr", "--banks", str(system / "banks.csv"))
    ask("8 dates of a system", ours(system / "quarters", *QUIET, *options), *questions)


def concentration(_: int) -> None:
    apart = "exposure_id AS borrower_id, NULL::TEXT AS group_id"
    select = f"* REPLACE ({apart}, 'B' || hash(exposure_id) % 20 AS bank_id)"
    path = copied(register(MILLION), select, "borrowers.parquet")
    ask("1m borrowers at 20 banks", ours(path), "concentration", "economic-capital")
