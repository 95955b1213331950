"""The exposure just either side of the retail limit, where a euro more changes the weight."""

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Caveat, Chart, Report, Section, Table
from sme_impact.reports.figures import euros, millions
from sme_impact.reports.kinds import EUROS, PERCENT, TEXT, approach_name
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.summaries.classes import around_limit
from sme_impact.transforms.summaries.tables import STEPS_TO_LIMIT

_BAND = 1 / STEPS_TO_LIMIT
_SHOWN = 4  # On each side.
_COUNTED = {
    "drawn": "what is drawn",
    "exposure": "what is drawn plus half of what is not",
    "converted": "what is drawn plus the converted part of what is not",
    "committed": "all that is committed, drawn or not",
}


def section(report: Report) -> Section | None:
    limit, near = report.rules.retail_limit, report.tables["near_limit"]
    if not limit or near.is_empty():
        return None
    bands = _bands(near, limit)
    title = f"Around the {millions(limit)} retail limit"
    if not bands["exposure"].sum():
        return Section(title, [f"No firm's total is within {_SHOWN * _BAND:.0%} of the limit."])
    below, above = bands["exposure"][_SHOWN - 1 : _SHOWN + 1]
    blocks: list[Block] = [
        f"Firms within {_BAND:.0%} below the limit have {euros(below)} of exposure, and those "
        f"within {_BAND:.0%} above it {euros(above)}. The limit is tested on a firm's or "
        f"group's total at one bank, counting {_COUNTED[report.rules.retail.counts]}."
    ]
    if "study_figures" in report.analyses:
        blocks.append(Caveat("These sizes are synthetic: the study does not publish loan sizes."))
    weights = {f"rw_{key}": (f"{approach_name(key)} weight", PERCENT) for key in APPROACHES}
    columns = {"band": ("Firm's total", TEXT), "exposure": ("Exposure", EUROS), **weights}
    drawing = Bars(bands, "band", "exposure", EUROS, "Exposure", group="side", colour="colour")
    note = "A band holds its upper edge and not its lower one. Firms of any turnover count."
    table = Table("Exposure by the firm's total", bands, columns, note)
    return Section(title, [*blocks, Chart(drawing, table)])


def _bands(near: pl.DataFrame, limit: float) -> pl.DataFrame:
    return pl.DataFrame(
        {
            **band,
            "band": f"€{band['above'] / 1e3:,g}–{band['up_to'] / 1e3:,g}k",
            "side": "Within the limit" if band["within"] else "Above the limit",
            "colour": "retail" if band["within"] else "sme_corporate",
        }
        for band in around_limit(near, limit, _SHOWN).to_dicts()
    )
