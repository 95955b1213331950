"""The system at each quarter-end, as the banks would report it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import PROPERTY
from sme_impact.transforms.samples.dice import Dice
from sme_impact.transforms.samples.protections import sample_protections
from sme_impact.transforms.samples.system import firms as firm_model
from sme_impact.transforms.samples.system import loans as loan_model
from sme_impact.transforms.samples.system.banks import BANKS, Bank, shares, trait
from sme_impact.transforms.samples.system.firms import IN_DEFAULT, PROPERTY_SECTOR
from sme_impact.transforms.samples.system.holdings import held_by, with_holdings
from sme_impact.transforms.samples.system.loans import DRAWN, QUARTER, UNDRAWN

DATES = tuple(
    date(year, month, day)
    for year in (2024, 2025)
    for month, day in ((3, 31), (6, 30), (9, 30), (12, 31))
)
_UNREPORTED = 5  # Quarters before the first date, so that it has its stock of defaults.
_FIRMS_PER_LOAN = 0.5
_FUNDING = 0.03  # With its costs. A loan's interest is this and its margin.

# The PDs of the grades that all the banks use, the best first.
_GRADE_PDS = np.array([3, 5, 9, 15, 25, 40, 70, 120, 200, 350, 600, 1000, 1700, 3000]) / 10_000
_AGENCY_PDS = {"A+": 0.0005, "A-": 0.001, "BBB": 0.0025, "BB+": 0.006, "BB-": 0.015, "B": 0.05}


@dataclass(frozen=True)
class Return:
    """What one bank sends for one date."""

    as_of: date
    bank_id: str
    register: pl.DataFrame
    protections: pl.DataFrame


def returns(rows: int, seed: int) -> Iterator[Return]:
    """The oldest first. At each date the banks have `rows` rows between them."""
    random = np.random.default_rng(seed)
    firm_dice, loan_dice = Dice(random, int(rows * _FIRMS_PER_LOAN)), Dice(random, rows)
    firms = firm_model.draw_firms(firm_dice, rows)
    loans = loan_model.opening_loans(firms, loan_dice)
    links, numbered = _protections_of(loans, random), rows
    held = [
        held_by(bank, round(share * rows)) for bank, share in zip(BANKS, shares(rows), strict=True)
    ]
    # The holdings take the place of the shortest loans, whose successors keep their `length`.
    reported = col("length") >= loans["length"].sort()[sum(map(len, held))]
    for as_of in (*[None] * _UNREPORTED, *DATES):
        firms = firm_model.a_quarter_later(firms, firm_dice)
        loans = loan_model.a_quarter_later(loans, firms, loan_dice)
        ended = loans.filter("ended")
        new = loan_model.new_loans(ended, firms, Dice(random, ended.height), numbered)
        numbered += new.height
        loans = pl.concat([loans.filter(~col("ended")).drop("ended"), new])
        links = links.join(ended, on="number", how="anti", maintain_order="left")
        links = links.with_columns(col("maturity", "security_maturity") - QUARTER)
        links = pl.concat([links, _protections_of(new, random)])
        if as_of is None:
            continue
        for number, bank in enumerate(BANKS):
            if (own := loans.filter(reported, bank=number)).height:
                register = with_holdings(_register(own, firms, bank, as_of), held[number])
                yield Return(as_of, bank.bank_id, register, _protections(own, links, as_of))


def _code(letter: str, column: str) -> pl.Expr:
    return letter + (col(column) + 1).cast(pl.String).str.zfill(9)


def _nearest(pd: pl.Expr, pds: list[float]) -> pl.Expr:
    """The place, among rising `pds`, of the one that is nearest in logarithms."""
    return pl.lit(pl.Series(np.sqrt(np.multiply(pds[:-1], pds[1:])))).search_sorted(pd)


def _register(loans: pl.DataFrame, firms: pl.DataFrame, bank: Bank, as_of: date) -> pl.DataFrame:
    exempt = (col("turnover") < 1e6) | (col("sector") == PROPERTY_SECTOR)
    on_sa = exempt if bank.partial_use else pl.lit(bank.approach == "sa")
    view = pl.when(col("bank") == col("home_bank")).then("home_view").otherwise("second_view")
    grade = _nearest(col("true_pd") * view * bank.pd_bias, list(_GRADE_PDS))
    rated = ~IN_DEFAULT & ~(on_sa & col("unrated"))
    agency = pl.lit(pl.Series(list(_AGENCY_PDS))).gather(
        _nearest(col("true_pd"), list(_AGENCY_PDS.values()))
    )
    provided = (col("lgd") * (0.7 + 0.1 * col("quarters_in_default"))).clip(upper_bound=0.9)
    weakened = col("true_pd") > 2 * col("pd_when_granted")
    approach = pl.when(on_sa).then(pl.lit("sa")).otherwise(pl.lit(bank.approach))
    return loans.hstack(firms[loans["firm"]]).select(
        as_of=as_of,
        bank_id=pl.lit(bank.bank_id),
        exposure_id=_code("L", "number"),
        borrower_id=_code("F", "firm"),
        group_id=_code("G", "group"),
        **({"approach": approach} if bank.partial_use else {}),
        product="product",
        drawn=DRAWN,
        undrawn=UNDRAWN,
        commitment="commitment",
        maturity=col("left").round(2),
        pd=pl.when(IN_DEFAULT)
        .then(1.0)
        .when(rated)
        .then(pl.lit(pl.Series(_GRADE_PDS)).gather(grade)),
        external_rating=pl.when(rated & col("has_agency_rating"))
        .then(agency)
        .otherwise(pl.lit("NR")),
        lgd=pl.when(~on_sa).then(pl.max_horizontal("lgd", (provided + 0.05).round(3))),
        ccf=pl.when(~on_sa).then("ccf"),
        defaulted=IN_DEFAULT,
        provisions=(DRAWN * provided).round(2),
        elbe=pl.when(~on_sa).then(provided.round(3)),
        property_value="property_value",
        property_use="property_use",
        turnover="turnover",
        group_turnover="group_turnover",
        sector="sector",
        region="region",
        margin="margin",
        stage=pl.when(IN_DEFAULT).then(3).when(weakened).then(2).otherwise(1),
        interest_rate=(_FUNDING + col("margin")).round(4),
        repayment=pl.when(col("commitment").is_null())
        .then(pl.lit("linear"))
        .otherwise(pl.lit("bullet")),
    )


def _protections_of(loans: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """Of the loans that are no mortgages: these have their property on their own row."""
    unsecured = loans.filter(col("property_value").is_null()).select(
        "number",
        bank_id=trait("bank_id"),
        exposure_id=_code("L", "number"),
        borrower_id="firm",
        drawn=DRAWN,
        undrawn=UNDRAWN,
        maturity="left",
    )
    owed = unsecured.select("exposure_id", "number", owed=col("drawn") + col("undrawn"))
    links = sample_protections(unsecured.cast({"borrower_id": pl.String}), random)
    links = links.filter(~col("type").is_in(PROPERTY)).drop("prior_liens")
    return links.join(owed, on="exposure_id", maintain_order="left")


def _protections(loans: pl.DataFrame, links: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Those that have not run out. A guarantee shrinks with its loan."""
    years = col("maturity", "security_maturity")
    share_left = pl.when(col("type") == GUARANTEE).then(col("owed_now") / col("owed")).otherwise(1)
    return (
        links.join(
            loans.select("number", owed_now=DRAWN + UNDRAWN), on="number", maintain_order="left"
        )
        .filter(pl.all_horizontal(years.fill_null(1) >= 0.01))
        .with_columns((col("value") * share_left).round(2), years.round(2))
        .select(pl.lit(as_of).alias("as_of"), pl.exclude("number", "owed", "owed_now"))
    )
