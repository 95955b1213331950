"""A loan's protections, wherever they were given, and what property makes of its class.

Those of a protections file travel on the loan's row, as a list in the column PROTECTIONS, so that
whatever picks, copies or moves a loan takes them along. `read_links` lays them out in `calc.links`,
a row a link, beside the items that the loan's own columns give. A run, which moves no loan once it
has its links, starts the calculation with them instead.
"""

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE, LINK, LOAN, TYPES
from sme_impact.schemas.inputs.register import COUNTERPARTIES, MORTGAGE_PRODUCTS, PROPERTY
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit import facts
from sme_impact.transforms.credit.calculation import Calculation, covered, first_fit, ratio
from sme_impact.transforms.slices import spread

PROTECTIONS = "protections"

TYPE = col("type")
IS_PROPERTY = TYPE.is_in(PROPERTY)
GUARANTEED = TYPE.eq_missing(GUARANTEE)
WORTH = col("worth")  # The loan's share of the item's value.
LIENS = col("liens")  # The loan's share of the claims that rank ahead.
NET = col("net")  # WORTH less LIENS, or 0.
ALLOCATED = col("allocated")  # NET, up to the link's allocated value.
LASTING = col("lasting")  # The share that counts, given when it ends: from 0 to 1.
OTHER_CURRENCY = col("currency_mismatch").fill_null(False)
COUNTS = col("counts")  # The rules let protections count, and it has a value.

_TYPES = dict(zip(facts.MORTGAGES, PROPERTY, strict=True))
# By kind of property, the links that secure a mortgage.
MORTGAGED = {kind: col("mortgaged") & TYPE.eq_missing(name) for kind, name in _TYPES.items()}

LOAN_HASH = (col("bank_id").hash(0) ^ col("exposure_id").hash(1)).alias("loan")

_GUARANTOR = ("id", "type", "rating", "sovereign_rating", "scra_grade", "pd")


def with_protections(rows: pl.DataFrame, links: pl.DataFrame | None) -> pl.DataFrame:
    """Put each loan's links on its row."""
    if links is None:
        return rows
    placed = in_loan_order(with_rows(links, rows).drop_nulls("row"))
    lists = placed.select(col("row").set_sorted(), pl.struct(pl.exclude("row")).alias(PROTECTIONS))
    lists = lists.group_by("row", maintain_order=True).agg(PROTECTIONS)
    return rows.with_columns(spread(lists.select(PROTECTIONS), lists["row"], rows.height))


def with_rows(links: pl.DataFrame, loans: pl.DataFrame) -> pl.DataFrame:
    """The links, each with its loan's `row`, or null if it is not among `loans`."""
    # Text is slow to join. The hashes only pick out the pairs that are worth comparing.
    named, owners = (each.select(LOAN_HASH) for each in (links, loans))
    pairs = named.with_row_index("link").join(owners.with_row_index("row"), "loan", "left")
    same = (links[name].gather(pairs["link"]) == loans[name].gather(pairs["row"]) for name in LOAN)
    pairs = pairs.filter(*same)
    return links.with_columns(spread(pairs.select("row"), pairs["link"], links.height))


def in_loan_order(links: pl.DataFrame) -> pl.DataFrame:
    """Links that have their `row`, as a calculation takes them. Their file's order is lost."""
    # Most loans have one link, and text is slow to sort.
    links, row = coded(complete(links, LINK)).drop(*LOAN), col("row")
    keys = links.select(row, pl.when(row.is_duplicated()).then("protection_id"))
    return links[keys.select(pl.arg_sort_by(keys.columns)).to_series()]


def coded(links: pl.DataFrame) -> pl.DataFrame:
    """With their choices as enums, which are quick to move and to compare."""
    return links.cast({name: pl.Enum(each.choices) for name, each in LINK.items() if each.choices})


def may_have_mortgages(rows: pl.DataFrame, links: pl.DataFrame) -> bool:
    """Under any rules. It is far quicker than reading the rows' facts."""
    linked = links.height or (PROTECTIONS in rows.columns and rows[PROTECTIONS].count())
    pledged = "collateral_type" in rows.columns and rows["collateral_type"].is_in(PROPERTY).any()
    return bool(linked or pledged or rows["product"].is_in(MORTGAGE_PRODUCTS).any())


def read_links(calc: Calculation) -> None:
    """Fill `calc.links`, and add what their property says to MORTGAGES and VALUES."""
    if not (found := _from_file(calc) + _from_row(calc)):
        return
    calc.links = pl.concat(found, how="diagonal")
    if len(found) > 1:
        calc.links = calc.links.sort("row", maintain_order=True)
    _count_property_once(calc)
    # An allocated value is net of prior claims, and all that is known of an item with no other.
    whole, share = col("value").is_not_null(), col("share")
    liens = pl.when(whole).then(col("prior_liens") * share).fill_null(0.0)
    calc.add_to_links(
        worth=pl.when(whole).then(col("value") * share).otherwise("allocated_value"),
        liens=liens,
        lasting=_lasting(calc),
    )
    calc.add_to_links(net=(WORTH - LIENS).clip(lower_bound=0))
    calc.add_to_links(allocated=NET.clip(upper_bound=col("allocated_value")))
    recognised = col("of_register") | bool(calc.rules.mitigation.method)
    calc.add_to_links(counts=(recognised & (WORTH > 0)).fill_null(False))
    _read_property(calc)


def provider_of(kind: pl.Expr, zero_weight: pl.Expr) -> pl.Expr:
    """A provider that weighs 0% by law needs no type: it counts as a state."""
    return kind.fill_null(pl.when(zero_weight).then(pl.lit("sovereign", pl.Enum(COUNTERPARTIES))))


def cover_share(
    calc: Calculation, cover: pl.Expr, claim: pl.Expr, lasting: pl.Expr = LASTING
) -> pl.Expr:
    """The share of its loan's `claim` that a link reaches. CRR 239(2)."""
    reach = pl.max_horizontal(pl.when(COUNTS).then(cover).fill_null(0.0), 0.0)
    capped = pl.min_horizontal(reach, col("allocated_value").fill_null(np.inf))
    return covered(calc.of_link(capped), calc.of_loan(claim)) * lasting


def secure(calc: Calculation, name: str, cover: pl.Expr, claim: pl.Expr, among: pl.Expr) -> pl.Expr:
    """Give the links `among` their share of the loan, as `name`. Returns each loan's sum."""
    if calc.links.is_empty():
        return pl.lit(0.0)
    share = pl.when(among).then(cover_share(calc, cover, claim)).otherwise(0.0)
    calc.add_to_links(**{name: share})
    return calc.over_links(pl.when(IS_PROPERTY).then(name)).clip(upper_bound=1)


def _from_file(calc: Calculation) -> list[pl.DataFrame]:
    links = calc.links
    if PROTECTIONS in calc.rows.columns and calc.gives(PROTECTIONS):
        lists = calc.rows[PROTECTIONS]
        links = lists.explode(empty_as_null=False, keep_nulls=False).struct.unnest()
        row = np.arange(len(lists), dtype=np.uint32).repeat(lists.list.len().fill_null(0))
        links = links.with_columns(row=pl.Series(row))
    return [links.with_columns(on_row=False, of_register=False)] if links.height else []


def _from_row(calc: Calculation) -> list[pl.DataFrame]:
    def link(name: str, rows: pl.Expr, **columns: pl.Expr) -> pl.DataFrame:
        given = calc.rows.select(pl.int_range(pl.len(), dtype=pl.UInt32).alias("row"), **columns)
        given = given.filter(calc.where(rows)).with_columns(
            protection_id=pl.lit(f"row:{name}"),
            share=1.0,
            on_row=True,
            of_register=name == "property",
        )
        return coded(complete(given, LINK))

    links = []
    if calc.gives("guaranteed_amount") or calc.gives("guaranteed_share"):
        by_share = col("guaranteed_share") * (facts.DRAWN + facts.UNDRAWN)
        value = pl.min_horizontal("guaranteed_amount", by_share)
        provider = {f"provider_{name}": col(f"guarantor_{name}") for name in _GUARANTOR}
        provider["zero_weight"] = col("guarantor_zero_weight")
        links.append(link("guarantee", value > 0, type=pl.lit(GUARANTEE), value=value, **provider))
    mortgaged = facts.MORTGAGE & (col("property_value") > 0).fill_null(False)
    if calc.gives("collateral_value"):
        value, liens = col("collateral_value"), pl.when(~mortgaged).then("prior_liens")
        terms = {"type": col("collateral_type"), "value": value, "prior_liens": liens}
        links.append(link("collateral", value > 0, **terms))
    if calc.gives("property_value"):
        terms = {"value": col("property_value"), "prior_liens": col("prior_liens")}
        kind = first_fit([(facts.MORTGAGES[kind], name) for kind, name in _TYPES.items()], TYPES)
        links.append(link("property", mortgaged, type=kind, **terms))
    return [each for each in links if each.height]


def _count_property_once(calc: Calculation) -> None:
    """A protection of the same value as the row's `property_value` is that very property.

    The row's `prior_liens` then hold for any property that states none of its own.
    """
    again = IS_PROPERTY & ~col("of_register") & bool(calc.rules.figure("mitigation.method"))
    if calc.gives("property_value"):
        twins = calc.any_link(again & (col("value") == calc.of_loan(col("property_value"))))
        calc.links = calc.links.filter(~(col("of_register") & calc.of_loan(twins)))
    if calc.gives("prior_liens"):
        liens = pl.when(~calc.any_link(col("of_register"))).then("prior_liens")
        of_row = pl.when(again).then(calc.of_loan(liens))
        calc.add_to_links(prior_liens=pl.coalesce("prior_liens", of_row))


def _lasting(calc: Calculation) -> pl.Expr:
    """A protection that ends before its loan counts for less, or for nothing. CRR 237 to 239."""
    rule = calc.rules.mismatch
    if rule is None or not calc.links["maturity"].count():
        return pl.lit(1.0)
    assumed = calc.rules.assumptions.maturity or rule.longest
    loan = calc.of_loan(col("maturity").fill_null(assumed).clip(upper_bound=rule.longest))
    own = col("maturity")
    calc.flag("assumed_loan_end", col("maturity").is_null() & calc.any_link(own >= 0))
    scaled = ratio(own - rule.offset, loan - rule.offset).clip(lower_bound=0)
    shortened = pl.when(own >= rule.shortest).then(scaled).otherwise(0.0)
    return pl.when(own < loan).then(shortened).otherwise(1.0)


def _read_property(calc: Calculation) -> None:
    """Property makes a loan a mortgage of the kind that it has most of, if the rules weigh such."""
    pledged = COUNTS & (LASTING > 0)
    if calc.links.select((IS_PROPERTY & pledged & ~col("of_register")).any()).item():
        home, other = (
            calc.over_links(pl.when(pledged & TYPE.eq(name)).then(WORTH))
            * (kind in calc.rules.mortgage_kinds)
            for kind, name in _TYPES.items()
        )
        plain = facts.PRIVATE & ~facts.MORTGAGE
        calc.add(
            residential_mortgage=facts.HOME | (plain & (home > 0) & (home >= other)),
            commercial_mortgage=facts.MORTGAGES["commercial"] | (plain & (other > home)),
        )
    mortgaged = pledged & IS_PROPERTY & calc.of_loan(facts.MORTGAGE)
    calc.add_to_links(mortgaged=mortgaged.fill_null(False))
    for kind, items in MORTGAGED.items():
        value = calc.over_links(pl.when(items).then(WORTH))
        calc.add(**{f"{kind}_value": pl.when(value > 0).then(value).otherwise(facts.VALUES[kind])})
