"""From weighed rows to a run's summary tables: `tally` each partition, then `conclude`."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Accounts, Findings
from sme_impact.schemas.outputs.results import (
    ACTUAL,
    FLAGS,
    PD_BANDS,
    PD_EDGES,
    SME_SEGMENTS,
    approaches_in,
)
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import Context
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.mitigation.tables import cover_table, tally_cover
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.summaries.contradicted import tally_contradicted, warn_of_contradicted
from sme_impact.transforms.summaries.relevance import has_flag, relevant_bits
from sme_impact.transforms.validation.rejects import (
    by_file,
    grounds_to_refuse,
    reconcile,
    reject_causes,
    tally_files,
)

_BUCKET = ["segment", "risk_class", "turnover_band"]
STEPS_TO_LIMIT = 20


class Tally(NamedTuple):
    """Exact sums of one partition, small enough to pass between workers."""

    banks: pl.DataFrame
    buckets: pl.DataFrame
    flags: pl.DataFrame
    files: pl.DataFrame
    sizes: pl.DataFrame
    cover: pl.DataFrame
    links: pl.DataFrame  # The accepted rows of protections files.
    contradicted: pl.DataFrame


def tally(weighed: pl.DataFrame, protections: pl.DataFrame, context: Context) -> Tally:
    added = ["drawn", "exposure", "provisions", "rwa_basel1"]
    added += [f"{name}_{each}" for name in ("rwa", "ead", "el") for each in context.approaches]
    amounts = {name: pl.col(name) for name in added if name != "el_sa"}
    amounts["pd"] = pl.col("pd_used") * pl.col("exposure")
    amounts["exposure_with_pd"] = pl.when(pl.col("pd_used").is_not_null()).then("exposure")
    if context.actual:
        amounts["rows_in_irb"] = (pl.col("approach_used") != "sa").cast(pl.Float64)
    ungraded = pl.col("rating").is_null() & ~pl.col("in_default")
    band = pl.sum_horizontal(pl.col("pd") >= edge for edge in PD_EDGES)
    rows = weighed.with_columns(pd_band=pl.when(ungraded, pl.col("pd").is_not_null()).then(band))
    rows = rows.with_columns(relevant_bits=relevant_bits(context))
    kinds, flags = ["in_default", "counts_as_sme"], ["flag_bits", "relevant_bits"]
    cube = sum_by(rows, ["file", "bank_id", *_BUCKET, "pd_band", *kinds, *flags], amounts)
    cube = cube.with_columns(pl.col(_BUCKET).cast(pl.String))
    return Tally(
        banks=add_up(cube, ["bank_id", "segment", *kinds]),
        buckets=add_up(cube, [*_BUCKET, "pd_band"]),
        flags=add_up(cube, ["segment", *flags]),
        files=add_up(cube, ["file"]),
        sizes=_tally_sizes(weighed, context),
        cover=tally_cover(protections, context.approaches),
        links=tally_files(protections.select("file", drawn="value").filter(~protections["on_row"])),
        contradicted=tally_contradicted(weighed),
    )


def summarise(tallies: Sequence[Tally], rules: RuleSet) -> dict[str, pl.DataFrame]:
    whole = Tally(*(pl.concat(frames) for frames in zip(*tallies, strict=True)))
    band = pl.col("pd_band").replace_strict(dict(enumerate(PD_BANDS)), return_dtype=pl.String)
    banded = whole.buckets.with_columns(risk_class=pl.coalesce(band, "risk_class"))
    tables = {
        "summary": _summary(whole.banks, rules.capital.ratio),
        "sme_summary": _summary(whole.banks.filter("counts_as_sme"), rules.capital.ratio),
        "buckets": _buckets(whole.buckets),
        "risk_classes": _buckets(banded),
        "contributions": _contributions(whole.banks),
        "assumptions": _assumptions(whole.flags),
        "near_limit": _near_limit(whole.sizes, rules.retail.limit),
        "cover": cover_table(whole.cover),
    }
    return {name: TABLES[name].conform(table) for name, table in tables.items()}


def _tally_sizes(weighed: pl.DataFrame, context: Context) -> pl.DataFrame:
    amounts = ["exposure", *(f"rwa_{approach}" for approach in context.approaches)]
    limit = context.rules.retail.limit
    width = max(1, round(limit * 100 / STEPS_TO_LIMIT))
    # In whole cents, so that a total of exactly the limit falls on the retail side.
    step = ((pl.col("borrower_total") * 100).ceil().cast(pl.Int64) - 1).clip(0) // width
    firms = pl.col("segment").is_in([*SME_SEGMENTS, "other_corporate"])
    near = weighed.select("segment", "borrower_total", *amounts)
    near = near.filter(firms, pl.col("borrower_total") <= 2 * limit).with_columns(step=step)
    sums = sum_by(near, ["segment", "step"], {name: pl.col(name) for name in amounts})
    return sums.with_columns(pl.col("segment").cast(pl.String))


def _summary(banks: pl.DataFrame, capital_ratio: float) -> pl.DataFrame:
    approaches = approaches_in(banks.columns)
    marked = banks.with_columns(
        pl.when("in_default").then(name).otherwise(0).alias(f"{name}_defaulted")
        for name in ("exposure", "rwa_basel1", *(f"rwa_{each}" for each in approaches))
    )
    sums = in_euros(add_up(marked, ["bank_id", "segment"]))
    rows = pl.concat(
        sums.with_columns(
            approach=pl.lit(approach),
            ead=_weighed(f"ead_{approach}"),
            rwa=_weighed(f"rwa_{approach}"),
            capital=_weighed(f"rwa_{approach}") * capital_ratio,
            el=_expected_loss(approach),
            rwa_defaulted=_weighed(f"rwa_{approach}_defaulted"),
            rwa_basel1=_weighed("rwa_basel1"),
            rwa_basel1_defaulted=_weighed("rwa_basel1_defaulted"),
        )
        for approach in approaches
    )
    return in_order(rows, "bank_id", "segment", "approach")


def _expected_loss(approach: str) -> pl.Expr:
    if approach == "sa":
        return pl.lit(None, pl.Float64)
    el = _weighed(f"el_{approach}")
    return pl.when(pl.col("rows_in_irb") > 0).then(el) if approach == ACTUAL else el


def _buckets(buckets: pl.DataFrame) -> pl.DataFrame:
    sums = add_up(buckets, _BUCKET).with_columns(whole=pl.col("exposure").sum().over("segment"))
    rows = in_euros(sums).with_columns(
        *_weights(sums),
        share=ratio_or_null(pl.col("exposure"), pl.col("whole")),
        pd=ratio_or_null(pl.col("pd"), pl.col("exposure_with_pd")),
    )
    rows = rows.with_columns(risk=pl.col("pd").min().over("risk_class").fill_null(float("inf")))
    return in_order(rows, "segment", "risk", "risk_class", "turnover_band")


def _contributions(banks: pl.DataFrame) -> pl.DataFrame:
    sme = add_up(banks.filter(pl.col("segment").is_in(SME_SEGMENTS)), ["segment"])
    sums = in_euros(sme.with_columns(whole=pl.col("exposure").sum()))
    return pl.concat(
        in_order(sums, "segment").with_columns(
            approach=pl.lit(approach),
            share=ratio_or_null(pl.col("exposure"), pl.col("whole")),
            risk_weight=ratio_or_null(pl.col(f"rwa_{approach}"), pl.col("exposure")),
            contribution=ratio_or_null(
                pl.col("rwa_basel1") - pl.col(f"rwa_{approach}"), pl.col("whole")
            ),
        )
        for approach in approaches_in(banks.columns)
    )


def _assumptions(flags: pl.DataFrame) -> pl.DataFrame:
    whole = in_euros(flags.select(pl.col("exposure").sum())).item()
    flagged = pl.concat(
        flags.filter(has_flag(pl.col("flag_bits"), code)).with_columns(
            flag=pl.lit(code),
            meaning=pl.lit(meaning),
            exposure_affected=pl.when(has_flag(pl.col("relevant_bits"), code))
            .then("exposure")
            .otherwise(0),
        )
        for code, meaning in FLAGS.items()
    )
    rows = in_order(in_euros(add_up(flagged, ["flag", "meaning", "segment"])), "flag", "segment")
    return rows.with_columns(share=ratio_or_null(pl.col("exposure"), pl.lit(whole)))


def _near_limit(sizes: pl.DataFrame, limit: float) -> pl.DataFrame:
    width, step = limit / STEPS_TO_LIMIT, pl.col("step")
    rows = in_euros(add_up(sizes, ["segment", "step"]))
    rows = rows.with_columns(*_weights(rows), above=step * width, up_to=(step + 1) * width)
    return in_order(rows, "above", "segment")


def _weights(sums: pl.DataFrame) -> list[pl.Expr]:
    return [
        ratio_or_null(_weighed(f"rwa_{approach}"), pl.col("exposure")).alias(f"rw_{approach}")
        for approach in approaches_in(sums.columns)
    ]


def _weighed(name: str) -> pl.Expr:
    """A sum of nulls is 0, which would pass for a weight."""
    return pl.when(pl.col("segment") != "out_of_scope").then(name)


def conclude(
    readings: Sequence[FileReading],
    read: pl.DataFrame,
    causes: pl.DataFrame,
    tallies: Sequence[Tally],
    context: Context,
    max_rejected: float,
) -> Findings:
    """All that a run finds: its summary tables, its accounts, and its warnings."""
    kept = (sums for each in tallies for sums in (each.files, each.links))
    accepted = pl.concat(sums.select("file", "exposures", "drawn") for sums in kept)
    fates = [by_file(sums) for sums in (read, accepted, causes)]
    reconciled = {each.name: reconcile(each, *fates) for each in readings}
    warnings = [
        warning if warning.startswith(each.name) else f"{each.name}: {warning}"
        for each in readings
        for warning in each.warnings
    ]
    rules = context.rules
    warnings += warn_of_contradicted(pl.concat(each.contradicted for each in tallies))
    if rules.has_transitions and context.transitions_at is None:
        warnings.append(
            f"With no reference date, the transitions of {rules.name} count as over. "
            "Give --as-of or --rules-date to apply them."
        )
    loans, links = (
        [reconciled[each.name] for each in readings if each.holds == holds]
        for holds in ("register", "protections")
    )
    return Findings(
        readings=list(readings),
        reconciliations=reconciled,
        rows=_added([each.rows for each in loans]),
        drawn=_added([each.drawn for each in loans]),
        protections=_added([each.rows for each in links]),
        tables={**summarise(tallies, rules), "reject_causes": reject_causes(causes)},
        as_of=context.as_of,
        warnings=warnings,
        grounds_to_refuse=grounds_to_refuse(read, causes, max_rejected),
    )


def _added(accounts: Sequence[Accounts]) -> Accounts:
    fates = Accounts.model_fields
    return Accounts(**{f: round(sum(getattr(each, f) for each in accounts), 2) for f in fates})
