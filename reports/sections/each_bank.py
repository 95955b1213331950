"""A page for each bank: its approach, weights, ratios, place among its peers, and its data."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.reports.analyses.solvency import against_requirements
from sme_impact.reports.analyses.treasury.liquidity import ratios
from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Report, Section, headings
from sme_impact.reports.in_use import approaches_in_words
from sme_impact.reports.kinds import BASEL1, EUROS, LINE, PERCENT, POINTS_CHANGE, TEXT, Kind, under
from sme_impact.reports.sections import answer
from sme_impact.reports.sections.weights import by_segment
from sme_impact.reports.wording import counted, euros, joined, percent
from sme_impact.schemas.analyses.history import GAPS
from sme_impact.schemas.outputs.results import ACTUAL, APPROACH_NAMES, FLAGS
from sme_impact.transforms.history.other_pds import irb_approach
from sme_impact.transforms.summaries import portfolio
from sme_impact.transforms.summaries.portfolio import share

_MOST = 60  # In the full report. `report --bank` writes any other's.
_MOST_CAUSES = 10
_TERMS = (
    "SA is the standardised approach. Under the foundation approach (IRB-F) a bank estimates each "
    "probability of default (PD), and under the advanced one (IRB-A) also the loss given default "
    "(LGD). Actual is each loan under the approach that the bank uses for it."
)
_GAP = Kind(lambda step: GAPS.get(step, step))


def section(report: Report) -> Section | None:
    banks = _weights(report)
    if banks.is_empty():
        return None
    used = approaches_in_words(report.tables["bank_approaches"], APPROACH_NAMES)
    rows = banks.with_columns(
        uses=col("bank_id").replace_strict(used, default=None, return_dtype=pl.String)
    )
    columns = headings("bank_id") | ({"uses": ("Approach", TEXT)} if used else {})
    columns |= headings("exposure", "rwa", "risk_weight")
    note = f"Of all that is weighed, {under(_lead(report))}."
    if banks.height > _MOST:
        note += f" The {_MOST} largest have a page below, and report --bank writes any other's."
    table = Grid("Each bank's weight", rows, columns, note).folded_if_long()
    pages = [
        Section(
            bank,
            [block for each in _page(report, bank, banks, drawn=False) for block in each.blocks],
        )
        for bank in banks["bank_id"].head(_MOST)
    ]
    return Section("Each bank", [table], pages)


def alone(report: Report, bank: str) -> list[Section]:
    """For that bank to read, so it names no other."""
    terms = Section("Terms", [answer.definitions(report), _TERMS])
    return [*_page(report, bank, _weights(report), drawn=True), terms]


def _lead(report: Report) -> str:
    """That of `peers`."""
    return irb_approach(ACTUAL in report.approaches)


def _weights(report: Report) -> pl.DataFrame:
    """The largest bank first."""
    rows = report.tables["summary"].filter(col("rwa").is_not_null(), approach=_lead(report))
    banks = rows.group_by("bank_id").agg(col("exposure", "rwa").sum())
    banks = banks.with_columns(risk_weight=share(col("rwa"), col("exposure")))
    return banks.sort("exposure", "bank_id", descending=[True, False])


def _page(report: Report, bank: str, banks: pl.DataFrame, *, drawn: bool) -> list[Section]:
    own = {
        n: each.filter(bank_id=bank)
        for n, each in report.compared.items()
        if "bank_id" in each.columns
    }
    if report.baseline != BASEL1:  # It sets only Basel I's weights.
        own["bank_assumptions"] = own["bank_assumptions"].filter(col("flag") != "assumed_oecd")
    weights = portfolio.with_one_sme_total(
        portfolio.weights_by_segment(own), all_sme=report.all_sme
    )
    totals = weights["segment"].is_in(portfolio.TOTALS).arg_true().to_list()
    columns = by_segment(report.approaches, report.one_baseline)
    sections = [
        Section("In brief", [_sentence(report, own, banks.filter(bank_id=bank))]),
        Section("Weights", [Grid("Weight by segment", weights, columns, totals=totals)]),
        Section(
            "Capital ratios",
            [against_requirements(own["bank_ratios"])] if own["bank_ratios"].height else [],
        ),
        Section(
            "Liquidity", [*ratios(own["bank_liquidity"])] if own["bank_liquidity"].height else []
        ),
        Section("Among its peers", [*_among_peers(bank, banks, own["bank_gaps"], drawn=drawn)]),
        Section(
            "Its data", [*_data(own, float(own["summary"].filter(approach="sa")["exposure"].sum()))]
        ),
    ]
    return [each for each in sections if each.blocks]


def _sentence(report: Report, own: portfolio.Tables, whole: pl.DataFrame) -> str:
    used = own["bank_approaches"].filter(col("exposure") > 0).sort("exposure", descending=True)
    shares = used.select("approach_used", col("exposure") / col("exposure").sum()).rows()
    parts = [f"{APPROACH_NAMES[name]} for {percent(part, 0)}" for name, part in shares]
    said = [
        f"It uses {joined(parts)} of its exposure."
        if parts
        else "Its approach is not known, so each is a what-if."
    ]
    if whole.height and whole["risk_weight"][0] is not None:
        exposure, weight = whole.select("exposure", "risk_weight").row(0)
        said.append(
            f"Its {euros(exposure)} of exposure weighs {percent(weight)} {under(_lead(report))}."
        )
    scope, tables = portfolio.scoped(
        {**own, "buckets": report.tables["buckets"]}, all_sme=report.all_sme
    )
    if scope:
        figures = portfolio.totals(tables, scope, report.rules.capital.ratio).filter(
            approach=_lead(report)
        )
        now, before = figures.select("capital", "capital_basel1").row(0)
        against = "" if before is None else f", against {euros(before)} under {report.baseline}"
        said.append(f"It needs {euros(now)} of capital for {scope.name}{against}.")
    return " ".join(said)


def _among_peers(
    bank: str, banks: pl.DataFrame, steps: pl.DataFrame, *, drawn: bool
) -> Iterator[Block]:
    ranked = banks.drop_nulls("risk_weight")
    if ranked.height < 2 or bank not in ranked["bank_id"]:
        return
    weight = ranked.filter(bank_id=bank)["risk_weight"].item()
    lower, higher = (
        int(each.sum()) for each in (ranked["risk_weight"] < weight, ranked["risk_weight"] > weight)
    )
    system = float(ranked["rwa"].sum()) / float(ranked["exposure"].sum())
    yield (
        f"It weighs {percent(weight)}, and all {ranked.height:,} banks together {percent(system)}. "
        f"Of the others, {lower or 'none'} weigh{'s' * (lower == 1)} less and "
        f"{higher or 'none'} more."
    )
    if steps.height:
        gap = col("risk_weight")
        total = steps.select(gap.sum(), step=pl.lit("In all"))
        rows = pl.concat([steps.with_columns(start=gap.cum_sum() - gap), total], how="diagonal")
        columns = {"step": ("Cause", _GAP), "risk_weight": ("Points", POINTS_CHANGE)}
        note = "Against the same segment at all banks. Mix is the rest: what the bank lends on."
        table = Grid("Why its weight differs", rows, columns, note, totals=[-1])
        bars = Bars(
            rows,
            "step",
            "risk_weight",
            POINTS_CHANGE,
            "Points",
            total="In all",
            start="start",
            names=_GAP,
        )
        yield Chart(bars, table) if drawn else table


def _data(own: portfolio.Tables, exposure: float) -> Iterator[Block]:
    rejects = own["bank_rejects"]
    rows = int(rejects["rows"].sum())
    yield (
        f"{counted(rows, 'row')} of its files {'was' if rows == 1 else 'were'} rejected, "
        "and in no figure."
        if rows
        else "No row of its files was rejected."
    )
    if rows:
        columns = headings("rows", line=("First on line", LINE), reason=("Why", TEXT))
        yield Grid("Rejects by cause", rejects.head(_MOST_CAUSES), columns)
    flags = (
        own["bank_assumptions"]
        .filter(col("exposure") > 0)
        .sort("exposure", "flag", descending=True)
    )
    if flags.height:
        columns = {"flag": ("What the figures rest on", Kind(FLAGS.__getitem__))}
        columns |= {"exposure": ("Exposure", EUROS), "share": ("Share", PERCENT)}
        yield Grid("Assumptions", flags.with_columns(share=col("exposure") / exposure), columns)
