"""Small registers for the tests of the arithmetic, as `weigh` takes them."""

from functools import cache

import numpy as np
import polars as pl
from polars import col

from sme_impact.data import DATA
from sme_impact.flows.config.rule_sets import load_rules, with_overrides
from sme_impact.flows.config.toml_files import read_toml
from sme_impact.schemas.inputs.protections import TYPES
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS, RatingScale
from sme_impact.schemas.inputs.register import (
    ASSET_KINDS,
    COUNTERPARTIES,
    LENT,
    ORIGIN,
    REGISTER,
    SPECIALISED,
)
from sme_impact.schemas.outputs.results import INPUT_FLAGS
from sme_impact.schemas.table import complete
from sme_impact.transforms.weigh import Context, pre_crm, weigh, with_facts

SCALES = {
    file.stem: RatingScale(name=file.stem, **read_toml(file))
    for file in (DATA / "scales").glob("*.toml")
}

OF_OTHER_ASSETS = ("asset_kind", "specialised", "slot", "equity_kind")

_loaded = cache(load_rules)


def context(rules="cp3", overrides=(), **others):
    return Context(with_overrides(_loaded(rules), overrides), SCALES, **others)


def partition(loans):
    columns = REGISTER | ORIGIN
    frame = complete(pl.DataFrame(loans, infer_schema_length=None), columns)
    return frame.cast({name: column.dtype for name, column in columns.items()}).with_columns(
        group_used="group_id", **dict.fromkeys(INPUT_FLAGS, False)
    )


def weighed(rules, *loans, overrides=(), as_of=None):
    return weigh(partition(list(loans)), context(rules, overrides, as_of=as_of)).to_dicts()


def one(rules, overrides=(), as_of=None, **loan):
    """A €2m loan to an SME, unless `loan` says otherwise."""
    base = {"borrower_id": "F", "drawn": 2e6, "pd": 0.01, "turnover": 20e6}
    (row,) = weighed(rules, base | loan, overrides=overrides, as_of=as_of)
    return row


def varied_links(loans, seed, each=1.5):
    """Protections of every type for these loans, with gaps in each column."""
    random = np.random.default_rng(seed)
    size = round(each * loans.height)

    def pick(values):
        return [values[place] for place in random.integers(len(values), size=size)]

    owners = loans[random.integers(loans.height, size=size)]
    value = (owners["drawn"] + 1000) * random.lognormal(-0.7, 0.8, size)
    links = owners.select("bank_id", "exposure_id", value=value.round(2)).hstack(
        pl.DataFrame(
            {
                "protection_id": [f"P{seed}-{n}" for n in range(size)],
                "type": pick([*TYPES, *["guarantee"] * 6]),
                "prior_liens": pick([None, None, None, 20_000.0]),
                "allocated_value": pick([None] * 5 + [50_000.0]),
                "provider_type": pick([*COUNTERPARTIES, "sovereign", "bank", None]),
                "provider_rating": pick([None, "AA", "AA", "A", "BBB", "BB", "CCC"]),
                "provider_pd": pick([None, None, 0.0002, 0.001, 0.004, 0.05, 0.9]),
                "zero_weight": pick([None, False, False, True]),
                "maturity": pick([None, None, 0.1, 2.0, 30.0]),
                "security_maturity": pick([None, 0.5, 4.0, 20.0]),
                "currency_mismatch": pick([None, False, False, True]),
            }
        )
    )
    return links.with_columns(share=1.0)


def varied(size, seed):
    """Loans that use every choice and every usual column, with gaps in each."""
    random = np.random.default_rng(seed)

    def pick(values):
        return [values[place] for place in random.integers(len(values), size=size)]

    def gaps(values, share=0.3):
        return [None if random.random() < share else value for value in values]

    def amounts(mean):
        return np.round(random.lognormal(mean, 1.5, size), 2).tolist()

    borrowers = random.integers(size // 2, size=size)
    choices = {
        name: gaps(pick(column.choices), 0.6)
        for name, column in REGISTER.items()
        if column.choices and name not in (*OF_OTHER_ASSETS, "stage", "repayment")
    }
    return partition(
        choices
        | {
            "exposure_id": [str(n) for n in range(size)],
            "bank_id": [f"bank {n % 3}" for n in borrowers],
            "borrower_id": [str(n) if n % 7 else None for n in borrowers],
            "group_id": [str(n // 40) if n % 5 == 0 else None for n in borrowers],
            "drawn": [amount or 0.0 for amount in gaps(amounts(12), 0.05)],
            "undrawn": gaps(amounts(10)),
            "turnover": gaps(amounts(16.5)),
            "provisions": gaps(amounts(10)),
            "property_value": gaps(amounts(12.5)),
            "rating": gaps(pick([*SCALES["study"].grades]), 0.5),
            "pd": gaps(pick([0.0, 1e-6, 0.0002, 0.004, 0.03, 0.4]), 0.5),
            "external_rating": gaps(pick([*AGENCY_STEPS]), 0.7),
            "sovereign_rating": gaps(pick([*AGENCY_STEPS])),
            **{name: gaps(random.random(size).tolist()) for name in ("lgd", "ccf", "elbe")},
            "maturity": gaps(pick([0.0, 0.2, 1.7, 4.0, 12.0])),
            "original_maturity": gaps(pick([0.1, 5.0])),
            "defaulted": gaps(pick([True] + [False] * 12)),
            "oecd": gaps(pick([True, False])),
            "qualifying_mdb": gaps(pick([True, False])),
        }
    )


def varied_assets(size, seed):
    """As `varied`, but of every class, and with no two cells that contradict each other."""
    random, rows = np.random.default_rng(seed), varied(size, seed)

    def pick(values, where=True):
        picked = pl.Series([values[place] for place in random.integers(len(values), size=size)])
        return pl.when(where).then(picked)

    kind, who = col("asset_kind"), col("counterparty_type").fill_null("firm")
    lent, marks = kind.is_in(LENT), [None, True, True, False]
    rows = rows.with_columns(asset_kind=pick([*["loan"] * 8, *LENT, *["equity"] * 2, *ASSET_KINDS]))
    rows = rows.with_columns(
        specialised=pick([None, None, None, *SPECIALISED], kind.eq("loan") & who.eq("firm")),
        counterparty_type=pl.when(kind != "covered_bond").then("counterparty_type"),
        product=pl.when(lent).then("product"),
        seniority=pl.when(kind != "covered_bond").then("seniority"),
    )
    plain = col("specialised").is_null()
    return rows.with_columns(
        pl.when(plain).then(col("managed_as", "pool_class")),
        hqla_level=pick([None, "1", "2a", "2b"], (kind == "covered_bond")),
        slot=pick([None, None, "1", "2", "3", "4"], ~plain),
        equity_kind=pick([None, *REGISTER["equity_kind"].choices], kind == "equity"),
        prior_weight=pick([None, None, 1.0, 1.5, 3.7], kind == "equity"),
        fund_weight=pick([None, 0.2, 11.0], kind == "fund"),
        fund_third_party=pick(marks, kind == "fund"),
        pool_el=pick([None, 0.0, 0.004, 0.05], kind == "purchased_receivable"),
        dilution_el=pick([None, 0.0001, 0.01], kind == "purchased_receivable"),
        reported_rwa=pick([0.0, 12_345.0], kind == "outside"),
        salary_backed=pick(marks, kind.eq("loan") & who.eq("individual")),
        **{
            name: pick(marks)
            for name in ("high_quality", "infrastructure", "presold", "income_mismatch")
        },
        domestic_currency=pick([None, None, True, False]),
        country=pick([None, "FR", "PL", "US", "NG"]),
        issuer_rating=pick([None, None, "A", "BB"]),
        effective_lgd=pick([None] * 5 + [0.02, 0.3]),
    )


def applied_rules(rows, under):
    """For rows with their totals: the `key` of each rule behind each `column` of each `row`."""
    calc = pre_crm(with_facts(rows, under, citing=True))
    calc.cited = [(column, key, where.to_list()) for column, key, where in calc.cited]
    uses = [(row, *use) for row in range(rows.height) for use in calc.citations(row)]
    return pl.DataFrame(uses, {"row": pl.UInt32, "column": str, "key": str}, orient="row")
