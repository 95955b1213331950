"""Large exposures and their limit. CRR 389 to 403."""

import polars as pl
from polars import col

from sme_impact.schemas.analyses.concentration import GROUP
from sme_impact.schemas.rules.solvency import Capital
from sme_impact.transforms.concentration.book import AT_BANK, in_groups
from sme_impact.transforms.credit import facts
from sme_impact.transforms.credit.calculation import Calculation, ratio
from sme_impact.transforms.credit.links import GUARANTEED, IS_PROPERTY, NET, TYPE, cover_share
from sme_impact.transforms.exact import add_up, at_most, in_euros, millionths, sum_by
from sme_impact.transforms.mitigation.providers import PROVIDER
from sme_impact.transforms.mitigation.tranches import NO_REASON, Split, allocate
from sme_impact.transforms.mitigation.values import ADJUSTED, IS_FINANCIAL
from sme_impact.transforms.parties import KIND
from sme_impact.transforms.weigh import Context, Reweigher

_SUMS = ("before_mitigation", "covered", "indirect", "exempt", "on_banks", "in_doubt", "mortgaged")
_CLIENT = {"client_kind": col("group_kind"), "client_id": col("group_id")}
# A provider's sums are kept apart by the client that it backs and, if it has no id, by `item`.
_KEYS = (*AT_BANK, *_CLIENT, "item")
_BANK = facts.COUNTERPARTY.eq("bank")
_NO_TEXT = pl.lit(None, pl.String)


def tally_exposures(register: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Exact sums for each group, and for each guarantor and issuer that a part moves to.

    Undrawn amounts count in full (389). Property takes nothing off: 402 leaves that to the bank
    and to national law.
    """
    calc, splits = Reweigher(register).in_parts(context)
    provisions = facts.PROVISIONS if calc.rules.figure("sa.net_of_provisions") else 0.0
    calc.rows = in_groups(calc.rows)
    calc.add(gross=(facts.DRAWN + facts.UNDRAWN - provisions).clip(lower_bound=0))
    providers = []
    if splits:
        _add_moved(calc, splits["sa"])
        providers.append(_tally_providers(calc))
    calc.add(covered=calc.over_links(col("moved")), has_property=calc.any_link(IS_PROPERTY))
    left = col("gross") - col("covered")
    weighs_zero = facts.DEBT & pl.coalesce(col("unsecured_weight") == 0, facts.ZERO_WEIGHT)
    weighs_zero |= facts.EQUITY & col("unsecured_weight").eq_missing(0)  # A central bank's.
    clients = _tally(
        calc.rows.filter(~facts.MANY_BORROWERS, ~facts.OTHER_ITEM).with_columns(
            **_CLIENT, item=_NO_TEXT
        ),
        before_mitigation=col("gross"),
        covered=col("covered"),
        exempt=left * weighs_zero,
        on_banks=left * (_BANK & ~weighs_zero),
        in_doubt=left * ~(facts.IN_SCOPE | facts.PRIVATE | _BANK | weighs_zero | ~facts.DEBT),
        mortgaged=left * col("has_property"),
    )
    return pl.concat([*providers, clients])


def _add_moved(calc: Calculation, sa: Split) -> None:
    """What each link takes off its borrower, the lightest first. CRR 401 and 403(1).

    Cover that SA finds eligible counts even where it saves no capital: it need only weigh no more
    than the borrower would with no property. Collateral that is netted off has no weight.
    """
    reason, netted = pl.lit(sa.covered["reason"]), pl.lit(sa.covered["netted"])
    eligible = reason.is_null() | reason.is_in(["not_lighter", "not_needed"])
    weight = ratio(pl.lit(sa.covered["rw"]), calc.of_loan(col("supporting_factor_sa"))).round(9)
    moves = eligible & (GUARANTEED | IS_FINANCIAL)
    moves &= weight <= calc.of_loan(col("unsecured_weight"))
    # The simple method moves the collateral's market value.
    value = pl.when(GUARANTEED | netted).then(ADJUSTED).otherwise(NET)
    calc.add_to_links(reason=NO_REASON)
    allocate(calc, pl.when(moves).then(cover_share(calc, value, col("gross"))), weight)
    calc.add_to_links(moved=col("tranche") * calc.of_loan(col("gross")))


def _tally_providers(calc: Calculation) -> pl.DataFrame:
    """Cash and gold have no issuer. Providers with no id go by their type and rating."""
    named, kind = col("provider_id").is_not_null(), pl.coalesce(PROVIDER, "provider_type")
    exempt = (col("provider_sa") == 0).fill_null(False)
    rating = col("provider_rating").cast(pl.String).fill_null("unrated")
    description = pl.format("{}, {}", kind.cast(pl.String).fill_null("firm"), rating)
    item = pl.when("on_row").then(calc.of_loan(col("exposure_id")) + col("protection_id"))
    links = calc.links.with_columns(
        bank_id=calc.of_loan(col("bank_id")),
        **{name: calc.of_loan(value) for name, value in _CLIENT.items()},
        group_kind=pl.when(named).then(pl.lit("provider", KIND)).otherwise(pl.lit("unnamed", KIND)),
        group_id=pl.coalesce("provider_id", description),
        item=pl.when(~named).then(item.otherwise("protection_id")),
    ).filter(col("moved") > 0, ~TYPE.is_in(["cash", "gold"]), named | ~exempt)
    return _tally(
        links,
        indirect=col("moved"),
        exempt=col("moved") * exempt,
        on_banks=col("moved") * (kind.eq("bank") & ~exempt),
    )


def _tally(rows: pl.DataFrame, **amounts: pl.Expr) -> pl.DataFrame:
    return sum_by(rows, _KEYS, {n: amounts.get(n, pl.lit(0.0)).fill_null(0.0) for n in _SUMS})


def large_exposures(
    sums: pl.DataFrame, members: pl.DataFrame, banks: pl.DataFrame, rules: Capital
) -> pl.DataFrame:
    """Those of `tally_exposures`, at the `banks` that have a `tier1`. CRR 392 and 395(1)."""
    tier1 = col("tier1").clip(lower_bound=0)
    owed = col("before_mitigation") + col("indirect")
    # What one member of a group guarantees of another's loans is not at risk twice.
    in_own_group = pl.struct(*GROUP) == pl.struct(group_kind="client_kind", group_id="client_id")
    sums = _with_their_groups(sums, members).with_columns(twice=col("indirect") * in_own_group)
    at_risk = owed - col("twice")
    large = (
        add_up(_unnamed_in_doubt(sums), AT_BANK)
        .join(banks.select("bank_id", "tier1"), "bank_id")
        .filter(at_risk > 0, at_risk >= millionths(rules.large_exposure * tier1))
        .with_columns(after_mitigation=(owed - col("covered") - col("exempt")).clip(lower_bound=0))
    )
    after, plain = col("after_mitigation"), rules.large_exposure_limit * tier1
    # A group with a bank in it may have more, while its other members stay within the plain limit.
    higher = tier1.clip(upper_bound=rules.institution_limit)
    limit = pl.max_horizontal(plain, pl.min_horizontal(higher, plain + col("on_banks")))
    within, surely_over = at_most(after, limit), ~at_most(after - col("in_doubt"), limit)
    return (
        in_euros(large)
        .with_columns(
            tier1_share=pl.when(tier1 > 0).then(after / tier1),
            limit=limit,
            excess=pl.when(within).then(0.0).otherwise(after - limit),
            breach=pl.when(within).then(False).when(surely_over).then(True),
        )
        .sort("bank_id", "after_mitigation", *AT_BANK[1:], descending=[False, True, False, False])
    )


def _unnamed_in_doubt(sums: pl.DataFrame) -> pl.DataFrame:
    """Providers with no id may be one, or many: only their largest item is surely one's."""
    unnamed = col("group_kind") == "unnamed"
    items = add_up(sums.filter(unnamed), [*AT_BANK, "item"]).sort("indirect", descending=True)
    others = ~pl.struct(*AT_BANK).is_first_distinct()
    items = items.with_columns(in_doubt=col("indirect") * others)
    return pl.concat([sums.filter(~unnamed).select(items.columns), items])


def _with_their_groups(sums: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """A provider that has the code of one of the bank's borrowers or groups is that very one."""
    is_provider = col("group_kind") == "provider"
    code, group = ["bank_id", "group_id"], pl.lit("group", KIND)
    clients = sums.filter(col("group_kind").is_in(["group", "borrower"]))
    clients = clients.sort("group_kind", descending=True)
    known = [
        members.select("bank_id", group_id="borrower_id", kind=group, joins="group_used"),
        clients.select("bank_id", "group_id", kind="group_kind", joins="group_id"),
    ]
    group_of = pl.concat(known).unique(code, keep="first")
    providers = sums.filter(is_provider).join(group_of, code, "left")
    providers = providers.with_columns(
        group_kind=pl.coalesce("kind", "group_kind"), group_id=pl.coalesce("joins", "group_id")
    )
    return pl.concat([sums.filter(~is_provider), providers.select(sums.columns)])
