"""Why the repeat of a run that another release made differs from it, in words."""

from collections.abc import Iterator

from sme_impact.flows.duck import Connection, identifier, scan
from sme_impact.flows.warehouse.old_formats.results import Run
from sme_impact.reports.wording import counted, listed
from sme_impact.schemas.outputs.results import APPROACHES

# What earlier releases weighed wrongly, by the loans that it concerns: each key is
# SQL on a loan's row of `results`, and the `types` of its protections.
_CORRECTIONS = {
    "list_contains(types, 'guarantee')": (
        "A guaranteed part takes its guarantor's weight, which for one with no rating is that of "
        "its country or its grade (CRR 235, 116 and 121)."
    ),
    "product LIKE '%mortgage' OR array_to_string(types, ' ') LIKE '%property%'": (
        "Each property covers its own part of a loan, and only the secured part leaves the retail "
        "test. A firm's loan on a home takes a firm's LGD floor, and a person's let home may count "
        "as a home. Property never raises a weight (CRR 123 to 126, 147, 154, 164 and 193(1))."
    ),
    "product LIKE 'revolving%'": (
        "A revolving line qualifies as such only if it can be cancelled (CRR 154(4))."
    ),
    "counterparty_type = 'public_sector'": (
        "A claim on a public body of three months or less weighs 20% (CRR 116(3))."
    ),
    "list_contains(flags, 'default_spread')": (
        "Outside retail, all the loans of a borrower in default are in default (CRR 178(1))."
    ),
}
_WEIGHED = ["rwa_basel1", *(f"rwa_{approach}" for approach in APPROACHES)]


def reasons(connection: Connection, stored: Run, again: Run) -> Iterator[str]:
    yield from _newly_rejected(connection, stored, again)
    if columns := sorted(_columns_read(again) - _columns_read(stored)):
        yield f"It carried these columns unread, and this one reads them: {listed(columns)}."
    yield from _corrected(connection, stored, again)


def _columns_read(run: Run) -> set[str]:
    readings = (column for each in run.manifest.inputs for column in each.reading.columns)
    return {each.column for each in readings if each.column and each.header} - {"sector", "region"}


def _newly_rejected(connection: Connection, stored: Run, again: Run) -> Iterator[str]:
    then, now = (scan(run.paths("rejects")) for run in (stored, again))
    found = connection.execute(
        f"SELECT count(*) OVER (), file, line, reason FROM {now} AS new"
        f" ANTI JOIN {then} AS old USING (file, line) ORDER BY file, line LIMIT 3"
    ).fetchall()
    if found:
        examples = " ".join(f"{file}, line {line}: {reason}." for _, file, line, reason in found)
        yield f"It accepted {counted(found[0][0], 'row')} that this one rejects. {examples}"


def _corrected(connection: Connection, stored: Run, again: Run) -> Iterator[str]:
    moved = " OR ".join(map(_differs, _WEIGHED))
    first = " ".join(
        f"WHEN {_differs(name)} THEN ('{name}', old.{name}, new.{name})" for name in _WEIGHED
    )
    loans = f"""
        SELECT bank_id, exposure_id, new.product, new.counterparty_type, new.flags,
            CASE {first} END AS figure
        FROM {scan(stored.paths("results"))} AS old
        JOIN {scan(again.paths("results"))} AS new USING (bank_id, exposure_id) WHERE {moved}
    """
    links = f"""
        SELECT bank_id, exposure_id, list(DISTINCT type) AS types
        FROM {scan(again.paths("protections"))} SEMI JOIN loans USING (bank_id, exposure_id)
        GROUP BY ALL
    """
    [(count, example, *applies)] = connection.execute(
        f"WITH loans AS ({loans}) SELECT count(*), min((bank_id, exposure_id, figure)),"
        f" {', '.join(f'bool_or({test})' for test in _CORRECTIONS)}"
        f" FROM loans LEFT JOIN ({links}) USING (bank_id, exposure_id)"
    ).fetchall()
    if not count:
        return
    bank, loan, (name, then, now) = example
    yield (
        f"The RWA of {counted(count, 'loan')} differs. For {loan} of {bank}, {name} was "
        f"{_euros(then)}, and is {_euros(now)}."
    )
    for words, concerns_them in zip(_CORRECTIONS.values(), applies, strict=True):
        if concerns_them:
            yield f"Corrected since, for such loans: {words}"


def _differs(name: str) -> str:
    old, new = (f"{side}.{identifier(name)}" for side in ("old", "new"))
    return f"coalesce(abs({old} - {new}) > 0.005, {old} IS DISTINCT FROM {new})"


def _euros(amount: float | None) -> str:
    return "empty" if amount is None else f"{amount:,.2f}"
