"""Whether a file's figures are like those that a model was fitted on."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import log10

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.layout import Layout, toml_key
from sme_impact.schemas.inputs.score_model import INPUT, ScoreModel, Term
from sme_impact.transforms.intake.doubts import Doubt, setting
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.validation.words import as_text, code_key

_OTHER_UNIT, _OTHER_UNIT_OF_FEW = 20, 50  # Times the sample's usual size, or a part of it.
_UNITS = {-4: "basis_points", -2: "percent", 3: "thousands", 6: "millions"}  # By power of ten.
_FAR = 3  # Widths of the sample's range.
_NINES = re.compile(r"-?9{3,}[78]?([.,](9+|0+))?|-99")
_FEW, _MOST_CELLS = 10, 2_000


def count_cells(values: pl.Series, written: pl.Series) -> pl.DataFrame:
    """Each `value` with its `text` and `count`: the repeated, both ends, and a sample of others."""
    cells = pl.DataFrame({"value": values, "text": as_text(written)}).drop_nulls()
    counts = cells.group_by("value").agg(pl.min("text"), count=pl.len()).sort("value")
    place, step = pl.int_range(pl.len()), counts.height // _MOST_CELLS + 1
    is_end = (place < _FEW) | (place >= pl.len() - _FEW)
    return counts.filter(is_end | (place % step == 0) | (col("count") > 2))


def doubts_of(counts: Mapping[str, pl.DataFrame], model: ScoreModel, layout: Layout) -> list[Doubt]:
    """`counts` has the `count_cells` of each column, part after part."""
    doubts: list[Doubt] = []
    for name, term in {term.column: term for term in model.terms if term.quantiles}.items():
        cells = counts[name].group_by("value").agg(pl.min("text"), pl.sum("count")).sort("value")
        codes = _special_codes(name, cells, term.quantiles, layout)
        doubts += codes or _other_unit(cells, term, layout)
    return doubts


def codes_in_sample(values: pl.Series, written: pl.Series, layout: Layout) -> list[Doubt]:
    """Real ratios have wild outliers, so here only repeated nines are in doubt."""
    repeated = count_cells(values, written).filter(col("count") > 2)
    codes = repeated.filter([bool(_NINES.fullmatch(text)) for text in repeated["text"]])
    others = values.filter(~values.is_in(codes["value"].implode())).drop_nulls()
    usual = np.quantile(others, [0.05, 0.95]).tolist() if len(others) else [0, 0]
    return _special_codes(values.name, codes, usual, layout)


def _special_codes(
    column: str, cells: pl.DataFrame, usual: Sequence[float], layout: Layout
) -> list[Doubt]:
    """Such as -9999 for a gap: far from the `usual` figures, and repeated or all nines."""
    low, high, value = usual[0], usual[-1], col("value")
    reach = _FAR * (high - low)
    far = cells.filter(~value.is_between(low - reach, high + reach) | ((value == -1) & (low >= 0)))
    is_their_unit = far.height > max(2, cells.height / 2)
    stated = set(map(code_key, layout.values.get(INPUT + column, ())))
    codes = [
        text
        for figure, text, count in far.rows()
        if code_key(text) not in stated
        and (_NINES.fullmatch(text) or (count > 2 and figure % 1 == 0 and not is_their_unit))
    ][:_FEW]
    table = f"values.{toml_key(INPUT + column)}"
    lines = (setting(table, code, "", note=f'a gap; or "{code}", if it is real') for code in codes)
    text = f'column "{column}" has {quoted(codes)}, far from the usual {low:.4g} to {high:.4g}.'
    return [Doubt(text, (*lines,))] if codes else []


def _other_unit(cells: pl.DataFrame, term: Term, layout: Layout) -> list[Doubt]:
    ranks = term.ranks or np.linspace(0, 1, len(term.quantiles))
    sample = np.interp(np.linspace(0.05, 0.95, 19), ranks, term.quantiles)
    cells = cells.filter(col("value") != 0)  # A zero is the same in any unit.
    if INPUT + term.column in layout.units or cells.is_empty() or not sample.any():
        return []
    size = np.quantile(cells["value"].abs(), 0.5, weights=cells["count"], method="inverted_cdf")
    usual = np.median(abs(sample[sample != 0]))
    is_few = cells["count"].sum() < _FEW  # They may well be all small, or all large.
    if is_few and cells["value"].is_between(sample[0], sample[-1]).any():
        return []
    if max(size / usual, usual / size) < (_OTHER_UNIT_OF_FEW if is_few else _OTHER_UNIT):
        return []
    power = min((-6, -3, 2, *_UNITS), key=lambda power: abs(log10(usual / size) - power))
    text = (
        f'column "{term.column}" may be in another unit: its usual figure is {size:.3g}, and the '
        f"model was fitted on figures such as {usual:.3g}."
    )
    unit = _UNITS.get(power) or (10**power if power > 0 else f"1/{10**-power}")
    return [Doubt(text, (setting("units", INPUT + term.column, unit, "units"),))]


def unknown_levels(counts: Mapping[str, pl.DataFrame], model: ScoreModel) -> Iterator[str]:
    for name in (name for name, column in model.inputs.items() if column.kind == "text"):
        known = set(map(code_key, model.levels(name)))
        cells = counts[name]["value"].unique().sort()
        if unknown := [cell for cell in cells if code_key(cell) not in known]:
            yield (
                f'Column "{name}" has {quoted(unknown, most=5)}, which the model does not name, '
                "and so scores as its base level. To score it as another, map it under "
                f"[values.{toml_key(INPUT + name)}] in the layout."
            )
