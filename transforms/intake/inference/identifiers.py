"""Codes among groups and borrowers that stand for nobody, and would pool unrelated firms."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.reading import Field
from sme_impact.transforms.intake.doubts import Doubt, setting, toml_value
from sme_impact.transforms.validation.spellings import speaks_of
from sme_impact.transforms.validation.words import (
    ABSENT,
    NO_IDENTIFIER,
    SPACES,
    any_of,
    code_key,
    says_nothing,
)

POOLING = ("group_id", "borrower_id")

_SENTINEL = re.compile(r"-1|-?9{2,}|-9")
# Those, the words for nothing, and the neighbours that show either to be one of a series.
_NOTABLE = (
    rf"^[{SPACES}]*(?i:-?[01]|-9|-?9+[0-9]|10{{2,}}|0+|x{{2,}}|nd[0-9]{{1,2}}|nd,?4[-, ].*"
    rf"|{any_of(word for word in ABSENT if word not in NO_IDENTIFIER)})[{SPACES}]*$"
)
_IS_NOTABLE = pl.col("cell").str.contains(_NOTABLE)
_SAMPLE, _LARGEST = 2_000, 5
# So many rows, with so large a share of the file, are more than one group is likely to have.
_IMPLAUSIBLE = ((10, 0.1), (100, 0.02), (1000, 0))


def notable(cells: pl.Series) -> Counter[str]:
    """How many rows have each code that may be a placeholder, and each of the commonest."""
    sample = Counter(filter(None, cells.gather_every(len(cells) // _SAMPLE + 1).to_list()))
    commonest = [code for code, _ in sample.most_common(_LARGEST)]
    found = cells.to_frame("cell").filter(_IS_NOTABLE | pl.col("cell").is_in(commonest))
    return Counter(found["cell"].to_list())


def placeholders(rows: Counter[str], stated: Collection[str]) -> list[str]:
    """The codes that mean "none". Those `stated` in the layout mean what it says."""
    codes = {cell: cell.strip(SPACES).lower() for cell in rows}
    is_series = any(re.fullmatch(r"nd(\d\d|[089])", code) for code in codes.values())

    def is_sentinel(cell: str) -> bool:
        if rows[cell] < 2 or not _SENTINEL.fullmatch(code := codes[cell]):
            return False
        near = [*(code[:-1] + digit for digit in "012345678"), "1" + "0" * len(code)]
        most = 0 if code.startswith("-") else max(rows[other] for other in near)
        return not most or rows[cell] > 10 * most

    def is_word(cell: str) -> bool:
        is_known = codes[cell] in NO_IDENTIFIER or (is_series and codes[cell].startswith("nd"))
        return says_nothing(cell) and not is_known

    own = set(map(code_key, stated))
    return sorted(c for c in rows if (is_sentinel(c) or is_word(c)) and code_key(c) not in own)


def pooled(
    name: str, field: Field, rows: Counter[str], total: int, layout: Layout
) -> Iterator[Doubt]:
    """The codes that join several rows, and are no identifiers as the others are."""
    stated, noun = set(map(code_key, layout.values.get(name, ()))), name.removesuffix("_id")
    known = (cell for cell in rows if cell.strip(SPACES).lower() in NO_IDENTIFIER)
    real = Counter({cell: rows[cell] for cell in rows.keys() - {*field.swaps, *known}})
    for cell, count in sorted(real.items()):
        if code_key(cell) not in stated and _is_no_identifier(cell, real, total, noun == "group"):
            yield Doubt(
                f'column "{field.header}" is "{cell}" on {count:,} of {total:,} rows, which would '
                f"count as one {noun}, though it may mean none.",
                (setting(f"values.{name}", cell, "", note=f"or {toml_value(cell)}, if it is one"),),
            )


def _is_no_identifier(cell: str, rows: Counter[str], total: int, is_group: bool) -> bool:
    count, shape = rows[cell], _shape(cell)
    if re.fullmatch(r"(?i)0+|x{2,}|\W+", cell):
        return count > max(1, 2 * rows["1"])
    # "Brak grupy" is a sentence, where "Grupa Azoty" is a name.
    is_sentence = is_group and cell == cell.capitalize() and re.fullmatch(r".* \w{3,}", cell)
    if "9" not in shape and (is_sentence or speaks_of(cell, "negation", "nobody")):
        return count > (1 if is_group else 2)
    # Any other must join implausibly many, and stand out. A real borrower may have dozens of loans.
    usual = rows.most_common(3)[-1][1] if len(rows) > 2 else 1
    limits = _IMPLAUSIBLE if is_group else _IMPLAUSIBLE[1:]
    if count <= 3 * usual or not any(count >= n and count > share * total for n, share in limits):
        return False
    others = {_shape(other) for other in rows if other != cell}
    is_filler = re.fullmatch(r"\D*(\d)\1{2,}", cell) or (is_group and re.fullmatch(r"\D{4,}", cell))
    return bool(is_filler) or (len(rows) > 2 and shape not in others)


def _shape(code: str) -> str:
    """Such as "a-9" for "GRP-0042"."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", code.strip(SPACES)))
