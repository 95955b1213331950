"""A run's summary tables and accounts, from the exact sums of its shards."""

from collections.abc import Sequence

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Accounts, Findings
from sme_impact.schemas.outputs.results import (
    ACTUAL,
    FLAGS,
    PD_BANDS,
    SME_SEGMENTS,
    approaches_in,
)
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import Context
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null
from sme_impact.transforms.mitigation.tables import cover_table
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.summaries.contradicted import warn_of_contradicted
from sme_impact.transforms.summaries.relevance import has_flag
from sme_impact.transforms.summaries.sums import BUCKET, STEPS_TO_LIMIT, Sums, without_actual
from sme_impact.transforms.validation.rejects import (
    by_file,
    grounds_to_refuse,
    reconcile,
    reject_causes,
)


def summarise(sums: Sums, rules: RuleSet) -> dict[str, pl.DataFrame]:
    band = pl.col("pd_band").replace_strict(dict(enumerate(PD_BANDS)), return_dtype=pl.String)
    banded = sums["buckets"].with_columns(risk_class=pl.coalesce(band, "risk_class"))
    tables = {
        "summary": _summary(sums["banks"], rules.capital.ratio),
        "sme_summary": _summary(sums["banks"].filter("counts_as_sme"), rules.capital.ratio),
        "buckets": _buckets(sums["buckets"]),
        "risk_classes": _buckets(banded),
        "contributions": _contributions(sums["banks"]),
        "assumptions": _assumptions(sums["flags"]),
        "near_limit": _near_limit(sums["sizes"], rules.retail.limit),
        "cover": cover_table(sums["cover"]),
        "reject_causes": reject_causes(sums["causes"]),
    }
    return {name: TABLES[name].conform(table) for name, table in tables.items()}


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
    sums = add_up(buckets, BUCKET).with_columns(whole=pl.col("exposure").sum().over("segment"))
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
    sums: Sums,
    context: Context,
    max_rejected: float,
) -> Findings:
    """All that a run finds: its summary tables, its accounts, and its warnings."""
    fates = [by_file(sums[fate]) for fate in ("read", "accepted", "causes")]
    reconciled = {each.name: reconcile(each, *fates) for each in readings}
    warnings = [
        warning if warning.startswith(each.name) else f"{each.name}: {warning}"
        for each in readings
        for warning in each.warnings
    ]
    rules = context.rules
    warnings += warn_of_contradicted(sums["contradicted"])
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
        tables=summarise(sums if context.actual else without_actual(sums), rules),
        as_of=context.as_of,
        actual=context.actual,
        warnings=warnings,
        grounds_to_refuse=grounds_to_refuse(sums["read"], sums["causes"], max_rejected),
    )


def _added(accounts: Sequence[Accounts]) -> Accounts:
    fates = Accounts.model_fields
    return Accounts(**{f: round(sum(getattr(each, f) for each in accounts), 2) for f in fates})
