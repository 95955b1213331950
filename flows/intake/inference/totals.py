"""Take out the rows that are not weighed, and test each total against the others."""

from dataclasses import replace
from functools import partial
from itertools import accumulate

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.inference.survey import Survey
from sme_impact.schemas.inputs.reading import LINE, Plan, SetAside
from sme_impact.transforms.intake.doubts import set_aside_setting, setting, unresolved
from sme_impact.transforms.intake.raw import RawTable
from sme_impact.transforms.validation.cells import read_columns

# Past this many, rows set aside for one reason are reported together.
_MOST_LISTED = 50
# Among so few round amounts, one may be the sum of the others by chance.
_FEW_ROWS = 10
_UNCHECKED = setting("file", "check_totals", False, note="if the rows are right", is_open=True)


class Totals:
    """`parts` lose the rows that go to `aside`."""

    def __init__(
        self, parts: list[Part], surveys: list[Survey], table: RawTable, executor: Executor
    ) -> None:
        self.parts, self.surveys, self.table, self.executor = parts, surveys, table, executor
        self.plan = parts[0].plan
        self.aside: list[SetAside] = []
        self.warnings: list[str] = []

    def take_out(self) -> list[SetAside]:
        chosen = self._by_layout()
        for at, footer in enumerate(each.footer for each in self.surveys):
            totals, amounts = footer.totals, {}
            if totals.height:
                amounts = dict(zip(totals[LINE], _drawn(totals, self.plan), strict=True))
            self.parts[at] = self.parts[at].without(list(footer.reasons))
            self.aside += [
                SetAside(line=line, reason=reason, drawn=amounts.get(line))
                for line, reason in footer.reasons.items()
            ]
        self._amid(self._at_foot())
        return [*chosen, *_bounded(self.aside)]

    def _by_layout(self) -> list[SetAside]:
        found = []
        for at, rows in enumerate(each.aside for each in self.surveys):
            if rows is not None and rows.height:
                cells = self.parts[at].read().join(rows, on=LINE)
                found.append(cells.select(LINE, "reason", drawn=_drawn(cells, self.plan)))
                self.parts[at] = self.parts[at].without(rows[LINE].to_list())
                foot, lines = self.surveys[at].footer.foot, rows[LINE]
                foot[:] = [row for row in foot if row.line not in lines]
        if not found:
            return []
        sums = pl.concat(found).group_by("reason").agg(pl.min(LINE), pl.sum("drawn"), rows=pl.len())
        return [SetAside(**row, by_layout=True) for row in sums.sort(LINE).to_dicts()]

    def _at_foot(self) -> int:
        """Take out the notes and any total at the end. Gives the last line that may be a loan."""
        foot = [(at, row) for at, each in enumerate(self.surveys) for row in each.footer.foot]
        while foot and foot[-1][1].kind == "note":
            at, note = foot.pop()
            self._take(at, SetAside(line=note.line, reason="note"))
        if not foot:
            return 0
        at, last = foot[-1]
        stated = [row for row in self.aside if row.line > last.line and row.drawn]
        if not stated and last.kind == "facility":
            return last.line
        total = sum(self.executor(_sum_drawn, self.parts))
        rows = sum(part.rows for part in self.parts)
        if stated:
            sums = [row.drawn or 0 for row in stated] + [sum(row.drawn or 0 for row in self.aside)]
            figures = (total, total / max(rows, 1), rows)  # It may be a mean, or a count.
            if not any(_is_sum(each, figure, rows) for each in sums for figure in figures):
                self._mismatch(stated[0], total, "the rows add up to")
            return last.line
        # A doubtful last row is a total only if it is the sum of the others.
        drawn = _drawn(last.row, self.plan)[0] or 0
        share = drawn / (total - drawn) if total > drawn else 0
        enough = {"labelled total": 1, "nameless facility": _FEW_ROWS}.get(last.kind, 2)
        if drawn and rows > enough and _is_sum(drawn, total - drawn, rows):
            self._take(at, SetAside(line=last.line, reason="total", drawn=drawn))
        elif share > 0.9 if last.kind == "labelled total" else rows > 2 and abs(share - 1) < 0.05:
            self._refuse(
                f"line {last.line} looks like a total, and as a loan it would double the figures. "
                "If it is a total, remove it, and look for missing rows."
            )
        return last.line

    def _take(self, at: int, row: SetAside) -> None:
        self.parts[at] = self.parts[at].without([row.line])
        self.aside.append(row)

    def _amid(self, last: int) -> None:
        """A total amid the rows sums those back to the start or another total, or those ahead."""
        totals = {row.line: row for row in self.aside if row.drawn and row.line < last}
        taken = {row.line for row in self.aside}
        suspects = {
            line: label
            for each in self.surveys
            for line, label in each.footer.suspects.items()
            if line not in taken and (each.aside is None or line not in each.aside[LINE])
        }
        if not (lines := sorted({*totals, *suspects})):
            return
        sums, own = [0.0] * (len(lines) + 1), dict[int, float]()
        for of_sections, of_lines in self.executor(partial(_sums_between, lines), self.parts):
            own |= of_lines
            for section, drawn in of_sections:
                sums[section] += drawn
        edges, rows = pl.Series([0.0, *accumulate(sums)]), sum(part.rows for part in self.parts)
        for at, line in enumerate(lines, 1):
            stated = (totals[line].drawn if line in totals else own.get(line)) or 0
            spans = (edges - edges[at]).abs().append(edges[-1:])
            nearest = spans[int((spans - stated).abs().arg_min() or 0)]
            if line in totals and not _is_sum(stated, nearest, rows):
                self._mismatch(totals[line], sums[at - 1], "the rows above it add up to")
                return
            if line in suspects and stated and _is_sum(stated, nearest, rows):
                self._ask_of(line, *suspects[line])

    def _ask_of(self, line: int, place: int, label: str) -> None:
        if self.plan.layout.file.check_totals:
            raise unresolved(
                self.plan.file,
                f'line {line} could be a loan, but it says "{label}" and is the sum of other rows. '
                "If it is a loan, put check_totals = false under [file] instead.",
                set_aside_setting(self.table.headers[place], [label], self.plan.layout),
            )

    def _mismatch(self, total: SetAside, found: float, words: str) -> None:
        stated = total.drawn or 0
        text = (
            f"total on line {total.line} is {stated:,.2f}, but {words} {found:,.2f}. Rows may be "
            "missing or unreadable, or that line is a loan that needs its identifier and rating."
        )
        # It may have been rounded, or count rows that the layout or the date has set aside.
        if (
            abs(stated - found) < 0.005 * abs(stated)
            or self.table.set_aside
            or self.plan.layout.set_aside
        ):
            self.warnings.append(f"The {text}")
        else:
            self._refuse(f"the {text}")

    def _refuse(self, doubt: str) -> None:
        if self.plan.layout.file.check_totals:
            raise unresolved(self.plan.file, doubt, _UNCHECKED)


def _sums_between(lines: list[int], part: Part) -> tuple[list[tuple[int, float]], dict[int, float]]:
    """What is drawn in each section between these lines, and on the lines themselves."""
    cells = part.read()
    section = pl.Series(lines).search_sorted(cells[LINE])
    rows = cells.select(LINE, section=section, drawn=_drawn(cells, part.plan))
    is_own = pl.col(LINE).is_in(lines)
    sums = rows.filter(~is_own).group_by("section").agg(pl.sum("drawn"))
    return sums.rows(), dict(rows.filter(is_own).select(LINE, "drawn").rows())


def _drawn(rows: pl.DataFrame, plan: Plan) -> pl.Series:
    """The table's first amount, as a run would read it."""
    amounts = [
        name
        for name, column in plan.table.columns.items()
        if name in plan.fields and column.kind in ("amount", "number")
    ]
    name = min(amounts, key=[*plan.table.required, *amounts].index, default=None)
    if name is None:
        return pl.Series([], dtype=pl.Float64).clear(rows.height)
    fields = {each: field for each, field in plan.fields.items() if each in (name, "currency")}
    return read_columns(rows, replace(plan, fields=fields))[name].values


def _sum_drawn(part: Part) -> float:
    return float(_drawn(part.read(), part.plan).sum())


def _is_sum(stated: float, total: float, rows: int) -> bool:
    of_stated = 0.5 if stated % 1 == 0 else 0  # It may have been rounded to whole euros.
    return abs(stated - total) <= of_stated + 0.005 * rows + 1e-12 * total


def _bounded(rows: list[SetAside]) -> list[SetAside]:
    rows = sorted(rows, key=lambda row: row.line)
    merged: dict[str, SetAside] = {}
    for row in rows[_MOST_LISTED:]:
        if (first := merged.setdefault(row.reason, row)) is not row:
            first.rows += 1
            first.drawn = first.drawn if row.drawn is None else (first.drawn or 0) + row.drawn
    return [*rows[:_MOST_LISTED], *merged.values()]
