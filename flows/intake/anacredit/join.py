"""AnaCredit as a register: one row for each instrument of the financial dataset at one date.

The other datasets are reported when they change, or once a quarter, so each gives its latest
record up to that date. All amounts are reported in euros, whatever the instrument's currency.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from sme_impact.flows.config.layouts import setting, unsettled
from sme_impact.flows.duck import Connection, literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.intake.anacredit.datasets import Dataset, find_datasets
from sme_impact.flows.intake.formats import raw
from sme_impact.flows.intake.formats.typed_files import open_parquet
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.parse import OpenFile
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE, SetAside
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date
from sme_impact.transforms.validation.numbers import TYPED

_LOAN = ("agent", "contract", "instrument")
_DEBTOR = ("reporter", "agent", "counterparty")
# What is looked up, by which keys. Attributes that one dataset reports go together.
_LOOKUPS = (
    (("maturity", "seniority", "product", "instrument_type", "denomination"), _LOAN),
    (("provisions",), _LOAN),
    (("pd",), _DEBTOR),
    (("debtor_default",), _DEBTOR),
    (("turnover", "parent", "counterparty_type", "institutional_sector"), _DEBTOR),
)
# Our columns, and the attribute that each comes from.
_SOURCES = {
    "exposure_id": "instrument",
    "bank_id": "agent",
    "borrower_id": "counterparty",
    "group_id": "parent",
    "product": "instrument_type",
    "counterparty_type": "institutional_sector",
    "as_of": "date",
    **{name: name for name in ("drawn", "undrawn", "pd", "turnover", "maturity", "provisions")},
    "seniority": "seniority",
}
_CARRIED = ("instrument_type", "denomination", "institutional_sector", "transferred_amount")
_NEEDED = {
    "counterparty": "debtors",
    "pd": "probabilities of default",
    "turnover": "turnover",
    "maturity": "maturity dates",
    "debtor_default": "default status of the counterparties",
}


def open_anacredit(
    paths: Sequence[Path], spec: TableSpec, scratch: Path, as_of: date | None, budget: Budget
) -> OpenFile:
    datasets = find_datasets(paths, spec, scratch, budget.max_rows)
    joined = raw.scratch_file(scratch, ".parquet")
    with spilling(scratch, budget) as duck:
        report = _Report(duck, datasets, spec, as_of)
        columns = report.join()
        duck.execute(f"COPY ({report.query(columns)}) TO {literal(joined)} (FORMAT parquet)")
        warnings, set_aside = list(report.warnings()), report.set_aside()
    table = open_parquet(joined, spec, budget.max_rows)
    table.parts = [raw.Ready(partial(_own_lines, part, len(columns))) for part in table.parts]
    theirs = {name: header for each in datasets for name, header in each.headers.items()}
    table.headers = [theirs.get(_SOURCES.get(name, ""), name) for name in columns]
    table.form = f"AnaCredit, {len(datasets)} datasets joined at {report.day or 'their one date'}"
    table.warnings, table.set_aside = warnings, set_aside
    places = {
        name: place
        for place, name in enumerate(columns)
        if name in spec.columns and spec.layout.columns.get(name) != ""
    }
    return OpenFile(spec, table, places)


def _own_lines(part: raw.RawPart, place: int) -> pl.DataFrame:
    """The joined table has each loan's line in its own file at `place`."""
    return part.read().drop(LINE).rename({str(place): LINE})


class _Report:
    """Only this module's own names reach its SQL: the files' text stays in the tables."""

    def __init__(
        self, duck: Connection, datasets: list[Dataset], spec: TableSpec, as_of: date | None
    ) -> None:
        self.duck, self.datasets, self.spec = duck, datasets, spec
        financial = self._having("drawn", "instrument")
        if not financial:
            raise DataRefused(
                f"{spec.name}: there is no financial dataset, with an instrument identifier and "
                "an outstanding nominal amount (OTSTNDNG_NMNL_AMNT). Add it."
            )
        self.has = {name for each in financial for name in each.attributes}
        self._read_dates()
        duck.execute(f"CREATE VIEW financial AS {self._rows(financial)}")
        self.day = self._choose_day(as_of)
        self.until = f"DATE '{self.day or date.max}'"
        duck.execute(
            f"CREATE TABLE loans AS FROM financial WHERE day IS NULL OR day = {self.until}"
        )

    def _having(self, *attributes: str) -> list[Dataset]:
        return [each for each in self.datasets if set(attributes) <= set(each.attributes)]

    def _all(self, query: str) -> list[tuple[Any, ...]]:
        return self.duck.sql(query).fetchall()

    def _refuse(self, query: str, fault: str) -> None:
        """`query` gives the origin, line and value of each row at fault."""
        for origin, line, value in self._all(f"{query} ORDER BY 1, 2 LIMIT 1"):
            raise DataRefused(f"{origin}, line {line}: {fault.format(value)}")

    def _scan(self, datasets: list[Dataset]) -> str:
        return scan([file for each in datasets for file in each.files], ", union_by_name = true")

    def _rows(self, datasets: list[Dataset]) -> str:
        if any("date" in each.attributes for each in datasets):
            return f"SELECT * FROM {self._scan(datasets)} LEFT JOIN days USING (date)"
        return f"SELECT *, NULL::DATE AS day FROM {self._scan(datasets)}"

    def _read_dates(self) -> None:
        self.duck.execute("CREATE TABLE days (date VARCHAR, day DATE)")
        if not (dated := self._having("date")):
            return
        for each in dated:
            self._refuse(
                f"SELECT origin, line, '' FROM {self._scan([each])} WHERE date IS NULL",
                "the reference date is empty. Fill it in.",
            )
        texts = [text for (text,) in self._all(f"SELECT DISTINCT date FROM {self._scan(dated)}")]
        stated = self.spec.layout.file.date_format
        readings = {
            tuple(parse_date(text, order) for text in texts)
            for order in ([stated] if stated else [DAY_FIRST, MONTH_FIRST])
        }
        sound = [days for days in readings if None not in days]
        if len(sound) != 1:
            odd = min(texts, key=lambda text: (parse_date(text, DAY_FIRST) is not None, text))
            raise unsettled(
                self.spec.name,
                f'the reference date "{odd[:40]}" cannot be read, or can in two ways.',
                setting("file", "date_format", DAY_FIRST, MONTH_FIRST),
            )
        for text, day in zip(texts, sound[0], strict=True):
            self.duck.execute(f"INSERT INTO days VALUES ({literal(text)}, DATE '{day}')")

    def _choose_day(self, as_of: date | None) -> date | None:
        days = sorted(day for (day,) in self._all("SELECT DISTINCT day FROM financial") if day)
        if days and (as_of not in days if as_of else len(days) > 1):
            raise DataRefused(
                f"{self.spec.name}: the financial dataset has the reference dates "
                f"{', '.join(map(str, days[-12:]))}. Choose one of them with --as-of."
            )
        return as_of or next(iter(days), None)

    def _latest(
        self, name: str, datasets: list[Dataset], keys: Sequence[str], where: str = "true"
    ) -> list[str]:
        """Make a table of the latest records by those of `keys` that both sides have."""
        keys = [
            key
            for key in keys
            if key in self.has and all(key in each.attributes for each in datasets)
        ]
        self.duck.execute(f"""
            CREATE OR REPLACE TABLE {name} AS FROM ({self._rows(datasets)})
            WHERE (day IS NULL OR day <= {self.until}) AND {where}
            QUALIFY rank() OVER (PARTITION BY {", ".join(keys)} ORDER BY day DESC) = 1
        """)
        return keys

    def _add(self, table: str, keys: Sequence[str], attributes: Sequence[str]) -> None:
        added = ", ".join(f"found.{name}" for name in attributes)
        same = " AND ".join(f"loans.{key} = found.{key}" for key in keys)
        self.duck.execute(f"""
            CREATE OR REPLACE TABLE loans AS
            SELECT loans.*, {added} FROM loans LEFT JOIN ({table}) AS found ON {same}
        """)
        self.has |= set(attributes)

    def _find_debtors(self) -> None:
        """A loan with several debtors goes, whole, to the one that is liable for most."""
        if "counterparty" in self.has:  # An extract that was joined already.
            links = self._having("drawn", "instrument")
        elif not (links := self._having("instrument", "counterparty", "role")):
            return
        is_debtor = "role = 'debtor'" if "role" in links[0].attributes else "true"
        if is_debtor != "true":
            self._refuse(
                f"SELECT origin, line, role FROM {self._scan(links)} "
                "WHERE coalesce(role, '') NOT IN ('debtor', 'creditor', 'other')",
                'the role "{}" is not one of Creditor, Debtor, Servicer and Originator.',
            )
            self._find_creditors(links)
        keys = self._latest("links", links, _LOAN, is_debtor)
        liability, joint = "0", ""
        if liabilities := self._having("instrument", "counterparty", "liability"):
            shared = self._latest("joint", liabilities, _LOAN)
            using = ", ".join([*(key for key in shared if key in keys), "counterparty"])
            liability, joint = "coalesce(joint.liability, 0)", f"LEFT JOIN joint USING ({using})"
        chosen = f"""
            SELECT {", ".join(f"links.{key}" for key in keys)},
                first(counterparty ORDER BY {liability} DESC, counterparty) AS debtor,
                count(DISTINCT counterparty) AS debtors
            FROM links {joint} GROUP BY ALL
        """
        self._add(chosen, keys, ["debtor", "debtors"])
        if "counterparty" in self.has:
            self.duck.execute(f"""
                CREATE OR REPLACE TABLE loans AS FROM loans QUALIFY rank() OVER (
                    PARTITION BY {", ".join(keys)}
                    ORDER BY ({is_debtor} AND counterparty = debtor) DESC, counterparty
                ) = 1
            """)
            self.duck.execute("ALTER TABLE loans DROP counterparty")
        self.duck.execute("ALTER TABLE loans RENAME debtor TO counterparty")
        self.has.add("counterparty")

    def _find_creditors(self, links: list[Dataset]) -> None:
        """A bank also reports loans that it only services, such as others' syndicate shares."""
        keys = self._latest("creditors", links, _LOAN, "role = 'creditor'")
        if "agent" in keys:
            by = ", ".join(keys)
            own = f"SELECT {by}, bool_or(counterparty = agent) AS own FROM creditors GROUP BY {by}"
            self._add(own, keys, ["own"])

    def _look_up(self, attribute: str, keys: Sequence[str], fellows: Sequence[str]) -> None:
        datasets = self._having(attribute, keys[-1])
        if attribute in self.has or keys[-1] not in self.has or not datasets:
            return
        names = [
            name
            for name in fellows
            if name not in self.has and self._having(name, keys[-1]) == datasets
        ]
        keys = self._latest("records", datasets, keys)
        by, values = ", ".join(keys), ", ".join(names)
        self._refuse(
            f"SELECT max(origin), max(line), {keys[-1]} FROM records SEMI JOIN loans USING ({by}) "
            f"GROUP BY {by} HAVING count(DISTINCT row({values})) > 1",
            '"{}" has two different records at one date in this dataset. Keep one.',
        )
        self._add(f"SELECT DISTINCT {by}, {values} FROM records", keys, names)

    def join(self) -> dict[str, str]:
        """Bring each attribute to the loans. Returns the SQL of each of the register's columns."""
        self._find_debtors()
        for attributes, keys in _LOOKUPS:
            for attribute in attributes:
                self._look_up(attribute, keys, attributes)
        columns = {
            name: name if name in ("product", "counterparty_type") else source
            for name, source in _SOURCES.items()
            if source in self.has
        }
        if "contract" in self.has:  # An instrument's identifier is unique only in its contract.
            columns["exposure_id"] = "contract || '/' || instrument"
        if {"parent", "counterparty"} <= self.has:  # A parent that borrows is in its own group.
            is_parent = "counterparty IN (SELECT parent FROM loans)"
            columns["group_id"] = f"coalesce(parent, CASE WHEN {is_parent} THEN counterparty END)"
        if "date" in self.has:
            columns["as_of"] = "day::VARCHAR"
        if statuses := [
            name for name in ("instrument_default", "debtor_default") if name in self.has
        ]:
            known = [f"nullif({name}, 'false')" for name in statuses]
            columns["defaulted"] = f"coalesce({', '.join([*known, *statuses])})"
        if "external_rating" not in self.spec.layout.constants:
            columns["external_rating"] = "'NR'"  # Only banks with internal models report a PD.
        carried = [name for name in (*_CARRIED, "debtors") if name in self.has]
        return columns | {
            name: rf"regexp_replace({name}::VARCHAR, '(\d){TYPED}$', '\1')" for name in carried
        }

    def query(self, columns: dict[str, str]) -> str:
        selected = ", ".join(f'{sql} AS "{place}"' for place, sql in enumerate(columns.values()))
        return f"SELECT {selected}, line FROM loans ORDER BY origin, line"

    def _count(self, rows: str) -> int:
        return int(self._all(f"SELECT count(*) FROM {rows}")[0][0])

    def set_aside(self) -> list[SetAside]:
        rest = "financial ANTI JOIN loans USING (origin, line)"
        reason = (
            f"CASE WHEN day <> {self.until} THEN 'at ' || day ELSE 'same loan, other party' END"
        )
        found = self._all(f"SELECT min(line), {reason}, count(*) FROM {rest} GROUP BY 2 ORDER BY 1")
        return [SetAside(line=line, reason=why, rows=rows) for line, why, rows in found]

    def warnings(self) -> Iterator[str]:
        for attribute, words in _NEEDED.items():
            is_flat = attribute == "debtor_default" and len(self.datasets) == 1
            if attribute not in self.has and not is_flat:
                yield f"No dataset gives the {words}."
        doubts = {
            "counterparty": ("counterparty IS NULL", "Loans with no debtor"),
            "debtors": (
                "debtors > 1",
                "Loans with joint debtors, each counted once, for the debtor liable for most",
            ),
            "own": ("NOT own", "Loans whose creditor is not the observed agent, counted in full"),
            "transferred_amount": (
                "regexp_matches(transferred_amount, '[1-9]')",
                "Loans transferred in whole or part, and still counted in full",
            ),
        }
        for attribute, (condition, words) in doubts.items():
            if attribute in self.has and (count := self._count(f"loans WHERE {condition}")):
                yield f"{words}: {count:,}."
        if {"parent", "turnover"} <= self.has and self._count(
            "(SELECT 1 FROM loans WHERE parent <> counterparty AND turnover IS NOT NULL)"
        ):
            yield (
                "AnaCredit gives each firm's own turnover, not its group's. To add them up, "
                "--set assumptions.group_turnover=sum."
            )
        if {"agent", "counterparty"} <= self.has and self._count(
            "loans WHERE agent = counterparty"
        ):
            yield "The observed agent is the debtor of some of its own loans. Check the roles."
