"""One report's datasets in DuckDB, and the joining of their records at one date.

Most datasets are reported when they change, or once a quarter, so each gives its latest record up
to that date. Only this package's own names reach its SQL: the files' text stays in the tables.
"""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sme_impact.flows.duck import Connection, literal, scan
from sme_impact.flows.intake.anacredit.datasets import Dataset
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import SetAside
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.reference_dates import choose_day, read_days

LOAN = ("agent", "contract", "instrument")
ENTITY = ("reporter", "agent", "counterparty")


class Report:
    def __init__(self, duck: Connection, datasets: list[Dataset], spec: TableSpec) -> None:
        self.duck, self.datasets, self.spec = duck, datasets, spec
        self.financial = self.having("drawn", "instrument")
        if not self.financial:
            raise DataRefused(
                f"{spec.name}: there is no financial dataset, with an instrument identifier and "
                "an outstanding nominal amount (OTSTNDNG_NMNL_AMNT). Add it."
            )
        self._read_dates()
        duck.execute(f"CREATE VIEW financial AS {self.rows(self.financial)}")
        self.days = sorted(day for (day,) in self.all("SELECT DISTINCT day FROM financial") if day)
        self.day: date | None = None

    def choose(self, as_of: date | None) -> None:
        self.day = as_of or next(iter(self.days), None)
        if len(self.days) > 1 or (self.days and self.day not in self.days):
            self.day = choose_day(self.days, self.spec, as_of, "the financial dataset")

    @property
    def until(self) -> str:
        return f"DATE '{self.day or date.max}'"

    def having(self, *attributes: str) -> list[Dataset]:
        """Those of protections say nothing of a loan or its debtor, unless they are its own."""
        return [
            each
            for each in self.datasets
            if set(attributes) <= set(each.attributes)
            and ("protection" in attributes or not each.is_of_protections)
        ]

    def all(self, query: str) -> list[tuple[Any, ...]]:
        return self.duck.sql(query).fetchall()

    def count(self, rows: str) -> int:
        return int(self.all(f"SELECT count(*) FROM {rows}")[0][0])

    def refuse(self, query: str, fault: str) -> None:
        """`query` gives the origin, line and value of each row at fault."""
        for origin, line, value in self.all(f"{query} ORDER BY 1, 2 LIMIT 1"):
            raise DataRefused(f"{origin}, line {line}: {fault.format(value)}")

    def set_aside(self, rows: str, reason: str) -> list[SetAside]:
        found = self.all(f"SELECT min(line), {reason}, count(*) FROM {rows} GROUP BY 2 ORDER BY 1")
        return [SetAside(line=line, reason=why, rows=count) for line, why, count in found]

    def scan(self, datasets: list[Dataset]) -> str:
        return scan([file for each in datasets for file in each.files], ", union_by_name = true")

    def rows(self, datasets: list[Dataset]) -> str:
        if any("date" in each.attributes for each in datasets):
            return f"SELECT * FROM {self.scan(datasets)} LEFT JOIN days USING (date)"
        return f"SELECT *, NULL::DATE AS day FROM {self.scan(datasets)}"

    def _read_dates(self) -> None:
        self.duck.execute("CREATE TABLE days (date VARCHAR, day DATE)")
        if not (dated := [each for each in self.datasets if "date" in each.attributes]):
            return
        for each in dated:
            self.refuse(
                f"SELECT origin, line, '' FROM {self.scan([each])} WHERE date IS NULL",
                "the reference date is empty. Fill it in.",
            )
        texts = [text for (text,) in self.all(f"SELECT DISTINCT date FROM {self.scan(dated)}")]
        for text, day in read_days(texts, self.spec).items():
            self.duck.execute(f"INSERT INTO days VALUES ({literal(text)}, DATE '{day}')")


class Joined:
    """A table of the report's that gains attributes from other datasets. It `has` these so far."""

    def __init__(self, report: Report, name: str, datasets: list[Dataset]) -> None:
        self.report, self.name, self.duck = report, name, report.duck
        self.has = {attribute for each in datasets for attribute in each.attributes}

    def latest(
        self, name: str, datasets: list[Dataset], keys: Sequence[str], where: str = "true"
    ) -> list[str]:
        """Make a table of the latest records by the last key, and the others that both have."""
        *others, last = keys
        shared = (key for key in others if all(key in each.attributes for each in datasets))
        keys = [*(key for key in shared if key in self.has), last]
        self.duck.execute(f"""
            CREATE OR REPLACE TABLE {name} AS FROM ({self.report.rows(datasets)})
            WHERE (day IS NULL OR day <= {self.report.until}) AND {where}
            QUALIFY rank() OVER (PARTITION BY {", ".join(keys)} ORDER BY day DESC) = 1
        """)
        return keys

    def same(self, keys: Sequence[str], via: str | None = None) -> str:
        """How a row meets its record, called `found`. `via` stands for the last key."""
        ours = [*keys[:-1], via or keys[-1]]
        return " AND ".join(f"{self.name}.{a} = found.{b}" for a, b in zip(ours, keys, strict=True))

    def add(
        self, table: str, keys: Sequence[str], attributes: Sequence[str], via: str | None = None
    ) -> None:
        names = {name: f"{via}_{name}" if via else name for name in attributes}
        added = ", ".join(f"found.{name} AS {ours}" for name, ours in names.items())
        self.duck.execute(f"""
            CREATE OR REPLACE TABLE {self.name} AS SELECT {self.name}.*, {added}
            FROM {self.name} LEFT JOIN ({table}) AS found ON {self.same(keys, via)}
        """)
        self.has |= set(names.values())

    def set(self, name: str, value: str) -> None:
        others = f"* EXCLUDE ({name})" if name in self.has else "*"
        self.duck.execute(
            f"CREATE OR REPLACE TABLE {self.name} AS "
            f"SELECT {others}, ({value})::VARCHAR AS {name} FROM {self.name}"
        )
        self.has.add(name)

    def look_up(
        self, attributes: Sequence[str], keys: Sequence[str], via: str | None = None
    ) -> None:
        """With `via`, they are those of the party in that column, and are named VIA_ATTRIBUTE."""
        if (via or keys[-1]) not in self.has:
            return
        # Attributes that the same datasets report are fetched together.
        together: dict[tuple[int, ...], list[str]] = {}
        for name in attributes:
            datasets = self.report.having(name, keys[-1])
            if datasets and (via or name not in self.has):
                together.setdefault(tuple(map(id, datasets)), []).append(name)
        for names in together.values():
            used = self.latest("records", self.report.having(names[0], keys[-1]), keys)
            by, values = ", ".join(used), ", ".join(names)
            self.report.refuse(
                f"SELECT max(origin), max(line), {keys[-1]} FROM records AS found "
                f"SEMI JOIN {self.name} ON {self.same(used, via)} "
                f"GROUP BY {by} HAVING count(DISTINCT row({values})) > 1",
                '"{}" has two different records at one date in this dataset. Keep one.',
            )
            self.add(f"SELECT DISTINCT {by}, {values} FROM records", used, names, via)

    def either(self, *names: str) -> str | None:
        """The first that is filled, of those that it has."""
        found = [name for name in names if name in self.has]
        return f"coalesce({', '.join(found)})" if found else None
