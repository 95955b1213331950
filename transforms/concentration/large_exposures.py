"""Large exposures and their limit. CRR 389 to 403."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import FINANCIAL
from sme_impact.schemas.rules.solvency import Capital
from sme_impact.transforms.concentration.book import AT_BANK, KIND, POOL, in_groups
from sme_impact.transforms.credit.facts import BANK, DRAWN, IN_SCOPE, PRIVATE, UNDRAWN
from sme_impact.transforms.exact import add_up, at_most, in_euros, millionths, sum_by
from sme_impact.transforms.mitigation.providers import GUARANTEED, PROVIDER
from sme_impact.transforms.weigh import Context, Reweigher

_SUMS = ("before_mitigation", "covered", "indirect", "exempt", "on_banks", "in_doubt")


def tally_exposures(register: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Exact sums for each group, and for each provider of cover that SA recognises.

    Undrawn amounts count in full (389), so the `context` must set cover against them in full.
    What a guarantee or a bond covers moves to its provider (401(4)). Property takes nothing off:
    402 leaves that to the bank and to national law.
    """
    calc, splits = Reweigher(register).in_parts(context)
    provisions = col("provisions").fill_null(0.0) * bool(calc.rules.figure("sa.net_of_provisions"))
    calc.add(gross=(DRAWN + UNDRAWN - provisions).clip(lower_bound=0))
    parts = []
    if splits:
        share = pl.lit(splits["sa"].covered["share"]) * (GUARANTEED | col("type").is_in(FINANCIAL))
        calc.add_to_links(moved=share.fill_null(0.0) * calc.of_loan(col("gross")))
        providers = calc.links.with_columns(
            bank_id=calc.of_loan(col("bank_id")), group_kind=pl.lit("provider", KIND)
        ).filter(col("moved") > 0, PROVIDER.is_not_null())
        parts.append(
            _tally(
                providers.with_columns(group_id="provider_id"),
                indirect=col("moved"),
                exempt=col("moved") * (col("provider_sa") == 0),
                on_banks=col("moved") * (PROVIDER.eq("bank") & (col("provider_sa") != 0)),
            )
        )
    covered = calc.over_links(col("moved")) if splits else pl.lit(0.0)
    left = col("gross") - covered
    weighs_zero = pl.coalesce(col("unsecured_weight") == 0, "zero_weight", False)
    loans = in_groups(calc.rows.with_columns(covered=covered, left=left)).filter(~POOL)
    parts.append(
        _tally(
            loans,
            before_mitigation=col("gross"),
            covered=col("covered"),
            exempt=col("left") * weighs_zero,
            on_banks=col("left") * (BANK & ~weighs_zero),
            in_doubt=col("left") * ~(IN_SCOPE | PRIVATE | BANK | weighs_zero),
        )
    )
    return pl.concat(parts)


def _tally(rows: pl.DataFrame, **amounts: pl.Expr) -> pl.DataFrame:
    return sum_by(rows, AT_BANK, {n: amounts.get(n, pl.lit(0.0)).fill_null(0.0) for n in _SUMS})


def large_exposures(
    sums: pl.DataFrame, members: pl.DataFrame, banks: pl.DataFrame, rules: Capital
) -> pl.DataFrame:
    """Those of `tally_exposures`, at the `banks` that have a `tier1`. CRR 392 and 395(1)."""
    tier1 = col("tier1").clip(lower_bound=0)
    owed = col("before_mitigation") + col("indirect")
    large = (
        add_up(_with_their_groups(sums.drop_nulls("group_id"), members), AT_BANK)
        .join(banks.select("bank_id", "tier1"), "bank_id")
        .filter(owed > 0, owed >= millionths(rules.large_exposure * tier1))
        .with_columns(after_mitigation=(owed - col("covered") - col("exempt")).clip(lower_bound=0))
    )
    after, plain = col("after_mitigation"), rules.large_exposure_limit * tier1
    # A group with a bank in it may have more, while its other members stay within the plain limit.
    higher = tier1.clip(upper_bound=rules.institution_limit)
    limit = pl.max_horizontal(plain, pl.min_horizontal(higher, plain + col("on_banks")))
    breach = (
        pl.when(at_most(after, limit))
        .then(False)
        .when(~at_most(after - col("in_doubt"), limit))
        .then(True)
    )
    return (
        in_euros(large)
        .with_columns(
            tier1_share=pl.when(tier1 > 0).then(after / tier1),
            limit=limit,
            excess=pl.when(at_most(after, limit)).then(0.0).otherwise(after - limit),
            breach=breach,
        )
        .sort("bank_id", "after_mitigation", *AT_BANK[1:], descending=[False, True, False, False])
    )


def _with_their_groups(sums: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """A provider that has the code of one of the bank's borrowers or groups is that very one."""
    is_provider = col("group_kind") == "provider"
    clients = sums.filter(col("group_kind").is_in(["group", "borrower"]))
    homes = pl.concat(
        [
            members.select(
                "bank_id", group_id="borrower_id", kind=pl.lit("group", KIND), home="group_used"
            ),
            clients.sort("group_kind", descending=True).select(
                "bank_id", "group_id", kind="group_kind", home="group_id"
            ),
        ]
    ).unique(["bank_id", "group_id"], keep="first")
    providers = (
        sums.filter(is_provider)
        .join(homes, ["bank_id", "group_id"], "left")
        .with_columns(
            group_kind=pl.coalesce("kind", "group_kind"), group_id=pl.coalesce("home", "group_id")
        )
    )
    return pl.concat([sums.filter(~is_provider), providers.select(sums.columns)])
