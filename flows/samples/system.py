"""Write a synthetic banking system to a folder."""

from pathlib import Path

import polars as pl

from sme_impact.data import DATA
from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.files import is_temporary, needing_space, replacing
from sme_impact.flows.samples.register import write_parts
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.samples.system import treasury
from sme_impact.transforms.samples.system.banks import BANKS, banks_file, book_totals
from sme_impact.transforms.samples.system.quarters import DATES, returns

_FEWEST_LOANS = 100
_MOST_IN_CSV = 100_000  # A small sample is for reading, and a large one for speed.

_README = """\
# A synthetic banking system

Every bank, firm and figure here is invented. It was written by
`sme-impact sample FOLDER --system --rows {rows} --seed {seed}`.

- `quarters/`: each bank's register and protections, from {first} to {last}.
- `banks.csv`: each bank's approach and own figures, at {last}.
- `positions.csv`, `prices.csv` and `balance-sheet.csv`: for market and liquidity risk, at {last}.
- `losses.csv` and `scenarios.csv`: the first bank's operational losses, had and feared.
- `sme-impact.toml`: the project file, which `sme-impact run` finds in this folder.

The banks:

{banks}
"""


def write_system(folder: Path, rows: int, seed: int) -> None:
    """`rows` is the number of loans and other assets at each date."""
    if rows < _FEWEST_LOANS:
        raise UsageError(f"A system needs at least {_FEWEST_LOANS} loans. Raise --rows.")
    if folder.suffix.lower() in (".csv", ".parquet"):
        raise UsageError(f"--system writes a folder. Name one, such as demo, and not {folder}.")
    if folder.exists() and not (folder.is_dir() and all(map(is_temporary, folder.iterdir()))):
        raise UsageError(f"{folder} exists and is not an empty folder. Choose another name.")

    suffix, totals = "csv" if rows <= _MOST_IN_CSV else "parquet", []
    with needing_space(folder, "nothing was written"), replacing(folder / "quarters") as quarters:
        for sent in returns(rows, seed):
            stem = quarters / str(sent.as_of) / sent.bank_id
            write_parts(stem.with_suffix(f".{suffix}"), iter([sent.register]))
            if sent.protections.height:
                write_parts(stem.with_suffix(f".protections.{suffix}"), iter([sent.protections]))
            if sent.as_of == DATES[-1]:
                totals.append(book_totals(sent.register))
    banks = "\n".join(f"- {bank.bank_id}: {bank.about}." for bank in BANKS)
    books = pl.concat(totals)
    figures = banks_file(books)
    losses, scenarios = treasury.operational_files(figures, seed)
    tables = {
        "banks": figures,
        "positions": treasury.positions_file(figures, load_rules("crr").market, seed),
        "prices": treasury.prices_file(seed),
        "balance-sheet": treasury.balance_sheet_file(figures, books),
        "losses": losses,
        "scenarios": scenarios,
    }
    texts = {
        "README.md": _README.format(
            rows=rows, seed=seed, first=DATES[0], last=DATES[-1], banks=banks
        ),
        **{f"{name}.csv": table.write_csv() for name, table in tables.items()},
        "sme-impact.toml": (DATA / "sample-project.toml").read_text(encoding="utf-8"),
    }
    for name, text in texts.items():
        with (folder / name).open("x", encoding="utf-8") as file:
            file.write(text)
