"""Each reform's effect, for the terminal and the report: by measure, by bank and by year."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.reports.analyses.impact.findings import Impact, reforms_in
from sme_impact.reports.analyses.solvency import YEARS
from sme_impact.reports.blocks import Bars, Block, Chart, Grid, all_of, by_heading, headings
from sme_impact.reports.in_use import PLAIN_APPROACHES
from sme_impact.reports.kinds import (
    COUNT,
    LINE,
    PERCENT,
    PERCENT_CHANGE,
    TEXT,
    Headings,
    Kind,
    Unit,
    approach_name,
)
from sme_impact.schemas.analyses.impact import (
    CLOSING,
    OPENING,
    SCHEME,
    SCOPE,
    UNNAMED,
    load_measures,
)
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.capital.solvency import first_bound, floor_by_year
from sme_impact.transforms.exact import HALF_A_CENT, ratio_or_null
from sme_impact.transforms.impact.tables import IS_END, end_to_end, unlike_sa

_BASIS_POINTS = Kind(lambda points: f"{points:+z.1f}".replace("+0.0", "0.0"), "+0.0;-0.0;0.0")
_TITLES = {OPENING: "Before", SCOPE: "Scope", SCHEME: "Guarantee scheme", CLOSING: "After"}
_STEP = Kind(lambda step: _TITLES.get(step) or load_measures()[step].title)
_TEXT_OF_LAW = re.compile(r"([A-Z][\w ]+), (?:articles?|paragraphs?|(?=CRE))(.*?)(?:[.:] |\.?$)")
_NUMBER = re.compile(r"(?<![\w(.])(?:CRE\d+(?:\.\d+)?|\d+[a-z]?)(?![\w.%]*\))(?=[(,]| and| to|$)")


def show(outcome: Outcome) -> Iterator[Block]:
    """All that are kept, side by side; then those that were asked for, the first in full."""
    reforms = reforms_in(outcome.tables, outcome.about)
    if len(reforms) > 1 or outcome.table.is_empty():
        yield side_by_side(reforms)
    asked = [each for each in reforms if each.about["reform"] in outcome.table["reform"]]
    for impact in asked:
        name, place = impact.about["reform"], reforms.index(impact) + 1
        label = f"Reform {place}, {name}. " if len(reforms) > 1 else ""
        yield label + " ".join([impact.answer(), *impact.findings()])
        for block in _tables(impact, replace(outcome, table=outcome.table.filter(reform=name))):
            table = block.table if isinstance(block, Chart) else block
            if label:
                sheet = f"{place} {table.sheet or table.title}"
                table = replace(table, title=f"Reform {place}: {table.title}", sheet=sheet)
            if impact is not asked[0]:
                yield replace(table, folded=True, detail=True)
            else:
                yield replace(block, table=table) if isinstance(block, Chart) else table


def _tables(impact: Impact, outcome: Outcome) -> Iterator[Chart | Grid]:
    for approach in [ACTUAL] if impact.lead == ACTUAL else impact.approaches:
        yield _by_provision(impact, approach)
    yield _by_approach(impact)
    if outcome.by not in (None, "bank_id"):
        rows = end_to_end(outcome.table, BY, "approach")
        keys = by_heading(outcome.by) | headings("approach")
        yield _ends(impact, f"Minimum capital by {outcome.by}", rows, keys)
    elif impact.banks.height > 1:
        title = _titled("Minimum capital by bank", impact.lead)
        yield _ends(impact, title, impact.banks, headings("bank_id"))
    if impact.guarantees.height:
        yield guarantees_by_bank(impact)
    if impact.equity.height:
        yield _equity(impact)
    if impact.sides.height:
        yield _ratios(impact)
    if impact.years.height and impact.years["floor_binds"].any():
        rows = floor_by_year(impact.years.filter(approach=impact.floored))
        title = _titled("The output floor, year by year", impact.floored)
        drawing = Bars(rows, "year", "added", PERCENT, "What the floor adds to RWA", names=LINE)
        yield Chart(drawing, Grid(title, rows, YEARS, sheet="Impact, floor"))


def _cost(impact: Impact) -> Headings:
    is_given = impact.about["cost_of_capital"] is not None
    return {"basis_points": ("Loan rate, bp", _BASIS_POINTS)} if is_given else {}


def waterfall(moves: pl.DataFrame, names: Callable[[str], str], unit: Unit) -> Bars:
    """The bars start at 0 from the opening figure, beside which most would be too thin."""
    moves = moves.select("step", "capital", start=col("capital").cum_sum() - col("capital"))
    whole = {"step": CLOSING, "capital": moves["capital"].sum(), "start": 0.0}
    bars = pl.concat([moves, pl.DataFrame(whole, moves.schema)])
    labels = Kind(lambda step: "In all" if step == CLOSING else names(step))
    title = "Change in minimum capital"
    return Bars(
        bars, "step", "capital", unit.change, title, total=CLOSING, start="start", names=labels
    )


def _by_provision(impact: Impact, approach: str) -> Chart:
    moved = pl.max_horizontal(col("capital", "rwa", "rwa_alone").abs()) >= HALF_A_CENT
    rows = impact.whole.filter(moved | IS_END, approach=approach).with_columns(
        article=pl.when(~IS_END).then(col("source").map_elements(articles, pl.String)),
        basis_points=pl.when(~IS_END).then("basis_points"),
    )
    of_rwa = Unit.fitting(rows["rwa"]).level
    columns = {"step": ("Provision", _STEP), "capital": ("Capital", impact.unit.level)}
    columns |= (
        all_of(of_rwa, rwa="RWA", rwa_alone="RWA, alone") | _cost(impact) | headings("article")
    )
    note = "Each provision acts on top of those above it. “Alone” is its effect with no other."
    title, sheet = _titled("By provision", approach), f"Impact, {approach_name(approach)}"
    table = Grid(title, rows, columns, note if rows.height > 3 else "", sheet, totals=[0, -1])
    return Chart(waterfall(rows.filter(~IS_END), _STEP.show, impact.unit), table)


def _ends(impact: Impact, title: str, rows: pl.DataFrame, keys: Headings) -> Grid:
    """For rows of `end_to_end`."""
    columns = keys | all_of(impact.unit.level, opening="Before", closing="After")
    columns |= {**headings("change"), **_cost(impact), "driver": ("Largest effect", _STEP)}
    return Grid(title, rows, columns).folded_if_long()


def _by_approach(impact: Impact) -> Grid:
    title, rows = "Minimum capital under each approach", end_to_end(impact.whole, "approach")
    if impact.lead != ACTUAL:
        return _ends(impact, title, rows, headings("approach"))
    # With no PD, an IRB what-if would only repeat SA under another name.
    rows = rows.filter(col("approach").is_in([ACTUAL, "sa", *unlike_sa(impact.whole)]))
    note = (
        "Below Actual are what-ifs, with every loan on one approach. They assume whatever a "
        "bank does not report for it."
    )
    table = _ends(impact, title, rows, headings("approach"))
    return replace(table, note=note if rows.height > 2 else "", of_what_ifs=True)


def guarantees_by_bank(impact: Impact) -> Grid:
    rows = impact.guarantees.filter(approach=impact.lead)
    labels = {"guaranteed": "Guaranteed", "capital_freed": "Capital freed"}
    labels["expected_loss"] = "State's expected loss a year"
    columns = {name: (label, Unit.fitting(rows[name]).level) for name, label in labels.items()}
    title = _titled("The guarantee scheme", impact.lead)
    return Grid(title, rows, headings("bank_id") | columns).folded_if_long()


def _ratios(impact: Impact) -> Grid:
    rows = impact.whole_banks("bank_id")
    parts = {"credit_rwa": "Credit", "operational_rwa": "Operational", "floor_rwa": "Floor"}
    parts |= {"market_rwa": "Market"} if (rows["market_rwa"] != 0).any() else {}
    columns = headings("bank_id") | all_of(PERCENT_CHANGE, **parts, total_rwa="Total RWA")
    columns |= all_of(PERCENT, ratio_before="Ratio before", ratio_after="Ratio after")
    columns["needed_after"] = ("Needed", PERCENT)
    columns["short_after"] = ("Shortfall", Unit.fitting(rows["short_after"]).level)
    if impact.years.height and impact.lead == impact.floored:
        firsts = first_bound(impact.years.filter(approach=impact.lead))
        rows = rows.join(firsts, "bank_id", "left", maintain_order="left")
        columns["floor_from"] = ("Floor binds from", LINE)
    note = (
        "Changes are shares of the bank's total RWA before. Needed is the ratio at which every "
        "tier meets its minimum, with any Pillar 2 and buffers."
    )
    if impact.about["when"]:
        note += f" Both sides are {impact.about['when']}."
    return Grid(_titled("Whole banks", impact.lead), rows, columns, note).folded_if_long()


def _equity(impact: Impact) -> Grid:
    rows = impact.equity_by_year().with_columns(weight=ratio_or_null(col("rwa"), col("drawn")))
    columns = {
        "year": YEARS["year"],
        **all_of(Unit.fitting(rows["rwa"]).level, rwa_before="RWA before", rwa="RWA after"),
        **headings("weight", capital=("Change in capital", Unit.fitting(rows["capital"]).change)),
    }
    title = _titled("Equity holdings, year by year", impact.lead)
    return Grid(title, rows, columns, sheet="Impact, equity")


def side_by_side(reforms: Sequence[Impact]) -> Grid:
    rows = pl.DataFrame(
        {
            "reform": _label(place, each.about["reform"]),
            "what": each.in_short(),
            **{n: each.end[n] for n in ("opening", "closing", "change", "change_in_full")},
            **{
                n: each.short(n).height if each.sides.height else None for n in ("after", "in_full")
            },
        }
        for place, each in enumerate(reforms, 1)
    )
    unit = Unit.fitting([*rows["opening"], *rows["closing"]])
    columns = all_of(TEXT, reform="Reform", what="What it is")
    columns |= all_of(unit.level, opening="Before", closing="After")
    columns |= all_of(PERCENT_CHANGE, change="Change", change_in_full="Fully phased in")
    if rows["after"].count():
        columns |= all_of(COUNT, after="Banks short", in_full="Short once phased in")
    lead = reforms[0].lead
    note = "" if lead == ACTUAL else f"With every bank on {PLAIN_APPROACHES[lead]}."
    return Grid("Reforms side by side: minimum capital", rows, columns, note, "Reforms")


def _label(place: int, name: str) -> str:
    by_place = f"Reform {place}"
    return by_place if name in (UNNAMED, by_place) else f"{place}. {name}"


def articles(source: str) -> str:
    """A step's sources in short, as in “CRR3 124, 125”. Those in another form, as they begin."""
    found: dict[str, set[str]] = {}
    for text, cited in _TEXT_OF_LAW.findall(source):
        found.setdefault(text, set()).update(_NUMBER.findall(cited))

    def in_order(number: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", number)]

    short = "; ".join(
        f"{text} {', '.join(sorted(sorted(numbers), key=in_order))}"
        for text, numbers in found.items()
        if numbers
    )
    if source.startswith("Not in") and short:
        return f"Ends {short}"
    return short or re.split(r" \(text|[.:] ", source)[0].rstrip(".")


def _titled(title: str, approach: str) -> str:
    return title if approach == ACTUAL else f"{title}, {approach_name(approach)}"
