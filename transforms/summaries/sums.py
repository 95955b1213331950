"""Exact sums of weighed rows: small enough to pass between workers, and to keep with a shard.

Any of them can be added to any others, so a run's totals do not depend on which shards it reused.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import polars as pl

from sme_impact.schemas.outputs.results import PD_EDGES, SME_SEGMENTS, WITH_ACTUAL
from sme_impact.transforms.credit.calculation import Context
from sme_impact.transforms.exact import add_up, sum_by
from sme_impact.transforms.mitigation.tables import tally_cover
from sme_impact.transforms.shards.columns import NO_APPROACH
from sme_impact.transforms.summaries.contradicted import tally_contradicted
from sme_impact.transforms.summaries.relevance import has_flag, relevant_bits, without_flag
from sme_impact.transforms.validation.rejects import tally_causes, tally_files

# By subject. Each frame tells its shards apart by one column: `shard`, `bank_id` or `file`.
Sums = dict[str, pl.DataFrame]

BUCKET = ["segment", "risk_class", "turnover_band"]
STEPS_TO_LIMIT = 20
_FLAG_BITS = ["flag_bits", "relevant_bits", "relevant_to_any"]


def tally(
    weighed: pl.DataFrame, protections: pl.DataFrame, rejects: pl.DataFrame, context: Context
) -> Sums:
    """Of one partition. Each loan has its `shard`, and was weighed under its own approach too."""
    added = ["drawn", "exposure", "provisions", "rwa_basel1"]
    added += [f"{name}_{each}" for name in ("rwa", "ead", "el") for each in WITH_ACTUAL]
    amounts = {name: pl.col(name) for name in added if name != "el_sa"}
    amounts["pd"] = pl.col("pd_used") * pl.col("exposure")
    amounts["exposure_with_pd"] = pl.when(pl.col("pd_used").is_not_null()).then("exposure")
    amounts["rows_in_irb"] = (pl.col("approach_used") != "sa").cast(pl.Float64)
    ungraded = pl.col("rating").is_null() & ~pl.col("in_default")
    band = pl.sum_horizontal(pl.col("pd") >= edge for edge in PD_EDGES)
    rows = weighed.with_columns(
        pd_band=pl.when(ungraded, pl.col("pd").is_not_null()).then(band),
        relevant_bits=relevant_bits(context),
        relevant_to_any=relevant_bits(replace(context, actual=False)),
    )
    kinds = ["in_default", "counts_as_sme"]
    keys = ["shard", "file", "bank_id", *BUCKET, "pd_band", *kinds, *_FLAG_BITS]
    cube = sum_by(rows, keys, amounts).with_columns(pl.col(BUCKET).cast(pl.String))
    links = tally_files(protections.select("file", drawn="value").filter(~protections["on_row"]))
    accepted = (each.select("file", "exposures", "drawn") for each in (cube, links))
    return {
        "banks": add_up(cube, ["bank_id", "segment", *kinds]),
        "buckets": add_up(cube, ["shard", *BUCKET, "pd_band"]),
        "flags": add_up(
            cube.select(*keys, "exposures", "exposure"), ["shard", "segment", *_FLAG_BITS]
        ),
        "sizes": _tally_sizes(weighed, context.rules.retail.limit),
        "cover": tally_cover(protections, WITH_ACTUAL),
        "contradicted": tally_contradicted(weighed),
        "accepted": add_up(pl.concat(accepted), ["file"]),
        "causes": tally_causes(rejects),
    }


def _tally_sizes(weighed: pl.DataFrame, limit: float) -> pl.DataFrame:
    amounts = ["exposure", *(f"rwa_{approach}" for approach in WITH_ACTUAL)]
    width = max(1, round(limit * 100 / STEPS_TO_LIMIT))
    # In whole cents, so that a total of exactly the limit falls on the retail side.
    step = ((pl.col("borrower_total") * 100).ceil().cast(pl.Int64) - 1).clip(0) // width
    firms = pl.col("segment").is_in([*SME_SEGMENTS, "other_corporate"])
    near = weighed.select("shard", "segment", "borrower_total", *amounts)
    near = near.filter(firms, pl.col("borrower_total") <= 2 * limit).with_columns(step=step)
    sums = sum_by(near, ["shard", "segment", "step"], {name: pl.col(name) for name in amounts})
    return sums.with_columns(pl.col("segment").cast(pl.String))


def together(several: Iterable[Sums]) -> Sums:
    frames: dict[str, list[pl.DataFrame]] = {}
    for sums in several:
        for subject, frame in sums.items():
            frames.setdefault(subject, []).append(frame)
    return {subject: pl.concat(each, rechunk=True) for subject, each in frames.items()}


def by_shard(sums: Sums, of_bank: Mapping[str, int], of_file: Mapping[str, int]) -> pl.DataFrame:
    """To keep: a row for each `shard`, with a list for each subject.

    Inside the lists a shard has no number, since in a later run that may be another's.
    """
    owners = {
        "shard": pl.col("shard"),
        "file": pl.col("file").replace_strict(of_file, default=None, return_dtype=pl.UInt32),
        "bank_id": pl.col("bank_id").replace_strict(of_bank, default=None, return_dtype=pl.UInt32),
    }
    shards = pl.DataFrame({"shard": sorted({*of_file.values()})}, {"shard": pl.UInt32})
    for subject, frame in sums.items():
        owner = next(owners[name] for name in owners if name in frame.columns)
        unnumbered = frame.with_columns(pl.when(False).then(pl.col("^shard$"))).to_struct(subject)
        lists = frame.select(unnumbered, shard=owner).group_by("shard").agg(subject)
        shards = shards.join(lists, "shard", "left").with_columns(pl.col(subject).fill_null([]))
    return shards


def has_approaches(sums: Sums) -> bool:
    """Whether any loan has an approach of its own or of its bank."""
    return not sums["flags"].select(has_flag(pl.col("flag_bits"), NO_APPROACH).all()).item()


def without_actual(sums: Sums) -> Sums:
    """For a run that was given no approach. Any of the three may then be a loan's own."""
    flags = sums["flags"].with_columns(
        flag_bits=without_flag(pl.col("flag_bits"), NO_APPROACH), relevant_bits="relevant_to_any"
    )
    return {name: frame.drop("^.*_actual$") for name, frame in (sums | {"flags": flags}).items()}
