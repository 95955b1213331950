"""The brief: what a director needs of an impact study, cut to fit two printed pages."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.reports.analyses import projection, reconcile
from sme_impact.reports.analyses.impact import words
from sme_impact.reports.analyses.impact.findings import Impact, reforms_in
from sme_impact.reports.analyses.impact.tables import side_by_side, waterfall
from sme_impact.reports.blocks import Chart, Grid, Report, all_of
from sme_impact.reports.in_use import PLAIN_APPROACHES, approaches_in_words
from sme_impact.reports.kinds import PERCENT, PERCENT_CHANGE, TEXT, Kind, Unit
from sme_impact.reports.render.page import as_brief
from sme_impact.reports.wording import counted
from sme_impact.schemas.analyses.impact import CLOSING, OPENING
from sme_impact.schemas.analyses.outcome import PLAIN
from sme_impact.transforms.impact.tables import IS_END, end_to_end, over_banks

BRIEF = "brief.html"
# The other analyses that get a line, by their table.
QUOTED = {"projection": projection.in_a_line, "reconciliation": reconcile.in_a_line}

_OTHER = "other"
_MOST_BANKS, _MOST_MEASURES, _MOST_COLUMNS, _MOST_REFORMS, _MOST_CAVEATS = 8, 6, 3, 5, 5
# Long names, such as those of one group's regional banks, often differ only at the end.
_BANK = {"bank_id": ("Bank", Kind(lambda n: n if len(n) <= 32 else f"{n[:16]}…{n[-15:]}"))}
_STANDING = "The books stand still: no bank is assumed to change its lending, models or capital."


def brief_page(report: Report) -> bytes:
    """For a report that has the tables of `impact`. It is about the first reform."""
    tables = {name: each.table for name, each in report.analyses.items()}
    reforms = reforms_in(tables, report.analyses["impact"].about)
    impact, about = reforms[0], reforms[0].about
    findings = [*impact.findings(), *_of_other_analyses(report)]
    banks = [_by_measure(report, impact)] + ([_whole_banks(impact)] if impact.sides.height else [])
    question, answer = words.question(about), impact.answer()
    said = " ".join([question, answer, *findings, "models"])
    return as_brief(
        report,
        title=about["title"] or question,
        question=question if about["title"] else "",
        paragraph=about["paragraph"],
        answer=answer,
        findings=findings,
        causes=_causes(impact),
        reforms=_reforms(reforms),
        banks=banks,
        caveats=_caveats(impact),
        terms=" ".join([_STANDING, *(text for term, text in words.TERMS.items() if term in said)]),
    ).encode()


def _of_other_analyses(report: Report) -> Iterator[str]:
    for name, in_a_line in QUOTED.items():
        if (kept := report.analyses.get(name)) and not kept.about.get(PLAIN):
            yield in_a_line(kept)


def _largest(impact: Impact, most: int) -> list[str]:
    """One measure left over would take as much room as its own name."""
    steps = impact.moves.sort(col("capital").abs(), descending=True)["step"].to_list()
    return steps if len(steps) <= most + 1 else steps[:most]


def _name(step: str) -> str:
    return "All other measures" if step == _OTHER else words.measure_name(step)


def _causes(impact: Impact) -> Chart | None:
    if not (shown := _largest(impact, _MOST_MEASURES)):
        return None
    step = pl.when(col("step").is_in(shown)).then("step").otherwise(pl.lit(_OTHER))
    moves = impact.moves.group_by(step=step).agg(col("capital").sum())
    moves = moves.sort(col("step").cast(pl.Enum([*shown, _OTHER])))
    law = [words.what_changes(impact.about, each) for each in shown]
    rows = moves.head(len(shown)).with_columns(law=pl.Series(law))
    columns = {"step": ("Measure", Kind(_name)), "capital": ("Effect", impact.unit.change)}
    table = Grid(
        f"What moves the capital{impact.where}", rows, columns | {"law": ("What changes", TEXT)}
    )
    return Chart(waterfall(moves, _name, impact.unit), table)


def _reforms(reforms: Sequence[Impact]) -> Grid | None:
    if len(reforms) == 1:
        return None
    shown = reforms[:_MOST_REFORMS]
    table = side_by_side(shown)
    notes = [f"Reform {n}: {said}" for n, each in enumerate(shown[1:], 2) for said in each.scheme()]
    if more := len(reforms) - len(shown):
        notes.append(f"The full report has {more} more.")
    return replace(table, note=" ".join([table.note, *notes]).strip())


def _groups(impact: Impact) -> dict[str, pl.Expr]:
    """The rows of a table of banks, by name: those hit hardest or short, the largest, the rest."""
    banks = impact.banks.sort("opening", "bank_id", descending=[True, False])["bank_id"].to_list()
    shown = banks
    if len(banks) > _MOST_BANKS:
        first = impact.banks.sort("change", descending=True, nulls_last=True)["bank_id"].head(1)
        short = impact.short("after")["bank_id"].head(3)
        wanted = list(dict.fromkeys([*first, *short, *banks]))[: _MOST_BANKS - 1]
        shown = [bank for bank in banks if bank in wanted]
    groups = {bank: col("bank_id") == bank for bank in shown}
    # A trailing space keeps the next two apart from any bank's name, which is trimmed.
    if len(shown) < len(banks):
        groups[f"{counted(len(banks) - len(shown), 'other bank')} "] = ~col("bank_id").is_in(shown)
    return groups | {"All banks ": pl.lit(True)} if len(banks) > 1 else groups


def _by_measure(report: Report, impact: Impact) -> Grid:
    shown, unit = _largest(impact, _MOST_COLUMNS), impact.unit
    approaches = approaches_in_words(report.tables["bank_approaches"], PLAIN_APPROACHES)
    rows = []
    for name, among in _groups(impact).items():
        steps = over_banks(impact.steps.filter(among, approach=impact.lead))
        moves = dict(steps.filter(~IS_END).select("step", "capital").rows())
        row = end_to_end(steps, "approach").row(0, named=True) | {
            each: moves[each] for each in shown
        }
        other = sum(capital for step, capital in moves.items() if step not in shown)
        rows.append(row | {"bank_id": name, "uses": approaches.get(name, ""), _OTHER: other})
    columns = _BANK | ({"uses": ("Approach", TEXT)} if approaches else {})
    columns[OPENING] = ("Before", unit.level)
    others = [_OTHER] * (len(shown) < impact.moves.height)
    columns |= {step: (_name(step), unit.change) for step in (*shown, *others)}
    columns |= {CLOSING: ("After", unit.level), "change": ("Change", PERCENT_CHANGE)}
    title = (
        "Each bank's minimum capital against "
        f"{words.portfolio_in_words(impact.about)}{impact.where}"
    )
    table = pl.DataFrame(rows, infer_schema_length=None)
    return Grid(title, table, columns, totals=[-1] * (len(rows) > 1))


def _whole_banks(impact: Impact) -> Grid:
    groups = _groups(impact).items()
    rows = pl.concat(
        impact.whole_banks("approach", among).with_columns(bank_id=pl.lit(name))
        for name, among in groups
    )
    columns = _BANK | all_of(
        PERCENT, ratio_before="Ratio before", ratio_after="Ratio after", needed_after="Needed"
    )
    short = Unit.fitting([*rows["short_after"], *rows["short_in_full"]]).level
    rows = rows.with_columns(col("short_after", "short_in_full").replace(0, None))
    columns["short_after"] = ("Short by", short)
    if last := impact.last_year:
        columns["rwa_in_full"] = (f"Requirement by {last}", PERCENT_CHANGE)
        columns |= all_of(PERCENT, ratio_in_full=f"Ratio in {last}", needed_in_full="Needed then")
        columns["short_in_full"] = ("Short by then", short)
    note = (
        "Needed is the capital ratio at which a bank meets every minimum, its "
        "supervisor's add-on and"
        " its buffers, with capital of the right quality. A ratio may rise and still "
        "be short of it."
    )
    return Grid(
        f"Whole banks, counting all risks{impact.where}",
        rows,
        columns,
        note,
        totals=[-1] * (len(groups) > 1),
    )


def _caveats(impact: Impact) -> list[str]:
    """Those that could move the answer furthest come first."""
    caveats, amount = impact.about["caveats"], impact.unit.at_least
    said = [
        f"{text} It could move the answer by {amount(most)}."
        for text, most in caveats[:_MOST_CAVEATS]
    ]
    if rest := caveats[_MOST_CAVEATS:]:
        said.append(f"No other gap in the banks' files is worth more than {amount(rest[0][1])}.")
    return said or ["Nothing that the banks' files or the rules leave open."]
