"""One register under several rule sets, on one population and in one set of segments."""

from collections.abc import Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.outputs.results import SEGMENTS, SME_SEGMENTS
from sme_impact.transforms.approaches import row_per_approach
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.weigh import Context, Reweigher, prepared


def tally_regimes(results: pl.DataFrame, regimes: Mapping[str, Context]) -> pl.DataFrame:
    """Exact sums of the INPUTS of a stored partition, by its stored segment and any BY.

    A loan that any rule set leaves out is `out_of_scope` in all of them. It is weighed with the
    others all the same, since it counts towards its borrower's total.
    """
    register = Reweigher(prepared(results))
    figures = {
        name: _figures(register.weigh(context), context) for name, context in regimes.items()
    }
    common = pl.all_horizontal(pl.lit(each["in_scope"]) for each in figures.values())
    segment = pl.when(common).then(col("segment").cast(pl.Enum(SEGMENTS)))
    keys = results.select(*{BY} & set(results.columns), segment=segment.fill_null(SEGMENTS[-1]))
    amounts = {name: col(name) for name in next(iter(figures.values())).drop("in_scope").columns}
    return pl.concat(
        sum_by(each.hstack(keys), keys.columns, amounts).with_columns(rules=pl.lit(name))
        for name, each in figures.items()
    ).cast({"segment": pl.String})


def regime_table(tallies: pl.DataFrame, names: Sequence[str], key: str) -> pl.DataFrame:
    """A row for each rule set, value of `key` and approach."""
    sums = in_euros(add_up(tallies.filter(col("segment") != "out_of_scope"), ["rules", key]))
    weight = ratio_or_null(col("rwa"), col("exposure")).alias("risk_weight")
    figures = ("exposures", "exposure", "rwa", weight, "rwa_with_el")
    rows = row_per_approach(sums, "rwa", "rwa_with_el").select("rules", key, "approach", *figures)
    return in_order(rows, key).sort(col("rules").cast(pl.Enum(names)), maintain_order=True)


def left_out(tallies: pl.DataFrame, name: str) -> tuple[int, float]:
    """The number and exposure of the loans outside the common population."""
    outside = tallies.filter(rules=name, segment="out_of_scope")
    number, exposure = in_euros(outside.select(col("exposures", "exposure").sum())).row(0)
    return number, exposure


def sme_weights(regimes: pl.DataFrame) -> pl.DataFrame:
    """The SME portfolio's weights under each rule set and approach."""
    sme = regimes.filter(col("segment").is_in(SME_SEGMENTS))
    sums = sme.group_by("rules", "approach", maintain_order=True).agg(
        col("exposure", "rwa", "rwa_with_el").sum()
    )
    return with_weights(sums.filter(col("exposure") > 0))


def with_weights(sums: pl.DataFrame) -> pl.DataFrame:
    """RWA over exposure, as each rule set has it and on the like basis."""
    return sums.with_columns(
        weight=ratio_or_null(col("rwa"), col("exposure")),
        weight_with_el=ratio_or_null(col("rwa_with_el"), col("exposure")),
    )


def side_by_side(weights: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """A row for each of `keys` and rule set, with a column for each weight and approach."""
    wide = weights.pivot("approach", index=[*keys, "rules"], values=["weight", "weight_with_el"])
    return in_order(wide, *keys) if keys else wide


def _figures(weighed: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The like basis puts back, as RWA, whatever share of expected loss the weight leaves out."""
    rwa = [f"rwa_{approach}" for approach in context.approaches]
    like = {f"rwa_with_el_{approach}": col(f"rwa_{approach}") for approach in context.approaches}
    for approach in set(context.approaches) - {"sa"} if context.rules.irb else ():
        uncovered = (col("el_deducted") * col(f"el_{approach}")).fill_null(0.0)
        like[f"rwa_with_el_{approach}"] += 12.5 * uncovered
    return weighed.select("in_scope", "exposure", *rwa, **like)
