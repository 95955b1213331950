"""Take banks' names out of a report's data, before any section sees it.

Each column's declaration says what it `reveals`: a bank gets its pseudonym, an identifier a number,
and a register's own text is withheld. Searching for names is only the last defence, for the rest.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from hashlib import sha256
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Report
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.manifest import Input, InputFile, Manifest
from sme_impact.schemas.table import Column, Table

WITHHELD = "withheld"
_ANY_TEXT = Column("text", "What no declaration speaks of.")


def with_pseudonyms(report: Report, declared: Mapping[str, Table], *, own_rules: bool) -> Report:
    """`declared` has the run's tables and the analyses'. An analysis that it lacks is left out.

    A user's `own_rules` may be named after a bank.
    """
    analyses = {name: each for name, each in report.analyses.items() if name in declared}
    frames = {name: frame for name, frame in report.tables.items() if name in declared}
    mask = _Mask(_pseudonyms(report, frames | {n: a.table for n, a in analyses.items()}, declared))
    manifest = mask.manifest(report.manifest, own_rules)
    tables = {name: mask.table(frame, declared[name]) for name, frame in frames.items()}
    masked: dict[str, Outcome] = {
        name: replace(
            each, table=mask.table(each.table, declared[name]), about=mask.plain(each.about)
        )
        for name, each in analyses.items()
    }
    words = {name: manifest.rules[name] for name in ("name", "title", "sources")}
    rules = report.rules.model_copy(update=words)
    return Report(manifest, rules, {**report.tables, **tables}, masked, True, report.baseline)


class _Mask:
    def __init__(self, banks: Mapping[str, str]) -> None:
        self.banks = banks
        self.numbers: dict[str, dict[str, str]] = defaultdict(dict)
        # A short code or a number is no name inside a sentence, and neither is the word "bank".
        self.spellings = {
            _bare(name): pseudonym
            for name, pseudonym in self.banks.items()
            if len(_bare(name)) > 2 and not _bare(name).isdigit() and _bare(name) != "bank"
        }
        longest_first = sorted(self.spellings, key=len, reverse=True)
        names = "|".join(r"[\W_]*".join(map(re.escape, name)) for name in longest_first)
        self.pattern = re.compile(rf"(?<![^\W_])(?:{names or '(?!)'})(?![^\W_])", re.IGNORECASE)

    def text(self, text: str, column: Column = _ANY_TEXT) -> str:
        if column.kind in (
            "choice",
            "codes",
        ):  # A bank that is called "retail" must not change these.
            return text
        if column.reveals == "bank":
            return self.banks[text]
        if column.reveals == "text":
            return WITHHELD
        if column.reveals:
            seen = self.numbers[column.reveals]
            return seen.setdefault(text, f"{column.reveals.capitalize()} {len(seen) + 1}")
        return self.pattern.sub(lambda found: self.spellings.get(_bare(found[0]), WITHHELD), text)

    def plain(self, value: Any) -> Any:
        """Plain JSON, searched for names."""
        if isinstance(value, dict):
            return {key: self.plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.plain(item) for item in value]
        return self.text(value) if isinstance(value, str) else value

    def table(self, frame: pl.DataFrame, table: Table) -> pl.DataFrame:
        masked = frame.with_columns(
            self._column(cells, table.columns.get(cells.name, _ANY_TEXT))
            for cells in frame.select(pl.selectors.string())
        )
        first = table.key[0] if table.key else None
        if first and table.columns[first].reveals == "bank" and frame[first].is_sorted():
            return masked.sort(first, maintain_order=True)  # The alphabet is a clue too.
        return masked

    def _column(self, cells: pl.Series, column: Column) -> pl.Series:
        distinct = cells.drop_nulls().unique(maintain_order=True)
        return cells.replace({text: self.text(text, column) for text in distinct})

    def manifest(self, manifest: Manifest, own_rules: bool) -> Manifest:
        rules = manifest.rules
        if own_rules:
            rules = {**rules, "name": "a user's rules", "title": "", "sources": {}}
        count = len(manifest.warnings)
        warnings = [f"Warnings withheld, since they may name banks: {count}."] if count else []
        inputs = [self._input(each) for each in manifest.inputs]
        masked = {"rules": rules, "warnings": warnings, "inputs": inputs}
        withheld: dict[str, object] = {"outputs": {}, "columns": {}, "bank_ids": [], "banks": []}
        return manifest.model_copy(update=masked | withheld)

    def _input(self, register: Input) -> Input:
        name = self.text(register.name, ORIGIN["file"])

        def renamed(file: InputFile, to: str) -> InputFile:
            return InputFile(original=to, kept=to, sha256=file.sha256)

        layout = register.source["layout"]
        constants = {
            name: self.text(str(value), REGISTER[name])
            if REGISTER[name].reveals
            else self.plain(value)
            for name, value in layout["constants"].items()
            if name in REGISTER
        }
        return Input(
            name=name,
            files=[renamed(file, name) for file in register.files],
            layout_file=register.layout_file and renamed(register.layout_file, f"Layout of {name}"),
            source={
                "layout": {"constants": constants, "rates": layout["rates"]},
                "scale": {"name": WITHHELD},
            },
            reading=type(register.reading)(
                name=name, rows=register.reading.rows, holds=register.reading.holds
            ),
            reconciliation=register.reconciliation,
        )


def _pseudonyms(
    report: Report, frames: Mapping[str, pl.DataFrame], declared: Mapping[str, Table]
) -> dict[str, str]:
    """Numbered by exposure, largest first. Equal banks are in no telling order."""
    sums = (
        report.tables["summary"].filter(approach="sa").group_by("bank_id").agg(pl.sum("exposure"))
    )
    exposure = dict(sums.iter_rows())
    names = sorted(
        set(_bank_names(report, frames, declared)),
        key=lambda name: (-round(exposure.get(name, -1), 2), sha256(name.encode()).digest()),
    )
    digits = len(str(len(names)))
    taken = {name.casefold() for name in names}
    # A pseudonym must not be some other bank's real name.
    prefix = "Bank "
    while any(f"{prefix}{n:0{digits}}".casefold() in taken for n in range(1, len(names) + 1)):
        prefix += "P"
    return {name: f"{prefix}{number:0{digits}}" for number, name in enumerate(names, 1)}


def _bank_names(
    report: Report, frames: Mapping[str, pl.DataFrame], declared: Mapping[str, Table]
) -> Iterator[str]:
    for name, frame in frames.items():
        for cells in frame:
            if declared[name].columns.get(cells.name, _ANY_TEXT).reveals == "bank":
                yield from cells.drop_nulls().unique()
    for each in report.manifest.inputs:
        if (bank := each.source["layout"]["constants"].get("bank_id")) is not None:
            yield str(bank)


def _bare(name: str) -> str:
    """Without case, spaces or punctuation, which differ between a name and a file's name."""
    return re.sub(r"[\W_]", "", name).lower()
