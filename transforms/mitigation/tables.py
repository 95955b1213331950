"""The tables `protections`, `tranches` and `cover`, from a partition's splits."""

from collections.abc import Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import LOAN
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.outputs.cover import COVER, PROTECTIONS, TRANCHES
from sme_impact.schemas.outputs.results import ACTUAL, APPROACHES
from sme_impact.schemas.table import Table, complete
from sme_impact.transforms.approaches import row_per_approach, under_own_approach
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, ratio
from sme_impact.transforms.credit.links import GUARANTEED, WORTH
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.mitigation.tranches import Split
from sme_impact.transforms.slices import in_order

Splits = Mapping[str, Split]

_PROVIDER = ("provider_type", "provider_id", "provider_rating")


def protections_table(calc: Calculation, splits: Splits) -> pl.DataFrame:
    """Carried columns stay behind their prefix, and two more are there for `tally_cover`."""
    if not splits:
        return _empty(PROTECTIONS).with_columns(worth=0.0, approach_used=pl.lit(None, pl.String))
    effects: dict[str, pl.Expr] = {}
    for approach in APPROACHES:
        covered, rest = splits[approach].covered, splits[approach].rest
        share, gross, bare = pl.lit(covered["share"]), pl.lit(rest["gross"]), pl.lit(rest["bare"])
        # Cover can lighten the rest too, through a floor or a default's provisions.
        eased = ratio(pl.lit(rest["share"]) * (bare - rest["rw"]), calc.over_links(share))
        lighter = calc.of_loan(bare + eased) - covered["rw"]
        recognised = pl.when(share > 0).then((share * calc.of_loan(gross)).round(6)).otherwise(0.0)
        effects |= {
            f"recognised_{approach}": recognised,
            f"rwa_saved_{approach}": pl.when(share > 0).then(recognised * lighter).otherwise(0.0),
            f"reason_{approach}": pl.lit(covered["reason"]),
        }
    links = complete(calc.links, PROTECTIONS.columns).with_columns_seq(
        *(calc.of_loan(col(name)).alias(name) for name in (*LOAN, "approach_used")),
        *(pl.coalesce(name, calc.of_loan(col(name))) for name in ("file", "line")),
        **effects,
    )
    return links.select(*PROTECTIONS.columns, f"^{CARRIED}.*$", WORTH, "approach_used")


def tranches_table(calc: Calculation, splits: Splits) -> pl.DataFrame:
    """The tranches that have a share, of each weighed loan that has any protection."""
    if not splits:
        return _empty(TRANCHES)
    linked = calc.where(calc.any_link(ALWAYS) & col("in_scope"))
    loans, tranches = calc.rows.select(*LOAN), []
    for approach in APPROACHES:
        covered, rest = splits[approach].covered, splits[approach].rest
        covered = covered.hstack(calc.links.select("row", "protection_id")).filter(col("share") > 0)
        left = rest.with_row_index("row").filter(linked, col("share") > 0)
        both = pl.concat([covered, left], how="diagonal")
        gross = pl.lit(rest["gross"].gather(both["row"]))
        ead = pl.when(col("netted")).then(0.0).otherwise(col("share") * gross)
        tranches.append(
            both.hstack(loans[both["row"]])
            .with_columns_seq(approach=pl.lit(approach, pl.Enum(APPROACHES)), ead=ead)
            .with_columns_seq(rwa=col("ead") * col("rw"), el=col("ead") * col("loss"))
            .select(*TRANCHES.columns)
        )
    return pl.concat(tranches)


def tally_cover(protections: pl.DataFrame, approaches: Sequence[str]) -> pl.DataFrame:
    """Exact sums, for `cover_table`."""
    if ACTUAL in approaches:
        effects = ("reason", "recognised", "rwa_saved")
        protections = protections.with_columns(
            under_own_approach(name).alias(f"{name}_{ACTUAL}") for name in effects
        )
    keys = ["bank_id", "type", *_PROVIDER, *(f"reason_{name}" for name in approaches)]
    # Every borrower's owner may be a guarantor, so only those who count are told apart.
    counts = GUARANTEED & pl.any_horizontal(col("^recognised_.*$") > 0)
    protections = protections.with_columns(pl.when(counts).then(col(_PROVIDER[1:])))
    amounts = [f"{name}_{each}" for name in ("recognised", "rwa_saved") for each in approaches]
    sums = sum_by(protections, keys, {"value": WORTH, **{name: col(name) for name in amounts}})
    return sums.cast({pl.Enum: pl.String})


def cover_table(sums: pl.DataFrame) -> pl.DataFrame:
    long = row_per_approach(sums, "reason", "recognised", "rwa_saved")
    long = long.select(*COVER.key, "exposures", "value", "recognised", "rwa_saved")
    return in_order(in_euros(add_up(long, COVER.key)), *COVER.key).rename({"exposures": "links"})


def _empty(table: Table) -> pl.DataFrame:
    """With its codes as enums, as the other partitions have them."""
    types = {
        name: pl.Enum(column.choices) if column.choices else column.dtype
        for name, column in table.columns.items()
    }
    return pl.DataFrame(schema=types)
