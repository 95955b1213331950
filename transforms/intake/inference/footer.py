"""Rows that are not facilities: totals, a row of units, notes at the foot, a header met again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.reading import LINE, MALFORMED
from sme_impact.schemas.inputs.register import FOR_A_GRADE, GRADES
from sme_impact.transforms.intake.headers import VOCABULARY, TableSpec
from sme_impact.transforms.intake.raw import blank, places_of
from sme_impact.transforms.intake.units import sizes_in, units_in
from sme_impact.transforms.validation.words import SPACES, says_nothing

_TOTALS = {kind: "|".join(words) for kind, words in VOCABULARY["totals"].items()}
_WORD = rf"(?:(?:grand|sub|sous)[- ]?)?(?:{_TOTALS['words']})"
_LABEL = rf"(?i)^\W*{_WORD}(?: g[ée]n[ée]rale?)?\W*$"
# No borrower has such a name, so the row is a total even with an average PD.
_SURE_LABEL = rf"(?i)^\W*(?:(?:{_TOTALS['partial']})\b|(?:{_TOTALS['grand']})\W*$)"
# "Total Bank A" is a total, but "Total Fitness" is a borrower: the rest of the row must tell.
_LOOSE_LABEL = rf"(?i)^\W*{_WORD}\b|\b{_WORD}\W*$"
_is_loose_label = re.compile(_LOOSE_LABEL).search
_AVERAGE = rf"(?i)^\W*(?:{_TOTALS['averages']})\W*$"
_HINTS = f"{_TOTALS['words']}|{_TOTALS['averages']}"
# A subtotal may repeat these.
_SHARED = ("bank_id", "currency", AS_OF)
_FOOT_ROWS, _MOST_SUSPECTS = 10, 200

FootKind = Literal["note", "labelled total", "possible total", "nameless facility", "facility"]
# Each row of a balance sheet, or of positions, has one of our codes here.
_CODED = ("item", "risk")
# A total seldom has one of these. Cash has no grade, but says what it is.
_OF_A_FACILITY = (*GRADES, *FOR_A_GRADE, "asset_kind", *_CODED)


@dataclass(frozen=True)
class FootRow:
    """One of a part's last rows, and what it would be if it ended the file."""

    line: int
    kind: FootKind
    text: str
    row: pl.DataFrame


@dataclass
class Footer:
    """A part's rows that are no facilities, by line, with the reason; and its doubtful foot."""

    reasons: dict[int, str] = field(default_factory=dict)
    totals: pl.DataFrame = field(default_factory=pl.DataFrame)
    units: dict[str, str] = field(default_factory=dict)
    foot: list[FootRow] = field(default_factory=list)
    # Labelled as totals, yet fit to be loans. By line, the label's place and its text.
    suspects: dict[int, tuple[int, str]] = field(default_factory=dict)


def find_footer(
    frame: pl.DataFrame,
    spec: TableSpec,
    places: dict[str, int],
    headers: Sequence[str],
    *,
    first: bool,
) -> Footer:
    footer = Footer()
    if not frame.height or not places:
        return footer
    at = {name: str(place) for name, place in places.items()}
    main = at.get("drawn", next(iter(at.values())))  # Every row must fill it.
    figures = [at[name] for name in at if spec.columns[name].kind in UNITS]
    # A facility fills these with words, and a total leaves them empty.
    worded = [name for name in at if spec.columns[name].kind not in UNITS and name not in _SHARED]

    if first and _is_of_units(cells := _cells(frame.head(1))[0], figures):
        footer.units, footer.reasons[frame[LINE][0]] = cells, "row of units"
    if frame.schema[main] == pl.String:
        again = _headers_again(frame, main, headers, spec.name)
        footer.reasons |= dict.fromkeys(again, "repeated header")
    summed = [*figures, *(at[name] for name in ("currency",) if name in at)]
    totals, suspects = _totals(frame, at, figures, [at[name] for name in worded])
    suspects = suspects.head(_MOST_SUSPECTS)
    for line, cells in zip(suspects[LINE], _cells(suspects), strict=True):
        footer.suspects[line] = next((int(p), t) for p, t in cells.items() if _is_loose_label(t))
    if totals.height:
        footer.totals = _copied(totals, summed)
        footer.reasons |= dict.fromkeys(totals[LINE], "total")

    foot = frame.tail(_FOOT_ROWS)
    if footer.reasons:
        foot = foot.filter(~pl.col(LINE).is_in(list(footer.reasons)))
    kept, lines = _copied(foot, summed), foot[LINE].to_list()
    ragged = foot[MALFORMED].to_list() if MALFORMED in foot.columns else [None] * foot.height
    for place, cells in enumerate(_cells(foot)):
        kind = _kind_at_foot(cells, at, main, len(headers))
        if ragged[place] and re.match(r"(?i)(sources?|notes?|nb)\s?: ", cells.get("0", "")):
            kind = "note"  # Its commas have cut it into cells.
        text = " ".join(cells.values())
        footer.foot.append(FootRow(lines[place], kind, text, kept.slice(place, 1)))
    return footer


def _headers_again(frame: pl.DataFrame, main: str, headers: Sequence[str], name: str) -> list[int]:
    """Files joined end to end repeat their header. In another order, it would swap the cells."""
    spellings = [mark + text for text in headers if text for mark in ("", "\ufeff")]
    if not (found := frame[main].is_in(spellings)).any():
        return []
    again, lines = frame.filter(found), []
    for line, cells in zip(again[LINE], _cells(again), strict=True):
        if all(text == headers[int(place)] for place, text in cells.items()):
            lines.append(line)
        elif len({*cells.values()} & {*headers}) > max(1, len(cells) // 2):
            raise DataRefused(
                f"{name}, line {line}: a second header starts a table with other columns, or in "
                "another order. Save each table as a file of its own."
            )
    return lines


def _copied(rows: pl.DataFrame, places: list[str]) -> pl.DataFrame:
    """A slice would keep all of its part in memory, and so in the end all of the file."""
    columns = map(rows.get_column, {LINE, *places})
    return pl.DataFrame([pl.Series(each.name, each.to_list(), each.dtype) for each in columns])


def _may_be_totals(frame: pl.DataFrame, place: str) -> pl.DataFrame:
    """One place shows most rows not to be totals: the identifier, if there is one."""
    doubtful = pl.col(place).is_null()
    if frame.schema[place] == pl.String:
        doubtful |= pl.col(place).str.contains(rf"(?i-u:{_HINTS})|^[{SPACES}]*$")
    return frame.filter(doubtful)


def _cells(frame: pl.DataFrame) -> list[dict[str, str]]:
    """For each of a few rows, the text of its filled cells."""
    types = frame.schema
    plain = [at for at in places_of(frame) if types[at] == pl.String or types[at].is_numeric()]
    return [
        {
            place: text
            for place, cell in zip(plain, row, strict=True)
            if cell is not None and (text := str(cell).strip(SPACES))
        }
        for _, *row in frame[[LINE, *plain]].rows()
    ]


def _is_of_units(cells: dict[str, str], figures: list[str]) -> bool:
    written = [cells[place] for place in figures if place in cells]
    has_units = any(units_in(cell) or sizes_in(cell) for cell in written)
    has_units |= set(written) == set(cells.values()) == {"-"}
    return has_units and not re.search("[0-9]", "".join(cells.values()).replace("000", ""))


def _totals(
    frame: pl.DataFrame, at: dict[str, str], figures: list[str], text_places: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of the rows with a total's label and only figures: the sure totals, and the doubtful."""
    if text_places and (frame := _may_be_totals(frame, text_places[0])).is_empty():
        return frame, frame
    types = frame.schema
    texts = [place for place in places_of(frame) if types[place] == pl.String]
    labels = [place for place in texts if place not in figures or place == "0"]

    def labelled(pattern: str, places: Sequence[str | None]) -> pl.Expr:
        found = (pl.col(place).str.contains(pattern) for place in labels if place in places)
        return pl.any_horizontal(pl.col(LINE) < 0, *found).fill_null(False)

    def unfilled(places: list[str], pattern: str) -> pl.Expr:
        each = (blank(frame, place) | labelled(pattern, [place]) for place in places)
        return pl.all_horizontal(True, *each)

    key = at.get("exposure_id")
    named_total = labelled(_LABEL, [key]) | labelled(_AVERAGE, [key])
    hinted = labelled(_LOOSE_LABEL, labels) | named_total
    if (frame := frame.filter(hinted)).is_empty():
        return frame, frame
    grades = [at[name] for name in _OF_A_FACILITY if name in at]
    # With no grade to miss, the label is all there is, and Somme is also a department.
    alone = labelled(_LABEL, labels) & ~labelled("(?i)^somme$", labels)
    unfit = unfilled(grades, _LABEL) if grades else alone
    unfit |= labelled(_SURE_LABEL, labels) | labelled(_LOOSE_LABEL, [*map(at.get, _CODED)])
    if key:
        unfit |= blank(frame, key)
    bare = unfilled(text_places, _LOOSE_LABEL)
    is_total = (bare & unfit) | named_total
    is_suspect = bare & ~is_total & labelled(_LOOSE_LABEL, text_places)
    return frame.filter(is_total), frame.filter(is_suspect)


def _kind_at_foot(cells: dict[str, str], at: dict[str, str], main: str, width: int) -> FootKind:
    if len(cells) == 1 and width > 1:
        [(place, text)] = cells.items()
        is_prose = re.search(r"[^\W\d]{2}", text) and re.search(r"^[#*]|^\(?\d+ |: | .* ", text)
        is_amount = re.fullmatch(r"\W*\d[\d., ]*\w*", text)
        if text == "```" or (is_prose and not is_amount and (place != main or place == "0")):
            return "note"
    labelled = {
        place
        for place, text in cells.items()
        if _is_loose_label(text) or text.lower() in ("all", "tous", "toutes")
    }
    names = {at[name] for name in ("exposure_id", "borrower_id") if name in at}
    # Beside a label in the identifier's place, a borrower may be a count of the loans.
    if names & (set(cells) - labelled) and at.get("exposure_id") not in labelled:
        return "facility"
    grades = {
        name
        for name in _OF_A_FACILITY
        if name in at and at[name] not in labelled and not says_nothing(cells.get(at[name], ""))
    }
    is_labelled = any(re.search(_LABEL, cells[place]) for place in labelled)
    if grades - {"pd"}:  # A total may show an average PD, but seldom a rating.
        return "possible total" if is_labelled else "facility"
    if labelled:
        return "labelled total" if is_labelled else "possible total"
    if grades:
        return "nameless facility" if names else "facility"
    return "possible total" if names or len(cells) < width else "facility"
