"""The trend, the migration matrix, the test of PDs, and banks against their peers."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Lines, all_of, by_heading, headings
from sme_impact.reports.kinds import (
    COUNT,
    DATE,
    FINE_EUROS,
    NUMBER,
    P_VALUE,
    PERCENT,
    POINTS_CHANGE,
    TEXT,
    under,
    worded,
)
from sme_impact.reports.wording import Note, counted, fine_euros, joined, listed, percent
from sme_impact.schemas.analyses.history import GAPS, LEVEL
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.inputs.ratings import Grade
from sme_impact.schemas.outputs.results import DEFAULT_CLASS
from sme_impact.transforms.history.backtest import TOO_LOW
from sme_impact.transforms.history.trend import over_banks
from sme_impact.transforms.intake.doubts import toml_line, toml_value
from sme_impact.transforms.slices import in_order

_ESTIMATES = {"pd": "PDs", "lgd": "LGDs", "maturity": "maturities"}
_MOST_BARS = 24
_FIGURES = headings("exposure", "rwa", "risk_weight", "capital")
_FIGURES |= all_of(PERCENT, default_share="In default")
_INTERVAL = all_of(PERCENT, low="From", high="To")


def show_trend(outcome: Outcome) -> Iterator[Block]:
    whole = over_banks(outcome.tables["trend"])
    if whole.is_empty():
        return
    lead = whole["approach"][0]
    first, last = (whole.filter(approach=lead).row(at, named=True) for at in (0, -1))
    if first["risk_weight"] is not None and last["risk_weight"] is not None:
        yield (
            f"From {first['as_of']} to {last['as_of']}, exposure went from "
            f"{fine_euros(first['exposure'])} to {fine_euros(last['exposure'])}, and its weight "
            f"{under(lead)} from {percent(first['risk_weight'])} to "
            f"{percent(last['risk_weight'])}. Every date is under {outcome.about['rules']}."
        )
    dated = {"as_of": ("Date", DATE)}
    columns = headings("approach") | dated | _FIGURES
    table = Grid("Date by date", in_order(whole, "approach"), columns, grouped=True)
    lines = Lines(whole, "as_of", "risk_weight", "approach", (DATE, PERCENT), ("Date", "Weight"))
    yield Chart(lines, table) if first["as_of"] != last["as_of"] else table
    key, rows = (BY, outcome.table) if outcome.by else ("bank_id", outcome.tables["trend"])
    rows = in_order(rows.filter(approach=lead), key)
    title = f"By {outcome.by or 'bank'}, {under(lead)}".replace("bank_id", "bank")
    columns = by_heading(outcome.by, "bank_id") | dated | _FIGURES
    yield Grid(title, rows, columns, sheet="Trend", folded=True, detail=not outcome.by)


def _cohorts(starts: Sequence[str]) -> str:
    return f"{counted(len(starts), 'cohort')}, starting at {listed(starts, most=8)}"


def show_migration(outcome: Outcome) -> Iterator[Block]:
    moves = outcome.table
    yield (
        f"{counted(int(moves['borrowers'].sum()), 'borrower')} were followed for a year, in "
        f"{_cohorts(outcome.about['cohorts'])}. One that left without defaulting is an exit."
    )
    ends = moves["to_grade"].unique(maintain_order=True)
    states = {f"to {n}": state for n, state in enumerate(ends)}
    matrix = moves.group_by("from_grade", maintain_order=True).agg(
        pl.sum("borrowers"),
        **{name: col("share").filter(to_grade=state).first() for name, state in states.items()},
    )
    start = {"from_grade": ("From", TEXT)}
    columns = start | all_of(COUNT, borrowers="Borrowers") | all_of(PERCENT, **states)
    yield Grid("One-year migration", matrix, columns, heat=list(states))
    failed = moves.filter(to_grade=DEFAULT_CLASS)
    columns = start | headings(borrowers=("Defaults", COUNT), share=("Rate", PERCENT)) | _INTERVAL
    table = Grid("Default within a year", failed, columns, "With its 95% interval.", detail=True)
    bars = Bars(failed.head(_MOST_BARS), "from_grade", "share", PERCENT, "Default rate")
    yield Chart(bars, table)


def show_backtest(outcome: Outcome) -> Iterator[Block]:
    rows, about = outcome.table, outcome.about
    if (whole := about["whole"]) is None:
        return
    [key] = heading = by_heading(outcome.by, "grade")
    low = [str(each) for each in rows.filter(TOO_LOW)[key]]
    auc = f" The AUC is {whole['auc']:.3f}." if whole["auc"] is not None else ""
    yield (
        f"Of {counted(whole['borrowers'], 'borrower')} in {_cohorts(about['cohorts'])}, "
        f"{percent(whole['default_rate'])} defaulted, against a mean PD of {percent(whole['pd'])}."
        f"{auc} At the {LEVEL:.0%} level, the PD is too low in {len(low) or 'none'} of "
        f"{rows.height}{': ' if low else ''}{listed(low, most=10)}."
    )
    columns = heading | all_of(COUNT, borrowers="Borrowers", defaults="Defaults") | headings("pd")
    columns |= all_of(PERCENT, default_rate="Observed") | _INTERVAL | {"p_value": ("p", P_VALUE)}
    columns |= all_of(NUMBER, auc="AUC") if outcome.by else {}
    columns |= all_of(FINE_EUROS, rwa="RWA", rwa_observed="RWA at that rate")
    note = f"RWA are those of performing loans at {about['as_of']}, {under(about['approach'])}."
    table = Grid("PDs and observed defaults", rows, columns, note).folded_if_long()
    pairs = pl.DataFrame(
        {"grade": row[key], "what": what, "rate": row[name], "colour": colour}
        for row in rows.head(_MOST_BARS // 2).cast({key: pl.String}).to_dicts()
        for name, what, colour in (("pd", "PD", "before"), ("default_rate", "Observed", "after"))
    )
    bars = Bars(pairs, "what", "rate", PERCENT, "A year's defaults", group="grade", colour="colour")
    yield Chart(bars, table)


def show_peers(outcome: Outcome) -> Iterator[Block]:
    if (steps := outcome.tables["peer_gaps"]).height:
        yield from _gaps(outcome.tables["peer_weights"], steps, under(outcome.about["approach"]))
    if outcome.tables["peers"].height:
        yield from _shared_borrowers(outcome)


def _gaps(weights: pl.DataFrame, steps: pl.DataFrame, where: str) -> Iterator[Block]:
    own = steps.filter(col("step").is_in([*_ESTIMATES]), col("risk_weight") < -0.01)
    lowest = [
        f"{bank}'s {_ESTIMATES[step]} ({worded(POINTS_CHANGE, gap)} points)"
        for bank, step, gap in own.sort("risk_weight").head(3).rows()
    ]
    said = (
        f"The own estimates that lower a weight most are {joined(lowest)}."
        if lowest
        else "No bank's own estimates lower its weight by a point."
    )
    yield f"All banks together weigh {percent(weights['system_weight'][0])} {where}. {said}"
    rows = weights.join(steps.pivot("step", index="bank_id", values="risk_weight"), "bank_id")
    rows = rows.rename({name: f"gap_{name}" for name in GAPS}).sort("risk_weight", "bank_id")
    rows = rows.with_columns(gap=col("risk_weight") - col("system_weight"))
    columns = headings("bank_id", "risk_weight", gap=("Gap", POINTS_CHANGE))
    columns |= {f"gap_{name}": (label, POINTS_CHANGE) for name, label in GAPS.items()}
    note = (
        "In points, against the same segment at all banks. Mix is the rest: what a bank lends on."
    )
    table = Grid("Each bank's gap to the system's weight", rows, columns, note, "Peer gaps")
    widest = rows.top_k(_MOST_BARS, by=col("gap").abs()).sort("gap")
    yield Chart(
        Bars(widest, "bank_id", "gap", POINTS_CHANGE, "Gap, in points"), table.folded_if_long()
    )


def _shared_borrowers(outcome: Outcome) -> Iterator[Block]:
    banks = outcome.tables["peers"]
    lower = banks.filter(col("p_value") < LEVEL)
    where = under(outcome.about["approach"])
    worth = fine_euros(float(lower["rwa_at_peers"].sum()) - float(lower["rwa"].sum()))
    others = " and others" if lower.height > 10 else ""
    yield (
        f"{joined(lower['bank_id'].head(10))}{others} consistently "
        f"{'gives' if lower.height == 1 else 'give'} the same borrowers lower PDs than other banks "
        f"do. At the others' PDs, the RWA on them would change by {worth} {where}."
        if lower.height
        else "No bank's PDs are consistently below those that others give the same borrowers."
    )
    pds = headings("pd") | all_of(PERCENT, peer_pd="Others' PD")
    rwa = all_of(FINE_EUROS, rwa="RWA", rwa_at_peers="At others' PDs")
    columns = headings("bank_id") | all_of(COUNT, borrowers="Shared") | pds
    columns |= all_of(NUMBER, median_ratio="Median ratio")
    columns |= all_of(COUNT, lower="Lower", higher="Higher")
    columns |= {"p_value": ("p", P_VALUE)} | rwa
    table = Grid("PDs against the other banks'", banks, columns).folded_if_long()
    lowest = banks.sort("median_ratio", nulls_last=True).head(_MOST_BARS)
    yield Chart(Bars(lowest, "bank_id", "median_ratio", NUMBER, "Own PD over the others'"), table)
    columns = {"borrower_id": ("Borrower", TEXT)} | headings("bank_id") | pds | rwa
    yield Grid("The largest differences", outcome.tables["peer_borrowers"].head(10), columns)


def scale_text(grades: Mapping[str, Grade], starts: str, *, as_toml: bool) -> str:
    """A rating scale's file, from the cohorts that have these `starts`."""
    if not as_toml:
        rows = ({"grade": name, **each.model_dump()} for name, each in grades.items())
        return pl.DataFrame(rows).write_csv()
    source = toml_line("source", f"Observed one-year default rates of the cohorts of {starts}.")
    lines = [source, "", "[grades]"]
    for name, grade in grades.items():
        figures = (toml_line(*each) for each in grade.model_dump(exclude_none=True).items())
        lines.append(f"{toml_value(name)} = {{ {', '.join(figures)} }}")
    return "\n".join([*lines, ""])


def scale_notes(grades: Mapping[str, Grade], members: pl.DataFrame) -> list[Note]:
    rates = dict(members.group_by("grade").agg(col("defaulted").mean()).rows())
    cases = {
        "had no borrower, and keep their PD as far as their neighbours allow": [
            name for name, each in grades.items() if name not in rates and not each.defaulted
        ],
        "were out of order, and share a joint rate": [
            name
            for name in grades
            if name in rates and abs((grades[name].pd or 0) - rates[name]) > 1e-12
        ],
        "had no default, so only the PD floor holds them above 0": [
            name for name, each in grades.items() if each.pd == 0
        ],
    }
    return [Note(f"These grades {text}", names, "grade") for text, names in cases.items() if names]
