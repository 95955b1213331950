"""The part of an explanation on guarantees and collateral: each item, and each part of the loan."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sme_impact.schemas.inputs.protections import GUARANTEE, ITEM
from sme_impact.schemas.inputs.register import FINANCIAL, PROPERTY
from sme_impact.schemas.outputs.cover import REASONS
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.explain.lines import Lines
from sme_impact.transforms.mitigation.tables import Splits, protections_table, tranches_table

Row = Mapping[str, Any]

_CHANGED = re.compile(
    r"\b(?:(?:ead|rw|rwa|el|lgd|k)_(?:sa|irb_f|irb_a)|rwa_basel1|own_lgd|lgd_floor)\b(?!\.)"
)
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
        lines.rule(*_keys(link, simple=lines.rules.figure("mitigation.method") == "simple"))
        lines.put("protection", link["protection_id"], "given", note=_described(link))
    if not lines.row["in_scope"]:
        return
    lines.show("rwa_basel1", note="With the cover that Basel I recognises")
    outcomes, tranches = protections_table(calc, splits).to_dicts(), tranches_table(calc, splits)
    guarantees = [link["protection_id"] for link in links if link["type"] == GUARANTEE]
    unguaranteed = pl.col("protection_id").is_in(guarantees).ne_missing(True)
    for approach in APPROACHES:
        lines.part = f"cover_{approach}"
        for link in outcomes:
            if reason := link[f"reason_{approach}"]:
                lines.put("not_recognised", link["protection_id"], "computed", note=REASONS[reason])
        parts = tranches.filter(approach=approach)
        if lines.row.get(f"lgd_{approach}") is not None:
            _explain_lgd(lines, approach, parts.filter(unguaranteed))
        for part in parts.iter_rows(named=True):
            formula = f"{part['ead']:.12g} × {part['rw']:.12g}"
            lines.put("part", part["rwa"], "computed", formula=formula, note=_part(part))
        for name in ("ead", "rwa", "el"):
            lines.show(f"{name}_{approach}", note="The sum over the parts")
        formula = f"rwa_{approach} / ead_{approach}" if lines.row[f"ead_{approach}"] else ""
        lines.show(f"rw_{approach}", formula)


def _explain_lgd(lines: Lines, approach: str, parts: pl.DataFrame) -> None:
    """Over the `parts` with no guarantor: the mean LGD, or the mean floor on the bank's own."""

    def mean(name: str) -> str:
        terms = (f"{share:.12g} × {each:.12g}" for share, each in parts["share", name].rows())
        return f"({' + '.join(terms)}) / {parts['share'].sum():.12g}"

    if parts.is_empty():
        return
    lgd, floor, row = f"lgd_{approach}", f"floor_{approach}", lines.row
    if row[floor] is None:
        lines.show(lgd, mean("lgd"), "The mean over the parts that are not guaranteed")
        return
    note = "The mean of the floors of the parts that are not guaranteed"
    lines.show(floor, mean("lgd_floor"), note)
    formula = f"max({row['lgd_given']:.12g}, {floor})"
    if row["lgd_add_on"]:
        formula += " + lgd_add_on"
    lines.bounded(lgd, row["lgd_given"], formula, "assumed" if row["lgd"] is None else "given")


def _keys(link: Row, *, simple: bool) -> Iterator[str]:
    """The rules that bear on an item."""
    kind = link["type"]
    yield "mitigation.method"
    if kind == GUARANTEE or kind in FINANCIAL:
        yield "mitigation.cover_of"
    if kind == GUARANTEE:
        if link["zero_weight"]:
            yield "sa.zero_weight"
        if link["by_grade"] and link["provider_scra_grade"] is None:
            yield "assumptions.scra_grade"
        if link["currency_mismatch"]:
            yield "guarantees.currency"
        if link["provider_type"] == "firm":
            yield from ("guarantees.firm_step", "guarantees.firm_pd")
    elif kind in FINANCIAL:
        yield from ("collateral.holding_days", "lgd_floor.financial")
        if link["currency_mismatch"]:
            yield "collateral.currency"
        if kind not in ("cash", "debt_security"):
            yield f"collateral.{kind}"
        if simple:
            yield from ("collateral.simple_floor", "collateral.simple_discount")
    elif word := "secured" if kind in PROPERTY else _WORDS.get(kind):
        cover = "irb.receivables_cover" if word == "receivables" else "irb.full_cover"
        yield from (f"irb.lgd_{word}", "irb.haircut", cover, f"lgd_floor.{word}")
    if link["lasting"] < 1:
        yield from ("mismatch.shortest", "mismatch.offset", "mismatch.longest")


def _described(link: Row) -> str:
    given = [f"{name} {_figure(link[name])}" for name in list(ITEM)[1:] if link[name] is not None]
    if link["by_country"] and link["provider_country"] != link["provider_sovereign_rating"]:
        given.append(f"taken to be in the borrower's country, rated {link['provider_country']}")
    if link["share"] < 1:
        given.append(f"of which this loan has {link['share']:.4%}")
    if link["haircut"]:
        given.append(f"haircut {link['haircut']:.4%}")
    if link["lasting"] < 1:
        given.append(f"counted at {link['lasting']:.4%} for ending before the loan")
    return ", ".join(given)


def _part(part: Row) -> str:
    terms = [f"{name.upper()} {part[name]:.4%}" for name in ("pd", "lgd") if part[name] is not None]
    if part["lgd_floor"] is not None:
        terms.append(f"its floor {part['lgd_floor']:.4%}")
    if part["ead"] == 0:
        terms.append("with no EAD left")
    owner = part["protection_id"] or "Uncovered"
    return ", ".join([f"{owner}: {part['share']:.4%} of the loan", part["exposure_class"], *terms])


def _figure(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)
