"""Decide which of a file's columns is which. A header is a guess until its cells agree."""

from dataclasses import dataclass, field

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS, RatingScale
from sme_impact.schemas.inputs.register import GRADES
from sme_impact.transforms.intake.doubts import Doubt, Unresolved, setting, toml_line, unresolved
from sme_impact.transforms.intake.headers import (
    VOCABULARY,
    Guess,
    TableSpec,
    mentions,
    proposal,
    quoted,
)
from sme_impact.transforms.intake.inference.shapes import DESCRIBED, Shape, Shapes
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.intake.raw import RawTable, numbered_header
from sme_impact.transforms.intake.units import units_in
from sme_impact.transforms.validation.cells import is_grade
from sme_impact.transforms.validation.spellings import country_code, speaks_of, sure_code
from sme_impact.transforms.validation.words import header_key

_MOST_CHOICES = 5


@dataclass
class OpenFile:
    """`dated` are the places whose dates may mark snapshots.

    `hints` has the headers that were not read and perhaps should be, each with its column.
    """

    spec: TableSpec
    table: RawTable
    places: dict[str, int]
    dated: list[int] = field(default_factory=list)
    hints: dict[str, str] = field(default_factory=dict)
    unread: list[int] = field(default_factory=list)  # Their cells may speak against our reading.

    @property
    def warnings(self) -> list[str]:
        return self.table.warnings + [
            f'Column "{header}" was carried, not read. If it is {name}, put '
            f"{toml_line(name, header)} under [columns] in the layout."
            for header, name in self.hints.items()
        ]


def bound(spec: TableSpec, table: RawTable, scale: RatingScale | None = None) -> OpenFile:
    """With a `scale`, a rating that is not on it may be the bank's own."""
    binder = _Binder(spec, table)
    binder.require_header()
    binder.bind()
    if scale:
        binder.pass_over_own_grades(scale)
    binder.require()
    if binder.doubts:
        raise Unresolved(spec.name, binder.doubts)
    table.warnings += binder.warnings
    places = {name: binder.places[name] for name in spec.columns if name in binder.places}
    read = {place for name, place in places.items() if name not in spec.table.own}
    unread = [
        place
        for place, header in enumerate(table.headers)
        if header and place not in read and not spec.ignores(header)
    ]
    for place in sorted(table.merged.keys() & read):
        raise DataRefused(
            f'{spec.name}: column "{table.headers[place]}" has cells that are merged over several '
            f"rows, from row {table.merged[place]}. Unmerge them, and give each row its own value."
        )
    return OpenFile(spec, table, places, binder.dated(), binder.hints(), unread)


class _Binder:
    def __init__(self, spec: TableSpec, table: RawTable) -> None:
        self.spec, self.layout, self.headers = spec, spec.layout, table.headers
        self.shapes = Shapes(table)
        self.places: dict[str, int] = {}
        self.doubts: list[Doubt] = []
        self.warnings: list[str] = []
        self.in_doubt: set[str] = set()
        self.ruled_out: set[int] = set()
        self.why_not: dict[str, list[str]] = {}  # By column, why its likely headers are ruled out.
        self.headers_listed = False  # One refusal lists them once.
        self.needs = [*((name,) for name in spec.table.required), *spec.table.one_of]

    def _doubt(
        self,
        name: str,
        text: str,
        *headers: str,
        not_among: tuple[str, ...] = (),
        is_open: bool = False,
    ) -> None:
        self.in_doubt.add(name)
        line = setting("columns", name, *dict.fromkeys(headers), is_open=is_open)
        self.doubts.append(Doubt(text, (line,), name, not_among))

    def _spare(self) -> list[int]:
        taken = {*self.places.values(), *self.ruled_out}
        named = (at for at, header in enumerate(self.headers) if header and at not in taken)
        return [at for at in named if not self.spec.ignores(self.headers[at])]

    def require_header(self) -> None:
        if self.layout.file.header_row is not None or not self.shapes.headers_are_data():
            return
        text = f"it has no header: its first row, {quoted(self.headers, 5)}, is like the others."
        note = "its columns are then column_1, column_2 and so on; or the header's line"
        mapped = self.spec.mapped(self.headers).items()
        renamed = (setting("columns", name, numbered_header(at[0])) for name, at in mapped if at)
        raise unresolved(
            self.spec.name, text, setting("file", "header_row", 0, note=note), *renamed
        )

    def bind(self) -> None:
        mapped, candidates = self.spec.mapped(self.headers), self.spec.candidates(self.headers)
        self.places = {name: places[0] for name, places in mapped.items() if len(places) == 1}
        for name, found in candidates.items():
            self._choose(name, found)
        for name, places in mapped.items():
            if len(places) != 1:
                self._not_mapped(name, places)
        drawn = candidates.get("drawn", {})
        if (place := self.places.get("drawn")) in drawn and drawn[place].tier != "usual":
            self._weigh_rivals(place, drawn)

    def _not_mapped(self, name: str, places: list[int]) -> None:
        given = self.layout.columns[name]
        if len(theirs := [self.headers[at] for at in places]) > len(set(theirs)):
            raise self._twins(name, theirs)
        if places:
            return self._doubt(name, f"{len(places)} columns could be {name}.", *theirs)
        text = f'the layout takes {name} from "{given}", but there is no such column'
        text += f"{did_you_mean(given, self.headers)}. It has: {quoted(self.headers)}."
        self.headers_listed = True
        near = [header for header in self.headers if did_you_mean(given, [header])]
        return self._doubt(name, text, *near, *self._proposed(name), "", not_among=(*self.headers,))

    def _twins(self, name: str, headers: list[str]) -> DataRefused:
        return DataRefused(
            f"{self.spec.name}: {len(headers)} columns could be {name}: {quoted(headers)}. "
            "Give them different headers."
        )

    def _choose(self, name: str, found: dict[int, Guess]) -> None:
        if self.spec.is_label(name):
            if any(self.headers[place].lower() == name for place in found):
                return None  # It is carried under that name already.
            found = {place: guess for place, guess in found.items() if self._fits(place, name)}
        if self.spec.columns[name].choices:  # A loose header may be over the bank's own codes.
            found = {
                at: g for at, g in found.items() if g.tier == "usual" or self._spells(at, name)
            }
        if name == "country":  # A "Land" may be Bavaria.
            found = {at: g for at, g in found.items() if g.tier == "usual" or self._fits(at, name)}
        if name == "stage" and name not in self.layout.values:  # A project has stages too.
            flags = {at for at in found if self._is_name(at, name) and self.shapes.are_flags(at)}
            found = {at: guess for at, guess in found.items() if at not in flags}
        against = {at: shape for at in found if (shape := self._against(at, name, len(found)))}
        # A column's own name gives way only to a better header. But a "repayment" may be a sum.
        if len(against) == len(found) and name != "repayment":
            against = {at: against[at] for at in against if not self._is_name(at, name)}
        fitting = {place: guess for place, guess in found.items() if place not in against}
        if not fitting:
            return self._rule_out(name, against)
        self.ruled_out |= against.keys()
        rank = min(guess.rank for guess in fitting.values())
        best = [place for place, guess in fitting.items() if guess.rank == rank]
        headers = [self.headers[place] for place in best]
        if len(best) == 1:
            self.places[name] = best[0]
        elif self.spec.is_label(name):
            return None  # Each is carried under its own header.
        elif len(set(headers)) < len(headers):
            raise self._twins(name, headers)
        else:
            self._doubt(
                name,
                f"{len(best)} columns could be {name}: {quoted(headers)}.",
                *headers,
                is_open=True,
            )
        return None

    def _spells(self, place: int, name: str) -> bool:
        cells = self.shapes.first_cells(place).unique()
        return all(sure_code(cell, name, self.spec.columns[name]) for cell in cells)

    def _is_name(self, place: int, name: str) -> bool:
        return header_key(self.headers[place]) == header_key(name)

    def _against(self, place: int, name: str, rivals: int) -> Shape | None:
        is_sure = rivals == 1 and self._is_name(place, name) and name != "repayment"
        if name in self.layout.values or is_sure:
            return None
        shape = self.shapes.against(place, name, self.spec.columns[name].kind)
        has_unit = name in self.layout.units or units_in(self.headers[place])
        if name == "reported_rwa" and not (shape or has_unit) and self.shapes.are_small(place):
            is_loose = (guess := self.spec.guess(self.headers[place])) and guess.tier == "loose"
            return Shape.SMALL_NUMBERS if is_loose else None  # A bare "RWA" of 75 is a weight.
        return None if shape is Shape.BITS and has_unit else shape

    def _rule_out(self, name: str, against: dict[int, Shape]) -> None:
        self.ruled_out |= against.keys()
        for place, shape in against.items():
            words = f'"{self.headers[place]}" holds {DESCRIBED[shape]}, so it is not {name}.'
            if name == "defaulted" and shape is Shape.DATES:
                continue  # As an unread column, it raises a doubt of its own.
            if name == "defaulted":  # To pass over it would hide the defaults.
                cure = "Add a column of true and false, or else no loan is marked as in default."
                return self._doubt(name, f"column {words} {cure}", *self._proposed(name), "")
            self.warnings.append(f"Column {words}")
            self.why_not.setdefault(name, []).append(f"Column {words}")
        return None

    def _weigh_rivals(self, place: int, found: dict[int, Guess]) -> None:
        """The drawn amount is under a header that may mean something else."""
        header = self.headers[place]
        rivals = [
            self.headers[at]
            for at in self._spare()
            if (at in found or self._likeness(at, "drawn") < 3) and self._fits(at, "drawn")
        ]
        if found[place].tier == "granted" and rivals:
            text = f'"{header}" is an amount granted, and the balance may be {quoted(rivals)}.'
            self._doubt("drawn", f"column {text}", *rivals[:_MOST_CHOICES], header)
        elif found[place].tier == "granted":
            assumes = proposal(header, "drawn")["assumes"]
            self.warnings.append(f'Column "{header}" was read as drawn. {assumes}')
        elif rivals := list(filter(self._may_be_balance, rivals)):
            text = f'"{header}" may not be the balance, since there is also {quoted(rivals)}.'
            self._doubt("drawn", f"column {text}", header, *rivals[:_MOST_CHOICES], is_open=True)
        elif "undrawn" in self.places and header_key(header) in ("exposure", "exposition"):
            text = "may include the undrawn amount, which would then count twice."
            cure = 'If it does, put undrawn = "" there too.'
            self._doubt("drawn", f'column "{header}" {text} {cure}', header, is_open=True)

    def _may_be_balance(self, header: str) -> bool:
        is_other = proposal(header, "drawn").get("granted") or speaks_of(header, "aside", "late")
        return not (is_other or self.shapes.are_small(self.headers.index(header)))

    def pass_over_own_grades(self, scale: RatingScale) -> None:
        """Beside PDs, grades that are mostly off the default scale are on one of the bank's own."""
        has_pd = "pd" in self.places or "pd" in self.layout.stated
        is_stated = self.layout.file.rating_scale or "rating" in self.layout.values
        if not has_pd or is_stated or "rating" not in self.places:
            return
        cells = self.shapes.first_cells(self.places["rating"])
        if (~is_grade(cells, scale)).sum() > len(cells) / 2:
            self.ruled_out.add(place := self.places.pop("rating"))
            self.warnings.append(
                f'The grades in column "{self.headers[place]}" are not on the scale {scale.name}. '
                "They are carried, and the PDs are used. To use the grades too, name their "
                "rating_scale under [file] in the layout."
            )

    def require(self) -> None:
        for names in self.needs:
            if set(names) & {*self.places, *self.layout.stated, *self.in_doubt}:
                continue
            names = GRADES if GRADES[0] in names else names  # The rest are no cure for a loan.
            text = f"there is no column {' or '.join(names)}."
            listed = [] if self.headers_listed else [f"It has: {quoted(self.headers)}."]
            if listed and {"instrumentidentifier", "instrmntid"} & {*map(header_key, self.headers)}:
                listed.append(
                    "If it is one of AnaCredit's datasets, give all with --layout anacredit."
                )
            self.headers_listed = True
            text = " ".join([text, *self.why_not.get(names[0], ()), *listed])
            wanted = (name for name in names if self.layout.columns.get(name) != "")
            if name := next(filter(self._proposed, wanted), None):
                headers = self._proposed(name)
                assumes = proposal(headers[0], name).get("assumes")
                likeliest = f' The likeliest is "{headers[0]}". {assumes}' if assumes else ""
                likeness = self._likeness(self.headers.index(headers[0]), name)
                if likeness == 4:
                    likeliest = f' No header says which it is, so "{headers[0]}" is a mere guess.'
                is_open = likeness > (1 if len(headers) > 1 else 3)
                self._doubt(
                    self._graded_by(name, headers[0]), text + likeliest, *headers, is_open=is_open
                )
            elif names == GRADES:
                note = "no borrower is rated; or give one pd for all"
                unrated = setting("constants", "external_rating", "NR", note=note)
                self.doubts.append(Doubt(text, (unrated,)))
            else:
                raise DataRefused(f"{self.spec.name}: {text} None holds such values. Add it.")

    def _graded_by(self, name: str, header: str) -> str:
        cells = self.shapes.first_cells(self.headers.index(header))
        is_agency = name == "rating" and cells.is_in(list(AGENCY_STEPS)).all()
        return "external_rating" if is_agency and (cells.str.len_chars() > 1).any() else name

    def _fits(self, place: int, name: str) -> bool:
        if name == "country":  # It counts only for states, banks and public bodies.
            cells = self.shapes.first_cells(place).unique()
            return "counterparty_type" in self.places and all(map(country_code, cells))
        return self.shapes.speak_for(place, name, self.spec.columns[name].kind)

    def _likeness(self, place: int, name: str) -> int:
        """From 0, the nearest, to 4, for a header that says nothing of the column."""
        header = self.headers[place]
        offered = proposal(header, name)
        if name == "drawn" and speaks_of(header, "identifier", "dated"):
            return 4
        if offered.get("granted"):
            return 3
        guess = self.spec.guess(header)
        if guess and guess.name == name:
            return 0
        return 1 if any(self.spec.resembled(header, [name])) else 2 if offered else 4

    def _proposed(self, name: str) -> list[str]:
        """The headers that may be this column, the likeliest first."""
        likeness = {place: self._likeness(place, name) for place in self._spare()}
        if name in GRADES or not any(name in names for names in self.needs):
            likeness = {place: far for place, far in likeness.items() if far < 4}

        def order(place: int) -> tuple[bool, int, bool, int]:
            is_amount = mentions(self.headers[place], VOCABULARY["words"]["of_amounts"])
            is_small = name == "drawn" and self.shapes.are_small(place)  # An age, or a rate.
            return likeness[place] > 2 and not is_amount, likeness[place], is_small, place

        fitting = sorted((place for place in likeness if self._fits(place, name)), key=order)
        return [self.headers[place] for place in fitting[:_MOST_CHOICES]]

    def hints(self) -> dict[str, str]:
        known = {*self.places, *self.layout.columns, *self.layout.stated, *self.spec.table.own}
        absent = [name for name in self.spec.columns if name not in known]
        found: dict[str, str] = {}
        for place in self._spare():
            for name in self.spec.resembled(self.headers[place], absent):
                if self._fits(place, name):
                    found.setdefault(self.headers[place], name)
        return found

    def dated(self) -> list[int]:
        if AS_OF not in self.spec.columns or AS_OF in self.layout.columns:
            return []
        return [
            place
            for place in self._spare()
            if self.shapes.are_periods(place)
            and not speaks_of(self.headers[place], "loan_date", "default", "write_off")
        ]
