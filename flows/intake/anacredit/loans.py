"""AnaCredit as a register: one row for each instrument of the financial dataset at one date.

All amounts are reported in euros, whatever the instrument's currency.
"""

from collections.abc import Iterator

from sme_impact.flows.intake.anacredit.datasets import DICTIONARY, OF_PROTECTIONS, Dataset
from sme_impact.flows.intake.anacredit.report import ENTITY, LOAN, Joined, Report
from sme_impact.schemas.inputs.reading import SetAside
from sme_impact.schemas.inputs.register import OFF_BALANCE_PROVISIONS
from sme_impact.transforms.validation.numbers import TYPED

_OF_LOAN = (
    "maturity",
    "seniority",
    "product",
    "instrument_type",
    "denomination",
    "project_finance",
    "stage",
    "repayment",
)
_PROVISIONS = ("provisions", "off_balance_provisions")
# A branch's own come first.
_OF_RISK = ("pd", "debtor_default", "country")
# Its head office's come first.
_OF_FIRM = ("turnover", "size", "counterparty_type", "institutional_sector", "financial_sector")
_OWNERS = ("parent", "immediate_parent")
_DEEPEST_GROUP = 50

# Our columns, and the attribute that each comes from.
SOURCES = {
    "exposure_id": "instrument",
    "bank_id": "agent",
    "borrower_id": "counterparty",
    "group_id": "parent",
    "product": "instrument_type",
    "counterparty_type": "institutional_sector",
    "as_of": "date",
    **{name: name for name in ("drawn", "undrawn", "pd", "turnover", "maturity", "provisions")},
    "seniority": "seniority",
    OFF_BALANCE_PROVISIONS: "off_balance_provisions",
}
_CARRIED = ("instrument_type", "denomination", "institutional_sector", "transferred_amount")
_NEEDED = {
    "counterparty": "debtors",
    "pd": "probabilities of default",
    "turnover": "turnover",
    "maturity": "maturity dates",
    "debtor_default": "default status of the counterparties",
}


def exposure_id(rows: Joined) -> str:
    """An instrument's identifier is unique only in its contract."""
    return "contract || '/' || instrument" if "contract" in rows.has else "instrument"


class Loans(Joined):
    def __init__(self, report: Report) -> None:
        super().__init__(report, "loans", report.financial)
        self.duck.execute(
            f"CREATE TABLE loans AS FROM financial WHERE day IS NULL OR day = {report.until}"
        )
        if "protection" in self.has:  # An extract that repeats a loan for each of its protections.
            same = ", ".join(sorted(self.has - {*OF_PROTECTIONS, "line"}))
            self._keep_first(same, "protection")
        self._find_debtors()
        self.look_up((*_OF_LOAN, *_PROVISIONS), LOAN)
        self.look_up((*_OF_RISK, *_OF_FIRM, *_OWNERS, "head_office"), ENTITY)
        self._go_to_head_offices()
        self._climb_to_ultimate_parents()

    def _keep_first(self, same: str, order: str) -> None:
        self.duck.execute(
            "CREATE OR REPLACE TABLE loans AS FROM loans "
            f"QUALIFY rank() OVER (PARTITION BY {same} ORDER BY {order}) = 1"
        )

    def _find_debtors(self) -> None:
        """A loan with several debtors goes, whole, to the one that is liable for most."""
        report = self.report
        if "counterparty" in self.has:  # An extract that was joined already.
            links = report.financial
        elif not (links := report.having("instrument", "counterparty", "role")):
            return
        is_debtor = "role = 'debtor'" if "role" in links[0].attributes else "true"
        if is_debtor != "true":
            report.refuse(
                f"SELECT origin, line, role FROM {report.scan(links)} "
                "WHERE coalesce(role, '') NOT IN ('debtor', 'creditor', 'other')",
                'the role "{}" is not one of Creditor, Debtor, Servicer and Originator.',
            )
            self._find_creditors(links)
        keys = self.latest("parties", links, LOAN, is_debtor)
        liability, joint = "0", ""
        if liabilities := report.having("instrument", "counterparty", "liability"):
            shared = self.latest("joint", liabilities, LOAN)
            using = ", ".join([*(key for key in shared if key in keys), "counterparty"])
            liability, joint = "coalesce(joint.liability, 0)", f"LEFT JOIN joint USING ({using})"
        chosen = f"""
            SELECT {", ".join(f"parties.{key}" for key in keys)},
                first(counterparty ORDER BY {liability} DESC, counterparty) AS debtor,
                count(DISTINCT counterparty) AS debtors
            FROM parties {joint} GROUP BY ALL
        """
        self.add(chosen, keys, ["debtor", "debtors"])
        if "counterparty" in self.has:
            order = f"({is_debtor} AND counterparty = debtor) DESC, counterparty"
            self._keep_first(", ".join(keys), order)
        self.set("counterparty", "debtor")

    def _find_creditors(self, links: list[Dataset]) -> None:
        """A bank also reports loans that it only services, such as others' syndicate shares."""
        keys = self.latest("creditors", links, LOAN, "role = 'creditor'")
        if "agent" in keys:
            by = ", ".join(keys)
            own = f"SELECT {by}, bool_or(counterparty = agent) AS own FROM creditors GROUP BY {by}"
            self.add(own, keys, ["own"])

    def _go_to_head_offices(self) -> None:
        """A foreign branch is reported as a counterparty, but is no legal entity."""
        if not {"head_office", "counterparty"} <= self.has:
            return
        self.set("head", "nullif(head_office, counterparty)")
        self.look_up((*_OF_RISK, *_OF_FIRM, *_OWNERS), ENTITY, via="head")
        for name in (*_OF_RISK, *_OF_FIRM, *_OWNERS):
            if f"head_{name}" in self.has:
                own, heads = name, f"head_{name}"
                order = (own, heads) if name in _OF_RISK else (heads, own)
                self.set(name, str(self.either(*order)))
        if "head_debtor_default" in self.has:
            self.set("debtor_default", "if(head_debtor_default = 'true', 'true', debtor_default)")
        self.set("counterparty", "coalesce(head, counterparty)")

    def _climb_to_ultimate_parents(self) -> None:
        """Where only the immediate parent is given, its own parent may be known."""
        if not {"immediate_parent", "counterparty"} <= self.has:
            return
        self.set("owner", "nullif(immediate_parent, counterparty)")
        open_ended = "parent IS NULL AND " if "parent" in self.has else ""
        for _ in range(_DEEPEST_GROUP):
            self.look_up(_OWNERS, ENTITY, via="owner")
            above = self.either(*(f"owner_{name}" for name in _OWNERS))
            if not above or not self.report.count(f"loans WHERE {open_ended} {above} <> owner"):
                break
            self.set("owner", f"coalesce({above}, owner)")
            for name in self.has & {f"owner_{name}" for name in _OWNERS}:
                self.duck.execute(f"ALTER TABLE loans DROP {name}")
                self.has.remove(name)
        else:
            self.report.refuse(
                f"SELECT origin, line, counterparty FROM loans WHERE {open_ended} owner IN "
                "(SELECT counterparty FROM records WHERE immediate_parent <> counterparty)",
                'the parents of "{}" own each other in a circle. Give its ultimate parent.',
            )
        self.set("parent", str(self.either("parent", "owner")))

    @property
    def _is_large(self) -> str:
        return "size = 'large' AND turnover IS NULL" if "turnover" in self.has else "size = 'large'"

    def columns(self) -> dict[str, str]:
        """The SQL of each of the register's columns."""
        columns = {
            name: name if name in ("product", "counterparty_type") else source
            for name, source in SOURCES.items()
            if source in self.has
        }
        columns["exposure_id"] = exposure_id(self)
        if {"parent", "counterparty"} <= self.has:  # A parent that borrows is in its own group.
            is_parent = "counterparty IN (SELECT parent FROM loans)"
            columns["group_id"] = f"coalesce(parent, CASE WHEN {is_parent} THEN counterparty END)"
        if "date" in self.has:
            columns["as_of"] = "day::VARCHAR"
        if "size" in self.has:
            stand_in = f"'{int(DICTIONARY['turnover_of_large'])}'"
            columns["turnover"] = (
                f"if({self._is_large}, {stand_in}, {columns.get('turnover', 'NULL')})"
            )
        columns |= {n: n for n in ("financial_sector", "repayment", "stage") if n in self.has}
        who = "coalesce(counterparty_type, 'firm')" if "counterparty_type" in self.has else "'firm'"
        if "project_finance" in self.has and self.report.count(
            "loans WHERE project_finance = 'true'"
        ):
            is_project = f"project_finance = 'true' AND {who} = 'firm'"
            columns["specialised"] = f"if({is_project}, 'project_construction', NULL)"
        if {"country", "denomination"} <= self.has:  # The amounts do not show the loan's currency.
            columns["country"] = f"if({who} IN ('firm', 'individual'), NULL, country)"
            columns["domestic_currency"] = (
                "if(upper(denomination) IN ('EUR', 'EURO'), NULL, 'false')"
            )
        if statuses := self._statuses():
            known = [f"nullif({name}, 'false')" for name in statuses]
            columns["defaulted"] = f"coalesce({', '.join([*known, *statuses])})"
            if "stage" in self.has:
                columns["stage"] = f"if({columns['defaulted']} = 'true', '3', stage)"
        if "external_rating" not in self.report.spec.layout.constants:
            columns["external_rating"] = "'NR'"  # Only banks with internal models report a PD.
        carried = [name for name in (*_CARRIED, "debtors") if name in self.has]
        return columns | {
            name: rf"regexp_replace({name}::VARCHAR, '(\d){TYPED}$', '\1')" for name in carried
        }

    def _statuses(self) -> list[str]:
        return [name for name in ("instrument_default", "debtor_default") if name in self.has]

    def set_aside(self) -> list[SetAside]:
        other = "party or protection" if "protection" in self.has else "party"
        reason = f"if(day <> {self.report.until}, 'at ' || day, 'same loan, other {other}')"
        return self.report.set_aside("financial ANTI JOIN loans USING (origin, line)", reason)

    def warnings(self) -> Iterator[str]:
        report = self.report
        for attribute, words in _NEEDED.items():
            is_flat = attribute == "debtor_default" and len(report.datasets) == 1
            if attribute not in self.has and not is_flat:
                yield f"No dataset gives the {words}."
        for rows, words in (*self._doubts(), *self._passed_over()):
            [(count, line)] = report.all(f"SELECT count(*), min(line) FROM {rows}")
            if count:
                yield f"{words}: {count:,}, the first on line {line}."
        if {"parent", "turnover"} <= self.has and report.count(
            "loans WHERE parent <> counterparty AND turnover IS NOT NULL"
        ):
            yield (
                "AnaCredit gives each firm's own turnover, not its group's. To add them up, "
                "--set assumptions.group_turnover=sum."
            )
        if {"agent", "counterparty"} <= self.has and report.count(
            "loans WHERE agent = counterparty"
        ):
            yield "The observed agent is the debtor of some of its own loans. Check the roles."

    def _doubts(self) -> Iterator[tuple[str, str]]:
        """The loans of each kind that a reader should know of, and the words for them."""
        stand_in = f"{DICTIONARY['turnover_of_large']:,}"
        doubts = [
            ({"counterparty"}, "counterparty IS NULL", "Loans with no debtor"),
            (
                {"debtors"},
                "debtors > 1",
                "Loans with joint debtors, each counted once, for the debtor liable for most",
            ),
            ({"own"}, "NOT own", "Loans whose creditor is not the observed agent, counted in full"),
            (
                {"transferred_amount"},
                "regexp_matches(transferred_amount, '[1-9]')",
                "Loans transferred in whole or part, and still counted in full",
            ),
            (
                {"size"},
                self._is_large,
                f"Loans to large enterprises with no turnover, given one of {stand_in} euros so "
                "that they are no SMEs",
            ),
            (
                {"size", "turnover"},
                f"size = 'large' AND try_cast(turnover AS DOUBLE) < {stand_in.replace(',', '')}",
                "Loans to large enterprises that count as SMEs by their own turnover, though their "
                "group's may be higher",
            ),
            (
                {"financial_sector"},
                "financial_sector IS NOT NULL",
                "Loans to financial firms, taken as regulated or not by their sector alone, and "
                "none as large",
            ),
        ]
        for needed, condition, words in doubts:
            if needed <= self.has:
                yield f"loans WHERE {condition}", words

    def _passed_over(self) -> Iterator[tuple[str, str]]:
        for name, about in DICTIONARY["passed_over"].items():
            keys = ENTITY if about.get("of_debtor") else LOAN
            if keys[-1] in self.has and (datasets := self.report.having(name, keys[-1])):
                same = self.same(self.latest(f"latest_{name}", datasets, keys))
                defaults = [f"{each} IS DISTINCT FROM 'true'" for each in self._statuses()]
                where = " AND ".join(defaults if about.get("unless_in_default") else []) or "true"
                marked = f"(FROM latest_{name} WHERE {name} = 'true') AS found"
                yield f"loans SEMI JOIN {marked} ON {same} WHERE {where}", about["warning"]
