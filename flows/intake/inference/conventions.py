"""Decide how each column is written, once, on the evidence of all its rows; or refuse to guess."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sme_impact.flows.config.layouts import setting, unsettled
from sme_impact.flows.intake.headers import TableSpec, currency_in, units_in
from sme_impact.flows.intake.inference.survey import Evidence
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF, UNITS
from sme_impact.schemas.inputs.reading import ISO, Field
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date

_EITHER_DECIMAL = setting("file", "decimal", ".", ",")
_EITHER_ORDER = setting("file", "date_format", DAY_FIRST, MONTH_FIRST)
# Sizes that no header states, but a title may. "76 000 €" is only an amount.
_OTHER_SIZES = re.compile(
    r"(?i)(?:\bx|×) ?1[ ,.']?000\b|(?:^|\(|\b[ie]n )000\b|\b(?:billions?|milliards?|bn|mds?)\b"
)
# Fewer values than this say little about a column's unit.
ENOUGH = 20


def _rate_for(currency: str | None) -> str:
    return f"    [rates]\n    {currency} = 0.0  # euros for one {currency}"


class Conventions:
    def __init__(
        self, spec: TableSpec, evidence: dict[str, Evidence], titles: Sequence[str] = ()
    ) -> None:
        self.spec, self.evidence, self.titles = spec, evidence, titles
        self.layout = spec.layout

    def _refuse(self, doubt: str, *settings: str) -> DataRefused:
        return unsettled(self.spec.name, doubt, *settings)

    def fields(self, places: dict[str, int], headers: Sequence[str]) -> dict[str, Field]:
        fields = {
            name: Field(None, constant=value, unit=self.layout.units.get(name))
            for name, value in self.layout.constants.items()
        }
        doubts = []  # All at once, so that one edit of the layout settles the file.
        for name, place in places.items():
            try:
                fields[name] = self.field(name, place, headers)
            except DataRefused as doubt:
                doubts.append(str(doubt))
        if doubts:
            raise DataRefused("\n".join(doubts))
        if "currency" not in fields and (currency := self._currency(fields)):
            fields["currency"] = Field(None, constant=currency)
        return fields

    def field(self, name: str, place: int, headers: Sequence[str]) -> Field:
        field = Field(str(place), headers[place])
        if name not in self.evidence or name == "group_id":
            return field
        counts = self.evidence[name].counts
        field = replace(field, unit=self._unit(name, field.header or ""))
        if name == AS_OF or field.unit == "date":
            return replace(field, date_format=self._date_format(name, field))
        signs = bool(counts["%"] or counts["marked"])
        currency = currency_in(field.header or "")
        if currency not in (None, "EUR", *self.layout.rates):
            doubt = f'column "{field.header}" is in {currency}, and there is no rate for it.'
            raise self._refuse(doubt, _rate_for(currency))
        return replace(field, decimal=self._decimal(name, field), signs=signs, currency=currency)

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
        if kind in ("rate", "years") and field.unit != "days" and len(marks) == 1:
            return marks.pop()  # These never run into thousands.
        others = {mark for mark in ".," for each in self.evidence.values() if each.counts[mark]}
        # The other columns decide, unless they would make it euros with three decimals.
        in_euros = kind == "amount" and field.unit not in ("thousands", "millions")
        if len(others) == 1 and not (in_euros and others & marks):
            return others.pop()
        raise self._refuse(f"{doubt}, and no other cell shows the decimal mark.", _EITHER_DECIMAL)

    def _date_format(self, name: str, field: Field) -> str:
        if self.layout.file.date_format:
            return self.layout.file.date_format
        seen = self.evidence[name]
        orders = [order for order in (DAY_FIRST, MONTH_FIRST) if seen.counts[order]] or [
            order
            for order in (DAY_FIRST, MONTH_FIRST)
            if any(each.counts[order] for each in self.evidence.values())
        ]
        if len(orders) != 1 and seen.counts["either order"]:
            raise self._refuse(
                f'in column "{field.header}", {seen.example("either order")} may have the day or '
                "the month first.",
                _EITHER_ORDER,
            )
        harmless = DAY_FIRST if seen.counts["same in either order"] else ISO
        return max(orders, key=seen.counts.__getitem__, default=harmless)

    def _unit(self, name: str, header: str) -> str | None:
        if name in self.layout.units:
            return self.layout.units[name]
        kind, seen = self.spec.columns[name].kind, self.evidence[name]
        if kind not in UNITS:
            return None
        unit = self.spec.stated_unit(name, header)
        if kind == "years" and seen.counts["date"] > seen.counts["positive"]:
            return "date"
        if kind == "rate":
            doubt, choices = self._percent_doubt(name, unit), ["percent", "fraction"]
        elif kind == "years":
            doubt = None if unit else self._maturity_doubt(seen)
            likeliest = (
                "date" if seen.counts["serial"] else "days" if seen.counts["days"] else "months"
            )
            choices = [*dict.fromkeys([likeliest, *UNITS["years"]])]
        else:
            doubt = None if unit else self._title_doubt()
            choices = ["thousands", "millions", "units"]
        if doubt:
            raise self._refuse(f'column "{header}" {doubt}.', setting("units", name, *choices))
        return unit

    def _percent_doubt(self, name: str, unit: str | None) -> str | None:
        seen = self.evidence[name]
        counts = seen.counts
        if unit == "percent":
            if counts["positive"] and not counts["above one"]:
                return (
                    f"is headed as percent, but none is above 1: it has {seen.example('positive')}"
                )
            return None
        if counts["%"] and counts["positive"]:
            return f"has both {seen.example('%')} and {seen.example('positive')}, with no sign"
        high_pds = name == "pd" and seen.share("rather high") > 0.5
        # A lone stray value is a bad row. More, and the others may be percentages below 1.
        several = counts["above one"] > 1 and seen.share("above one") > (
            0.02 if name == "pd" else 0.2
        )
        if counts["above one"] and (several or high_pds or seen.share("above one") >= 0.5):
            return f"looks like percentages: it has {seen.example('above one')}"
        if high_pds and seen.share("high") > 0.5 and counts["positive"] >= ENOUGH:
            return f"looks like percentages: most are above 0.3, such as {seen.example('high')}"
        return None

    def _maturity_doubt(self, seen: Evidence) -> str | None:
        # One long loan among short ones gets a warning.
        is_lone = seen.counts["long"] == 1 and not seen.counts["days"] and seen.share("short") > 0.5
        if seen.share("long") > 0.1 and not is_lone:
            return f"does not look like years: it has {seen.example('long')}"
        if seen.share("half-years") > 0.7 and (
            seen.counts["over two years"] or seen.counts["half-years"] >= 5
        ):
            return f"looks like months: it has multiples of 6, such as {seen.example('half-years')}"
        return None

    def _title_doubt(self) -> str | None:
        for title in self.titles:
            if {"thousands", "millions", "cents"} & set(units_in(title)) or _OTHER_SIZES.search(
                title
            ):
                return f'may not be in plain euros: the file says "{title[:80]}"'
        return None

    def _currency(self, fields: dict[str, Field]) -> str | None:
        """The currency of a file that has no such column, from its amounts' headers and signs."""
        amounts = [
            name for name in self.evidence if self.spec.columns[name].kind in ("amount", "number")
        ]
        where = {
            code: f'the file says "{text[:80]}", so it'
            for text in self.titles
            if (code := currency_in(text))
        }
        for name in amounts:
            header, seen = fields[name].header or "", self.evidence[name]
            if code := currency_in(header):
                where[code] = f'column "{header}"'
            for trait in seen.counts:
                if trait.startswith("in "):
                    where.setdefault(trait[3:], f'column "{header}", with {seen.example(trait)},')
        foreign = sorted(set(where) - {"EUR"})
        if not foreign:
            return None
        code, main = foreign[0], self.evidence[amounts[0]]
        throughout = currency_in(fields[amounts[0]].header or "") == code or (
            main.counts[f"in {code}"] >= main.counts["positive"]
        )
        throughout |= any(currency_in(text) == code for text in self.titles)
        if len(where) == 1 and throughout and code in self.layout.rates:
            return code
        settings = [setting("constants", "currency", code)]
        if code not in self.layout.rates:
            settings.append(_rate_for(code))
        lack = "not all amounts say so" if code in self.layout.rates else "there is no rate for it"
        raise self._refuse(f"{where[code]} is in {code}, and {lack}.", *settings)

    def own_date(self, fields: dict[str, Field]) -> date | None:
        """The reference date that the file or its layout states."""
        if (field := fields.get(AS_OF)) is None:
            return None
        texts = sorted(self.evidence[AS_OF].dates) if field.place else [str(field.constant)]
        dates = {parse_date(text, field.date_format): text for text in texts}
        ignore = setting("columns", AS_OF, "") + "  # to pass over this column"
        if None in dates:
            doubt = f'the reference date "{dates[None][:40]}" cannot be read.'
            raise self._refuse(doubt, _EITHER_ORDER, ignore)
        if len(dates) > 1:
            raise self._refuse(
                f'column "{field.header}" has several reference dates, such as '
                f"{' and '.join(list(dates.values())[:2])}, so a loan may be there more than once. "
                "Keep the rows of one date.",
                ignore,
            )
        return next(iter(dates), None)
