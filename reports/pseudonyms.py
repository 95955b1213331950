"""Take what users wrote out of a report's data, before any section sees it.

Each column's declaration says what it `reveals`: a bank gets its pseudonym, an identifier a number,
and a register's own text is withheld. Searching for names is only the last defence, for the rest.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from hashlib import sha256
from typing import Any

import polars as pl

from sme_impact import data
from sme_impact.reports.blocks import Report
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.each_bank import BANK_TABLES
from sme_impact.schemas.analyses.history import EXIT
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER, REGISTER_FILE
from sme_impact.schemas.outputs.manifest import Input, InputFile, Manifest
from sme_impact.schemas.outputs.results import DEFAULT_CLASS, PD_BANDS, RESULTS, UNGRADED
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.rules.words import words_of
from sme_impact.schemas.table import Column, Table
from sme_impact.transforms.summaries.baseline import BASELINE

WITHHELD = "withheld"
_ANY_TEXT = Column("text", "What no declaration speaks of.")
_RULE_SET = "user's rule set"
_OUR_CLASSES = {DEFAULT_CLASS, UNGRADED, EXIT, *PD_BANDS}
# Keys of `about` that hold our own codes, which a bank called "sme" must not change.
_OUR_CODES = ("portfolio", "approach", "steps", "figures", "form", "withdraw_guarantees")


@cache
def _public_names() -> dict[str, set[str]]:
    """By noun, those that come with the product, and so give nobody away."""
    rules = {name: data.load(f"rules/{name}") for name in data.built_in("rules")}
    scales = (data.load(f"scales/{name}") for name in data.built_in("scales"))
    betas = (each.get("operational", {}).get("betas") for each in rules.values())
    return {
        _RULE_SET: {*rules, *(words_of(name).short for name in rules)},
        "line": {line for each in betas if isinstance(each, dict) for line in each},
        "grade": {*_OUR_CLASSES, *AGENCY_STEPS, *(n for each in scales for n in each["grades"])},
        "column": {*RESULTS, *REGISTER_FILE.columns, *PROTECTIONS_FILE.columns},
    }


def with_pseudonyms(report: Report, kept: Mapping[str, Table]) -> Report:
    """`kept` declares the tables of its analyses. One that it lacks is left out."""
    declared = {prefix + name: TABLES[name] for name in TABLES for prefix in ("", BASELINE)}
    declared |= {**BANK_TABLES, **kept}
    analyses = {name: each for name, each in report.analyses.items() if name in declared}
    frames = {name: frame for name, frame in report.tables.items() if name in declared}
    every = frames | {name: each.table for name, each in analyses.items()}
    banks = _pseudonyms(report, set(_revealed("bank", every, declared)))
    mask = _Mask(banks, set(_revealed("grade", every, declared)))
    manifest = mask.manifest(report.manifest)
    words = {name: manifest.rules[name] for name in ("name", "title", "sources")}
    return replace(
        report,
        manifest=manifest,
        rules=report.rules.model_copy(update=words),
        tables={
            **report.tables,
            **{n: mask.table(each, declared[n]) for n, each in frames.items()},
        },
        analyses={name: mask.outcome(each, declared[name]) for name, each in analyses.items()},
        pseudonyms=True,
        baseline=mask.numbered(report.baseline, _RULE_SET),
    )


class _Mask:
    def __init__(self, banks: Mapping[str, str], grades: set[str]) -> None:
        self.banks, self.ours = banks, dict(_public_names())
        self.numbers: dict[str, dict[str, str]] = defaultdict(dict)
        # A bank's own scale may share some grades with a public one. It is numbered whole.
        if not grades <= self.ours["grade"]:
            self.ours["grade"] = _OUR_CLASSES
        # A short code or a number is no name inside a sentence, and neither is the word "bank".
        self.spellings = {
            _bare(name): pseudonym
            for name, pseudonym in self.banks.items()
            if len(_bare(name)) > 2 and not _bare(name).isdigit() and _bare(name) != "bank"
        }
        longest_first = sorted(self.spellings, key=len, reverse=True)
        names = "|".join(r"[\W_]*".join(map(re.escape, name)) for name in longest_first)
        self.pattern = re.compile(rf"(?<![^\W_])(?:{names or '(?!)'})(?![^\W_])", re.IGNORECASE)

    def numbered(self, text: str, noun: str) -> str:
        if text in self.ours.get(noun, ()):
            return text
        seen = self.numbers[noun]
        return seen.setdefault(text, f"{noun.capitalize()} {len(seen) + 1}")

    def text(self, text: str, column: Column = _ANY_TEXT) -> str:
        if column.reveals == "bank":
            return self.banks[text]
        if column.reveals == "text":
            return WITHHELD
        if column.reveals and column.reveals != "source":
            return self.numbered(text, column.reveals)
        if column.kind in ("choice", "codes"):  # A bank called "retail" must not change these.
            return text
        return self.pattern.sub(lambda found: self.spellings.get(_bare(found[0]), WITHHELD), text)

    def plain(self, value: Any, key: str = "") -> Any:
        """Plain JSON. A few keys are known to hold a user's words; the rest is searched."""
        if key in _OUR_CODES or value is None:
            return value
        if key == "rules":
            return self.numbered(value, _RULE_SET)
        if key == "reform":
            return self.numbered(value, "reform")
        if key == "bank_ids":
            return sorted(self.banks[bank] for bank in value)
        if key in ("title", "paragraph"):
            return ""
        if key == "where":
            return {self.numbered(column, "column"): [WITHHELD] for column in value}
        if key == "notes":
            notes = (Note(*note) for note in value)
            return [Note(self.text(text), [WITHHELD] * len(of), noun) for text, of, noun in notes]
        if key.endswith("betas"):
            return {self.numbered(line, "line"): beta for line, beta in value.items()}
        if isinstance(value, dict):
            return {name: self.plain(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [self.plain(item) for item in value]
        return self.text(value) if isinstance(value, str) else value

    def outcome(self, outcome: Outcome, declared: Table) -> Outcome:
        table, by = outcome.table, outcome.by
        if not set(_rule_sets_in(outcome.about)) <= self.ours[_RULE_SET]:
            cited = (name for name, each in declared.columns.items() if each.reveals == "source")
            table = table.with_columns(pl.lit(None, pl.String).alias(name) for name in cited)
        if by is not None:
            table = table.with_columns(self._values(table[BY], RESULTS.get(by, _ANY_TEXT)))
            if by == "bank_id":
                table = table.sort(BY, maintain_order=True)
            by = self.numbered(by, "column")
        about = self.plain(outcome.about)
        return Outcome(self.table(table, declared), about=about, by=by, anonymous=True)

    def table(self, frame: pl.DataFrame, table: Table) -> pl.DataFrame:
        masked = frame.with_columns(
            self._column(cells, table.columns.get(cells.name, _ANY_TEXT))
            for cells in frame.select(pl.selectors.string() - pl.selectors.matches(f"^{BY}$"))
        )
        # The alphabet is a clue too, so banks that were in its order go by pseudonym.
        for place, name in enumerate(table.key):
            if name in frame and table.columns[name].reveals == "bank":
                within = [key for key in table.key[:place] if key in frame] or pl.lit(0)
                if frame.select((pl.col(name) >= pl.col(name).shift()).over(within).all()).item():
                    return masked.select(pl.all().sort_by(name, maintain_order=True).over(within))
        return masked

    def _column(self, cells: pl.Series, column: Column) -> pl.Series:
        distinct = cells.drop_nulls().unique(maintain_order=True)
        return cells.replace({text: self.text(text, column) for text in distinct})

    def _values(self, cells: pl.Series, column: Column) -> pl.Series:
        """Those of the column that --by names, which may be any of a register's own."""
        if column.kind != "text":
            return cells
        cells = cells.cast(pl.String)
        if column.reveals not in (None, "grade"):
            return self._column(cells, column)
        distinct = cells.drop_nulls().unique(maintain_order=True)
        return cells.replace({text: self.numbered(text, "value") for text in distinct})

    def manifest(self, manifest: Manifest) -> Manifest:
        rules = {**manifest.rules, "name": self.numbered(manifest.rules["name"], _RULE_SET)}
        if rules["name"] != manifest.rules["name"]:
            rules |= {"title": "", "sources": {}}
        rules |= {key: self.plain(rules.get(key)) for key in ("operational", "overrides")}
        count = len(manifest.warnings)
        warnings = [f"Warnings withheld, since they may name banks: {count}."] if count else []
        inputs = [self._input(each) for each in manifest.inputs]
        overrides = self.plain(manifest.overrides)
        masked = {"rules": rules, "overrides": overrides, "warnings": warnings, "inputs": inputs}
        withheld: dict[str, object] = {"outputs": {}, "columns": {}, "datasets": {}, "variants": {}}
        withheld |= {"bank_ids": [], "shards": [], "standing": None}
        return manifest.model_copy(update=masked | withheld)

    def _input(self, register: Input) -> Input:
        name = self.text(register.name, ORIGIN["file"])

        def renamed(file: InputFile, to: str) -> InputFile:
            return InputFile(original=to, kept=to, sha256=file.sha256)

        layout = register.source["layout"]
        constants = {
            name: self._constant(value, REGISTER[name])
            for name, value in layout["constants"].items()
            if name in REGISTER
        }
        rates = {
            code if len(code) == 3 else self.numbered(code, "currency"): rate
            for code, rate in layout["rates"].items()
        }
        return Input(
            name=name,
            files=[renamed(file, name) for file in register.files],
            layout_file=register.layout_file and renamed(register.layout_file, f"Layout of {name}"),
            source={
                "layout": {"constants": constants, "rates": rates},
                "scale": {"name": WITHHELD},
            },
            reading=type(register.reading)(
                name=name, rows=register.reading.rows, holds=register.reading.holds
            ),
            reconciliation=register.reconciliation,
        )

    def _constant(self, value: object, column: Column) -> object:
        if column.reveals:
            return self.text(str(value), column)
        if not isinstance(value, str) or value in (*column.choices, *self.ours["grade"]):
            return value
        return WITHHELD


def _pseudonyms(report: Report, in_tables: set[str]) -> dict[str, str]:
    """Numbered by exposure, largest first. Equal banks are in no telling order."""
    sums = (
        report.tables["summary"].filter(approach="sa").group_by("bank_id").agg(pl.sum("exposure"))
    )
    exposure = dict(sums.iter_rows())
    names = sorted(
        in_tables | set(_banks_in(report.manifest)),
        key=lambda name: (-round(exposure.get(name, -1), 2), sha256(name.encode()).digest()),
    )
    digits = len(str(len(names)))
    taken = {name.casefold() for name in names}
    # A pseudonym must not be some other bank's real name.
    prefix = "Bank "
    while any(f"{prefix}{n:0{digits}}".casefold() in taken for n in range(1, len(names) + 1)):
        prefix += "P"
    return {name: f"{prefix}{number:0{digits}}" for number, name in enumerate(names, 1)}


def _revealed(
    what: str, frames: Mapping[str, pl.DataFrame], declared: Mapping[str, Table]
) -> Iterator[str]:
    for name, frame in frames.items():
        for cells in frame:
            if declared[name].columns.get(cells.name, _ANY_TEXT).reveals == what:
                yield from cells.drop_nulls().unique()


def _banks_in(manifest: Manifest) -> Iterator[str]:
    for each in manifest.inputs:
        if (bank := each.source["layout"]["constants"].get("bank_id")) is not None:
            yield str(bank)


def _rule_sets_in(about: Mapping[str, Any]) -> Iterator[str]:
    for key, value in about.items():
        if key == "rules":
            yield value
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, dict):
                yield from _rule_sets_in(inner)


def _bare(name: str) -> str:
    """Without case, spaces or punctuation, which differ between a name and a file's name."""
    return re.sub(r"[\W_]", "", name).lower()
