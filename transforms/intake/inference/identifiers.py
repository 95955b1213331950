"""Codes among groups and borrowers that stand for nobody, and would pool unrelated firms."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from sme_impact.transforms.intake.doubts import toml_line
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


def pooling_doubts(
    name: str, rows: Counter[str], total: int, none: Collection[str], stated: Collection[str]
) -> Iterator[str]:
    """What to say of a column, after its header. `none` are its placeholders."""
    noun = name.removesuffix("_id")
    for cell in none:
        yield (
            f'is "{cell}" on {rows[cell]:,} rows, which was read as no {noun}. If it is one, put '
            f"{toml_line(cell, cell)} under [values.{name}] in the layout."
        )
    real = [
        (cell, count)
        for cell, count in rows.most_common()
        if cell not in none and cell.strip(SPACES).lower() not in NO_IDENTIFIER
    ]
    usual = real[2][1] if len(real) > 2 else 1
    for at, (cell, count) in enumerate(real):
        is_large = any(count >= least and count > share * total for least, share in _IMPLAUSIBLE)
        is_blank = re.fullmatch(r"(?i)0+|x{2,}", cell) and count > 2 * max(rows["1"], 1)
        if cell not in stated and (is_blank or (at < 2 and is_large and count > 3 * usual)):
            yield (
                f'is "{cell}" on {count:,} of {total:,} rows, which count as one {noun}. If it '
                f"means none, put {toml_line(cell, '')} under [values.{name}] in the layout."
            )
