"""Go through a stored run's results, a partition at a time, to weigh or add them up again."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from threading import Lock
from weakref import WeakKeyDictionary

import polars as pl

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.flows.execution.bank_totals import totals_by_version
from sme_impact.flows.execution.workers import Output, in_threads
from sme_impact.flows.warehouse.old_formats.results import (
    as_today,
    column_types,
    is_of_this_release,
    link_columns,
    stored_columns,
)
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.protections import LINK, LOAN
from sme_impact.schemas.inputs.register import CARRIED, ORIGIN
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.links import PROTECTIONS, with_protections
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.mitigation.tables import protections_table, tranches_table
from sme_impact.transforms.weigh import INPUTS, Context, Reweigher, register_of, weigh

Edit = Callable[[pl.DataFrame], pl.DataFrame]  # From stored results to rows for `weigh`.

# What weighing adds to a register; and among it, what a correction is known by.
_WORKED_OUT = [
    name for name in RESULTS if name not in (*INPUTS, *ORIGIN, "rules_used", "file_protections")
]
_FIGURES = r"^((rwa|ead|el)_.*|segment|counts_as_sme|exposure_class_.*|in_default)$"

_CORRECTIONS: WeakKeyDictionary[StoredRun, Context | None] = WeakKeyDictionary()
_CORRECTING = Lock()


def read_partition(
    run: StoredRun,
    partition: Partition,
    columns: Sequence[str] = (),
    by: str | None = None,
    *,
    as_stored: bool = False,
) -> pl.DataFrame:
    """All the run's columns, or only `columns`; and as BY, the column `by` or else nulls.

    A run that has a `correction` is weighed again, unless it is wanted `as_stored`. Else the
    correction would pass for the effect of whatever an analysis changes.
    """
    wanted = {*columns, *filter(None, [by])}
    needs_figures = not (as_stored or (columns and wanted.isdisjoint(_WORKED_OUT)))
    if needs_figures and (corrected := correction(run)):
        results = _stored(run, partition, ())
        results = results.with_columns(_weighed_again(results, corrected))
        if columns:
            results = results.select(
                n for n in results.columns if n.removeprefix(CARRIED) in wanted
            )
    else:
        results = _stored(run, partition, wanted if columns else ())
    # A run lacks the columns that it was not given.
    results = complete(results, {name: RESULTS[name] for name in columns if name in RESULTS})
    if by is None:
        return results
    name = by if by in RESULTS else CARRIED + by
    return results.with_columns((pl.col(name) if name in results else pl.lit(None)).alias(BY))


def _stored(run: StoredRun, partition: Partition, columns: Collection[str]) -> pl.DataFrame:
    results = as_read(run, run.read(partition, stored_columns(run, columns) if columns else None))
    if not columns or PROTECTIONS in columns:
        return with_protections(results, links_of(run, partition))
    return results


def _weighed_again(results: pl.DataFrame, context: Context) -> pl.DataFrame:
    weighed = weigh(register_of(results), context)
    return weighed.select(name for name in _WORKED_OUT if name in weighed.columns)


def correction(run: StoredRun) -> Context | None:
    """The context in which to weigh the run again, if today's law gives a loan other figures.

    Only another release's run is weighed to find out.
    """
    with _CORRECTING:
        if run not in _CORRECTIONS:
            _CORRECTIONS[run] = None if is_of_this_release(run) else _find_correction(run)
        return _CORRECTIONS[run]


def _find_correction(run: StoredRun) -> Context | None:
    context = context_of(run)

    def moved(partition: Partition) -> bool:
        stored = _stored(run, partition, ())
        again = _weighed_again(stored, context)
        return any(_differ(each, again[each.name]).any() for each in stored.select(_FIGURES))

    return context if any(map(moved, run.partitions)) else None


def _differ(stored: pl.Series, again: pl.Series) -> pl.Series:
    if not stored.dtype.is_float():
        return stored.cast(pl.String).ne_missing(again.cast(pl.String))
    close = stored.is_close(again, rel_tol=1e-9, abs_tol=1e-9)
    return ~close.fill_null(stored.is_null() & again.is_null())


def correction_notes(run: StoredRun) -> list[Note]:
    """What any analysis of a run that has a `correction` must say."""
    if correction(run) is None:
        return []
    return [
        Note(
            f"Release {run.manifest.version} made run {run.run_id}, and some of its figures have "
            "since been corrected. Analyses use the corrected ones, though a movement starts and "
            "ends at those stored. `sme-impact rerun` says what was corrected"
        )
    ]


def as_read(run: StoredRun, stored: pl.DataFrame) -> pl.DataFrame:
    """Stored results, with carried columns behind their prefix, clear of those `weigh` adds."""
    return as_today(run, stored).rename(lambda name: name if name in RESULTS else CARRIED + name)


def has_column(run: StoredRun, name: str) -> bool:
    return name in column_types(run)


def links_of(run: StoredRun, partition: Partition) -> pl.DataFrame | None:
    """The links that files gave for a partition's loans."""
    if not run.manifest.protections.accepted or not (paths := run.beside(partition, "protections")):
        return None
    links = run.read(paths, [*link_columns(run), "on_row"]).filter(~pl.col("on_row"))
    return complete(links, LINK).select(*LOAN, *LINK)


def cover_of(run: StoredRun, partition: Partition) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    """The `tranches` and `protections` that go with `read_partition`, if it has any."""
    tranches, links = (run.beside(partition, name) for name in ("tranches", "protections"))
    if links and (corrected := correction(run)):
        calc, splits = Reweigher(register_of(_stored(run, partition, ()))).in_parts(corrected)
        return tranches_table(calc, splits), protections_table(calc, splits)
    return (run.read(tranches), run.read(links)) if tranches and links else None


def each_partition(
    run: StoredRun,
    work: Callable[[pl.DataFrame], Output],
    columns: Sequence[str] = (),
    by: str | None = None,
) -> list[Output]:
    """Call `work` on each partition of the results. It should return something small.

    A partition holds whole borrowers and groups, and `register_of` makes it fit for `weigh`.
    """
    return in_threads(
        lambda partition: work(read_partition(run, partition, columns, by)),
        run.partitions,
    )


def own_context(run: StoredRun, rules: RuleSet | None = None) -> Context:
    """`context_of`, less the banks' totals, which may take a pass over the results."""
    manifest = run.manifest
    return Context(
        rules or run.rules, run.scales, manifest.as_of, None, manifest.rules_date, manifest.actual
    )


def estimating(run: StoredRun, rules: RuleSet) -> list[Context]:
    """Those that estimate losses, in order of preference.

    Basel II's LGDs and correlations stand in for rules that have no IRB, or that leave a loan out.
    """
    return [own_context(run, each) for each in (rules, load_rules("basel2")) if each.irb]


def context_of(run: StoredRun, rules: RuleSet | None = None, edit: Edit = register_of) -> Context:
    """The run's own context, or that of other `rules` for the register that `edit` makes."""
    return with_totals(run, own_context(run, rules), edit)


def with_totals(run: StoredRun, context: Context, edit: Edit = register_of) -> Context:
    def rows(partition: Partition) -> pl.DataFrame:
        if edit is register_of:
            return read_partition(run, partition, [*INPUTS, PROTECTIONS])
        return edit(read_partition(run, partition))

    if not context.rules.needs_bank_totals:
        return context
    totals = totals_by_version(lambda each: [("own", rows(each), context)], run.partitions)
    return replace(context, banks=totals["own"])


def stored_column(run: StoredRun, name: str) -> str:
    """The DuckDB type of a column of `results` that a user named."""
    columns = column_types(run)
    if name not in columns:
        raise UsageError(
            f"Run {run.run_id} has no column {name!r}{did_you_mean(name, columns)}. "
            '`sme-impact query "DESCRIBE results"` lists them.'
        )
    return columns[name]


def by_column(run: StoredRun, by: str | None, most: int | None = None) -> str | None:
    """The column of `results` that --by names. It may have `most` distinct values."""
    column = "bank_id" if by == "bank" else by
    if column is None:
        return None
    if re.search(r"]$|^STRUCT|^MAP", stored_column(run, column)):
        raise UsageError(f"{column} holds several values a loan. Give --by a plain column.")
    if most is not None and run.manifest.rows.accepted > most:
        found = each_partition(run, lambda rows: rows[BY].unique().head(most + 1), [column], column)
        if pl.concat(found).n_unique() > most:
            raise UsageError(
                f"{column} has over {most:,} values, the most that --by takes here. Give a coarser "
                "column, such as sector, or ask `sme-impact query` for single loans."
            )
    return column
