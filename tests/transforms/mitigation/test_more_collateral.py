"""More collateral never raises a loan's RWA within its class, on seeded loans."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from polars import col

from sme_impact.schemas.inputs.register import PROPERTY
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.mitigation.tables import tranches_table
from sme_impact.transforms.weigh import Reweigher
from support.loans import context, varied, varied_links

# The CRR's floor on a bank's mean LGD ties one loan to the others, so it is left out.
NO_MEAN = {"lgd_floor.residential_average": 0, "lgd_floor.commercial_average": 0}
RULES = {
    **{name: (name, {}) for name in ("basel1", "cp3", "basel2", "basel3", "crr3")},
    "crr": ("crr", NO_MEAN),
    "crr, loss test": ("crr", NO_MEAN | {"mitigation.loss_test_passed": ["commercial"]}),
    "crr3, simple": ("crr3", {"mitigation.method": "simple"}),
}
SIZE, SEED = 4000, 11
# A home may take a loan into retail, or to the correlation of mortgages. A landlord's fifth
# property makes its homes income-producing.
IN_SA = ["exposure_class_sa", "is_retail", "supporting_factor", "residential_as_own"]
IN_IRB = ["exposure_class_irb", "correlation"]

pytestmark = pytest.mark.xdist_group("collateral")  # The tests share their weighings.


def items(loans, seed, each):
    """Half of them are property."""
    links, random = varied_links(loans, seed, each), np.random.default_rng(seed)
    kinds = pl.Series(random.choice([*PROPERTY, "", ""], links.height)).replace("", None)
    liens = pl.Series(random.choice([0, 0, 0.2, 0.7, 1.2], links.height))
    return links.with_columns(type=kinds.fill_null(links["type"]), prior_liens=col("value") * liens)


@cache
def book():
    random = np.random.default_rng(SEED)
    uses = random.choice(["own"] * 4 + ["income_producing"] * 3 + ["development"], SIZE)
    loans = varied(SIZE, SEED).with_columns(
        col("lgd") / 3,  # So that floors often bind.
        borrower_id="exposure_id",
        group_used=pl.lit(None, pl.String),
        property_use=uses,
        # A mortgage with no value may count as fully secured, until a value says otherwise.
        property_value=col("property_value").fill_null(col("drawn") + 1),
    )
    return loans, items(loans, SEED + 1, each=1.5)


@cache
def weighed(rules, more=None):
    loans, links = book()
    if more == "added":
        extra = items(loans, SEED + 2, each=1).filter(col("type") != "guarantee")
        links = pl.concat([links, extra])
    elif more == "dearer":
        links = links.with_columns(col("value") * (1 + pl.int_range(pl.len()) % 2))
        loans = loans.with_columns(col("property_value") * 1.3)
    return Reweigher(with_protections(loans, links)).in_parts(context(*RULES[rules]))


def cost(approach):
    """A default may weigh nothing in IRB, so its expected loss counts too."""
    if approach in ("basel1", "sa"):
        return col(f"rwa_{approach}")
    return col(f"rwa_{approach}") + 12.5 * pl.when("in_default").then(f"el_{approach}").fill_null(0)


@pytest.mark.parametrize("more", ["added", "dearer"])
@pytest.mark.parametrize("rules", RULES)
def test_more_collateral_never_raises_rwa_within_a_class(rules, more):
    before, after = (weighed(rules, each)[0].rows for each in (None, more))
    # CRR 124(1) gives 100% to whatever let property secures, even if the borrower weighs less.
    penalised = pl.lit(False)
    if RULES[rules][0] == "crr":
        penalised = (col("use") == "income_producing") & (col("unsecured_weight") < 1)
    for approach in ("basel1", "sa", "irb_f", "irb_a"):
        in_irb = col("modelled") & approach.startswith("irb")
        kept = {
            name: pl.all_horizontal(col(c).eq_missing(after[c]) for c in columns if c in after)
            for name, columns in {"sa": IN_SA, "irb": [*IN_IRB, "supporting_factor"]}.items()
        }
        same = pl.when(in_irb).then(kept["irb"]).otherwise(kept["sa"] & ~penalised)
        change = after.select(cost(approach)).to_series() - cost(approach)
        changes = before.with_columns(change=change).filter(same)
        assert changes.filter(col("change") > 1e-6)["exposure_id"].to_list() == [], approach
        assert (changes["change"] < -1).sum() > 20, approach


@pytest.mark.parametrize("rules", RULES)
def test_the_parts_of_such_loans_add_up(rules):
    calc, splits = weighed(rules, "added")
    sums = tranches_table(calc, splits).pivot(
        "approach", index="exposure_id", values="rwa", aggregate_function="sum"
    )
    both = calc.rows.join(sums, "exposure_id")
    for approach in ("sa", "irb_f", "irb_a"):
        assert (both[approach] - both[f"rwa_{approach}"]).abs().max() < 1e-5, approach
