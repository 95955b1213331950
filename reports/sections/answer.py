"""The opening: weight and capital against the baseline, and what would mislead if left out."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from sme_impact.reports.blocks import (
    Block,
    Caveat,
    Grid,
    KeyFigure,
    KeyFigures,
    Report,
    Section,
    headings,
)
from sme_impact.reports.kinds import (
    BASEL1,
    EUROS,
    PERCENT,
    PERCENT_CHANGE,
    Kind,
    approach_name,
    under,
    worded,
)
from sme_impact.reports.sections import cover
from sme_impact.reports.sections.study import SYNTHETIC
from sme_impact.reports.wording import (
    counted,
    euros,
    joined,
    listed,
    millions,
    percent,
    rules_date_in_words,
)
from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.schemas.outputs.results import ACTUAL, SME_SEGMENTS
from sme_impact.transforms.summaries.portfolio import (
    SME_LENDING,
    Scope,
    all_sme_loans,
    exposure_by_flag,
    headline,
    outside_portfolio,
)

_few = partial(listed, separator="; ", most=6)
# The columns that set a weight, of which a layout's constant hides the spread.
_IRB_INPUTS = ("pd", "lgd", "ccf", "maturity", "guarantor_pd")
_INPUTS = {"rating", "external_rating", "turnover", "defaulted", *_IRB_INPUTS, *OPTIONAL}
_INPUTS -= {"approach", "guarantor_id", "margin", "reported_rwa"}


def section(report: Report) -> Section:
    """No more than one screen holds. `reading` has the rest."""
    scope, _ = report.scoped
    if scope is None:
        nothing = "No exposure in this register has a weight, so there is no capital to compare."
        return Section("In brief", [nothing, *map(Caveat, _about_the_register(report, scope))])
    rows = _rows(report, scope)
    blocks: list[Block] = [
        _sentence(report, scope, rows),
        KeyFigures([_key_figure(report, row) for row in rows]),
    ]
    return Section("In brief", [*blocks, *map(Caveat, _left_out(report))])


def reading(report: Report) -> Section | None:
    """What the answer covers, and what would mislead if it were left out."""
    scope, tables = report.scoped
    if scope is None:
        return None
    ratio = report.rules.capital.ratio
    blocks: list[Block] = [definitions(report)]
    grids = [_table(report, scope, headline(tables, scope, ratio), "Headline")]
    if not report.all_sme and (sme := all_sme_loans(report.compared)) is not None:
        wider = Scope("all SME loans", sme["segment"].unique().to_list())
        figures = headline({**report.compared, "summary": sme}, wider, ratio)
        blocks.append(_wider_sentence(report, _shown(report, figures)))
        grids.append(_table(report, wider, figures, "All SME loans"))
    caveats = [
        *_about_the_figures(report, scope, _rows(report, scope)),
        *_about_the_register(report, scope),
    ]
    said = {*_left_out(report)}
    return Section(
        "How to read it", [*blocks, *(Caveat(c) for c in caveats if c not in said), *grids]
    )


def _rows(report: Report, scope: Scope) -> list[dict[str, Any]]:
    return _shown(report, headline(report.scoped[1], scope, report.rules.capital.ratio))


def _shown(report: Report, figures: pl.DataFrame) -> list[dict[str, Any]]:
    return figures.filter(pl.col("approach").is_in(["basel1", *report.shown])).to_dicts()


def _sentence(report: Report, scope: Scope, rows: list[dict[str, Any]]) -> str:
    capital = {row["approach"]: worded(EUROS, row["capital"]) for row in rows}
    is_sme = scope.name == SME_LENDING or scope.segments == list(SME_SEGMENTS)
    no_sme = "" if is_sme else "The register has no SME exposure. "
    opening = f"{no_sme}On {euros(rows[0]['exposure'])} of exposure, {scope.name} needs"
    against = f"against {capital['basel1']} under {report.one_baseline}{_when(report)}"
    if rows[0]["capital"] is None:
        against = f"and {report.baseline} does not weigh it all"
    in_use = (
        f"{opening} {capital.get(ACTUAL)} of capital under the approaches that the "
        "banks actually use"
    )
    if report.shown == (ACTUAL,):
        return f"{in_use}, {against}."
    others = (
        f"under the standardised approach (SA), {capital['irb_f']} under foundation internal "
        f"ratings (IRB-F) and {capital['irb_a']} under advanced internal ratings (IRB-A)"
    )
    if ACTUAL not in capital:
        return f"{opening} {capital['sa']} of capital {others}, {against}."
    if rows[-1]["uncovered_loss"] is None:  # No loan has a PD.
        return f"{in_use}, {against}. The what-ifs IRB-F and IRB-A can only repeat SA here."
    return (
        f"{in_use}, {against}. With every loan on one approach, it would need {capital['sa']} "
        f"{others}. These what-ifs assume whatever a bank does not report for them."
    )


def _when(report: Report) -> str:
    """The rules' date, where it decides a figure. Only undrawn amounts have phased weights."""
    manifest = report.manifest
    exposure = report.tables["summary"].filter(approach="sa")["exposure"].sum()
    phased = report.rules.loan_transitions(None) or report.baseline != BASEL1
    if not manifest.rules_date and not (phased and exposure > manifest.drawn.accepted + 0.01):
        return ""
    when = rules_date_in_words(manifest.as_of, manifest.rules_date)
    return f", all {when}" if when else ""


def _wider_sentence(report: Report, rows: list[dict[str, Any]]) -> str:
    baseline, *others = rows
    needs = joined(f"{euros(row['capital'])} {under(row['approach'])}" for row in others)
    against = f"{report.baseline} does not weigh them all"
    if baseline["capital"] is not None:
        against = f"under {report.one_baseline} they need {euros(baseline['capital'])}"
    return (
        f"All SME loans, mortgages included, are {euros(baseline['exposure'])}. They need {needs}; "
        f"{against}."
    )


def _name(report: Report, approach: str) -> str:
    return report.one_baseline if approach == "basel1" else approach_name(approach)


def _key_figure(report: Report, row: dict[str, Any]) -> KeyFigure:
    details = [f"Capital {worded(EUROS, row['capital'])}"]
    if row["change"] is not None:
        details.append(f"{worded(PERCENT_CHANGE, row['change'])} from {report.baseline}")
    if not report.rules.covers_expected_loss and row["uncovered_loss"] is not None:
        details.append(f"Expected loss less provisions {worded(EUROS, row['uncovered_loss'])}")
    label = f"{_name(report, row['approach'])} weight"
    return KeyFigure(label, worded(PERCENT, row["weight"]), details)


def uses_irb(report: Report, scope: Scope) -> bool:
    """Whether a loan of the answer has an IRB weight. Beside actual, the others are what-ifs."""
    approach = ACTUAL if ACTUAL in report.approaches else "irb_a"
    rows = report.scoped[1]["summary"].filter(pl.col("segment").is_in(scope.segments))
    return bool(rows.filter(approach=approach)["el"].sum())


def _about_the_figures(report: Report, scope: Scope, rows: list[dict[str, Any]]) -> Iterator[str]:
    rules, whole = report.rules, rows[0]["exposure"]
    defaulted = rows[0]["exposure_defaulted"]
    if defaulted and rows[1]["weight_performing"] is None:
        yield f"All of {scope.name} is in default: there is no performing loan to weigh."
    elif defaulted:
        weights = joined(
            f"{percent(r['weight_performing'])} {under(r['approach'])}" for r in rows[1:]
        )
        yield (
            f"Loans in default are {euros(defaulted)}, {percent(defaulted / whole)} of the "
            f"exposure. Performing loans alone weigh {weights}, against "
            f"{worded(PERCENT, rows[0]['weight_performing'])} under {report.one_baseline}."
        )
    in_irb = uses_irb(report, scope)
    if rules.irb is None:
        carried = "Basel I" if rules.sa is None else "SA"
        yield f"These rules have no IRB, so every approach carries the {carried} figures."
    elif in_irb and not rules.covers_expected_loss:
        yield (
            "Under these rules IRB capital leaves out expected loss, so a loan in default may "
            "weigh nothing. What provisions do not cover is deducted from own funds instead: "
            "count it with IRB capital before comparing. It is netted here across banks."
        )
    elif in_irb and (offset := rules.irb.retail_el_offset):
        yield f"Retail IRB capital leaves {100 * offset:g}% of expected loss to future income."
    flagged = report.tables["assumptions"].filter(pl.col("segment").is_in(scope.segments))
    affected = dict(exposure_by_flag(flagged).select("flag", "exposure").rows())
    # The flags are added up by segment, which for mortgages holds other borrowers too.
    in_segments = report.tables["summary"].filter(
        pl.col("segment").is_in(scope.segments), approach="sa"
    )
    base = float(in_segments["exposure"].sum())
    of = " of these segments" if base > whole + 0.5 else ""
    if no_pd := affected.get("no_pd"):
        yield (
            f"{euros(no_pd)} ({percent(no_pd / base)}{of}) has no probability of "
            "default. It carries "
            "its SA figures under IRB too, and no expected loss."
        )
    if assumed := affected.get("assumed_approach"):
        yield (
            f"{euros(assumed)} ({percent(assumed / base)}{of}) names no approach, and counts as SA."
        )
    if report.baseline != BASEL1 and len(report.shown) > 1:
        yield f"Each approach is set against the same approach under {report.baseline}."
    if "baseline" in report.remarks:
        yield report.remarks["baseline"]
    if in_irb and rules.output_floor:
        yield (
            "IRB figures are before the output floor, which applies to a bank's total "
            "risk-weighted assets and may take back part of any fall."
        )


def _left_out(report: Report) -> Iterator[str]:
    """What no figure has. It stands beside the answer."""
    manifest = report.manifest
    if "study_figures" in report.analyses:
        yield SYNTHETIC
    if untreated := outside_portfolio(report.tables["buckets"]).out_of_scope:
        yield f"{euros(untreated)} has no weight, because these rules do not treat its class."
    if manifest.rows.rejected:
        yield (
            f"Rejected, and in none of these figures: {counted(int(manifest.rows.rejected), 'row')}"
            f" of {manifest.rows.read:,}, with {euros(manifest.drawn.rejected)} of readable drawn "
            "amounts."
        )


def _about_the_register(report: Report, scope: Scope | None) -> Iterator[str]:
    whole, outside, unknown, *_ = outside_portfolio(report.tables["buckets"])
    if unknown and report.all_sme:
        yield (
            f"{euros(unknown)} counts as lent to larger firms for lack of turnover, and may "
            "be lent to SMEs."
        )
    elif unknown:
        yield (
            f"{euros(outside)} ({percent(outside / whole)} of the register) lies outside the SME "
            f"portfolio. Of that, {euros(unknown)} is there for lack of turnover, and may be lent "
            "to SMEs."
        )
    yield from _left_out(report)
    if "study_figures" not in report.analyses:
        yield from cover.caveat(report.tables)
    if lost := report.manifest.protections.rejected:
        yield f"Rejected, and earning nothing: {counted(int(lost), 'row')} of protections."
    if constants := _constants_of(report, scope):
        yield f"Set by a layout for a whole file, not reported loan by loan: {_few(constants)}."


def definitions(report: Report) -> str:
    rules = report.rules
    bound = f"{'up to' if rules.sme.inclusive else 'below'} {millions(rules.sme.turnover)}"
    limit = millions(rules.retail.limit)
    size = "unless known not to be SMEs" if rules.retail.smes_only else "whatever their size"
    kinds = (
        f"retail (firms that owe one bank up to {limit}, {size}) "
        f"and SME corporate (other firms with a turnover {bound})"
    )
    covered = (
        f"SME lending is {kinds}, and such firms' mortgages"
        if report.all_sme
        else f"The SME portfolio is {kinds}, mortgages apart"
    )
    return (
        f"{covered}. Exposure is the drawn amount plus half of the undrawn. A weight is "
        "risk-weighted assets (RWA) over exposure, and capital is "
        f"{100 * rules.capital.ratio:g}% of RWA."
    )


def _table(report: Report, scope: Scope, figures: pl.DataFrame, sheet: str) -> Grid:
    columns = headings("approach", "weight", "rwa", "capital") | {
        "approach": ("Approach", Kind(partial(_name, report))),
        "change": (f"From {report.baseline}", PERCENT_CHANGE),
        "uncovered_loss": ("Expected loss less provisions", EUROS),
        "weight_performing": ("Weight, performing", PERCENT),
        "capital_performing": ("Capital, performing", EUROS),
    }
    if report.rules.covers_expected_loss:
        del columns["uncovered_loss"]
    return Grid(f"Weight and capital of {scope.name}", figures, columns, sheet=sheet)


def _constants_of(report: Report, scope: Scope | None) -> list[str]:
    """What layouts put in place of a file's missing columns, where that drives the weights."""
    idle: tuple[str, ...] = () if scope and uses_irb(report, scope) else _IRB_INPUTS
    covers = set(report.tables["cover"]["type"])
    if GUARANTEE not in covers:
        idle += ("guarantor_",)
    if not covers - {GUARANTEE}:
        idle += ("collateral_", "prior_liens")
    given = [
        f"{column} = {value:,}" if type(value) is int and value > 9999 else f"{column} = {value}"
        for each in report.manifest.inputs
        if each.reading.holds == "register"
        for column, value in each.source["layout"]["constants"].items()
        if column in _INPUTS and not column.startswith(idle)
    ]
    return list(dict.fromkeys(given))
