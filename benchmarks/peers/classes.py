"""Compare every class but plain loans under `crr`, row by row, with rwa-calc. See weights.py.

    python benchmarks/peers/classes.py

Each combination of a class's columns is one row. The peer has no EU CRR3, so no transition.
"""

from datetime import date
from itertools import product
from math import exp, log
from statistics import NormalDist

import polars as pl
from call_rwa_calc import AS_OF
from polars import col, lit
from weights import install_peer, peer_results, show

import sme_impact
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS
from sme_impact.schemas.outputs.results import APPROACHES

RATINGS = [None, "AA", "A", "BBB", "BB", "B", "CCC"]
LOSSES = [0.001, 0.004, 0.02]
GRIDS = [
    {"asset_kind": ["cash", "gold", "cash_in_collection", "other_asset"]},
    {"asset_kind": ["lease_residual"], "maturity": [0.3, 1.0, 2.0, 3.8, 7.2]},
    {
        "asset_kind": ["equity"],
        "equity_kind": [
            "listed",
            "unlisted",
            "private_diversified",
            "speculative",
            "programme",
            "central_bank",
        ],
    },
    {
        "asset_kind": ["fund"],
        "fund_weight": [None, 0.2, 0.6, 2.5],
        "fund_third_party": [False, True],
    },
    {
        "asset_kind": ["covered_bond"],
        "external_rating": RATINGS,
        "issuer_rating": RATINGS,
        "pd": [0.001],
    },
    {
        "counterparty_type": ["sovereign", "regional_government", "public_sector"],
        "external_rating": RATINGS,
        "sovereign_rating": ["AA", "BBB"],
        "country": ["IT"],
        "domestic_currency": [True, False],
        "original_maturity": [0.2, 5.0],
        "maturity": [0.1],
    },
    {
        "specialised": ["project", "project_construction", "object", "commodity"],
        "slot": ["1", "2", "3", "4", "5"],
        "maturity": [1.0, 6.0],
        "infrastructure": [False, True],
    },
    {"specialised": ["project", "object"], "pd": LOSSES, "infrastructure": [False, True]},
    {
        "asset_kind": ["purchased_receivable"],
        "pool_el": LOSSES,
        "seniority": ["senior", "subordinated"],
    },
    {"asset_kind": ["purchased_receivable"], "pd": [0.01], "dilution_el": LOSSES},
    {
        "counterparty_type": ["individual"],
        "salary_backed": [True],
        "original_maturity": [5.0, 12.0],
        "drawn": [2e4],
    },
]

KIND, WHO = col("asset_kind"), col("counterparty_type")
AT_HOME = WHO.is_in(["regional_government", "public_sector"])  # For the peer, that is the UK.
IN_SA, EQUITY_KIND = col("approach") == "sa", col("equity_kind")


def _peer_gives(weight: pl.Expr | float) -> pl.Expr:
    return (col("peer_rwa") / col("drawn") - weight).abs() < 1e-6


def _with_dilution_as_a_loan() -> pl.Expr:
    """The two charges added up, both on the whole exposure and at 2.5 years. CRR 153(1)."""

    def weight(pd: float, lgd: float) -> float:
        r = 0.24 - 0.12 * (1 - exp(-50 * pd)) / (1 - exp(-50))
        normal, slope = NormalDist(), (0.11852 - 0.05478 * log(pd)) ** 2
        worst = normal.cdf((normal.inv_cdf(pd) + r**0.5 * normal.inv_cdf(0.999)) / (1 - r) ** 0.5)
        return 12.5 * 1.06 * lgd * (worst - pd) / (1 - 1.5 * slope)

    default = pl.when(approach="irb_a").then(weight(0.01, 0.3)).otherwise(weight(0.01, 0.45))
    return default + col("dilution_el").replace_strict(
        {el: weight(el, 0.75) for el in LOSSES}, default=None
    )


# Each cause asks both for its ground in the row and for the very weight that it would give.
CAUSES = {
    "the peer keeps cash in collection at 20% under IRB (article 156)": (
        KIND.eq("cash_in_collection") & ~IN_SA & _peer_gives(0.2)
    ),
    "the peer's rule for residual values is not given the lease's years (article 134(7))": (
        KIND.eq("lease_residual") & _peer_gives(1)
    ),
    "the peer gives the infrastructure factor in default (article 501a(1)(a))": (
        IN_SA & col("in_default") & col("infrastructure") & _peer_gives(1.5 * 0.75)
    ),
    "the peer lacks covered bonds' LGD of 11.25% (article 161(1)(d))": (
        KIND.eq("covered_bond") & _peer_gives(col("rw_irb_f") * 0.45 / 0.1125)
    ),
    "the peer gives central banks' shares the 0% that came only with CRR3 (article 133)": (
        EQUITY_KIND.eq("central_bank") & _peer_gives(0)
    ),
    "the peer has no class of high risk for private equity (article 128(2))": (
        IN_SA & EQUITY_KIND.is_in(["private_diversified", "speculative"]) & _peer_gives(1)
    ),
    "the peer weighs a fund as other equity under IRB (article 152)": (
        KIND.eq("fund") & ~IN_SA & _peer_gives(3.7)
    ),
    "the peer does not test a salary-backed loan's term (article 123)": (
        col("salary_backed") & (col("original_maturity") > 10) & _peer_gives(0.35)
    ),
    "the peer takes dilution at 2.5 years, and nothing off the exposure (157(4), 166(6))": (
        ~IN_SA & _peer_gives(_with_dilution_as_a_loan())
    ),
}

ENTITIES = {
    "cash": "other_cash",
    "gold": "other_gold",
    "cash_in_collection": "other_items_in_collection",
    "other_asset": "other_tangible",
    "lease_residual": "other_residual_lease",
    "covered_bond": "covered_bond",
    "sovereign": "sovereign",
    "regional_government": "rgla_institution",
    "public_sector": "pse_institution",
    "individual": "individual",
}
EQUITIES = {
    "private_diversified": "private_equity_diversified",
    "programme": "government_supported",
}
PROJECTS = {"object": "object_finance", "commodity": "commodities_finance"}
SLOTS = dict(zip("12345", ("strong", "good", "satisfactory", "weak", "default"), strict=True))


def make_assets() -> pl.DataFrame:
    rows = [
        dict(zip(grid, each, strict=True)) for grid in GRIDS for each in product(*grid.values())
    ]
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(
        col("drawn").fill_null(5e6),
        col("maturity").fill_null(2.5),
        exposure_id=pl.int_range(pl.len()).cast(pl.String),
        turnover=200e6,
        lgd=pl.when(col("pd").is_not_null()).then(0.3),
    )


def _step(name: str) -> pl.Expr:
    return col(name).replace_strict(AGENCY_STEPS, default=None, return_dtype=pl.Int8)


def _days(years: pl.Expr) -> pl.Expr:
    return pl.duration(days=(years * 365.25).round().cast(pl.Int64))


def peer_tables(assets: pl.DataFrame, approach: str) -> dict[str, pl.DataFrame]:
    """Each row has a counterparty of its own. Dilution is a row of its own there."""
    party, is_equity = (
        {"counterparty_reference": col("exposure_id")},
        KIND.is_in(["equity", "fund"]),
    )
    end = lit(AS_OF) + _days(col("maturity"))
    loans = assets.filter(~is_equity.fill_null(False)).select(
        **party,
        loan_reference="L" + col("exposure_id"),
        product_type=pl.when("infrastructure")
        .then(lit("infrastructure"))
        .otherwise(lit("term_loan")),
        currency=pl.when(~col("domestic_currency"))
        .then(lit("USD"))
        .when(AT_HOME)
        .then(lit("GBP"))
        .otherwise(lit("EUR")),
        value_date=(end - _days(col("original_maturity"))).fill_null(date(2015, 1, 1)),
        maturity_date=end,
        effective_maturity=col("maturity").clip(1, 5)
        if approach == "irb_a"
        else lit(None, pl.Float64),
        drawn_amount="drawn",
        interest=0.0,
        residual_maturity_years="maturity",
        lgd="lgd",
        seniority=col("seniority").fill_null("senior"),
        is_payroll_loan=col("salary_backed").fill_null(False),
        purchased_receivables_subtype=pl.when(col("pool_el").is_not_null()).then("seniority"),
        el_estimate="pool_el",
        el_dilution_estimate="dilution_el",
    )
    dilution = loans.drop_nulls("el_dilution_estimate").with_columns(
        loan_reference="D" + col("counterparty_reference"),
        counterparty_reference="D" + col("counterparty_reference"),
        purchased_receivables_subtype=lit("dilution_risk"),
        lgd=lit(None, pl.Float64),
    )
    entity = pl.coalesce(
        *(each.replace_strict(ENTITIES, default=None) for each in (KIND, WHO)),
        pl.when(col("specialised").is_not_null()).then(lit("specialised_lending")),
        lit("corporate"),
    )
    sellers = assets.drop_nulls("dilution_el").with_columns(
        exposure_id="D" + col("exposure_id"), pd=lit(None, pl.Float64)
    )
    parties = pl.concat([assets, sellers])
    modelled = pl.coalesce("pd", "pool_el", "dilution_el", "slot").is_not_null()
    rating = party | {"rating_date": lit(AS_OF)}
    model = pl.when(col("slot").is_not_null()).then(lit("slots")).otherwise(lit("model"))
    step = pl.coalesce(
        _step("external_rating"), pl.when(WHO == "sovereign").then(_step("sovereign_rating"))
    )
    ratings = [
        parties.filter(modelled).select(
            **rating, rating_type=lit("internal"), pd="pd", model_id=model
        ),
        assets.select(**rating, rating_type=lit("external"), cqs=step).drop_nulls("cqs"),
    ]
    method = "advanced_irb" if approach == "irb_a" else "foundation_irb"
    classes = ("corporate", "specialised_lending", "institution", "covered_bond")
    permissions = [("slots", "specialised_lending", "slotting")]
    permissions += [
        ("model", name, each) for name in classes for each in {method, "foundation_irb"}
    ]
    return {
        "counterparty/counterparties": parties.select(
            **party,
            entity_type=entity,
            country_code=pl.when(AT_HOME).then(lit("GB")).otherwise(lit("IT")),
            annual_revenue=pl.when(WHO.is_null()).then("turnover"),
            default_status=col("slot").eq_missing("5"),
            is_managed_as_retail=WHO.eq_missing("individual"),
            is_equivalent_jurisdiction=True,
            sovereign_cqs=_step("sovereign_rating"),
            institution_cqs=_step("issuer_rating"),
        ),
        "exposures/loans": loans if approach == "sa" else pl.concat([loans, dilution]),
        "exposures/facilities": assets.clear().select(**party, facility_reference="exposure_id"),
        "exposures/facility_mapping": assets.clear().select(
            parent_facility_reference="exposure_id", child_reference="exposure_id"
        ),
        "mapping/lending_mapping": assets.clear().select(
            parent_counterparty_reference="exposure_id", child_counterparty_reference="exposure_id"
        ),
        "ratings/ratings": pl.concat(ratings, how="diagonal").with_columns(
            rating_reference=pl.int_range(pl.len()).cast(pl.String)
        ),
        "ratings/specialised_lending": assets.drop_nulls("specialised").select(
            **party,
            sl_type=col("specialised").replace_strict(PROJECTS, default="project_finance"),
            slotting_category=col("slot").replace(SLOTS),
            is_hvcre=False,
        ),
        "equity/equity_exposures": assets.filter(is_equity).select(
            **party,
            exposure_reference="E" + col("exposure_id"),
            equity_type=col("equity_kind").replace(EQUITIES).fill_null("ciu"),
            currency=lit("EUR"),
            carrying_value="drawn",
            fair_value="drawn",
            is_exchange_traded=col("equity_kind").eq_missing("listed"),
            is_speculative=col("equity_kind").eq_missing("speculative"),
            ciu_approach=pl.when(col("fund_weight").is_not_null())
            .then(lit("mandate_based"))
            .when(KIND == "fund")
            .then(lit("fallback")),
            ciu_mandate_rw="fund_weight",
            ciu_third_party_calc="fund_third_party",
        ),
        "config/model_permissions": pl.DataFrame(
            permissions, ["model_id", "exposure_class", "approach"], orient="row"
        ),
    }


def side_by_side(ours: pl.DataFrame, peer: pl.DataFrame, approach: str) -> pl.DataFrame:
    reference = pl.coalesce("source_exposure_reference", "exposure_reference")
    theirs = peer.group_by(exposure_id=reference.str.slice(1)).agg(peer_rwa=col("rwa_final").sum())
    both = ours.join(theirs, "exposure_id", "left").with_columns(
        approach=lit(approach), rwa=f"rwa_{approach}"
    )
    same = (col("peer_rwa") - col("rwa")).abs() <= 0.01 + 1e-7 * col("rwa")
    causes = (pl.when(rows).then(lit(cause)) for cause, rows in CAUSES.items())
    return both.with_columns(
        finding=pl.coalesce(pl.when(same).then(lit("equal")), *causes, lit("UNEXPLAINED"))
    )


def main() -> None:
    python, assets = install_peer(), make_assets()
    ours = sme_impact.assess(assets, rules="crr", as_of=AS_OF).results
    rows = pl.concat(
        side_by_side(ours, peer_results(python, peer_tables(assets, name), name), name)
        for name in APPROACHES
    )
    show(rows.select("approach", "exposure_id", "rwa", "peer_rwa", "finding"))


if __name__ == "__main__":
    main()
