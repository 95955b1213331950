"""For `study`: published beside reproduced, and why they differ."""

import polars as pl

from sme_impact.reports.blocks import Block, Caveat, Grid, Report, Section, all_of
from sme_impact.reports.kinds import PERCENT, POINTS, POINTS_CHANGE, TEXT, Kind, worded
from sme_impact.reports.wording import capitalised
from sme_impact.schemas.analyses.outcome import Outcome

SYNTHETIC = (
    "The register is synthetic: it is built from the study's published tables, "
    "since the real one is not public."
)
INFERRED = (
    "The mapping of grades to SA was inferred from the published 98.2%, so that match is no "
    "independent check."
)

_SENTENCE = Kind(capitalised, terminal=str)
_FIGURE = {"figure": ("Figure", _SENTENCE)}
# No more digits than the paper gives.
_PUBLISHED = _FIGURE | {"published": ("Published", Kind(lambda x: f"{100 * x:g}%", "0.0#%"))}


def section(report: Report) -> Section | None:
    if "study_figures" not in report.analyses:
        return None
    figures = report.analyses["study_figures"].table
    moved = report.analyses["study_sensitivities"]
    blocks: list[Block] = [_sentence(figures)]
    if report.rules.name != moved.about["rules"] or report.manifest.overrides:
        blocks.append(
            Caveat(
                f"This run does not use the study's own rules ({moved.about['rules']}, with no "
                "override), so the differences include the effect of the change of rules."
            )
        )
    blocks += [beside_published(figures), _inconsistencies(report), _sensitivities(moved)]
    return Section("Beside the published study", blocks)


def _inconsistencies(report: Report) -> Grid:
    columns = _PUBLISHED | {
        "implied": ("Implied", PERCENT),
        "implied_by": ("Implied by", _SENTENCE),
    }
    note = "These rest on the paper's figures alone, so no calculation can match them all."
    rows, sheet = report.analyses["study_inconsistencies"].table, "The paper's inconsistencies"
    return Grid("Where the paper disagrees with itself", rows, columns, note, sheet)


def _sensitivities(moved: Outcome) -> Grid:
    columns = {"assumption": ("Assumed instead", TEXT), **_FIGURE}
    columns |= all_of(PERCENT, base="From", changed="To") | all_of(
        POINTS_CHANGE, difference="Points"
    )
    note = (
        f"The register weighed again under {moved.about['rules']}, with one assumption changed "
        "at a time. Figures that do not move are left out."
    )
    title = "What each unstated assumption moves"
    return Grid(title, moved.table, columns, note, "Unstated assumptions", grouped=True)


def beside_published(figures: pl.DataFrame) -> Grid:
    columns = _PUBLISHED | {"reproduced": ("Reproduced", PERCENT)}
    columns["difference"] = ("Difference, points", POINTS_CHANGE)
    return Grid("Published beside reproduced", figures, columns)


def _sentence(figures: pl.DataFrame) -> str:
    known = figures.drop_nulls("difference")
    widest = known.sort(pl.col("difference").abs()).row(-1, named=True)
    return (
        "The study is the Commission bancaire's “Le traitement des engagements sur les PME dans "
        f"Bâle II (CP3)”. Of its {known.height} figures reproduced here, the furthest from the "
        f"published one is “{widest['figure']}”, by {worded(POINTS, abs(widest['difference']))} "
        f"points. {INFERRED} The paper also omits the maturity and the turnover within each band, "
        "and its annex prints a retail curve that its results do not follow."
    )
