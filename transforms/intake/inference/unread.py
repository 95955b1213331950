"""A column that is not read may hold evidence against our reading of the others."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from sme_impact.transforms.intake.doubts import Doubt, Setting, toml_line
from sme_impact.transforms.intake.units import (
    ISO_CODES,
    ORDINARY_CODES,
    currencies_in,
    sizes_in,
    without_units,
)
from sme_impact.transforms.validation.cells import currency_code, is_plain
from sme_impact.transforms.validation.spellings import speaks_of
from sme_impact.transforms.validation.words import SPACES, as_text, says_nothing

# A column with more distinct cells than this holds no codes, but names, dates or figures.
MOST_CODES = 200
_MOST_UNITS = 6


@dataclass(frozen=True)
class Unread:
    """`cells` are its distinct ones, in all the rows if it `has_codes`; else only its first."""

    place: int
    header: str
    cells: list[str]
    has_codes: bool

    @property
    def way_out(self) -> str:
        return f"If that is not so, put {toml_line(self.header, True)} under [ignore] instead"

    def doubt(self, text: str, *settings: Setting) -> Doubt:
        """`text` follows the header. The `settings` read the column."""
        return Doubt(f'column "{self.header}" {text} {self.way_out}.', settings)

    def currencies(self) -> dict[str, str]:
        """Each cell's code, if most are currencies. The header does not count."""
        cells = self.cells if self.has_codes else []
        codes = {cell: code for cell in cells if (code := currency_code(cell) or "") in ISO_CODES}
        if "EUR" in codes.values():  # Then "Forint" is no surname.
            codes = {cell: found[0] for cell in cells if (found := currencies_in(cell))} | codes
        elif 2 * sum(code in ORDINARY_CODES for code in codes.values()) >= len(codes):
            return {}
        return codes if 2 * len(codes) > len(cells) else {}

    def sizes(self) -> dict[str, str]:
        """Each cell's unit, if most are sizes such as "thousands"."""
        is_headed = speaks_of(self.header, "unit")

        def size(cell: str) -> str:
            # Under another header, "M" and "1000" are likelier a sex and a limit.
            is_clear = currencies_in(cell) or (len(cell) > 3 and not cell[0].isdigit())
            is_bare = len(re.findall(r"[^\W\d]{3,}", without_units(cell))) <= 1
            found = sizes_in(f"({cell})") if is_headed or (is_clear and is_bare) else []
            return found[0] if found else "units"

        sizes = {cell: size(cell) for cell in self.cells} if len(self.cells) <= _MOST_UNITS else {}
        sized = sum(unit != "units" for unit in sizes.values())
        return sizes if sized and (is_headed or 2 * sized >= len(sizes)) else {}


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
