"""AnaCredit's protections: a row for each link of the instrument-protection received dataset.

Links are reported every month, so one that is missing at the reference date has been released.
"""

from collections.abc import Iterator

from sme_impact.flows.intake.anacredit.datasets import OF_PROTECTIONS, Dataset
from sme_impact.flows.intake.anacredit.loans import Loans, exposure_id
from sme_impact.flows.intake.anacredit.report import ENTITY, LOAN, Joined, Report
from sme_impact.schemas.inputs.reading import SetAside
from sme_impact.schemas.inputs.register import OTHER

_ITEM = ("agent", "protection")
# Our columns, and the attribute that each comes from.
SOURCES = {
    "bank_id": "agent",
    "protection_id": "protection",
    "value": "protection_value",
    "prior_liens": "priority_claims",
    "allocated_value": "allocated_value",
    "provider_id": "provider",
    "maturity": "protection_maturity",
    "protection_type": "protection_type",
}


def link_datasets(report: Report) -> list[Dataset]:
    """None, if nothing says what the protections are worth."""
    if not any(
        report.having("protection", each) for each in ("protection_value", "allocated_value")
    ):
        return []
    found = report.having("protection", "instrument")
    return [each for each in found if "allocated_value" in each.attributes] or found


class Links(Joined):
    def __init__(self, loans: Loans) -> None:
        report, self.loans = loans.report, loans
        super().__init__(report, "links", datasets := link_datasets(report))
        self.keys = keys = [key for key in LOAN if key in self.has & loans.has]
        own = [name for name in OF_PROTECTIONS if name in self.has]
        theirs = [key for key in ("reporter", *LOAN) if key in loans.has and key not in keys]
        self.duck.execute(
            f"CREATE VIEW reported AS FROM ({report.rows(datasets)}) WHERE protection IS NOT NULL"
        )
        self.duck.execute(f"""
            CREATE TABLE links AS
            SELECT origin, min(line) AS line, {", ".join([*keys, *own])}
            FROM reported SEMI JOIN loans USING ({", ".join(keys)})
            WHERE day IS NULL OR day = {report.until} GROUP BY ALL
        """)
        self.has = {*keys, *own}
        if theirs:  # A link that lacks one of the loan's keys must still fit only one loan.
            by = ", ".join(keys)
            alone = (f"if(count(DISTINCT {key}) = 1, min({key}), NULL) AS {key}" for key in theirs)
            self.add(f"SELECT {by}, {', '.join(alone)} FROM loans GROUP BY {by}", keys, theirs)
        self.look_up(("protection_type", "type", "protection_value", "protection_maturity"), _ITEM)
        self._find_providers()
        self.look_up(("counterparty_type", "pd", "debtor_default"), ENTITY, via="provider")

    def _find_providers(self) -> None:
        datasets = self.report.having("protection", "provider")
        if datasets and "provider" not in self.has:
            by = ", ".join(keys := self.latest("provided", datasets, _ITEM))
            one = "if(providers = 1, min(provider), NULL) AS provider"
            found = f"SELECT {by}, count(DISTINCT provider) AS providers, {one} FROM provided"
            self.add(f"{found} GROUP BY {by}", keys, ["provider", "providers"])

    def columns(self) -> dict[str, str]:
        """The SQL of each column of a protections file."""
        kind = f"coalesce({self.either('type') or 'NULL'}, '{OTHER}')"
        columns = {"exposure_id": exposure_id(self), "type": kind, "value": "NULL::VARCHAR"}
        columns |= {name: source for name, source in SOURCES.items() if source in self.has}
        pd = self.either("provider_pd")
        if "provider_debtor_default" in self.has:
            pd = f"if(provider_debtor_default = 'true', '1', {pd or 'NULL'})"
        of_provider = {
            "provider_type": self.either("provider_counterparty_type"),
            "provider_pd": pd,
        }
        # A security's provider is whoever pledged it. Its issuer, who counts, is not reported.
        return columns | {
            name: f"if({kind} = 'debt_security', NULL, {sql})"
            for name, sql in of_provider.items()
            if sql
        }

    def set_aside(self) -> list[SetAside]:
        keys = ", ".join(self.keys)
        reason = f"""CASE WHEN day <> {self.report.until} THEN 'at ' || day
            WHEN is_loan THEN 'same link' ELSE 'no such loan at this date' END"""
        loans = f"(SELECT DISTINCT {keys}, true AS is_loan FROM loans)"
        rest = f"reported ANTI JOIN links USING (origin, line) LEFT JOIN {loans} USING ({keys})"
        return self.report.set_aside(rest, reason)

    def warnings(self) -> Iterator[str]:
        until, keys = self.report.until, ", ".join(self.keys)
        untyped = "protection_type IS NULL" if "protection_type" in self.has else "true"
        doubts = {
            f"links WHERE {untyped}": "Protections of no known type, which earn nothing",
            f"reported ANTI JOIN loans USING ({keys}) WHERE day IS NULL OR day = {until}": (
                "Protections of loans that the financial dataset lacks, set aside"
            ),
            f"loans ANTI JOIN links USING ({keys}) "
            f"SEMI JOIN (FROM reported WHERE day < {until}) USING ({keys})": (
                "Loans that had protection at an earlier date, and are taken to have none now"
            ),
        }
        if "providers" in self.has:
            doubts["links WHERE providers > 1"] = "Protections with several providers, given none"
        for rows, words in doubts.items():
            if count := self.report.count(rows):
                yield f"{words}: {count:,}."
