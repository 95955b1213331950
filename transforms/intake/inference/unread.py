"""A column that is not read may hold evidence against our reading of the others."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from sme_impact.transforms.intake.doubts import Doubt, Setting, toml_line
from sme_impact.transforms.validation.cells import is_plain
from sme_impact.transforms.validation.words import SPACES, as_text, says_nothing

# A column with more distinct cells than this holds no codes, but names, dates or figures.
MOST_CODES = 200


@dataclass(frozen=True)
class Unread:
    """`cells` are its distinct ones, in all the rows if it `has_codes`; else only its first."""

    place: int
    header: str
    cells: list[str]
    has_codes: bool

    def doubt(self, text: str, *settings: Setting) -> Doubt:
        """`text` follows the header. The `settings` read the column."""
        ignore = f"If that is not so, put {toml_line(self.header, True)} under [ignore] instead."
        return Doubt(f'column "{self.header}" {text} {ignore}', settings)


def distinct_cells(cells: pl.Series) -> list[str]:
    """Of one part. The first rows show most columns to hold no codes, which spares the rest."""
    if not is_plain(cells.dtype):
        return []
    found = dict.fromkeys(as_text(cells.head(2 * MOST_CODES)).to_list())
    if len(found) <= MOST_CODES + 1 and len(cells) > 2 * MOST_CODES:
        found = dict.fromkeys(as_text(cells.unique(maintain_order=True).head(2 * MOST_CODES)))
    return [cell for cell in found if cell is not None]


def unread_column(place: int, header: str, parts: Iterable[list[str]]) -> Unread:
    found = list(dict.fromkeys(cell for part in parts for cell in part))
    cells = [cell.strip(SPACES) for cell in found[: 5 * MOST_CODES] if not says_nothing(cell)]
    return Unread(place, header, list(dict.fromkeys(cells)), len(found) <= MOST_CODES)
