"""A sweep: the run's totals at each value of one shock or rule."""

import math
from contextlib import suppress
from dataclasses import replace

import polars as pl

from sme_impact.flows.analyses.solvency import BANK_RULES
from sme_impact.flows.analyses.stress.shocked import Stress
from sme_impact.flows.config.rule_sets import with_overrides
from sme_impact.flows.config.toml_files import build
from sme_impact.flows.files import replacing
from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.stress import sweep_chart
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.stress import FIGURES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import EVERY_LGD, SHOCKS, Scenario
from sme_impact.transforms.capital.credit_totals import by_approach
from sme_impact.transforms.exact import ratio_or_null

_WEIGHED = pl.col("segment") != "out_of_scope"
_MOST_VALUES = 101
_FORM = "as in retail.limit=500000:2000000:250000 (from, to, step) or lgd=0.35,0.45,0.55"


def sweep_of(stress: Stress, request: str) -> Outcome:
    parameter, values = _parsed(request)
    if parameter not in SHOCKS and stress.scenario.where and not stress.scenario.shocks:
        raise UsageError(f"A slice limits shocks, and {parameter} holds for all. Drop --where.")
    # Every value is checked before the first is weighed.
    stresses = [_at(stress, parameter, value) for value in values]
    rows = [
        by_approach(each.after.filter(_WEIGHED), [], each.rules).select(
            pl.lit(parameter).alias("parameter"),
            pl.lit(value, pl.Float64).alias("value"),
            "approach",
            *FIGURES,
            risk_weight=ratio_or_null(pl.col("rwa"), pl.col("exposure")),
        )
        for value, each in zip(values, stresses, strict=True)
    ]
    at_last = f"At {parameter} = {values[-1]:,}"
    notes = [Note(f"{at_last}, {note.text}") for note in stresses[-1].reach_notes()]
    table = pl.concat(rows)
    return Outcome(table, {"stress_sweep": table}, stress.about(notes, parameter=parameter))


def keep_chart(run: StoredRun, swept: Outcome) -> None:
    """Draw a sweep beside its table. A reader with no right to write has the table alone."""
    from sme_impact.reports.render.charts import as_svg  # Altair is slow to import.

    path = later_folder(run) / "stress_sweep.svg"
    with suppress(OSError):
        with replacing(path) as unfinished:
            unfinished.write_text(as_svg(sweep_chart(swept).drawing), encoding="utf-8")
        tell(f"Chart: {path}")


def _parsed(request: str) -> tuple[str, list[float]]:
    name, _, written = (part.strip() for part in request.partition("="))
    try:
        numbers = [float(part) for part in written.split(":" if ":" in written else ",")]
        if not all(map(math.isfinite, numbers)):
            raise ValueError
        if ":" in written:
            low, high, step = numbers
            if not (low < high and step > 0):
                raise ValueError
            steps = int(min((high - low) / step + 1e-9, _MOST_VALUES))
            numbers = [round(low + step * taken, 12) for taken in range(steps + 1)]
    except ValueError:
        raise UsageError(
            f"--sweep takes a name and its values, {_FORM}; not {request!r}."
        ) from None
    values = sorted(set(numbers))
    if not 2 <= len(values) <= _MOST_VALUES:
        raise UsageError(f"A sweep takes from 2 to {_MOST_VALUES} values, {_FORM}.")
    return name.replace("-", "_"), [int(value) if value.is_integer() else value for value in values]


def _at(stress: Stress, parameter: str, value: float) -> Stress:
    if parameter in SHOCKS:
        content = stress.scenario.model_dump() | {parameter: value}
        return replace(stress, scenario=build(Scenario, content, "The sweep"))
    if parameter == EVERY_LGD:
        if stress.rules.irb is None:
            raise UsageError(f"{stress.rules.name} uses no LGD. Use a run under another rule set.")
        senior = [key for key in ("irb.lgd", "irb.lgd_financial") if stress.rules.figure(key)]
        return replace(
            stress,
            rules=with_overrides(stress.rules, dict.fromkeys(["irb.lgd", *senior], value)),
            prepare=lambda results: results.with_columns(lgd=pl.lit(value, pl.Float64)),
        )
    if "." not in parameter or parameter.startswith(BANK_RULES):
        raise UsageError(
            f"{parameter!r} cannot be swept. Give a shock ({', '.join(SHOCKS)}), {EVERY_LGD}, "
            "or the key of a rule that weighs loans, such as retail.limit."
        )
    return replace(stress, rules=with_overrides(stress.rules, {parameter: value}))
