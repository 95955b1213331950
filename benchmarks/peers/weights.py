"""Compare 10,000 varied SME loans under `crr`, row by row, with the open calculator rwa-calc.

    python benchmarks/peers/weights.py

The peer needs python3.13 on the PATH, and is installed in an environment of its own, under .bench/.
The script fails if any row differs for a cause that is not in CAUSES. docs/coverage.md gives the
findings.
"""

import shutil
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from call_rwa_calc import AS_OF
from polars import col, lit

import sme_impact
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS
from sme_impact.schemas.outputs.results import APPROACHES

ENVIRONMENT = Path(__file__).resolve().parents[2] / ".bench" / "peer-weights"
PEER = ("rwa-calc==0.3.34", "watchfire==0.3.1")
CALL = Path(__file__).with_name("call_rwa_calc.py")

RISK_TYPES = {
    "over_one_year": "MR",
    "up_to_one_year": "MLR",
    "cancellable": "LR",
    "guarantee": "FR",
    "performance_bond": "MLR",
    "trade": "MLR",
}

HOME = col("product") == "residential_mortgage"
PARTY = pl.coalesce("group_id", "borrower_id")
FACTOR_DIFFERS = (col("peer_factor") - col("supporting_factor")).abs() > 1e-9
IRB_RETAIL = col("exposure_class_irb") != "corporate"
SECURED = (0.5 * col("property_value") / col("ead")).clip(upper_bound=1)
ON_HOME = 0.8 * col("property_value")
LAST_FIFTH = pl.when(HOME).then(pl.min_horizontal("drawn", "property_value") - ON_HOME)
AS_CORPORATE = col("step").replace_strict({1: 0.2, 2: 0.5, 5: 1.5, 6: 1.5}, default=1.0)
REST_AS_CORPORATE = (0.5 * SECURED + AS_CORPORATE * (1 - SECURED)) * col("supporting_factor")

# Each cause asks both for its ground in the loan and for its trace in the peer's own workings.
CAUSES = {
    "the peer counts a home loan's unsecured part (articles 147(5)(a), 501(1)(a))": (
        (HOME & (col("drawn") > 0.8 * col("property_value"))).any().over(PARTY)
        & (FACTOR_DIFFERS | ((col("approach") != "sa") & (col("peer_retail") != IRB_RETAIL)))
    ),
    "the peer lets property raise a strong borrower's weight (article 193(1))": (
        (col("approach") == "sa")
        & (col("product") != "loan")
        & (col("step") == 1)
        & (col("peer_rwa") > col("rwa"))
    ),
    "the peer lacks the factor's fallback on home loans (article 501(1)(b))": (
        HOME.all().over(PARTY) & (col("peer_owed") == 0) & FACTOR_DIFFERS
    ),
    "the peer weighs the rest of a retail commercial mortgage as corporate (article 124(1))": (
        (col("approach") == "sa")
        & (col("product") == "commercial_mortgage")
        & col("peer_retail")
        & ((col("peer_rwa") / col("peer_ead") - REST_AS_CORPORATE).abs() < 1e-9)
    ),
    "the peer lacks the 100% of mortgages in default (article 127(3) and (4))": (
        (col("approach") == "sa")
        & col("in_default")
        & (col("product") != "loan")
        & ((col("peer_rwa") / col("peer_ead") - 1.5).abs() < 1e-9)
    ),
    "the peer tests provisions against the whole of a home loan in default (article 127(1))": (
        (col("approach") == "sa")
        & col("in_default")
        & HOME
        & col("provisions").is_between(0.2 * (col("drawn") - ON_HOME), 0.2 * col("drawn"))
        & ((col("peer_rwa") - ON_HOME - 1.5 * (col("ead") - ON_HOME)).abs() < 0.01)
    ),
    "the peer takes a home's whole value off SA's retail test, not 80% (article 123(c))": (
        (col("approach") == "sa")
        & col("peer_retail")
        & (col("borrower_total") > 1e6)
        & (col("borrower_total") - LAST_FIFTH.sum().over(PARTY) <= 1e6)
    ),
    "the peer gives short trade credit one day's maturity under IRB-F (article 162(1))": (
        (col("approach") == "irb_f") & (col("commitment") == "trade") & (col("peer_maturity") < 1)
    ),
}


def make_loans(size: int) -> pl.DataFrame:
    random = np.random.default_rng(2003)

    def sometimes(values: np.ndarray, share: float) -> pl.Series:
        return pl.Series(values).set(pl.Series(random.random(len(values)) >= share), None)

    firms = size * 2 // 3
    borrowers = pl.DataFrame(
        {
            "borrower_id": [f"F{n}" for n in range(firms)],
            "group_id": sometimes(
                np.char.add("G", random.integers(200, size=firms).astype(str)), 0.08
            ),
            "turnover": np.round(np.exp(random.uniform(np.log(2e5), np.log(49e6), firms))),
            "pd": np.exp(random.uniform(np.log(1e-4), np.log(0.3), firms)),
            "external_rating": sometimes(
                random.choice(["AA", "A", "BBB", "BB", "B", "CCC"], firms), 0.2
            ),
            "defaulted": random.random(firms) < 0.04,
        }
    ).with_columns(  # A group reports its consolidated sales.
        turnover=col("turnover").max().over(pl.coalesce("group_id", "borrower_id"))
    )
    drawn = np.round(random.lognormal(12.8, 1.3, size), 2)
    products = ["loan", "commercial_mortgage", "residential_mortgage"]
    loans = borrowers[random.integers(firms, size=size)].with_columns(
        exposure_id=pl.int_range(size).cast(pl.String),
        drawn=drawn,
        undrawn=sometimes(np.round(drawn * random.random(size), 2), 0.3),
        commitment=random.choice(list(RISK_TYPES), size),
        lgd=random.uniform(0.1, 0.8, size),
        ccf=sometimes(random.random(size), 0.5),
        elbe=random.uniform(0.1, 0.7, size),
        maturity=random.uniform(0.2, 8, size),
        seniority=random.choice(["senior", "subordinated"], size, p=[0.93, 0.07]),
        provisions=sometimes(np.round(drawn * random.uniform(0, 0.5, size), 2), 0.15),
        product=random.choice(products, size, p=[0.88, 0.08, 0.04]),
        property_value=np.round(drawn * random.uniform(0.2, 2.5, size), 2),
    )
    # The peer would set the property, or test the provisions, against the drawn part alone.
    apart = (col("product") != "loan") | col("defaulted")
    return loans.with_columns(undrawn=pl.when(~apart).then("undrawn"))


def peer_tables(loans: pl.DataFrame, approach: str) -> dict[str, pl.DataFrame]:
    """The same loans in the peer's layout, which holds an undrawn amount as a row of its own."""
    firms = loans.unique("borrower_id", maintain_order=True)
    firm = {"counterparty_reference": col("borrower_id")}
    context = firm | {
        "product_type": lit("term_loan"),
        "currency": lit("EUR"),
        "value_date": lit(date(2020, 1, 1)),
        "maturity_date": lit(AS_OF) + pl.duration(days=(col("maturity") * 365.25).cast(pl.Int64)),
        "effective_maturity": col("maturity").clip(1, 5)
        if approach == "irb_a"
        else lit(None, pl.Float64),
        "lgd": col("lgd"),
        "beel": pl.when("defaulted").then("elbe"),
        "seniority": col("seniority"),
    }
    on_loan = {
        "currency": lit("EUR"),
        "beneficiary_type": lit("loan"),
        "beneficiary_reference": "L" + col("exposure_id"),
    }
    internal = firms.select(
        **firm, rating_type=lit("internal"), pd="pd", model_id=lit("model"), rating_date=lit(AS_OF)
    )
    external = firms.drop_nulls("external_rating").select(
        **firm,
        rating_type=lit("external"),
        cqs=col("external_rating").replace_strict(AGENCY_STEPS, return_dtype=pl.Int8),
        rating_date=lit(AS_OF),
    )
    corporate = "advanced_irb" if approach == "irb_a" else "foundation_irb"
    permissions = dict.fromkeys(["corporate", "corporate_sme"], corporate)
    permissions |= dict.fromkeys(["retail_other", "retail_mortgage"], "advanced_irb")
    groups = firms.drop_nulls("group_id").select(
        parent_counterparty_reference=col("borrower_id").first().over("group_id"),
        child_counterparty_reference="borrower_id",
    )
    return {
        "counterparty/counterparties": firms.select(
            **firm,
            entity_type=lit("corporate"),
            country_code=lit("FR"),
            annual_revenue="turnover",
            default_status="defaulted",
            is_managed_as_retail=True,
        ),
        "exposures/loans": loans.select(
            **context, loan_reference="L" + col("exposure_id"), drawn_amount="drawn", interest=0.0
        ),
        "exposures/contingents": loans.drop_nulls("undrawn").select(
            **context,
            contingent_reference="U" + col("exposure_id"),
            nominal_amount="undrawn",
            risk_type=col("commitment").replace_strict(RISK_TYPES),
            is_obs_commitment=~col("commitment").is_in(["guarantee", "performance_bond", "trade"]),
            is_short_term_trade_lc=col("commitment") == "trade",
            ccf_modelled="ccf",
        ),
        "exposures/facilities": loans.clear().select(**firm, facility_reference="exposure_id"),
        "exposures/facility_mapping": loans.clear().select(
            parent_facility_reference="exposure_id", child_reference="exposure_id"
        ),
        "mapping/lending_mapping": groups.filter(pl.nth(0) != pl.nth(1)),
        "ratings/ratings": pl.concat([internal, external], how="diagonal").with_columns(
            rating_reference=pl.int_range(pl.len()).cast(pl.String)
        ),
        "provision/provision": loans.drop_nulls("provisions").select(
            **on_loan,
            provision_reference="exposure_id",
            provision_type=lit("scra"),
            amount="provisions",
        ),
        "collateral/collateral": loans.filter(col("product") != "loan").select(
            **on_loan,
            collateral_reference="exposure_id",
            collateral_type=lit("real_estate"),
            property_type=col("product").str.strip_suffix("_mortgage"),
            market_value="property_value",
            property_ltv=(col("drawn") - col("provisions").fill_null(0)) / col("property_value"),
            is_eligible_irb_collateral=True,
            # The peer grants article 126 only to property whose rent covers the interest.
            is_income_producing=col("product") == "commercial_mortgage",
        ),
        "config/model_permissions": pl.DataFrame(
            {
                "model_id": "model",
                "exposure_class": list(permissions),
                "approach": list(permissions.values()),
            }
        ),
    }


def write_tables(tables: dict[str, pl.DataFrame], folder: Path) -> None:
    """The folder has the name of its approach."""
    for path, table in tables.items():
        if folder.name != "sa" or path != "config/model_permissions":
            table.write_parquet(folder / f"{path}.parquet", mkdir=True)


def peer_results(python: Path, tables: dict[str, pl.DataFrame], approach: str) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, approach)
        write_tables(tables, folder)
        subprocess.run([python, CALL, folder], check=True)
        return pl.read_parquet(folder / "results.parquet")


def side_by_side(
    ours: pl.DataFrame, peer: pl.DataFrame, approach: str, causes: dict[str, pl.Expr]
) -> pl.DataFrame:
    theirs = peer.group_by(exposure_id=col("source_exposure_reference").str.slice(1)).agg(
        peer_ead=col("ead_final").sum(),
        peer_rwa=col("rwa_final").sum(),
        peer_factor=col("supporting_factor").max(),
        peer_owed=col("e_star_group_drawn").max(),
        peer_retail=col("qualifies_as_retail").all(),
        peer_maturity=col("maturity").min() if approach != "sa" else lit(None, pl.Float64),
    )
    both = ours.join(theirs, on="exposure_id", how="left").with_columns(
        approach=lit(approach), ead=f"ead_{approach}", rwa=f"rwa_{approach}"
    )
    same = pl.all_horizontal(
        (col(f"peer_{name}") - col(name)).abs() <= 0.01 + 1e-7 * col(name)
        for name in ("ead", "rwa")
    )
    return both.select(
        "approach",
        "exposure_id",
        "rwa",
        "peer_rwa",
        finding=pl.coalesce(
            pl.when(same).then(lit("equal")),
            *(pl.when(rows).then(lit(cause)) for cause, rows in causes.items()),
            lit("UNEXPLAINED"),
        ),
    )


def install_peer() -> Path:
    peer_python = ENVIRONMENT / "bin" / "python"
    if not peer_python.exists():
        found = shutil.which("python3.13")
        if not found or subprocess.run([found, "-m", "venv", ENVIRONMENT]).returncode:
            sys.exit("The peer needs Python 3.13. Put python3.13 on the PATH.")
    subprocess.run([peer_python, "-m", "pip", "install", "-qq", *PEER], check=True)
    return peer_python


def main() -> None:
    python, loans = install_peer(), make_loans(10_000)
    ours = sme_impact.assess(loans, rules="crr", as_of=AS_OF).results
    theirs = {name: peer_results(python, peer_tables(loans, name), name) for name in APPROACHES}
    show(pl.concat(side_by_side(ours, theirs[name], name, CAUSES) for name in APPROACHES))


def show(rows: pl.DataFrame) -> None:
    counts = rows.pivot("approach", index="finding", values="rwa", aggregate_function="len")
    unexplained = rows.filter(finding="UNEXPLAINED")
    with pl.Config(
        tbl_formatting="MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_width_chars=160,
        fmt_str_lengths=100,
        fmt_float="full",
        float_precision=0,
        thousands_separator=",",
    ):
        print(counts.sort("finding"), end="\n\n")
        print(rows.group_by("approach", maintain_order=True).agg(col("rwa", "peer_rwa").sum()))
        if unexplained.height:
            sys.exit(f"Rows that differ for no known cause:\n{unexplained}")


if __name__ == "__main__":
    main()
