"""PDs against the defaults that followed."""

from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.history.cohorts import Cohorts, grades_in_order, require_members
from sme_impact.flows.analyses.history.migration import Bands
from sme_impact.flows.analyses.history.other_pds import irb_approach, rwa_at_pds
from sme_impact.flows.analyses.reweighing import by_column, context_of, each_partition
from sme_impact.flows.files import write_new
from sme_impact.flows.messages import tell
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.history import show_backtest
from sme_impact.reports.wording import Note, counted, listed
from sme_impact.schemas.analyses.history import BACKTEST
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.option import Option
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.history.backtest import TOO_LOW, at_observed_rate, long_run_scale, tested
from sme_impact.transforms.history.cohorts import with_grades, without_overlap
from sme_impact.transforms.intake.doubts import toml_value

_CORRELATED = (
    "The test takes defaults to be independent. They are not, so it rejects too often in a bad year"
)


@analysis("PDs put to the test", keeps={"backtest": BACKTEST}, show=show_backtest, order=54)
def backtest(
    run: StoredRun,
    *,
    by: By = None,
    bands: Bands = False,
    write_scale: Annotated[
        Path | str | None,
        Option("Write a rating scale, .csv or .toml, from the observed rates.", "FILE"),
    ] = None,
) -> Outcome:
    """Test PDs against observed defaults, and give the RWA at the observed rates."""
    cohorts = Cohorts(run)
    newest = cohorts.runs[max(cohorts.runs)]
    cohorts.by = column = by_column(newest, by)
    starts = without_overlap(cohorts.starts)
    everyone = pl.concat(map(cohorts.members, starts), how="vertical_relaxed")
    grade, scale = cohorts.grading(bands)
    everyone = everyone.with_columns(grade=grade).cast({pl.Enum: pl.String})
    members, notes = everyone.drop_nulls("pd"), [*cohorts.notes]
    if write_scale is not None:
        notes += _write_scale(Path(write_scale), everyone, scale, listed(list(map(str, starts))))
    else:
        require_members(members.height, starts)
    if unrated := everyone.filter(col("pd").is_null())["defaulted"].to_list():
        text = f"{counted(len(unrated), 'borrower')} had no PD, and are not tested"
        notes.append(Note(f"{text}. Of them, {sum(unrated):,} defaulted"))

    tests = {key: tested(members, key) for key in (["grade", BY] if column else ["grade"])}
    tables = _with_rwa(newest, tests, grade, column)
    table = kept = tables["grade"].sort(col("grade").cast(pl.Enum(grades_in_order(scale))))
    if column:
        table = tables[BY].sort(BY).insert_column(1, pl.lit("all").alias("grade"))
    if any(each.filter(TOO_LOW).height for each in tables.values()):
        notes.insert(0, Note(_CORRELATED))
    whole = tested(members.with_columns(grade=pl.lit("all")), "grade").to_dicts()
    about = {
        "cohorts": list(map(str, starts)),
        "whole": next(iter(whole), None),
        "approach": irb_approach(newest),
        "as_of": str(max(cohorts.runs)),
        "notes": notes,
    }
    return Outcome(table, {"backtest": kept}, about, column)


def _with_rwa(
    run: StoredRun, tests: dict[str, pl.DataFrame], grade: str, by: str | None
) -> dict[str, pl.DataFrame]:
    """Each table of tests, with the RWA of the run's performing loans before and after."""
    context = context_of(run)

    def tally(results: pl.DataFrame) -> list[pl.DataFrame]:
        loans = with_grades(results).with_columns(grade=grade).cast({pl.Enum: pl.String})
        sums = []
        for key, test in tests.items():
            rates = test.select(
                col(key).cast(loans.schema[key], strict=False), "pd", "default_rate"
            )
            own = loans.select(key, "pd_used", "in_default").join(
                rates, key, "left", nulls_equal=True, maintain_order="left"
            )
            scaled = at_observed_rate(col("pd_used"), col("pd"), col("default_rate"))
            tried = ~col("in_default") & col("pd_used").is_not_null()
            pds = own.select(pl.when(tried).then(scaled)).to_series()
            rwa = rwa_at_pds(results, pds, context).with_columns(own[key]).filter(pds.is_not_null())
            sums.append(sum_by(rwa, [key], {"rwa": col("rwa"), "rwa_observed": col("other")}))
        return sums

    found = zip(*each_partition(run, tally, by=by), strict=True)
    return {
        key: test.join(
            in_euros(add_up(pl.concat(sums), [key]))
            .drop("exposures")
            .cast({key: test.schema[key]}),
            key,
            "left",
            nulls_equal=True,
        )
        for (key, test), sums in zip(tests.items(), found, strict=True)
    }


def _write_scale(
    path: Path, members: pl.DataFrame, scale: RatingScale | None, starts: str
) -> list[Note]:
    graded = members.drop_nulls("scale")
    if scale is None or graded.is_empty():
        raise UsageError(
            "A scale needs grades: a column rating, on one scale for all banks, and no --bands."
        )
    grades = long_run_scale(graded, scale)
    if path.suffix.lower() == ".toml":
        source = toml_value(f"Observed one-year default rates of the cohorts of {starts}.")
        figures = (each.model_dump(exclude_none=True).items() for each in grades.values())
        lines = (
            f"{toml_value(name)} = {{ {', '.join(f'{key} = {value}' for key, value in each)} }}\n"
            for name, each in zip(grades, figures, strict=True)
        )
        write_new(path, f"source = {source}\n\n[grades]\n{''.join(lines)}")
    else:
        rows = ({"grade": name, **each.model_dump()} for name, each in grades.items())
        write_new(path, pl.DataFrame(rows).write_csv())
    tell(f"Wrote {path}. To use it, name it as rating_scale under [file] in a layout.")
    rates = dict(graded.group_by("grade").agg(col("defaulted").mean()).rows())
    doubts = {
        "had no borrower, and keep their PD as far as their neighbours allow": [
            name for name, each in grades.items() if name not in rates and not each.defaulted
        ],
        "were out of order, and share a joint rate": [
            name
            for name in grades
            if name in rates and abs((grades[name].pd or 0) - rates[name]) > 1e-12
        ],
        "had no default, so only the PD floor holds them above 0": [
            name for name, each in grades.items() if each.pd == 0
        ],
    }
    return [Note(f"These grades {text}", names, "grade") for text, names in doubts.items() if names]
