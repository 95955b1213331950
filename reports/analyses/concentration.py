"""Each bank's concentration, and its economic capital beside IRB's."""

import math
from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Lines, all_of, by_heading, headings
from sme_impact.reports.kinds import COUNT, FINE_EUROS, NUMBER, PERCENT, TEXT, Headings, Kind
from sme_impact.reports.wording import Note, bank_notes, counted, euros, fine_euros, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.transforms.concentration.book import NO_PD, NO_WEIGHT
from sme_impact.transforms.exact import add_up, in_euros

_MOST_BARS, _MOST_CURVES = 20, 3
_FEW_BORROWERS = 50
_IMPLAUSIBLE_MARGIN = 0.25
_BANK = headings("bank_id")
_GROUP = {"group_id": ("Group", TEXT), "group_kind": ("Kind", TEXT)}
_HHI = {"hhi": ("HHI", Kind("{:.4g}".format, "0.000000"))}
_WHOLE = Kind("{:,.0f}".format, "#,##0")
_LARGEST = all_of(PERCENT, largest_share="Largest")
_EAD = all_of(FINE_EUROS, ead="EAD")
_CAPITAL = all_of(FINE_EUROS, capital="Capital", standard_error="Error")
_CAPITAL |= headings(irb_one_year=("IRB, like basis", FINE_EUROS), capital_to_irb=("Ratio", NUMBER))


def _table(
    title: str, rows: pl.DataFrame, columns: Headings, note: str = "", *, detail: bool = False
) -> Grid:
    """Without the columns that are empty."""
    filled = {name: how for name, how in columns.items() if rows[name].count()}
    table = Grid(title, rows, filled, note, folded=detail, detail=detail)
    return table if detail else table.folded_if_long()


def show_concentration(outcome: Outcome) -> Iterator[Block]:
    tables = outcome.tables
    banks = tables["concentration"]
    worst = banks.drop_nulls("granularity_share").sort("granularity_share", descending=True)
    if worst.height:
        first = worst.row(0, named=True)
        yield (
            "Basel's formula assumes that no borrower matters. Its large borrowers add most at "
            f"{first['bank_id']}: {fine_euros(first['granularity_adjustment'])}, or "
            f"{percent(first['granularity_share'], 1)} of the IRB capital on its loans with a PD."
        )
    columns = _BANK | all_of(COUNT, borrowers="Borrowers") | _HHI
    columns |= all_of(_WHOLE, effective_borrowers="Effective") | _LARGEST
    columns |= all_of(FINE_EUROS, granularity_adjustment="Adjustment")
    columns |= all_of(PERCENT, granularity_share="Of IRB capital")
    columns |= all_of(COUNT, large_exposures="Large", breaches="Breaches")
    note = "Of performing loans. Effective: so many equal borrowers have the same HHI."
    note += " Shares are of EAD under IRB-A, not of exposure, and IRB capital is that of the loans"
    note += " with a PD, so neither equals the report's totals."
    table = _table("Concentration by bank", banks, columns, note)
    title = "Granularity adjustment, as a share of IRB capital"
    yield Chart(Bars(worst.head(_MOST_BARS), "bank_id", "granularity_share", PERCENT, title), table)
    if (values := tables["concentration_by"]).height:
        columns = _BANK | headings("column") | _HHI | all_of(NUMBER, effective_number="Effective")
        columns |= headings("largest")
        columns |= all_of(PERCENT, largest_share="Its share", unknown_share="Unknown")
        yield _table("Concentration by column", values, columns)
    if (large := tables["large_exposures"]).height:
        columns = _BANK | _GROUP | all_of(FINE_EUROS, before_mitigation="Owes", indirect="Backs")
        columns |= all_of(FINE_EUROS, after_mitigation="Counts")
        columns |= all_of(PERCENT, tier1_share="Of Tier 1")
        columns |= all_of(FINE_EUROS, excess="Over the limit")
        columns |= all_of(TEXT, breach="Breach")
        words = {True: "yes", False: "no", None: "cannot tell"}
        large = large.with_columns(col("breach").replace_strict(words))
        note = "What counts is what it owes and backs in this register, less its own cover and"
        note += " what weighs 0%."
        yield _table("Large exposures", large, columns, note)
    if (system := tables["system_groups"]).height and banks.height > 1:
        columns = _GROUP | all_of(COUNT, banks="Banks") | _EAD | headings("share")
        yield _table("The system's largest groups", system, columns)
    if (largest := tables["largest_groups"]).height:
        columns = _BANK | _GROUP | _EAD | headings("share")
        yield _table("Each bank's largest groups", largest, columns, detail=banks.height > 1)


def show_capital(outcome: Outcome) -> Iterator[Block]:
    tables, about = outcome.tables, outcome.about
    banks = tables["economic_capital"]
    correlation = about["correlation"]
    model = "Basel's correlations" if correlation is None else f"a correlation of {correlation:g}"
    if about["sector_correlation"] is not None:
        model += f" and sectors' factors correlated at {about['sector_correlation']:g}"
    capital, irb = (fine_euros(float(banks[name].sum())) for name in ("capital", "irb_one_year"))
    yield (
        f"At {100 * about['quantile']:g}%, with {model}, the economic capital of "
        f"{counted(banks['capital'].count(), 'bank')} adds up to {capital}. "
        f"IRB, on a like basis, asks for {irb}."
    )
    raroc = all_of(PERCENT, raroc="RAROC", raroc_regulatory="On regulatory")
    columns = _BANK | all_of(FINE_EUROS, el="EL", var="VaR", es="ES") | _CAPITAL | raroc
    note = "Of performing loans. The like basis is one year, with no expected loss, scaling or"
    note += " supporting factor."
    yield _table("Economic capital by bank", banks, columns, note)
    parts = _EAD | _CAPITAL | raroc
    by = None if outcome.by == "segment" else outcome.by
    rows = outcome.table if by else tables["capital_by_segment"]
    columns = _BANK | by_heading(by, "segment") | parts
    yield _table(f"Economic capital by {by or 'segment'}", rows, columns)
    rows, note = tables["capital_by_group"], "The row with no group holds all the others."
    yield _table("Economic capital by group", rows, _BANK | _GROUP | parts, note, detail=True)
    highest = banks.drop_nulls("capital_to_irb").top_k(_MOST_CURVES, by="capital_to_irb")
    for bank in highest["bank_id"]:
        yield _curve(tables["loss_curve"].filter(bank_id=bank), bank)


def _curve(curve: pl.DataFrame, bank: str) -> Chart:
    names = {"loss": "Real borrowers", "irb_loss": "IRB's premise"}
    lines = curve.rename(names).unpivot(list(names.values()), index="once_in", variable_name="book")
    kinds, titles = (COUNT, FINE_EUROS), ("Once in so many years", "Loss")
    columns = all_of(COUNT, once_in="Once in") | all_of(FINE_EUROS, **names)
    table = Grid(f"The loss curve of {bank}", curve, columns, sheet="Loss curve", detail=True)
    return Chart(Lines(lines, "once_in", "value", "book", kinds, titles, log_x=True), table)


def left_out_notes(left_out: pl.DataFrame, unrelieved: pl.DataFrame) -> Iterator[Note]:
    """From the tallies of the loans left out, and of the parts whose guarantee does not count."""
    sums = in_euros(add_up(left_out, ["reason", "bank_id"]))
    for reason in (NO_WEIGHT, NO_PD):  # Defaults are no part of what is measured.
        if (rows := sums.filter(reason=reason).sort("bank_id")).height:
            loans, exposure = rows["exposures", "exposure"].sum().row(0)
            text = f"{counted(loans, 'loan')} {reason}, with {euros(exposure)} of exposure"
            yield Note(f"Left out: {text}", rows["bank_id"].to_list())
    if (parts := in_euros(add_up(unrelieved, ["bank_id"]))).height:
        yield Note(
            f"{euros(math.fsum(parts['ead']))} keeps its borrowers' risk, since its guarantors"
            " have no PD and weigh more than 0%. Give them PDs to count their cover",
            sorted(parts["bank_id"]),
        )


def index_notes(banks: pl.DataFrame) -> list[Note]:
    text = f"With under {_FEW_BORROWERS} effective borrowers the granularity adjustment is rough."
    is_rough = col("effective_borrowers") < _FEW_BORROWERS
    return bank_notes(banks, {f"{text} Use `economic-capital`": is_rough})


def limit_notes(large: pl.DataFrame, sums: pl.DataFrame) -> list[Note]:
    unnamed, unknown = col("group_kind") == "unnamed", col("breach").is_null()
    of_providers = {
        "Guarantors and issuers with no id are added up by type and rating, and to nothing that"
        " they owe. Give their guarantor_id or provider_id": unnamed
    }
    of_large = {
        "These rules do not weigh a public borrower that is over the limit, so cannot tell if it is"
        " exempt. Give it zero_weight if so": unknown & ~unnamed,
        "A group in breach has pledged property. CRR article 402 may let its bank take a part of"
        " that off, which is not done here": col("breach") & (col("mortgaged") > 0),
    }
    return bank_notes(sums, of_providers) + bank_notes(large, of_large)


def input_notes(loans: pl.DataFrame, *, has_sectors: bool) -> list[Note]:
    given, usual = col("margin").count(), col("margin").abs().median()
    cases = {
        "Loans with no sector share one factor": has_sectors & col("sector").is_null().any(),
        "RAROC leaves out the loans with no margin": given.is_between(1, pl.len() - 1),
        "Most margins are over 25%. Check their unit": usual > _IMPLAUSIBLE_MARGIN,
    }
    banks = loans.group_by("bank_id").agg(test.alias(text) for text, test in cases.items())
    return bank_notes(banks, {text: col(text) for text in cases})


def error_notes(banks: pl.DataFrame) -> list[Note]:
    text = "The error is over 1% of capital, since few borrowers decide the tail"
    return bank_notes(banks, {text: col("standard_error") > 0.01 * col("capital").abs()})
