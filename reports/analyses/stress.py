"""A stress, a sweep and a reverse test."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from sme_impact.reports.analyses.solvency import minimums_in_words, short_in_words
from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Lines, all_of, by_heading, headings
from sme_impact.reports.kinds import EUROS, FINE_EUROS, NUMBER, PERCENT, TEXT, Headings, Kind
from sme_impact.reports.wording import Note, euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.transforms.capital.credit_totals import all_banks
from sme_impact.transforms.capital.solvency import LEAST_SURPLUS
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.stress.effects import LOSES_COVER
from sme_impact.transforms.stress.options import MINIMUM

_KEYS = headings("bank_id", "approach")
_LOSS = {"loss": ("Loss", FINE_EUROS)}
_VALUE = Kind(lambda value: f"{value:,.12g}", "General")
_MULTIPLIER = Kind(lambda times: f"{times:,.3f}", "#,##0.000")
_SHOCKS: dict[str, Callable[[Any], str]] = {
    "drawdown": lambda share: f"{100 * share:g}% of undrawn amounts drawn",
    "downgrade": lambda notches: f"ratings down {notches} notch{'es' if notches > 1 else ''}",
    "default_largest": lambda n: (
        f"each bank's {f'{n:,} largest borrowers' if n > 1 else 'largest borrower'} in default"
    ),
    "collateral_cut": lambda cuts: ", ".join(
        f"{kind.replace('_', ' ')} collateral down {100 * cut:g}%" for kind, cut in cuts.items()
    ),
    "withdraw_guarantees": lambda kinds: (
        f"{' and '.join(kinds).replace('_', ' ')} guarantees withdrawn"
    ),
    "lgd_add": lambda points: f"own LGDs up {100 * points:g} points",
    "downturn": lambda quantile: f"the PDs of a downturn at the {100 * quantile:g}% quantile",
    "pd_multiplier": lambda times: f"PDs × {times:g}",
}


def show(outcome: Outcome) -> Iterator[Block]:
    words = _scenario_in_words(outcome.about, outcome.anonymous)
    yield from filter(None, [outcome.about.get("unweighed")])
    if "stress" in outcome.tables:
        yield words or "No shock was given: see `sme-impact stress --help`."
        yield from _before_and_after(outcome)
    else:
        yield from filter(None, [words])
        yield sweep_chart(outcome) if "stress_sweep" in outcome.tables else _reverse(outcome)


def _before_and_after(outcome: Outcome) -> Iterator[Block]:
    banks, about = outcome.tables["stress"], outcome.about
    amounts = _LOSS | _both("rwa", "RWA", FINE_EUROS) | _both("capital", "Capital", FINE_EUROS)
    amounts |= _both("el", "EL", FINE_EUROS)
    whole = all_banks(banks, [*amounts, *_with_el(about)])
    if not about["covers_el"] or banks["loss"].sum():
        amounts |= _with_el(about)
    stages = pl.DataFrame(
        {"approach": row["approach"], "when": when, "amount": row[f"capital_with_el_{when}"]}
        for row in whole.to_dicts()
        for when in ("before", "after")
    )
    note, columns = expected_loss_in_words(banks, about), headings("approach", **amounts)
    drawing = Bars(stages, "when", "amount", FINE_EUROS, _capital(about), group="approach")
    yield Chart(drawing, Grid("Before and after the shocks", whole, columns, note))
    if outcome.by:
        by = "bank" if outcome.by == "bank_id" else outcome.by
        yield Grid(f"The shocks by {by}", outcome.table, by_heading(outcome.by) | columns)
    else:
        yield Grid("The shocks by bank", banks, _KEYS | amounts, folded=True, detail=True)
    if (failed := outcome.tables["stress_defaults"]).height:
        columns = headings("bank_id", group_id=("Group or borrower", TEXT))
        columns |= all_of(FINE_EUROS, exposure="Exposure") | _LOSS
        table = Grid("The largest new defaults", failed, columns).folded_if_long()
        yield replace(table, detail=table.folded)
    if "ratio_after" in banks.columns:
        yield from _ratios(banks.drop_nulls("total_rwa_after"), about)


def _ratios(banks: pl.DataFrame, about: Mapping[str, Any]) -> Iterator[Block]:
    after = banks.select("approach", pl.col("^.*_after$").name.replace("_after$", ""))
    words = (
        f"Banks below any of the {minimums_in_words(about)} after the shocks, out of"
        f" {banks['bank_id'].n_unique():,}: {short_in_words(after, LEAST_SURPLUS)}."
    )
    if (after["own_funds"] < 0).any():
        words += f" Insolvent: {short_in_words(after, pl.col('own_funds'))}."
    yield words
    columns = _KEYS | all_of(FINE_EUROS, own_funds_after="Own funds after")
    columns |= _both("ratio", "Ratio", PERCENT) | all_of(FINE_EUROS, surplus_after="Surplus after")
    columns |= _both("tier1_ratio", "Tier 1", PERCENT)
    for name, heading in {"cet1_ratio": "CET1", "leverage_ratio": "Leverage"}.items():
        if after[name].count():
            columns[f"{name}_after"] = (f"{heading} after", PERCENT)
    columns |= all_of(FINE_EUROS, overall_surplus_after="Overall surplus after")
    note = (
        "Own funds are less the loss, and the ratios also count the IRB shortfall or excess. The"
        " overall surplus is that of the tightest tier, with Pillar 2 and buffers."
    )
    yield Grid("Ratios after the shocks", banks, columns, note).folded_if_long()


def sweep_chart(swept: Outcome) -> Chart:
    parameter, values = swept.about["parameter"], swept.table["value"]
    kind = NUMBER
    if (values >= 10_000).any():
        kind = EUROS
    elif (values <= 1).all() and parameter not in ("downgrade", "default_largest", "pd_multiplier"):
        kind = PERCENT
    titles = (parameter, "RWA")
    drawing = Lines(swept.table, "value", "rwa", "approach", (kind, EUROS), titles)
    columns = headings("approach", value=(parameter, _VALUE)) | headings("risk_weight")
    columns |= all_of(FINE_EUROS, rwa="RWA", capital="Capital", el="Expected loss") | _LOSS
    rows = in_order(swept.table, "approach")
    title = f"RWA as {parameter} varies"
    return Chart(drawing, Grid(title, rows, columns, sheet="Sweep", folded=True))


def _reverse(test: Outcome) -> Grid:
    columns = {
        **_KEYS,
        "outcome": ("Outcome", TEXT),
        "pd_multiplier": ("PD multiplier", _MULTIPLIER),
        **_with_el(test.about),
        **_both("ratio", "Ratio", PERCENT),
        **_both("tier1_ratio", "Tier 1", PERCENT),
    }
    shown = {name: how for name, how in columns.items() if name in test.table.columns}
    note = f"The smallest PD multiplier that {_level_in_words(test.about)}."
    return Grid("Reverse test", test.table, shown, note)


def _both(name: str, heading: str, kind: Kind) -> Headings:
    return {f"{name}_{when}": (f"{heading} {when}", kind) for when in ("before", "after")}


def _capital(about: Mapping[str, Any]) -> str:
    return "Capital + loss" if about["covers_el"] else "Capital + EL"


def _with_el(about: Mapping[str, Any]) -> Headings:
    return _both("capital_with_el", _capital(about), FINE_EUROS)


def _scenario_in_words(about: Mapping[str, Any], anonymous: bool) -> str:
    """Empty where there is neither shock nor slice. A slice's values may be names."""
    scenario = about["scenario"]
    shocks = "; ".join(word(scenario[name]) for name, word in _SHOCKS.items() if name in scenario)
    where = " and ".join(
        name if anonymous else f"{name} is {' or '.join(value or 'empty' for value in values)}"
        for name, values in scenario.get("where", {}).items()
    )
    parts = [
        "" if anonymous else scenario.get("title"),
        shocks and f"Shocks: {shocks}",
        where and f"Only {'a slice by' if anonymous else 'rows whose'} {where}",
    ]
    return " ".join(f"{part}." for part in parts if part)


def expected_loss_in_words(table: pl.DataFrame, about: Mapping[str, Any]) -> str:
    """What EL stands for in a table of figures before and after, and why RWA may mislead."""
    irb = table.drop_nulls("el_after")
    if irb.is_empty():
        return ""
    if about["covers_el"]:
        return "EL is expected loss, which these rules do not ask for on top of IRB capital."
    words = "EL is expected loss, which IRB capital leaves out under these rules."
    if table["loss"].sum():
        words += " “Capital + EL” counts the loss once, under SA too."
    if ((irb["rwa_after"] < irb["rwa_before"]) & (irb["el_after"] > irb["el_before"])).any():
        words += (
            " IRB RWA can fall under a shock: as a loan nears or reaches default, its loss moves"
            " from its weight into EL. Read “capital + EL”."
        )
    return words


def _level_in_words(about: Mapping[str, Any]) -> str:
    """What a reverse test's multiplier does."""
    level = about["level"]
    if level == MINIMUM:
        return f"takes a bank to any of the {minimums_in_words(about)}"
    times = f"{level.removesuffix('x')} times the run's"
    target = times if level.endswith("x") else euros(float(level))
    capital = "capital" if about["covers_el"] else "capital plus expected loss (EL)"
    return f"takes a bank's {capital} to {target}"


def amount_notes(sums: Mapping[str, Any], cases: Iterable[str]) -> Iterator[Note]:
    """`sums` has the exposure in each of the `cases` of `reach`."""
    if sums.get(LOSES_COVER) == 0:
        yield Note("No loan has a protection of the kinds that are shocked")
    for text in cases:
        if sums[text] and (whole := sums["exposure_before"]):
            yield Note(f"{euros(sums[text])} of exposure ({percent(sums[text] / whole)}) {text}")


def default_notes(failed: pl.DataFrame, most: int, several_banks: bool) -> Iterator[Note]:
    """`failed` has at most `most` new defaults of each bank."""
    rows = failed.sort("exposure", descending=True, maintain_order=True)["group_id", "bank_id"]
    if names := [f"{name} at {bank}" if several_banks else name for name, bank in rows.rows()]:
        is_cut = failed["bank_id"].unique_counts().max() == most
        yield Note(f"The {'largest ' if is_cut else ''}new defaults", names, "borrower")
