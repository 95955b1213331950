"""An explanation: a line a figure, with its sources at the foot."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Block, Grid, headings
from sme_impact.reports.kinds import approach_name
from sme_impact.reports.wording import cents, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.outputs.results import ACTUAL, APPROACH_NAMES, approaches_in

_PARTS = {
    "loan": "The loan",
    "borrower": "Its borrower",
    "basel1": "Basel I",
    "irb": "IRB inputs",
    ACTUAL: "Under the bank's own approach",
    "ecl": "Expected credit loss",
    "flags": "What the figures rest on",
    **APPROACH_NAMES,
    "cover": "Guarantees and collateral",
    **{f"cover_{key}": f"{name}, part by part" for key, name in APPROACH_NAMES.items()},
}
_NAME = re.compile(r"[a-z][\w.]*")
_COLUMNS = headings("part", "figure", "value", "basis", "how")


def show(outcome: Outcome) -> Iterator[Block]:
    lines = outcome.table
    values = dict(lines.drop_nulls("value").select("figure", "value").iter_rows())
    sources = lines["source"].drop_nulls().unique(maintain_order=True).to_list()
    shown = pl.DataFrame(
        {
            "figure": line["figure"],
            "basis": line["basis"],
            "part": _PARTS[line["part"]],
            "value": line["text"] if line["value"] is None else _number(line["value"]),
            "how": "\n".join(_remarks(line, values, sources)),
        }
        for line in lines.iter_rows(named=True)
    )
    yield Grid(f"Run {outcome.about['run_id']}: {_outcome(values)}", shown, _COLUMNS, grouped=True)
    if "wcdr" in values:
        yield "N is the standard normal distribution function (NORM.S.DIST), G its inverse."
    yield from (f"[{number}] {source}" for number, source in enumerate(sources, 1))


def _outcome(values: Mapping[str, float]) -> str:
    if "rw_sa" not in values:
        own = values.get("rwa_sa")
        return "out of scope, with no weights" if own is None else f"its own RWA of €{cents(own)}"
    approaches = approaches_in(values)
    return ", ".join(
        f"{approach_name(each)} {percent(values[f'rw_{each}'])}" for each in approaches
    )


def _remarks(
    line: Mapping[str, Any], values: Mapping[str, float], sources: list[str]
) -> Iterator[str]:
    """The formula with the rules' figures filled in, then with all of them; then the note."""
    if formula := line["formula"]:
        ruled = {name: value for name, value in values.items() if "." in name}
        if _NAME.fullmatch(formula):
            yield f"= {formula}"
        else:
            yield from dict.fromkeys(f"= {_filled(formula, known)}" for known in (ruled, values))
    cited = f" [{sources.index(line['source']) + 1}]" if line["source"] else ""
    if line["note"]:
        yield line["note"] + cited


def _filled(formula: str, values: Mapping[str, float]) -> str:
    """With no thousands separators, which would pass for the commas of min and max."""

    def digits(value: float) -> str:
        return f"{round(value, 6):.15g}" if abs(value) >= 100 else f"{value:.10g}"

    return _NAME.sub(
        lambda name: digits(values[name[0]]) if name[0] in values else name[0], formula
    )


def _number(value: float) -> str:
    return cents(value).removesuffix(".00") if abs(value) >= 100 else f"{value:.10g}"
