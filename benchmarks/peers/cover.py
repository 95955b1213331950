"""Compare 4,000 guaranteed or secured SME loans under `crr`, row by row, with rwa-calc.

    python benchmarks/peers/cover.py

The script fails if any row differs for a cause that is not in CAUSES.
"""

import numpy as np
import polars as pl
from polars import col, lit
from weights import AS_OF, install_peer, make_loans, peer_results, peer_tables, show, side_by_side

import sme_impact
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS
from sme_impact.schemas.outputs.results import APPROACHES

TYPE = col("type")
PEER_TYPES = {
    "debt_security": "corporate_bond",
    "main_index_equity": "equity",
    "other_equity": "equity",
}
PEER_PROVIDERS = {"sovereign": "sovereign", "bank": "institution", "firm": "corporate"}
FINANCIAL = ["cash", "gold", *PEER_TYPES]

LOAN_YEARS, COVER_YEARS = col("loan_years"), col("maturity")


def on(years: pl.Expr) -> pl.Expr:
    return lit(AS_OF) + pl.duration(days=(years * 365.25).cast(pl.Int64))


def by_calendar(years: pl.Expr) -> pl.Expr:
    return on(years).dt.year() - AS_OF.year + (on(years).dt.ordinal_day() - 366) / 365


def lasting(cover: pl.Expr, loan: pl.Expr) -> pl.Expr:
    return ((cover - 0.25) / (loan.clip(upper_bound=5) - 0.25)).fill_null(1.0)


# Each cause is the links that it concerns, and the share of their value that the peer then counts.
# It explains a row only if we give the peer's figure on that value, with no maturity mismatch.
CAUSES = {
    "the peer does not cap short collateral at the loan before scaling it (article 239(2))": (
        COVER_YEARS.is_not_null() & ~TYPE.is_in(["guarantee", "other_physical"]),
        lasting(COVER_YEARS, LOAN_YEARS),
    ),
    "nor a short guarantee, whose years it counts by the calendar (article 239(3))": (
        COVER_YEARS.is_not_null() & (TYPE == "guarantee"),
        lasting(by_calendar(COVER_YEARS), by_calendar(LOAN_YEARS)),
    ),
    "the peer takes CRR3's 40% off physical goods (article 230(2))": (
        TYPE == "other_physical",
        0.6 * lasting(COVER_YEARS, LOAN_YEARS),
    ),
}
# It explains a row only if we give the peer's figure under IRB-A, with years by the calendar.
# A retail loan's two IRB figures differ in nothing else.
OWN_MATURITY = "the peer weighs a retail loan's guarantor at the loan's maturity (article 162(1))"


def in_whole_days(years: pl.Expr) -> pl.Expr:
    """The peer takes dates."""
    return ((years * 365.25).ceil() + 1e-9) / 365.25


def covered_loans(size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Plain senior loans, each to a firm of its own and with one protection."""
    random = np.random.default_rng(2013)
    loans = make_loans(size).with_columns(
        col("group_id", "undrawn", "provisions").filter(False).first(),
        borrower_id="F" + col("exposure_id"),
        product=lit("loan"),
        seniority=lit("senior"),
        defaulted=False,
        maturity=in_whole_days(col("maturity").clip(lower_bound=1)),
    )
    kinds = [*FINANCIAL, "receivables", "other_physical", *["guarantee"] * 5]
    links = loans.select(
        "exposure_id", value=(col("drawn") * random.uniform(0.1, 1.6, size)).round(2)
    )
    links = links.with_columns(
        protection_id="P" + col("exposure_id"),
        type=random.choice(kinds, size),
        provider_type=random.choice(list(PEER_PROVIDERS), size),
        provider_rating=random.choice(["AA", "A", "BBB", "BB"], size),
        security_maturity=random.choice([0.5, 3.0, 8.0], size),
        currency_mismatch=random.random(size) < 0.15,
        short=random.random(size) < 0.2,
        provider_pd=pl.Series([None, None, 1e-4, 1e-3, 5e-3]).gather(random.integers(5, size=size)),
    )
    ends = pl.when("short").then(in_whole_days(lit(loans["maturity"]).clip(upper_bound=5) * 0.6))
    # The peer has one maturity for a bond, both its redemption and the end of the pledge.
    bond = TYPE == "debt_security"
    redeemed = pl.when(bond).then(pl.max_horizontal("security_maturity", loans["maturity"] + 0.01))
    return loans, links.with_columns(
        maturity=pl.when(~bond).then(ends), security_maturity=redeemed
    ).drop("short")


def with_cover(tables: dict[str, pl.DataFrame], links: pl.DataFrame) -> dict[str, pl.DataFrame]:
    years = pl.coalesce("maturity", "security_maturity", 30.0)
    step = col("provider_rating").replace_strict(AGENCY_STEPS, return_dtype=pl.Int8)
    terms = {
        "currency": pl.when("currency_mismatch").then(lit("USD")).otherwise(lit("EUR")),
        "maturity_date": on(years),
        "beneficiary_type": lit("loan"),
        "beneficiary_reference": "L" + col("exposure_id"),
    }
    guarantees, bond = links.filter(TYPE == "guarantee"), TYPE == "debt_security"
    guarantors = guarantees.select(
        counterparty_reference="protection_id",
        entity_type=col("provider_type").replace(PEER_PROVIDERS),
        country_code=lit("JP"),  # A state that has no 0% by law.
        default_status=False,
    )
    ratings = guarantees.select(
        counterparty_reference="protection_id",
        rating_reference="protection_id",
        rating_type=lit("external"),
        cqs=step,
        rating_date=lit(AS_OF),
    )
    internal = guarantees.drop_nulls("provider_pd").select(
        counterparty_reference="protection_id",
        rating_reference="I" + col("protection_id"),
        rating_type=lit("internal"),
        pd="provider_pd",
        model_id=lit("model"),
        rating_date=lit(AS_OF),
    )
    classes = pl.Series("exposure_class", ["institution", "central_govt_central_bank"])
    permissions = tables["config/model_permissions"].head(2).with_columns(classes)  # As for firms.
    added = {
        "counterparty/counterparties": guarantors,
        "ratings/ratings": pl.concat([ratings, internal], how="diagonal"),
        "config/model_permissions": permissions,
    }
    return tables | {
        **{name: pl.concat([tables[name], rows], how="diagonal") for name, rows in added.items()},
        "guarantee/guarantee": guarantees.select(
            **terms,
            guarantee_reference="protection_id",
            guarantor="protection_id",
            amount_covered="value",
            original_maturity_years=30.0,
        ),
        "collateral/collateral": links.filter(TYPE != "guarantee").select(
            **terms,
            collateral_reference="protection_id",
            collateral_type=pl.when(bond & (col("provider_type") == "sovereign"))
            .then(lit("government_bond"))
            .otherwise(TYPE.replace(PEER_TYPES)),
            market_value="value",
            issuer_type=pl.when(bond).then(
                col("provider_type").replace({"bank": "corporate", "firm": "corporate"})
            ),
            issuer_cqs=pl.when(bond).then(step),
            residual_maturity_years=years,
            original_maturity_years=pl.when(TYPE == "receivables").then(1.0).otherwise(30.0),
            is_eligible_financial_collateral=TYPE.is_in(FINANCIAL),
            is_eligible_irb_collateral=True,
            is_main_index=TYPE == "main_index_equity",
            is_listed=True,
            liquidation_period_days=20,
        ),
    }


def meets_peer(rwa: str) -> pl.Expr:
    return (col(rwa) - col("peer_rwa")).abs() <= 0.02 + 1e-7 * col("peer_rwa")


def main() -> None:
    python, (loans, links) = install_peer(), covered_loans(4_000)

    def assessed(links: pl.DataFrame, loans: pl.DataFrame = loans) -> pl.DataFrame:
        return sme_impact.assess(loans, protections=links, rules="crr", as_of=AS_OF).results

    cases = links.with_columns(loan_years=loans["maturity"])
    share = pl.coalesce(*(pl.when(rows).then(each) for rows, each in CAUSES.values()), 1.0)
    restated = cases.with_columns(
        cause=pl.coalesce(pl.when(rows).then(lit(cause)) for cause, (rows, _) in CAUSES.items()),
        value=(col("value") * share).round(2),
        maturity=lit(None, pl.Float64),
    )
    dated = assessed(restated, loans.with_columns(maturity=by_calendar(col("maturity"))))
    as_peer = assessed(restated).select("exposure_id", col("^rwa_.*$").name.prefix("restated_"))
    as_peer = as_peer.join(dated.select("exposure_id", dated_rwa="rwa_irb_a"), "exposure_id")
    ours = assessed(links).join(as_peer, "exposure_id")
    ours = ours.join(restated.select("exposure_id", "cause", "type", "provider_pd"), "exposure_id")
    compared = []
    for name in APPROACHES:
        theirs = peer_results(python, with_cover(peer_tables(loans, name), links), name)
        met = meets_peer(f"restated_rwa_{name}")
        causes = {cause: met & (col("cause") == cause) for cause in CAUSES}
        if name == "irb_f":
            rated = (TYPE == "guarantee") & col("provider_pd").is_not_null()
            causes[OWN_MATURITY] = rated & (col("segment") == "retail") & meets_peer("dated_rwa")
        compared.append(side_by_side(ours, theirs, name, causes))
    show(pl.concat(compared))


if __name__ == "__main__":
    main()
