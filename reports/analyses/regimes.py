"""The SME portfolio's weight from Basel I to CRR3."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Caveat, Chart, Grid, by_heading, headings
from sme_impact.reports.kinds import PERCENT, approach_name
from sme_impact.reports.wording import counted, euros
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.outputs.results import approaches_in
from sme_impact.transforms.regimes import side_by_side, sme_weights, with_weights
from sme_impact.transforms.slices import in_order

_RULES = headings("rules")
_NO_PD = "No loan has a PD, so IRB-F and IRB-A repeat SA."


def show(outcome: Outcome) -> Iterator[Block]:
    names = {key: approach_name(key) for key in approaches_in(outcome.table["approach"])}
    as_written = {f"weight_{key}": (name, PERCENT) for key, name in names.items()}
    alike = {f"weight_with_el_{k}": (f"{names[k]} with EL", PERCENT) for k in names if k != "sa"}
    if not (in_irb := _has_irb_weights(outcome.tables["regimes"])):
        alike = {}
    if when := outcome.about["when"]:
        yield f"Conversion factors that are phased in are taken {when}."
    if (weights := sme_weights(outcome.tables["regimes"])).height:
        wide = side_by_side(weights)
        yield _chart(weights, "weight", Grid("SME weight by rule set", wide, _RULES | as_written))
        if in_irb:
            with_el = Grid("SME weight with expected loss", wide, _RULES | alike)
            yield _chart(weights.filter(col("approach") != "sa"), "weight_with_el", with_el)
    if outcome.table.height:
        [key] = heading = by_heading(outcome.by, "segment")
        each = side_by_side(with_weights(outcome.table), key)
        title = f"Each {outcome.by or 'segment'} by rule set"
        columns = {**heading, **_RULES, **as_written, **alike}
        yield Grid(title, each, columns, "Each loan stays where the run put it.", folded=True)
        yield Caveat(_like_basis(outcome.about)) if in_irb else _NO_PD
    if loans := outcome.about["left_out"]["exposures"]:
        yield Caveat(
            f"Left out, because not every rule set weighs them: {counted(loans, 'loan')}, with "
            f"{euros(outcome.about['left_out']['exposure'])} of exposure."
        )


def _has_irb_weights(regimes: pl.DataFrame) -> bool:
    """Only a loan with a PD has an expected loss."""
    return bool((regimes["rwa_with_el"] != regimes["rwa"]).any())


def _chart(weights: pl.DataFrame, value: str, table: Grid) -> Chart:
    rows = in_order(weights, "approach")
    title, by = "RWA over exposure", "approach"
    return Chart(Bars(rows, "rules", value, PERCENT, title, group=by, colour=by), table)


def _like_basis(about: Mapping[str, Any]) -> str:
    return (
        f"IRB weights include expected loss under CP3 ({', '.join(about['with_el'])}), but "
        "cp3-annex's retail curve leaves out 90% of it. The later rule sets leave it all to "
        "provisions and own funds. The like basis, “with EL”, adds 12.5 times the expected loss "
        "that a weight leaves out. No output floor is applied."
    )
