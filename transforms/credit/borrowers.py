"""Each borrower's or group's totals at its bank, and each bank's own totals."""

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.rules.credit import Retail
from sme_impact.transforms.credit import links
from sme_impact.transforms.credit.calculation import (
    ALWAYS,
    NEVER,
    NULL,
    Calculation,
    Context,
    ratio,
)
from sme_impact.transforms.credit.classes.assign import treated, untreated
from sme_impact.transforms.credit.conversion import choose_sa_factor
from sme_impact.transforms.credit.facts import (
    BUILT_HOME,
    COMMITTED,
    DEFAULTED,
    DRAWN,
    HOME_VALUE,
    IN_SCOPE,
    INCOME_PRODUCING,
    INDIVIDUAL,
    IS_LENT,
    MORTGAGE,
    MORTGAGES,
    ON_HOME,
    POOL,
    PRIVATE,
    RETAIL_POOL,
    REVOLVING,
    UNDRAWN,
    VALUE,
)
from sme_impact.transforms.credit.irb.inputs import add_inputs
from sme_impact.transforms.credit.retail import IRB_RETAIL, RETAIL, find_retail
from sme_impact.transforms.exact import MILLIONTHS, millionths, sum_by, total_of_own_group
from sme_impact.transforms.parties import party_numbers

BORROWER_TOTALS = (
    "borrower_total",  # The amount tested against the retail limit.
    "within_limit",  # Whether it passes, and passes the granularity test where that is on.
    "within_irb_limit",  # The same in IRB, which may count other loans and have no such test.
    "granular",  # False where that test alone fails it.
    "turnover_used",
    "turnover_otherwise",  # What the other assumption on a group's turnover would make it.
    "borrower_defaulted",  # Whether any row of the borrower is in default.
    "revolving_total",  # An individual's revolving lines, drawn or not.
    "properties_mortgaged",  # How many, where an individual has let a home.
    "property_repeated",  # Whether another mortgage of the borrower gives the same value.
    "supporting_base",  # The amount that sets the supporting factor.
    "lgd_add_on",  # What lifts the bank's retail mortgages to their lowest average LGD.
)
LIMIT_TESTS = ("within_limit", "within_irb_limit")

_PARTY = "party_number"
# Of mortgages, those that the floor on the average LGD is for.
_MODELLED_RETAIL = IRB_RETAIL & IN_SCOPE & col("pd_given").is_not_null() & ~col("state_guaranteed")
_MODELLED_RETAIL &= col("effective_lgd").is_null()


def with_parties(rows: pl.DataFrame) -> pl.DataFrame:
    """Number each row's group or borrower, unless that is done. Hashing their codes is slow.

    The numbers hold for any of these rows, under any rules, until a code is changed.
    """
    if _PARTY in rows.columns:
        return rows
    return rows.with_columns(party_numbers(rows).alias(_PARTY))


class _Parties:
    """Rows gathered by their `numbers`. A pool is always alone.

    NumPy does the totals: a Polars window would hash the numbers for each.
    """

    def __init__(self, calc: Calculation, numbers: pl.Series) -> None:
        self.calc, self.numbers = calc, numbers.to_numpy().astype(np.intp)
        pools = calc.where(POOL).arg_true().to_numpy()
        self.numbers[pools] = self.numbers.max(initial=0) + 1 + np.arange(len(pools))

    def total(self, amount: pl.Expr) -> pl.Series:
        return total_of_own_group(self.calc.column(amount), self.numbers)

    def highest(self, value: pl.Expr) -> pl.Series:
        highest = np.full(self.numbers.max(initial=0) + 1, -1.0)
        np.maximum.at(highest, self.numbers, self.calc.column(value.fill_null(-1.0)).to_numpy())
        found = pl.Series(highest[self.numbers])
        return found.set(found < 0, None)


def basis_of_totals(context: Context) -> object:
    """All that `with_facts` and `total_borrowers` take from a context. A test holds them to it."""
    rules = context.rules
    converts = rules.retail.counts == "converted"
    return (
        (rules.retail, rules.sme, rules.assumptions, rules.mitigation, rules.mismatch),
        rules.supporting_factor is None,
        converts and (rules.ccf_sa, rules.ccf_basel1, context.transitions_at),
        rules.retail.counts_unsecured and (rules.residential, rules.residential_income is None),
        (treated(rules), untreated(rules).keys()),
        (context.scales, context.labelled, context.as_of),
    )


def total_borrowers(calc: Calculation) -> None:
    """Fill in BORROWER_TOTALS, as if no rule looked at the whole bank."""
    retail = calc.rules.retail
    calc.add(owed=_if_lent(calc, _owed(calc)))
    calc.add(counted=_counted(retail))
    has_homes = calc.any(ON_HOME)
    calc.add(counted_in_irb=col("owed" if retail.irb_counts_homes else "counted"))
    if retail.counts_unsecured and has_homes and not retail.counts_homes:
        calc.add(counted=_not_secured_on_homes(calc))
    party = _Parties(calc, with_parties(calc.rows)[_PARTY])
    calc.rows = calc.rows.drop(_PARTY, strict=False)  # Other partitions have the same numbers.
    calc.add(
        borrower_total=party.total(col("counted")),
        granular=ALWAYS,
        borrower_defaulted=_borrower_defaulted(calc),
        revolving_total=NULL,
        properties_mortgaged=_properties_mortgaged(calc),
        property_repeated=_property_repeated(calc),
        supporting_base=NULL,
        lgd_add_on=NULL,
    )
    irb_total = col("borrower_total")
    if has_homes and (retail.irb_counts_homes or retail.counts_unsecured):
        irb_total = pl.lit(party.total(col("counted_in_irb")))
    calc.add(
        within_limit=col("borrower_total") <= retail.limit,
        within_irb_limit=irb_total <= retail.limit,
    )
    _add_turnover(calc, party)
    provider = links.provider_of(col("provider_type"), col("zero_weight"))
    by_state = links.COUNTS & links.GUARANTEED & provider.eq("sovereign")
    calc.add(state_guaranteed=calc.any_link(by_state))
    if calc.rules.supporting_factor:
        drawn = _if_lent(calc, DRAWN)
        base = pl.lit(party.total(pl.when(~BUILT_HOME).then(drawn)))
        homes = party.total(drawn) if has_homes else 0.0
        calc.add(supporting_base=pl.when(base > 0).then(base).otherwise(homes))
    lines = INDIVIDUAL & REVOLVING & ~COMMITTED
    if calc.any(lines):
        borrower = _Parties(calc, party_numbers(calc.rows, ["borrower_id"]))
        granted = borrower.total(pl.when(lines).then(DRAWN + UNDRAWN))
        calc.add(revolving_total=pl.when(lines).then(granted))
    if calc.gives("pool_class"):
        _total_pools(calc)


def _total_pools(calc: Calculation) -> None:
    """A pool comes classed. Where its size still counts, that of its mean borrower does."""
    borrowers = col("borrower_count").replace(0, None).cast(pl.Float64)
    # With no count, all that is known is that no borrower of a retail pool is above the limit.
    most = pl.when(RETAIL_POOL).then(calc.rules.retail.limit)

    def mean(name: str) -> pl.Expr:
        each = pl.coalesce(ratio(col(name), borrowers), col(name).clip(upper_bound=most), name)
        return pl.when(POOL).then(each).otherwise(name)

    calc.add(
        borrower_total=pl.when(~POOL).then("borrower_total"),
        **{name: mean(name) for name in ("supporting_base", "revolving_total")},
        **{test: pl.when(POOL).then(RETAIL_POOL).otherwise(test) for test in LIMIT_TESTS},
    )


def total_banks(calc: Calculation) -> pl.DataFrame:
    """Each bank's retail book, and the EAD and loss of its retail mortgages, in `millionths`."""
    find_retail(calc)
    sums = {"retail_book": pl.when(RETAIL & IN_SCOPE & ~DEFAULTED).then("counted")}
    ead = loss = NULL
    if _average_floors(calc) and calc.any(MORTGAGE & _MODELLED_RETAIL):
        choose_sa_factor(calc)
        add_inputs(calc)
        ead, loss = col("ead_irb_a"), col("ead_irb_a") * col("lgd_irb_a")
    for kind in _average_floors(calc):
        modelled = pl.when(MORTGAGES[kind] & _MODELLED_RETAIL)
        sums |= {f"{kind}_ead": modelled.then(ead), f"{kind}_loss": modelled.then(loss)}
    return sum_by(calc.rows, ["bank_id"], sums).drop("exposures").sort("bank_id")


def apply_bank_totals(calc: Calculation, banks: pl.DataFrame) -> None:
    """The granularity test (Basel II, paragraph 70), and the average LGD floors (CRR 164(4))."""
    lifts = {}
    for kind, floor in _average_floors(calc).items():
        ead, loss = (col(f"{kind}_{name}").cast(pl.Float64) for name in ("ead", "loss"))
        short = floor - ratio(loss, ead)
        lifts[kind] = pl.when(ead > 0, short > 1e-12).then(short)
    banks = banks.select("bank_id", "retail_book", **lifts)
    own = calc.rows.select("bank_id").join(
        banks, on="bank_id", how="left", nulls_equal=True, maintain_order="left", validate="m:1"
    )
    if own["retail_book"].has_nulls():
        raise ValueError("The bank totals leave out a bank of this partition.")
    retail = calc.rules.retail
    if retail.granularity:
        # In whole numbers, so that each of 500 equal borrowers is exactly 0.2% of the book.
        most = pl.lit(own["retail_book"]).cast(pl.Int128) * round(retail.granularity_share * 1e9)
        small = millionths(col("borrower_total")) * 10**9 <= most
        calc.add(granular=POOL | small | ~(PRIVATE & col("within_limit")))
        apply_granularity(calc)
    if lifted := [pl.when(MORTGAGES[kind]).then(own[kind]) for kind in lifts if own[kind].count()]:
        find_retail(calc)
        calc.add(lgd_add_on=pl.when(_MODELLED_RETAIL).then(pl.coalesce(lifted)))


def apply_granularity(calc: Calculation) -> None:
    for test in LIMIT_TESTS if calc.rules.retail.irb_granularity else LIMIT_TESTS[:1]:
        calc.add(**{test: col(test) & col("granular")})


def _if_lent(calc: Calculation, amount: pl.Expr) -> pl.Expr:
    """A firm does not owe its shares."""
    return pl.when(IS_LENT).then(amount).otherwise(0.0) if calc.gives("asset_kind") else amount


def _owed(calc: Calculation) -> pl.Expr:
    """The row's amount, as the retail test measures it."""
    retail = calc.rules.retail
    if retail.counts == "converted":
        choose_sa_factor(calc)
        return DRAWN + col("ccf_sa").fill_null(1.0) * UNDRAWN
    amounts = {"drawn": DRAWN, "exposure": col("exposure"), "committed": DRAWN + UNDRAWN}
    return amounts[retail.counts]


def _counted(retail: Retail) -> pl.Expr:
    """What the row adds to the amount tested against the retail limit. CRR 147(5); CRR3 123(1)."""
    owed = col("owed")
    if retail.counts_homes:
        return owed
    secured = BUILT_HOME & ((HOME_VALUE > 0).fill_null(False) | (not retail.counts_unvalued))
    above_value = (owed - HOME_VALUE).clip(lower_bound=0).fill_null(0.0)
    return pl.when(secured).then(above_value if retail.counts_above_value else 0.0).otherwise(owed)


def _not_secured_on_homes(calc: Calculation) -> pl.Expr:
    """SA leaves out only the part that is in the class of mortgages. CRR 123(c)."""
    rules, owed = calc.rules, col("owed")
    if rules.residential is None or calc.links.is_empty():
        return owed
    secured = BUILT_HOME & ~col("own_default")
    if rules.residential_income and "residential" not in rules.mitigation.loss_test_passed:
        secured &= ~INCOME_PRODUCING
    share = links.cover_share(calc, (rules.residential.ltv or 1) * links.WORTH - links.LIENS, owed)
    shares = calc.over_links(pl.when(links.MORTGAGED["residential"]).then(share))
    return pl.when(secured).then(owed * (1 - shares.clip(upper_bound=1))).otherwise(owed)


def _properties_mortgaged(calc: Calculation) -> pl.Expr:
    """A borrower's properties of any kind, each once however many loans it secures. CRR3 124(2)."""
    landlord = INDIVIDUAL & INCOME_PRODUCING & ON_HOME
    if not calc.any(landlord):
        return NULL
    borrowers = _Parties(calc, party_numbers(calc.rows, ["borrower_id"]))
    count = (MORTGAGE & (VALUE > 0).ne_missing(True)).cast(pl.Float64)  # It has no link.
    if calc.links.height:
        whose = calc.of_loan(pl.lit(pl.Series(borrowers.numbers))).alias("borrower")
        item = pl.struct(whose, "protection_id", pl.when("on_row").then("row"), links.COUNTS)
        count += calc.over_links(links.IS_PROPERTY & links.COUNTS & item.is_first_distinct())
    return pl.when(landlord).then(borrowers.total(count))


def _property_repeated(calc: Calculation) -> pl.Expr:
    """Two equal flats, or one that is counted twice: only a protections file can tell."""
    if not calc.gives("property_value"):
        return NEVER
    valued = calc.where(MORTGAGE & (col("property_value") > 0) & col("borrower_id").is_not_null())
    rows = calc.rows.select("bank_id", "borrower_id", "property_value").filter(valued)
    return pl.lit(valued.clone().scatter(valued.arg_true(), rows.is_duplicated()))


def _add_turnover(calc: Calculation, party: _Parties) -> None:
    """A firm is as large as its group's consolidated sales. CRR 153(4); CRE31.8."""
    highest = summed = given = NULL
    if calc.gives("turnover"):
        highest = summed = pl.lit(party.highest(col("turnover")))
        if calc.gives("group_used"):
            summed = pl.coalesce(pl.lit(_members_turnover(calc)), highest)
    if calc.gives("group_turnover"):
        given = pl.lit(party.highest(col("group_turnover")))
    by_sum = calc.rules.assumptions.group_turnover == "sum"
    used, otherwise = (summed, highest) if by_sum else (highest, summed)
    calc.add(
        turnover_used=pl.coalesce(given, used), turnover_otherwise=pl.coalesce(given, otherwise)
    )


def _members_turnover(calc: Calculation) -> pl.Series:
    """For the rows of a group, the sum over its borrowers. Each counts once, at its highest."""
    places = calc.rows["group_used"].is_not_null().arg_true()
    rows = calc.rows.select("bank_id", "group_used", "borrower_id", "turnover")[places]
    group = ("bank_id", "group_used")
    once = pl.struct(*group, "borrower_id").is_first_distinct() | col("borrower_id").is_null()
    sums = (
        rows.with_columns(place=places)
        .sort("turnover", descending=True, nulls_last=True)
        .with_columns(own=millionths(pl.when(once).then("turnover")))
        .select("place", total=col("own").sum().over(group).cast(pl.Float64))
    )
    totals = pl.Series(sums["total"].to_numpy() / MILLIONTHS).replace(0.0, None)
    return totals.clear(calc.rows.height).scatter(sums["place"], totals)


def _borrower_defaulted(calc: Calculation) -> pl.Series:
    """Few borrowers default, so only the rows that share a code with one are grouped."""
    rows = calc.rows.select("bank_id", pl.when(~POOL).then("borrower_id"), "in_default")
    codes = rows["borrower_id"].filter(rows["in_default"]).drop_nulls()
    if codes.is_empty():
        return rows["in_default"]
    places = rows["borrower_id"].is_in(codes.implode()).arg_true()
    found = rows[places].select(DEFAULTED.any().over("bank_id", "borrower_id")).to_series()
    return rows["in_default"].clone().scatter(places, found)


def _average_floors(calc: Calculation) -> dict[str, float]:
    floors = {kind: calc.rules.figure(f"lgd_floor.{kind}_average") for kind in MORTGAGES}
    return {kind: floor for kind, floor in floors.items() if floor}
