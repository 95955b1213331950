"""How large a file's amounts are, and in what currency: read from what it says, or a doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sme_impact import data
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import MONEY, unit_size
from sme_impact.schemas.inputs.reading import Field
from sme_impact.transforms.intake.doubts import Doubt, Setting, Unresolved, rate_setting, setting
from sme_impact.transforms.intake.headers import TableSpec, quoted
from sme_impact.transforms.intake.inference.evidence import ENOUGH, Evidence
from sme_impact.transforms.intake.inference.unread import Unread
from sme_impact.transforms.intake.units import ISO_CODES, currencies_in, currency_in, sizes_in
from sme_impact.transforms.validation.cells import currency_code

# These are seldom a hundredth of the loan, as they would seem to be if they were in thousands.
_NEAR_DRAWN = ("property_value", "collateral_value", "guaranteed_amount")


class Money:
    """`said` has each text around the table, and where it stands. The main amount comes first."""

    def __init__(
        self,
        spec: TableSpec,
        fields: dict[str, Field],
        evidence: dict[str, Evidence],
        titles: Sequence[str],
        unread: Sequence[Unread],
    ) -> None:
        self.spec, self.layout, self.evidence, self.unread = spec, spec.layout, evidence, unread
        amounts = (name for name in evidence if spec.columns[name].kind in MONEY)
        self.amounts = sorted(amounts, key=lambda name: name not in spec.table.required)
        self.fields = fields | {
            name: replace(fields[name], currency=currency_in(fields[name].header or ""))
            for name in self.amounts
        }
        self.said = {title: f'the file says "{title[:80]}"' for title in titles}
        self.assumes_euros = False

    def resolved(self) -> dict[str, Field]:
        """The fields, with the currency of a file that has no such column."""
        if not self.amounts:
            return self.fields
        self.said |= dict(each for column in self.unread for each in self._units_of(column))
        doubts = [doubt for name in self.amounts if (doubt := self._size_doubt(name))]
        if doubts := [*doubts, *self._rate_doubts(), *self._currency_doubts()]:
            raise Unresolved(self.spec.name, doubts)
        return self.fields

    @property
    def warnings(self) -> Iterator[str]:
        """Nothing else speaks of a unit, and some books are of tiny loans."""
        is_plain = "drawn" in self.amounts and not self.fields["drawn"].unit
        if (
            is_plain
            and self.evidence["drawn"].counts["positive"] >= ENOUGH
            and self._typical("drawn") < 500
        ):
            yield "Most loans are under €1,000. If they are in thousands, say so under [units]."

    def _units_of(self, column: Unread) -> Iterator[tuple[str, str]]:
        """A column of units counts as a title would."""
        sizes = column.sizes()
        if len(set(sizes.values())) > 1:
            raise DataRefused(
                f'{self.spec.name}: column "{column.header}" puts its rows in different units: '
                f"{quoted(column.cells)}. Give all amounts in one unit, or each unit a file of its "
                f"own. {column.way_out} in the layout."
            )
        for cell in sizes:
            yield f"({cell})", f'column "{column.header}" says "{cell}"'

    def _size_doubt(self, name: str) -> Doubt | None:
        field = self.fields[name]
        sizes = sizes_in(field.header or "")
        if name in self.layout.units or sizes[:1] == [field.unit]:
            return None
        found = [("its header speaks of a size", sizes)]
        # "EUR" in a header may say only the currency, under a title that says "in thousands".
        found += [(where, sizes_in(text)) for text, where in self.said.items()]
        if self.evidence[name].counts["positive"] and name not in self.spec.table.own:
            found.append(self._implausible(name))
        for why, units in found:
            if units:
                text = f'column "{field.header}" may not be in plain euros: {why}.'
                choices = dict.fromkeys([*units, "thousands", "millions", "units"])
                written = (int(unit) if unit.isdigit() else unit for unit in choices)
                return Doubt(text, (setting("units", name, *written),))
        return None

    def _implausible(self, name: str) -> tuple[str, list[str]]:
        """Why a column's figures cannot be plain euros, and the units that would suit them."""
        field, main, seen = self.fields[name], self.fields[self.amounts[0]], self.evidence[name]
        typical, of_main = self._typical(name), self._typical(self.amounts[0])
        times, per = unit_size("amount", main.unit or "units") or (1, 1)
        loan = of_main * times / per if field.currency in (None, main.currency or "EUR") else 0
        is_many = seen.counts["positive"] >= ENOUGH
        if name.endswith("turnover"):
            # Few small firms owe three years' sales, and hardly any owe twenty years'.
            is_loans = is_many and "pool_class" not in self.fields
            if typical < max(
                1000, min(loan / 3, 100_000), min(loan / 20, 10**6) if is_loans else 0
            ):
                why = f"most are too small for a firm's sales, near {typical:,.0f}"
                return why, ["millions" if typical < 200 else "thousands"]
        elif main.unit not in (None, "units") and not field.unit:
            why = f'"{main.header}" is in {main.unit}, and this one gives no unit'
            return why, ["units" if typical > 30 * of_main and times > 1 else main.unit, main.unit]
        elif name in _NEAR_DRAWN and is_many and typical < loan / 100:
            return f"most are near {typical:,.0f}, beside loans of {loan:,.0f}", ["thousands"]
        elif name == "drawn":
            units = ["millions" if typical < 10 else "thousands"]
            if seen.counts["sub-cent"] - self._grouped(name) > max(2, seen.counts["positive"] / 2):
                return f"it has fractions of a cent, such as {seen.example('sub-cent')}", units
            sized = (self.fields[other] for other in self.amounts)
            for other in (each for each in sized if each.unit not in (None, "units", "cents")):
                if typical < 1000 and is_many:
                    return (
                        f'most are near {typical:,.0f}, and "{other.header}" is in {other.unit}',
                        units,
                    )
        return "", []

    def _typical(self, name: str) -> float:
        """The geometric mean of a column's figures, as they are written."""
        counts = self.evidence[name].counts
        tenths = counts["magnitude"] + 30 * self._grouped(name)
        return float(10 ** (tenths / max(counts["positive"], 1) / 10))

    def _grouped(self, name: str) -> int:
        """How many cells like 1,234 were measured as 1.234, before the decimal mark was known."""
        counts = self.evidence[name].counts
        return counts["?,"] if self.fields[name].decimal == "." else counts["?"] - counts["?,"]

    def _rate_doubts(self) -> Iterator[Doubt]:
        rates, stated = self.layout.rates, self.fields.get("currency", Field(None)).constant
        if (
            stated
            and not self.spec.table.in_euros
            and (code := currency_code(str(stated))) in ISO_CODES - {"EUR", *rates}
        ):
            yield Doubt(
                f"it is in {code}, and there is no rate for it.",
                (rate_setting(str(code), self.layout),),
            )
        for field in (self.fields[name] for name in self.amounts):
            if field.currency and field.currency not in ("EUR", *rates):
                text = (
                    f'column "{field.header}" is in {field.currency}, and there is no rate for it.'
                )
                yield Doubt(text, (rate_setting(field.currency, self.layout),))
        for code, rate in rates.items():
            rough = data.load("currencies").get(code, 1)
            if 1 / 3 < rate * rough < 3 and not 1 / 3 < rate / rough < 3 and not 1 / 3 < rough < 3:
                text = (
                    f"the rate of {code}, {rate:g}, is upside down: one is about {rough:g} euros."
                )
                table = rate_setting(code, self.layout).table
                yield Doubt(text, (setting(table, code, 1 / rate, note=f"1 / {rate:g}"),))

    def _currency_doubts(self) -> Iterator[Doubt]:
        if self.spec.table.in_euros and not self.fields[self.amounts[0]].currency:
            for where, readings, _ in self._currencies_said():
                if readings != ["EUR"]:
                    raise DataRefused(
                        f"{self.spec.name}: {where} is in {readings[0]}. Give amounts in euros, or "
                        f'end their headers with "({readings[0]})" and give a layout its rate.'
                    )
        if "currency" in self.fields or self.spec.table.in_euros:
            return
        is_given = "currency" in self.layout.columns or self.fields[self.amounts[0]].currency
        for column in () if is_given else self.unread:
            codes = column.currencies()
            if foreign := sorted(set(codes.values()) - {"EUR"}):
                lines = [setting("columns", "currency", column.header)]
                named = (cell for cell in codes if currency_code(cell) != codes[cell])
                lines += [setting("values.currency", cell, codes[cell]) for cell in named]
                text = f"holds currencies, such as {quoted(foreign, 3)}, so not all is in euros."
                yield column.doubt(text, *lines, *self._missing_rates(foreign))
                return
        said = [*self._currencies_said()]
        foreign_said = [(where, codes) for where, codes, _ in said if codes != ["EUR"]]
        self.assumes_euros = not (said or self.layout.file.format)
        for where, readings in foreign_said[:1]:
            code = next((each for each in readings if each in self.layout.rates), readings[0])
            is_alone = all(code in others for _, others, _ in said)
            if code in self.layout.rates and is_alone and any(sure for _, _, sure in said):
                self.fields["currency"] = Field(None, constant=code)
                return
            rates = self._missing_rates([code])
            lack = "there is no rate for it" if rates else "not all amounts clearly say so"
            line = setting("constants", "currency", *dict.fromkeys([code, *readings, "EUR"]))
            yield Doubt(f"{where} is in {code}, and {lack}.", (line, *rates))

    def _missing_rates(self, codes: Sequence[str]) -> list[Setting]:
        return [rate_setting(code, self.layout) for code in codes if code not in self.layout.rates]

    def _currencies_said(self) -> Iterator[tuple[str, list[str], bool]]:
        """Each place that speaks of one: its words, its readings, and whether it holds for all."""
        for name in self.amounts:
            field, seen, is_main = self.fields[name], self.evidence[name], name == self.amounts[0]
            where = f'column "{field.header}"'
            if codes := currencies_in(field.header or ""):
                yield where, codes, is_main and bool(field.currency)
            for trait in (trait for trait in seen.counts if trait.startswith("in ")):
                is_on_all = is_main and seen.counts[trait] >= seen.counts["positive"]
                yield f"{where}, with {seen.example(trait)},", [trait[3:]], is_on_all
        for text, where in self.said.items():
            if codes := currencies_in(text):
                yield f"{where}, so it", codes, bool(currency_in(text))
