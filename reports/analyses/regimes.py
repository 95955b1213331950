"""The SME portfolio's weight from Basel I to CRR3."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Caveat, Chart, Table, by_heading, headings
from sme_impact.reports.kinds import PERCENT
from sme_impact.reports.wording import counted, euros
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.outputs.results import APPROACH_NAMES, APPROACHES
from sme_impact.transforms.regimes import side_by_side, sme_weights, with_weights
from sme_impact.transforms.slices import in_order

_RULES = headings("rules")
_AS_WRITTEN = {f"weight_{key}": (name, PERCENT) for key, name in APPROACH_NAMES.items()}
_ALIKE = {
    f"weight_with_el_{key}": (f"{APPROACH_NAMES[key]} with EL", PERCENT) for key in APPROACHES[1:]
}


def layout(outcome: Outcome) -> Iterator[Block]:
    if (weights := sme_weights(outcome.tables["regimes"])).height:
        wide = side_by_side(weights)
        yield _chart(weights, "weight", Table("SME weight by rule set", wide, _RULES | _AS_WRITTEN))
        alike = Table("SME weight with expected loss", wide, _RULES | _ALIKE)
        yield _chart(weights.filter(col("approach") != "sa"), "weight_with_el", alike)
    if outcome.table.height:
        key, heading = (
            (BY, by_heading(outcome.by)) if outcome.by else ("segment", headings("segment"))
        )
        each = side_by_side(with_weights(outcome.table), key)
        title = f"Each {outcome.by or 'segment'} by rule set"
        yield Table(title, each, {**heading, **_RULES, **_AS_WRITTEN, **_ALIKE}, folded=True)
        yield Caveat(_like_basis(outcome.about))
    yield Caveat(_population(outcome.about))


def _chart(weights: pl.DataFrame, value: str, table: Table) -> Chart:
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


def _population(about: Mapping[str, Any]) -> str:
    number, exposure = about["left_out"]["exposures"], about["left_out"]["exposure"]
    kept = "Each loan stays in the segment that the run gave it."
    if not number:
        return f"Every rule set weighs every loan. {kept}"
    return (
        f"Left out, because not every rule set weighs them: {counted(number, 'loan')}, with "
        f"{euros(exposure)} of exposure. {kept}"
    )
