"""The registers that speed.py times. Each is written once, under .bench/, by a child process."""

import random
import subprocess
import sys
from datetime import date, timedelta
from itertools import count, islice
from pathlib import Path

from timing import BENCH, COMMAND, Command

MILLION = 1_000_000
STUDY = 206_558  # The loans of the study of 2003.


def sample(name: str, rows: int, *options: str) -> Path:
    path = BENCH / name
    if not path.exists():
        subprocess.run([COMMAND, "sample", path, "--rows", str(rows), *options], check=True)
    return path


def register(rows: int, kind: str = "parquet") -> Path:
    return sample(f"sample-{rows}.{kind}", rows)


def in_duckdb(sql: str) -> Command:
    script = "import duckdb, sys; duckdb.execute('SET enable_progress_bar = false;' + sys.argv[1])"
    return [sys.executable, "-c", script, sql]


def copied(source: Path, select: str, name: str, options: str = "") -> Path:
    path = BENCH / name
    if not path.exists():
        sql = f"COPY (SELECT {select} FROM '{source}') TO '{path}' {options}"
        subprocess.run(in_duckdb(sql), check=True)
    return path


def lopsided(rows: int) -> Path:
    bank = "CASE WHEN hash(coalesce(group_id, borrower_id)) % 10 < 9 THEN 'BIG' ELSE bank_id END"
    return copied(register(rows), f"* REPLACE ({bank} AS bank_id)", f"lopsided-{rows}.parquet")


def french(rows: int) -> Path:
    """1 234,56 between semicolons, with oui and non."""
    amounts = ("drawn", "undrawn", "turnover", "provisions")
    changed = [
        *(f"translate(format('{{:,.2f}}', {name}), ',.', ' ,') AS {name}" for name in amounts),
        *(
            f"replace({name}::TEXT, '.', ',') AS {name}"
            for name in ("pd", "lgd", "ccf", "maturity")
        ),
        "if(defaulted, 'oui', 'non') AS defaulted",
    ]
    select = f"* REPLACE ({', '.join(changed)})"
    return copied(register(rows), select, f"french-{rows}.csv", "(DELIMITER ';')")


def with_notes(rows: int, characters: int) -> Path:
    note = f"left(repeat(md5(exposure_id), {characters // 32 + 1}), {characters})"
    return copied(register(rows), f"*, {note} AS note", f"notes-{rows}.parquet")


def small_files(count: int, rows: int) -> Path:
    """A folder of `count` CSV files, of `rows` rows each."""
    folder = BENCH / f"files-{count}"
    if not folder.exists():
        header, *lines = register(count * rows, "csv").read_text().splitlines(keepends=True)
        folder.mkdir()
        for n in range(count):
            (folder / f"{n:04}.csv").write_text(header + "".join(lines[n * rows : (n + 1) * rows]))
    return folder


def each_bank(rows: int, banks: int, kind: str = "parquet") -> Path:
    """A folder with a file for each of so many banks."""
    folder = BENCH / f"banks-{banks}-{rows}"
    if not folder.exists():
        script = """
import pathlib, sys, polars as pl
loans, folder, banks, kind = pl.read_parquet(sys.argv[1]), *sys.argv[2:]
party = pl.coalesce("group_id", "borrower_id", "exposure_id").hash() % int(banks)
pathlib.Path(folder).mkdir()
for (bank,), own in loans.with_columns(bank_id=pl.format("B{}", party)).group_by("bank_id"):
    getattr(own, f"write_{kind}")(f"{folder}/{bank}.{kind}")
"""
        arguments = (register(rows), folder, str(banks), kind)
        subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    return folder


def workbook(rows: int) -> Path:
    path = BENCH / f"sample-{rows}.xlsx"
    if not path.exists():
        script = "import polars, sys; polars.read_parquet(sys.argv[1]).write_excel(sys.argv[2])"
        subprocess.run([sys.executable, "-c", script, register(rows), path], check=True)
    return path


def trading_book(instruments: int, returns: int) -> tuple[Path, Path]:
    """Positions, and daily prices that share a market factor."""
    positions, prices = (BENCH / f"{name}-{instruments}.csv" for name in ("positions", "prices"))
    if prices.exists():
        return positions, prices
    draw, names = random.Random(0), [f"S{n}" for n in range(instruments)]
    held = (f"equity,{name},{draw.gauss(2e5, 4e5):.2f}\n" for name in names)
    positions.write_text("risk,instrument,value\n" + "".join(held))
    days = (date(2016, 1, 4) + timedelta(n) for n in count())
    latest = [draw.uniform(10, 500) for _ in names]
    with prices.open("w") as file:
        print("date", *names, sep=",", file=file)
        for day in islice((day for day in days if day.weekday() < 5), returns + 1):
            market = draw.gauss(0.0003, 0.01)
            latest = [price * (1 + market + draw.gauss(0, 0.015)) for price in latest]
            print(day, *(f"{price:.4f}" for price in latest), sep=",", file=file)
    return positions, prices
