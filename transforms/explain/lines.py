"""The lines of an explanation.

Every value is read from the weighed row. A formula only says how to redo it, from earlier lines.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from sme_impact.schemas.rules.rule_set import RuleSet, meanings

_TEXT = ("text", "basis", "formula", "note", "source")
_SCHEMA = pl.Schema(
    {"part": pl.String, "figure": pl.String, "value": pl.Float64} | dict.fromkeys(_TEXT, pl.String)
)
_KEY = re.compile(r"[a-z]\w*\.[a-z]\w*")


@dataclass
class Lines:
    """`cited` has the column and key of each rule applied to `row`, in order."""

    row: Mapping[str, Any]
    rules: RuleSet
    cited: Sequence[tuple[str, str]]
    part: str = ""
    written: list[dict[str, Any]] = field(default_factory=list)

    def put(self, figure: str, value: object, basis: str, **words: str) -> None:
        """A number goes to `value`, and anything else to `text`."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            cell: dict[str, object] = {"value": float(value)}
        else:
            cell = {"text": value if isinstance(value, str) else json.dumps(value)}
        said = {name: text for name, text in words.items() if text}
        self.written.append({"part": self.part, "figure": figure, "basis": basis} | cell | said)

    def rule(self, *keys: str) -> None:
        """Each figure of the rule set is shown once, where it is first used."""
        for key in keys:
            figure = self.rules.figure(key)
            if figure is not None and all(line["figure"] != key for line in self.written):
                basis = "assumed" if key.startswith("assumptions.") else "rule"
                self.put(key, figure, basis, note=meanings()[key], source=self.rules.cite(key))

    def keys(self, column: str) -> list[str]:
        return [key for cited, key in self.cited if cited == column]

    def show(self, column: str, formula: str = "", note: str = "", basis: str = "computed") -> None:
        """A column of the row, if it has a value, after the rules behind it."""
        if self.row.get(column) is not None:
            self.rule(*self.keys(column), *_KEY.findall(formula))
            self.put(column, self.row[column], basis, formula=formula, note=note)

    def chosen(self, column: str, key: str | None = None) -> None:
        """A column that is one figure of the rule set, or an entry in one of its tables."""
        key = key or next(iter(self.keys(column)), None)
        self.rule(*filter(None, [key]))
        if key is None:
            self.show(column, note=f"Not set by {self.rules.name}")
        elif isinstance(self.rules.figure(key), float):
            self.show(column, key)
        else:
            self.show(column, note=f"Follows from {key}")

    def at_least_0(self, column: str, formula: str, note: str = "") -> None:
        self.show(column, formula if self.row[column] else f"max({formula}, 0)", note)

    def bounded(self, column: str, given: float, formula: str, basis: str) -> None:
        """A column that is `given`, unless a floor or a cap moved it."""
        used = self.row[column]
        moved = "floored" if used > given else "capped" if used < given else basis
        self.show(column, formula, basis=moved)

    def table(self) -> pl.DataFrame:
        return pl.DataFrame(self.written, _SCHEMA)


def blended(share: str, part: str, rest: str) -> str:
    return f"{share} × {part} + (1 − {share}) × {rest}"


def explain_share(lines: Lines, share: str, formula: str) -> None:
    """The share of a loan that property secures. The `formula` is for a first lien on one."""
    if lines.row[share] in (0, 1):
        lines.show(share, note=f"Property secures {'all' if lines.row[share] else 'none'} of it")
    elif lines.row["one_first_lien"]:
        lines.show(share, formula)
    else:
        lines.show(share, note="From its property, after prior liens: see the protections below")
