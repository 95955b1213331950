"""Decide how each column is written, once, on the evidence of all its rows; or refuse to guess."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import AS_OF, MONEY, UNITS
from sme_impact.schemas.inputs.reading import ISO, Field
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.transforms.intake.doubts import (
    Setting,
    Unresolved,
    setting,
    unresolved,
)
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.evidence import ENOUGH, SPAN, Evidence
from sme_impact.transforms.intake.inference.identifiers import POOLING, placeholders
from sme_impact.transforms.intake.units import units_in
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date, parse_period
from sme_impact.transforms.validation.numbers import typed
from sme_impact.transforms.validation.words import code_key

EITHER_ORDER = setting("file", "date_format", DAY_FIRST, MONTH_FIRST, is_open=True)
_EITHER_DECIMAL = setting("file", "decimal", ".", ",", is_open=True)


class Conventions:
    """`formats` has, by place, the text of cell formats that was not understood."""

    def __init__(
        self, spec: TableSpec, evidence: dict[str, Evidence], formats: Mapping[int, str]
    ) -> None:
        self.spec, self.layout, self.evidence, self.formats = spec, spec.layout, evidence, formats

    def _refuse(self, doubt: str, *settings: Setting) -> Unresolved:
        return unresolved(self.spec.name, doubt, *settings)

    def fields(self, places: dict[str, int], headers: Sequence[str]) -> dict[str, Field]:
        fields = {
            name: Field(
                None, None, self.layout.constants.get(name, ""), self.layout.units.get(name)
            )
            for name in sorted(self.layout.stated)
        }
        doubts = []  # All at once, so that one edit of the layout resolves them.
        for name, place in places.items():
            try:
                fields[name] = self.field(name, place, headers)
            except Unresolved as refusal:
                doubts += refusal.doubts
        if doubts:
            raise Unresolved(self.spec.name, doubts)
        return fields

    def field(self, name: str, place: int, headers: Sequence[str]) -> Field:
        field, kind = Field(str(place), headers[place]), self.spec.columns[name].kind
        if name not in self.evidence:
            return field
        seen = self.evidence[name]
        if name in POOLING:
            none = placeholders(seen.cells, self.layout.values.get(name, ()))
            return replace(field, swaps=dict.fromkeys(none))
        if kind == "boolean":
            is_yes_no = {"s", "n"} <= set(map(code_key, seen.cells))
            yes = (cell for cell in seen.cells if is_yes_no and code_key(cell) == "s")
            return replace(field, swaps=dict.fromkeys(yes, "true"))
        field = replace(field, unit=self._unit(name, headers[place], self.formats.get(place)))
        if name == AS_OF or kind == "date" or field.unit == "date":
            self._require_zone(name, field)
            return replace(field, date_format=self._date_format(name, field))
        self._require_sign(name, field)
        signs = bool(seen.counts["%"] or seen.counts["marked"])
        decimal, swaps = self._decimal(name, field), _spans(seen, field.unit or "years")
        return replace(field, decimal=decimal, signs=signs, swaps=swaps)

    def _require_sign(self, name: str, field: Field) -> None:
        seen = self.evidence[name]
        is_negative = seen.counts["negative"] > max(1, seen.counts["positive"])
        if is_negative and name not in self.layout.signs:
            doubt = f"is mostly negative: it has {seen.example('negative')}"
            cure = setting("signs", name, -1, note="to flip its sign")
            raise self._refuse(f'column "{field.header}" {doubt}.', cure)

    def _require_zone(self, name: str, field: Field) -> None:
        seen = self.evidence[name]
        if self.layout.file.time_zone or seen.share("late", of="date") <= 0.5:
            return
        day = parse_date(seen.examples["late"][1], DAY_FIRST)
        if name != AS_OF or not day or (day + timedelta(days=1)).day != 1:  # Else a month's end.
            raise self._refuse(
                f'in column "{field.header}", {seen.example("late")} may be the next day\'s '
                "midnight, saved in UTC.",
                setting("file", "time_zone", "Europe/Paris", "UTC"),
            )

    def _decimal(self, name: str, field: Field) -> str:
        if self.layout.file.decimal:
            return self.layout.file.decimal
        seen = self.evidence[name]
        counts = seen.counts
        major, minor = sorted(".,", key=lambda mark: -counts[mark])
        if not counts["?"]:
            return major  # No cell can be misread: those with the other mark are rejected.
        doubt = f'in column "{field.header}", {seen.example("?")} can be read in two ways'
        if counts[minor] > 0.01 * counts[major]:
            mixed = f"and the column has both {seen.example('.')} and {seen.example(',')}"
            raise self._refuse(f"{doubt}, {mixed}.", _EITHER_DECIMAL)
        if counts[major]:
            return major
        if counts["$1,234"] == counts["?"]:
            return "."  # Those who put $ or £ in front do not write decimal commas.

        marks = {mark for mark, n in ((",", counts["?,"]), (".", counts["?"] - counts["?,"])) if n}
        kind = self.spec.columns[name].kind
        is_small = kind in ("rate", "weight", "years") or name == "interest_rate"
        if is_small and field.unit != "days" and len(marks) == 1:
            return marks.pop()  # These never run into thousands.
        others = {mark for mark in ".," for each in self.evidence.values() if each.counts[mark]}
        # The other columns decide, unless they would give euros or a count three decimals.
        is_whole = kind in ("amount", "count") and field.unit in (None, "units", "cents")
        if len(others) == 1 and not (is_whole and others & marks):
            return others.pop()
        raise self._refuse(f"{doubt}, and no other cell shows the decimal mark.", _EITHER_DECIMAL)

    def _date_format(self, name: str, field: Field) -> str:
        if self.layout.file.date_format:
            return self.layout.file.date_format
        seen = self.evidence[name]
        both, everywhere = (DAY_FIRST, MONTH_FIRST), self.evidence.values()
        orders = [order for order in both if seen.counts[order]]
        orders = orders or [order for order in both if any(e.counts[order] for e in everywhere)]
        if len(orders) != 1 and seen.counts["either order"]:
            raise self._refuse(
                f'in column "{field.header}", {seen.example("either order")} may have the day or '
                "the month first.",
                EITHER_ORDER,
            )
        harmless = DAY_FIRST if seen.counts["same in either order"] else ISO
        return max(orders, key=seen.counts.__getitem__, default=harmless)

    def _unit(self, name: str, header: str, shown: str | None) -> str | None:
        if name in self.layout.units:
            return self.layout.units[name]
        kind, seen = self.spec.columns[name].kind, self.evidence[name]
        if kind not in UNITS:
            return None
        unit = self.spec.stated_unit(name, header)
        if kind == "years" and seen.counts["date"] > seen.counts["positive"]:
            return "date"
        doubt: str | None
        if shown:
            doubt = f'is shown with "{shown[:40]}", a format that we do not understand'
            if kind in MONEY:
                doubt += ". If that is a currency, give it under [constants] too"
            choices = [*dict.fromkeys([*filter(None, [unit]), *UNITS[kind]])]
        elif name == "margin" and not unit:
            self._require_fractions(header)
            return None
        elif name == "interest_rate" and not unit:
            return self._unit_of_interest(header)
        elif kind in ("rate", "weight") or name in ("margin", "interest_rate"):
            doubt, choices = self._percent_doubt(name, unit), ["percent", "fraction"]
        elif kind == "years":
            doubt = None if unit else self._maturity_doubt(seen)
            choices = [*dict.fromkeys([_likeliest_span(seen), *UNITS["years"]])]
        elif name in OPTIONAL and not unit and self._is_tiny(name) and not self._is_tiny("drawn"):
            doubt = f'column "{header}" does not look like euros: it has {seen.example("tiny")}.'
            note = "to carry it, unread; or give its unit under [units]"
            raise self._refuse(doubt, setting("columns", name, "", note=note))
        else:
            return unit
        if doubt:
            raise self._refuse(f'column "{header}" {doubt}.', setting("units", name, *choices))
        return unit

    def _is_tiny(self, name: str) -> bool:
        """Whether all of a column's amounts could be marks, counts or shares."""
        return name in self.evidence and self.evidence[name].share("tiny") == 1

    def _require_fractions(self, header: str) -> None:
        """Nothing bounds a margin, so one in another unit would pass every check."""
        seen = self.evidence["margin"]
        counts, column = seen.counts, f'column "{header}"'
        if counts["thousands"]:
            doubt = f"{column} is no share of the drawn amount: it has {seen.example('thousands')}."
            raise self._refuse(doubt, setting("columns", "margin", "", note="to carry it, unread"))
        if counts["high"] or (counts["%"] and counts["positive"]):
            units = ["percent", "basis_points"]
            if seen.share("above 25") > 0.5:
                units.reverse()
            example = seen.example("high" if counts["high"] else "positive")
            raise self._refuse(
                f"{column} does not look like fractions: it has {example}. If it is not a year's "
                'net income as a share of drawn, put margin = "" under [columns].',
                setting("units", "margin", *units, "fraction"),
            )

    def _unit_of_interest(self, header: str) -> str | None:
        """No book lends mostly at over 100%, so 4.5 is 4.5%. But 0.5 may be either."""
        seen = self.evidence["interest_rate"]
        if seen.share("high") <= 0.2:
            return None
        if seen.share("above one") > 0.5 >= seen.share("above 25"):
            return "percent"
        raise self._refuse(
            f'column "{header}" does not look like fractions: it has {seen.example("high")}.',
            setting("units", "interest_rate", "percent", "basis_points", "fraction"),
        )

    def _percent_doubt(self, name: str, unit: str | None) -> str | None:
        seen = self.evidence[name]
        counts = seen.counts
        if unit:
            if unit == "percent" and counts["positive"] and not counts["above one"]:
                example = seen.example("positive")
                return f"is headed as percent, but none is above 1: it has {example}"
            return None
        if counts["%"] and counts["positive"]:
            return f"has both {seen.example('%')} and {seen.example('positive')}, with no sign"
        is_pd = name in ("pd", "guarantor_pd", "provider_pd")
        high_pds = is_pd and seen.share("rather high") > 0.5
        # A lone stray value is a bad row. More, and the others may be percentages below 1.
        several = counts["above one"] > 1 and seen.share("above one") > (0.02 if is_pd else 0.2)
        if counts["above one"] and (several or high_pds or seen.share("above one") >= 0.5):
            return f"looks like percentages: it has {seen.example('above one')}"
        if high_pds and counts["rather high"] >= ENOUGH // 2:
            example = seen.example("high" if counts["high"] else "rather high")
            return f"looks like percentages: most are above 0.1, such as {example}"
        return None

    def _maturity_doubt(self, seen: Evidence) -> str | None:
        counts = seen.counts
        if counts["positive"] and (spans := _spans(seen, "years")):
            return f'has both "{min(spans).strip()}" and {seen.example("positive")}, with no unit'
        is_lone = counts["long"] == 1 and not counts["days"] and seen.share("short") > 0.5
        if seen.share("long") > 0.1 and not is_lone:
            return f"does not look like years: it has {seen.example('long')}"
        if seen.share("half-years") > 0.7 and (
            counts["over two years"] or counts["half-years"] > 4
        ):
            return f"looks like months: it has multiples of 6, such as {seen.example('half-years')}"
        if seen.share("very long") > 0.01 and seen.share("broken") < 0.5:
            return f"may be months: it has {seen.example('very long')}"
        # Months are counted whole, and mortgages do run for 25 or 30 years.
        if seen.share("broken") > 0.5 or seen.share("fives") > 0.7:
            return None
        if seen.share("quarters") > 0.7 and counts["several quarters"] > 1:
            return (
                f"may be months: it has multiples of 3, such as {seen.example('several quarters')}"
            )
        if seen.share("oddly long") > 0.3 and "property_value" not in self.evidence:
            return f"may be months: many are long for years, such as {seen.example('oddly long')}"
        return None

    def own_date(self, fields: dict[str, Field], texts: Collection[str]) -> date | None:
        """The reference date that the layout states, or the file in these spellings."""
        if (field := fields.get(AS_OF)) is None:
            return None
        zone = self.layout.file.time_zone
        texts = texts if field.place else [str(field.constant)]
        dates = {parse_period(text, field.date_format, zone): text for text in texts}
        if None in dates and field.place is None:
            raise UsageError(
                f"The layout of {self.spec.name} needs correcting, under [constants]: write as_of "
                "as YYYY-MM-DD."
            )
        if None in dates:
            raise self._refuse(
                f'the reference date "{dates[None][:40]}" cannot be read. Give its date_format '
                "under [file], or pass over the column.",
                setting("columns", AS_OF, ""),
            )
        return next(iter(dates), None)


def _likeliest_span(seen: Evidence) -> str:
    counts = seen.counts
    if counts["serial"] or seen.share("calendar year") > 0.9:
        return "date"
    if counts["days"]:
        return "days"
    return "months" if counts["long"] or seen.share("quarters") > 0.5 else "years"


def _spans(seen: Evidence, unit: str) -> dict[str, str | None]:
    """Cells such as "36 months", as figures in the column's unit."""
    swaps: dict[str, str | None] = {}
    for cell in seen.cells:
        [(figure, word)] = re.findall(SPAN, cell)
        if (own := next(iter(units_in(word)), "")) in UNITS["years"]:
            value = Decimal(figure.replace(",", ".")) * UNITS["years"][unit][1]
            swaps[cell] = typed(f"{value / UNITS['years'][own][1]:f}")
    return swaps
