"""The lines of a layout that would have a file's rejected rows accepted."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

import polars as pl

from sme_impact import data
from sme_impact.reports.wording import counted
from sme_impact.schemas.inputs.layout import toml_key
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.reading import Plan
from sme_impact.schemas.table import Column
from sme_impact.transforms.intake.doubts import Doubt, Setting, kind_settings, rate_setting, setting
from sme_impact.transforms.intake.headers import mentions, quoted
from sme_impact.transforms.validation.cells import currency_code, is_grade
from sme_impact.transforms.validation.spellings import (
    is_bad_status,
    is_no_loan,
    likely_code,
    other_exposure,
    speaks_of,
)

# What the cells of each curable reject are not.
_FAULTS = {
    "not_boolean": "true or false",
    "unknown_value": "among its values",
    "unknown_grade": "on the rating scale",
    "unknown_rating": "an agency's long-term rating",
    "unknown_country": "a country",
    "not_a_number": "a number",
    "not_a_date": "a date",
    "negative": "positive",
}
CURABLE = [*_FAULTS, "no_rate", "no_rating", "missing"]
_MOST_CODES = 20


def suggestions(cells: pl.DataFrame, plan: Plan, rows: int) -> Iterator[Doubt]:
    """`cells` has the `len` of each `field`, `code` and `cell` among the file's `rows`."""
    for (name, code), found in cells.group_by("field", "code", maintain_order=True):
        count, texts = int(found["len"].sum()), found["cell"].drop_nulls().to_list()
        if code == "no_rating":
            yield Doubt(f"{counted(count, 'row')} of firms have no rating.", (_unrated(plan),))
        if code not in CURABLE or (field := plan.fields.get(name)) is None:
            continue
        where = f'column "{field.header}", on {counted(count, "row")},'
        if code == "no_rate":
            codes = sorted({str(currency_code(text)) for text in texts})[:_MOST_CODES]
            yield Doubt(
                f"{where} has no rate for {quoted(codes)}.",
                (*(rate_setting(each, plan.layout) for each in codes),),
            )
        elif code == "missing" and name == "bank_id":
            cure = setting(
                "values.bank_id",
                "",
                "no bank",
                note="or the bank that they belong to",
                is_open=True,
            )
            yield Doubt(f"{where} names no bank.", (cure,))
        elif code in _FAULTS and (lines := _lines(name, code, texts, plan, count > rows / 2)):
            text = f"{where} is not {_FAULTS[code]}: it has {quoted(texts, most=5)}."
            if code == "unknown_grade":
                text += " A scale of your own is a file, named by rating_scale under [file]."
            yield Doubt(text, (*lines,))


def _unrated(plan: Plan) -> Setting:
    is_column = "external_rating" in plan.fields and plan.fields["external_rating"].place
    key = ("values.external_rating", "") if is_column else ("constants", "external_rating")
    return setting(*key, "NR", note="they count as unrated")


def _lines(name: str, code: str, texts: list[str], plan: Plan, most_rows: bool) -> list[Setting]:
    table, column = f"values.{toml_key(name)}", plan.table.columns[name]
    is_needed = name in (*plan.table.required, *plan.table.key)
    unread = (
        []
        if is_needed
        else [setting("columns", name, "", note="to carry it, unread", is_open=True)]
    )
    is_few = len(texts) <= _MOST_CODES
    if code == "unknown_grade" and (scale := _scale_of(texts)):
        return [setting("file", "rating_scale", scale, note="if they are that scale's grades")]
    if code in ("unknown_grade", "unknown_rating"):
        each = [setting(table, text, "NR", note="or its grade", is_open=True) for text in texts]
        return each if is_few and not most_rows else unread
    if code == "negative":
        return [setting("signs", name, -1, note="to flip its sign")] if most_rows else []
    if code in ("not_a_number", "not_a_date"):
        # A word may stand for no value. A figure that cannot be read must be corrected.
        if is_few and not is_needed and not any(re.search(r"\d|^[#=]", text) for text in texts):
            return [setting(table, text, "", note="no value") for text in texts]
        return unread if most_rows else []
    if not is_few:
        return unread
    if code == "unknown_country":
        return [setting(table, text, "", note="or its code", is_open=True) for text in texts]
    others = {
        text: other_exposure(text) for text in texts if name == "product" and is_no_loan(text)
    }
    lines = [_meaning(table, text, name, column) for text in texts if text not in others]
    return [*lines, *kind_settings(plan.fields[name].header or "", others, plan, product="")]


def _meaning(table: str, text: str, name: str, column: Column) -> Setting:
    """What a code may mean, the likeliest first. It is open unless its own words tell."""
    if not column.choices:
        is_bad = name == "defaulted" and (is_bad_status(text) or text.lower() in ("d", "loss"))
        is_told = is_bad or (name == "defaulted" and speaks_of(text, "sound"))
        return setting(table, text, is_bad, not is_bad, is_open=not is_told)
    near = [*filter(None, [likely_code(text, name, column)])]
    near += [each for each in column.choices if mentions(text, [each])]
    near += get_close_matches(text.lower(), column.choices, n=1, cutoff=0.8)
    # What earns nothing, or else what is assumed of an empty cell.
    cautious = "other" if "other" in column.choices else ""
    return setting(
        table, text, *dict.fromkeys([*near, cautious, *column.choices]), is_open=not near
    )


def _scale_of(grades: list[str]) -> str | None:
    """A built-in scale that has them all. Lone letters and digits could be anybody's."""
    if all(len(grade.strip()) < 2 for grade in grades):
        return None
    for name in reversed(data.built_in("scales")):
        if is_grade(pl.Series(grades), RatingScale(name=name, **data.load(f"scales/{name}"))).all():
            return name
    return None
