"""The part of an explanation on guarantees and collateral: each item, and each part of the loan."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from sme_impact.schemas.inputs.protections import GUARANTEE, ITEM
from sme_impact.schemas.inputs.register import FINANCIAL, PROPERTY
from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.explain.lines import Lines
from sme_impact.transforms.mitigation.tables import Splits, protections_table, tranches_table

Row = Mapping[str, Any]

_CHANGED = re.compile(r"\b(?:(?:ead|rw|rwa|el|lgd)_(?:sa|irb_f|irb_a)|rwa_basel1)\b")
_WORDS = {"receivables": "receivables", "other_physical": "physical"}


def explain_cover(lines: Lines, calc: Calculation, splits: Splits) -> None:
    """`lines` has explained the loan before cover. `calc` has that loan alone, after it."""
    links = calc.links.to_dicts()
    if all(link["of_register"] and not link["liens"] for link in links):
        return
    for line in lines.written:  # What cover changes must not stand twice under one name.
        for cell in {"figure", "formula"} & set(line):
            line[cell] = _CHANGED.sub(r"\g<0>_before_cover", line[cell])
    lines.part, lines.row = "cover", calc.rows.row(0, named=True)
    for link in links:
        lines.rule(*_keys(link))
        lines.put("protection", link["protection_id"], "given", note=_described(link))
    if not lines.row["in_scope"]:
        return
    lines.show("rwa_basel1", note="With the cover that Basel I recognises")
    outcomes, tranches = protections_table(calc, splits).to_dicts(), tranches_table(calc, splits)
    for approach in APPROACHES:
        lines.part = f"cover_{approach}"
        for link in outcomes:
            if reason := link[f"reason_{approach}"]:
                lines.put("not_recognised", link["protection_id"], "computed", note=REASONS[reason])
        for part in tranches.filter(approach=approach).iter_rows(named=True):
            formula = f"{part['ead']:.15g} × {part['rw']:.15g}"
            lines.put("part", part["rwa"], "computed", formula=formula, note=_part(part))
        for name in ("ead", "rwa", "el"):
            lines.show(f"{name}_{approach}", note="The sum over the parts")
        lines.show(
            f"rw_{approach}",
            f"rwa_{approach} / ead_{approach}" * bool(lines.row[f"ead_{approach}"]),
        )
        lines.show(f"lgd_{approach}", note="Of the part that is not guaranteed")


def _keys(link: Row) -> Iterator[str]:
    """The rules that bear on an item."""
    kind = link["type"]
    yield "mitigation.method"
    if kind == GUARANTEE or kind in FINANCIAL:
        yield "mitigation.cover_of"
    if kind == GUARANTEE:
        yield from ["guarantees.currency"] * bool(link["currency_mismatch"])
        yield from ["guarantees.firm_step", "guarantees.firm_pd"] * (
            link["provider_type"] == "firm"
        )
    elif kind in FINANCIAL:
        yield from ("collateral.holding_days", "lgd_floor.financial")
        yield from ["collateral.currency"] * bool(link["currency_mismatch"])
        yield from [f"collateral.{kind}"] * (kind not in ("cash", "debt_security"))
    elif word := "secured" if kind in PROPERTY else _WORDS.get(kind):
        cover = "irb.receivables_cover" if word == "receivables" else "irb.full_cover"
        yield from (f"irb.lgd_{word}", "irb.haircut", cover, f"lgd_floor.{word}")
    if link["lasting"] < 1:
        yield from ("mismatch.shortest", "mismatch.offset", "mismatch.longest")


def _described(link: Row) -> str:
    given = [f"{name} {_figure(link[name])}" for name in list(ITEM)[1:] if link[name] is not None]
    if link["share"] < 1:
        given.append(f"of which this loan has {link['share']:.4%}")
    if link["haircut"]:
        given.append(f"haircut {link['haircut']:.4%}")
    if link["lasting"] < 1:
        given.append(f"counted at {link['lasting']:.4%} for ending before the loan")
    return ", ".join(given)


def _part(part: Row) -> str:
    terms = [f"{name.upper()} {part[name]:.4%}" for name in ("pd", "lgd") if part[name] is not None]
    if part["ead"] == 0:
        terms.append("with no EAD left")
    owner = part["protection_id"] or "Uncovered"
    return ", ".join([f"{owner}: {part['share']:.4%} of the loan", part["exposure_class"], *terms])


def _figure(value: object) -> str:
    return (
        f"{value:.15g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )
