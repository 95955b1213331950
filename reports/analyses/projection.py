"""Each bank's path through a scenario: who falls short, why, and which loans cause it."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.analyses.ecl import unmodelled_in_words
from sme_impact.reports.blocks import Bars, Block, Chart, Grid, all_of, by_heading, headings
from sme_impact.reports.in_use import PLAIN_APPROACHES
from sme_impact.reports.kinds import (
    DECLARED,
    FINE_CHANGE,
    FINE_EUROS,
    LINE,
    NUMBER,
    PERCENT,
    POINTS_CHANGE,
    TEXT,
    Headings,
    Kind,
    under,
    worded,
)
from sme_impact.reports.render.panels import paths_against_needs
from sme_impact.reports.wording import (
    Note,
    bank_notes,
    capitalised,
    counted,
    few_banks,
    fine_euros,
    joined,
    listed,
    percent,
    printable,
)
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.projection import CAUSES, PROJECTION, STAGE_SHARES
from sme_impact.schemas.inputs.projection import AVERAGE
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.capital.solvency import BANK_APPROACH
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.projection.accounts import TAX_RATE
from sme_impact.transforms.projection.capital import SURPLUS, shortfalls, tightest, waterfall
from sme_impact.transforms.projection.reverse import MOST_SEVERE
from sme_impact.transforms.projection.satellite import Fit
from sme_impact.transforms.slices import in_order

_IN_ALL = "In all"
_BEFORE = col("cet1_ratio").cum_sum() - col("cet1_ratio")  # Where a waterfall's bar starts.
_CAUSE = Kind(lambda step: CAUSES.get(step, step))
_LENDING = Kind(lambda is_sme: "SME lending" if is_sme else "All else")
_YEAR = {"year": ("Year", LINE)}
_ACCOUNTS = all_of(FINE_EUROS, profit="Profit", impairment="Impairment", tax="Tax")
_ACCOUNTS |= all_of(FINE_EUROS, dividends="Dividends", cet1="CET1", total_rwa="RWA")
_CET1_RATIO = {"cet1_ratio": ("CET1 ratio", PERCENT)}
_REQUIRED = {"cet1_required": ("Needed", PERCENT)}
_LEVELS = {"minimum": "the minimum", "pillar2": "Pillar 2", "buffers": "the buffers"}
_NEEDED = ("cet1", "pre_provision_profit", "payout")


def show(outcome: Outcome) -> Iterator[Block]:
    tables, about = outcome.tables, outcome.about
    path = _shown(tables["projection"])
    whole = _all_banks(path)
    yield from filter(None, [about["unweighed"]])
    yield _scenario_in_words(about)
    yield from unmodelled_in_words(about)
    for (approach,), own in whole.group_by("approach", maintain_order=True):
        yield f"{_ratio_in_words(own)} {_short_in_words(path.filter(approach=approach))}"
    keys = _keys(path)
    columns = keys | all_of(LINE, since="Short from", year="Worst year")
    columns |= {name: (f"Short of {words}", FINE_EUROS) for name, words in _LEVELS.items()}
    if (short := shortfalls(path)).height:
        note = "Each level includes those before it. The amount is that of the worst year."
        yield Grid("Banks that fall short", short, columns, note).folded_if_long()
    yield path_chart(path)
    columns = {name: how for name, how in keys.items() if name != "bank_id"} | _YEAR
    note = "Profit is before impairments and tax. CET1 is after any IRB shortfall."
    yield Grid("All banks, year by year", whole, columns | _ACCOUNTS | _CET1_RATIO, note)
    yield from _causes(whole, _shown(tables["projection_waterfall"]))
    yield _impairments(outcome)
    if "projection_reverse" in tables:
        yield _reverse(tables["projection_reverse"])
    if fit := about["fit"]:
        yield _fit(tables["projection_fit"], fit)
    shares = {name: (f"Stage {name[5]}", PERCENT) for name in STAGE_SHARES}
    columns = keys | _YEAR | shares | _ACCOUNTS | all_of(FINE_EUROS, irb_shortfall="IRB shortfall")
    columns |= {"floor_rwa": ("Floor adds", FINE_EUROS)} | _CET1_RATIO | _REQUIRED
    columns |= {
        f"{name}_surplus": (f"Over {level}", FINE_CHANGE) for name, level in _LEVELS.items()
    }
    yield Grid("Each bank, year by year", path, columns, folded=True, detail=True)


def _shown(table: pl.DataFrame) -> pl.DataFrame:
    return table.filter(approach=ACTUAL) if ACTUAL in table["approach"] else table


def _keys(table: pl.DataFrame) -> Headings:
    return headings("bank_id") if ACTUAL in table["approach"] else headings(*BANK_APPROACH)


def _all_banks(path: pl.DataFrame) -> pl.DataFrame:
    amounts = (name for name, each in PROJECTION.columns.items() if each.kind.endswith("amount"))
    whole = path.group_by("approach", "year", maintain_order=True).agg(col(amounts).sum())
    return whole.with_columns(cet1_ratio=ratio_or_null(col("cet1"), col("total_rwa")))


def _scenario_in_words(about: Mapping[str, Any]) -> str:
    stated = about["scenario"]
    z = ", ".join(AVERAGE if each is None else f"{each:z.2f}" for each in stated["z"])
    cuts = ", ".join(percent(cut, 0) for cut in stated["profit_cut"])
    parts = [f"z is {z}", f"profit is cut by {cuts}"]
    if stated["lgd_add"]:
        parts.append(f"LGDs rise by {100 * stated['lgd_add']:g} points")
    own = [f"{name} {listed(values, most=10)}" for name, values in about["where"].items()]
    apart = f" With paths of their own: {'; '.join(own)}." if own else ""
    return printable(f"{about['title'] or 'The scenario'}: {'; '.join(parts)}.{apart}")


def _lowest(whole: pl.DataFrame) -> dict[str, Any]:
    """The projected year in which one approach's ratio is lowest."""
    return whole.tail(-1).sort("cet1_ratio", "year", nulls_last=True).row(0, named=True)


def _ratio_in_words(whole: pl.DataFrame) -> str:
    first, low, last = whole.row(0, named=True), _lowest(whole), whole.row(-1, named=True)
    years = (
        [first, low, last]
        if low != last and low["cet1_ratio"] < first["cet1_ratio"]
        else [first, last]
    )
    start, *later = (
        f"{worded(PERCENT, row['cet1_ratio'])} in {_year(row['year'])}" for row in years
    )
    basis = under(first["approach"])
    return f"{capitalised(basis)}, the CET1 ratio goes from {start} to {joined(later)}."


def _year(year: int) -> str:
    return str(year) if year > 1000 else f"year {year}"


def _short_in_words(path: pl.DataFrame) -> str:
    short = shortfalls(path).sort("buffers", "bank_id", descending=[True, False])
    if short.is_empty():
        bank = tightest(path).sort(SURPLUS).row(0, named=True)
        spare = f"{fine_euros(bank['buffers_surplus'])} to spare in {_year(bank['year'])}"
        return f"No bank falls short. The closest is {bank['bank_id']}, with {spare}."
    named = [
        f"{bank} from {_year(since)}, by up to {fine_euros(most)}"
        for bank, since, most in short["bank_id", "since", "buffers"].rows()
    ]
    return f"Short of capital, with Pillar 2 and the buffers: {listed(named, '; ', most=10)}."


def in_a_line(kept: Outcome) -> str:
    """For the brief."""
    approach, title = kept.table["approach"][0], kept.about["title"]
    path = kept.table.filter(approach=approach)
    whole, short = _all_banks(path), shortfalls(path).sort("buffers", descending=True)
    start, low = whole["cet1_ratio"][0], _lowest(whole)
    named = f", “{title}”," if title else ""
    where = "" if approach == ACTUAL else f" and all on {PLAIN_APPROACHES[approach]}"
    who = few_banks(short["bank_id"].to_list(), 90)
    said = [
        f"In a projection of {counted(whole.height - 1, 'year')}{named} with no reform{where}, the "
        f"core capital ratio starts at {worded(PERCENT, start)} and is lowest in "
        f"{_year(low['year'])}, at {worded(PERCENT, low['cet1_ratio'])}.",
        f"Short of capital on the way: {who}." if short.height else "No bank falls short.",
    ]
    return " ".join([*said, *unmodelled_in_words(kept.about)])


def path_chart(projection: pl.DataFrame) -> Chart:
    path = _shown(projection)
    wide = path.pivot("year", index=BANK_APPROACH, values="cet1_ratio")
    least = tightest(path).select(*BANK_APPROACH, "year", *_REQUIRED, SURPLUS)
    columns = _keys(path) | {str(n): (_year(n).capitalize(), PERCENT) for n in path["year"]}
    columns |= {
        "year": ("Tightest", LINE),
        **_REQUIRED,
        "buffers_surplus": ("Surplus", FINE_CHANGE),
    }
    note = (
        "Needed is the CET1 ratio that meets every requirement and buffer, in the year of "
        "least surplus."
    )
    table = wide.join(least, BANK_APPROACH, maintain_order="left")
    grid = Grid("CET1 ratio against the requirement", table, columns, note, "CET1 path")
    return Chart(paths_against_needs(path), grid.folded_if_long())


def _causes(whole: pl.DataFrame, of_banks: pl.DataFrame) -> Iterator[Block]:
    """Up to the year in which all banks together are lowest, under the first approach."""
    year = _lowest(whole.filter(approach=whole["approach"][0]))["year"]
    steps = waterfall(whole.with_columns(bank_id=pl.lit(""))).filter(year=year)
    moving = steps.filter(col("cet1_ratio") != 0).select("approach", "step", "cet1", "cet1_ratio")
    if moving.is_empty():
        return
    sums = moving.group_by("approach").agg(col("cet1", "cet1_ratio").sum(), step=pl.lit(_IN_ALL))
    parts = [moving.with_columns(start=_BEFORE.over("approach")), sums]
    table = in_order(pl.concat(parts, how="diagonal"), "approach")
    title = f"Why the CET1 ratio has moved by {_year(year)}"
    group = "approach" if sums.height > 1 else None
    looks = {"group": group, "total": _IN_ALL, "start": "start"}
    bars = Bars(table, "step", "cet1_ratio", POINTS_CHANGE, "Points", **looks, names=_CAUSE)
    columns = headings(*filter(None, [group]), step=("Cause", _CAUSE))
    columns |= {"cet1": ("CET1", FINE_CHANGE), "cet1_ratio": ("Points", POINTS_CHANGE)}
    totals = (table["step"] == _IN_ALL).arg_true().to_list()
    note = "Catch-up is what the opening provisions lacked of the ECL."
    yield Chart(bars, Grid(title, table, columns, note, "CET1 causes", totals=totals))
    wide = of_banks.filter(year=year).pivot("step", index=BANK_APPROACH, values="cet1_ratio")
    columns = _keys(wide) | all_of(POINTS_CHANGE, **CAUSES)
    yield Grid("Each bank's causes, in points", wide, columns, folded=True, detail=True)


def _impairments(outcome: Outcome) -> Grid:
    """Over all banks: SME lending first, and then the largest."""
    years = outcome.tables["projection"]["year"].unique(maintain_order=True).to_list()[1:]
    rows, keys = outcome.table, by_heading(outcome.by)
    order = ["impairment", BY]
    if not outcome.by:
        rows, order = outcome.tables["projection_impairments"], ["counts_as_sme", "impairment"]
        keys = headings(counts_as_sme=("Lending", _LENDING)) | headings("segment")
    amount = col("impairment")
    table = rows.group_by(*keys).agg(
        amount.sum(),
        col("^sme_impairment$").sum(),
        col("exposure").filter(col("year") == years[0]).sum(),
        *(amount.filter(col("year") == year).sum().alias(str(year)) for year in years),
    )
    table = table.filter(pl.any_horizontal(col(*map(str, years)) != 0)).sort(order, descending=True)
    columns = keys | {"exposure": ("Exposure", FINE_EUROS)}
    columns |= {str(year): (_year(year).capitalize(), FINE_EUROS) for year in years}
    columns |= {"impairment": ("In all", FINE_EUROS), "rate": ("Of exposure", PERCENT)}
    if outcome.by:
        columns["sme_impairment"] = ("On SMEs", FINE_EUROS)
    table = table.with_columns(rate=ratio_or_null(amount, col("exposure")))
    if outcome.by:
        table = table.with_columns(col(BY).cast(pl.String).fill_null("(empty)"))
    title = f"Impairments by {outcome.by or 'segment'}"
    return Grid(title, table, columns, sheet="Impairments", grouped=not outcome.by)


def _reverse(table: pl.DataFrame) -> Grid:
    words = {"already": "With no bad year", "reached": "Yes", "never": f"Not up to {MOST_SEVERE}"}
    columns = _keys(table) | {"outcome": ("Falls short", Kind(words.__getitem__))}
    columns |= {"severity": ("At severity", NUMBER)} | _YEAR | _CET1_RATIO
    note = "The severity multiplies each bad year's z, the cut in profit and the rise in LGDs."
    rows = table.sort("severity", nulls_last=True, maintain_order=True)
    return Grid("Reverse test", rows, columns, note).folded_if_long()


def _fit(terms: pl.DataFrame, fit: Mapping[str, Any]) -> Grid:
    columns = {"term": ("Term", TEXT)}
    columns |= all_of(DECLARED["number"], slope="Coefficient", standard_error="Standard error")
    note = (
        f"Over {counted(fit['years'], 'year')}, R² is {fit['r_squared']:.2f}. It gives every loan "
        f"a correlation of {fit['correlation']:.4f}."
    )
    rows = terms.with_columns(col("term").fill_null("Constant"))
    return Grid("G(default rate) on the macro figures", rows, columns, note, "Regression")


def about_fit(fit: Fit) -> dict[str, float]:
    r_squared = fit.explained / fit.variance
    return {"years": fit.history.height, "r_squared": r_squared, "correlation": fit.correlation}


def lacking_figures(banks: pl.DataFrame) -> list[str]:
    """Of rows of the banks file, with the provisions that each has `booked`."""
    faults = []
    for bank in banks.iter_rows(named=True):
        who = f"line {bank['line']}: {bank['bank_id']}"
        if lacking := [name for name in _NEEDED if bank[name] is None]:
            faults.append(f"{who} lacks {joined(lacking)}, which a projection needs.")
        if bank["booked"] is None:
            faults.append(
                f"{who} lacks eligible_provisions, and its register has no provisions. "
                "Give what it has booked, even if that is 0."
            )
    return faults


def path_notes(path: pl.DataFrame, banks: pl.DataFrame, at: date | None) -> list[Note]:
    text = "Provisions are below today's ECL, and the first year is charged the difference"
    notes = bank_notes(path, {text: col("catch_up") >= 0.5})
    text = f"No tax_rate given, so it is {percent(TAX_RATE, 0)}"
    notes += bank_notes(banks, {text: col("tax_rate").is_null()})
    text = "No loss is projected on other_rwa, unless through the cut in profit"
    notes += bank_notes(banks, {text: col("other_rwa") > 0})
    undated = Note("The run has no date, so the years count from 0 and transitions are over")
    return notes if at else [*notes, undated]
