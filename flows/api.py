"""The Python interface. It runs the same steps as the command line, without Prefect."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import wraps
from pathlib import Path
from types import MethodType
from typing import Any, Concatenate, Protocol

import polars as pl

from sme_impact.flows.analyses.concentration.concentration import concentration
from sme_impact.flows.analyses.concentration.economic_capital import economic_capital
from sme_impact.flows.analyses.declaration import Analysis, Parameters, opening
from sme_impact.flows.analyses.explain import explain
from sme_impact.flows.analyses.history.backtest import backtest
from sme_impact.flows.analyses.history.migration import migration
from sme_impact.flows.analyses.history.peers import peers
from sme_impact.flows.analyses.history.trend import trend
from sme_impact.flows.analyses.impact.impact import impact
from sme_impact.flows.analyses.liquidity.liquidity import liquidity
from sme_impact.flows.analyses.market.capital import market_capital
from sme_impact.flows.analyses.market.frontier import market_frontier
from sme_impact.flows.analyses.market.var import market_var
from sme_impact.flows.analyses.movement.compare import compare
from sme_impact.flows.analyses.oprisk.scenarios import oprisk_scenarios
from sme_impact.flows.analyses.projection.ecl import ecl
from sme_impact.flows.analyses.projection.projection import projection
from sme_impact.flows.analyses.reconcile.reconcile import reconcile
from sme_impact.flows.analyses.regimes import regimes
from sme_impact.flows.analyses.solvency import solvency
from sme_impact.flows.analyses.stress.stress import stress
from sme_impact.flows.analyses.templates.template import template
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.intake.own_results import are_results
from sme_impact.flows.intake.sources.source import protections_source
from sme_impact.flows.messages import listening, warn
from sme_impact.flows.registry import all_analyses, analyses
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings
from sme_impact.flows.run.rerun import rerun
from sme_impact.flows.warehouse.dates.records import open_run, records_with
from sme_impact.flows.warehouse.query import query
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.flows.warehouse.verify import verify
from sme_impact.reports.blocks import Block, Caveat, declared_table
from sme_impact.reports.commands import describe_causes
from sme_impact.reports.in_use import in_use
from sme_impact.reports.notices import missing_warning
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.datasets import DATASETS
from sme_impact.schemas.outputs.tables import TABLES


class ArrowTable(Protocol):
    """A Polars or pandas frame, an Arrow table, a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


@dataclass(frozen=True, eq=False)
class Assessment:
    """The tables of a run, in memory."""

    results: pl.DataFrame
    rejects: pl.DataFrame
    summary: pl.DataFrame
    buckets: pl.DataFrame
    contributions: pl.DataFrame
    assumptions: pl.DataFrame
    protections: pl.DataFrame = field(default_factory=pl.DataFrame)
    tranches: pl.DataFrame = field(default_factory=pl.DataFrame)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`table` is what the command prints as JSON, and `tables` are those that it keeps, by name.

    Read the `notes`: they say what the figures leave out or assume.
    """

    table: pl.DataFrame
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    _shown: Sequence[Block] = ()

    def __repr__(self) -> str:
        return "\n".join([repr(self.table), *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        from sme_impact.reports.render.page import as_notebook_cell

        return as_notebook_cell(self._shown or [declared_table("", self.table, {})])


def _result(analysis: Analysis[...], run: StoredRun | None, outcome: Outcome) -> Result:
    notices, _ = opening(run, outcome)
    blocks = [
        *map(Caveat, notices),
        *in_use(analysis.blocks(outcome)),
        *map(Caveat, analysis.notes(outcome)),
    ]
    notes = [block.text for block in blocks if isinstance(block, Caveat)]
    return Result(outcome.printed, outcome.tables, notes, blocks)


def _method(
    analysis: "Analysis[Concatenate[StoredRun, Parameters]]",
) -> Callable[Concatenate["Run", Parameters], Result]:
    @wraps(analysis.work)
    def method(run: "Run", /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        with _python_warnings():
            stored = StoredRun(run.folder)
            return _result(analysis, stored, analysis(stored, *args, **kwargs))

    return method


def without_run(name: str) -> Callable[..., Result]:
    """An analysis that needs no stored run, as a function."""
    analysis = all_analyses()[name].load()
    no_run = (None,) if name in analyses() else ()

    @wraps(analysis.work)
    def function(*args: Any, **kwargs: Any) -> Result:
        with _python_warnings():
            return _result(analysis, None, analysis(*no_run, *args, **kwargs))

    return function


@dataclass(frozen=True)
class Run:
    """A published run. Each command on a stored run is a method, with its options as keywords."""

    run_id: str
    folder: Path

    backtest = _method(backtest)
    compare = _method(compare)
    concentration = _method(concentration)
    ecl = _method(ecl)
    economic_capital = _method(economic_capital)
    explain = _method(explain)
    impact = _method(impact)
    liquidity = _method(liquidity)
    market_capital = _method(market_capital)
    market_frontier = _method(market_frontier)
    market_var = _method(market_var)
    migration = _method(migration)
    oprisk_scenarios = _method(oprisk_scenarios)
    peers = _method(peers)
    projection = _method(projection)
    reconcile = _method(reconcile)
    regimes = _method(regimes)
    solvency = _method(solvency)
    stress = _method(stress)
    template = _method(template)
    trend = _method(trend)

    def table(self, name: str) -> pl.DataFrame:
        """Read one of the run's tables, such as `summary` or `results`, into memory."""
        if name not in TABLES:
            raise UsageError(f"There is no table {name!r}. The tables are {', '.join(TABLES)}.")
        return StoredRun(self.folder).table(name)

    def query(self, sql: str) -> pl.DataFrame:
        """The answer to one SELECT. The tables show this run, and schema `history` all runs."""
        with _python_warnings():
            stored = open_run(StoredRun(self.folder).out, self.run_id)
            if missing := records_with(stored).missing_banks(stored):
                warn(missing_warning(missing))
            return pl.concat(query(sql, stored))

    def report(
        self,
        *,
        pseudonyms: bool = False,
        chart: str | Path | None = None,
        baseline: str | Path | None = None,
        bank: str | None = None,
        all_approaches: bool = False,
    ) -> Path:
        """Write the page and the workbook again, with the analyses made since. Gives the page."""
        from sme_impact.flows.report import report_again  # Charts are slow to import.

        with _python_warnings():
            svg = None if chart is None else Path(chart)
            return report_again(
                StoredRun(self.folder),
                pseudonyms=pseudonyms,
                chart=svg,
                baseline=baseline,
                bank=bank,
                all_approaches=all_approaches,
            )

    def verify(self) -> Result:
        """Check the run's files against their hashes. A fault raises `SmeImpactError`."""
        return Result(verify([StoredRun(self.folder)]))

    def rerun(self, *, report: bool = True, memory: str | None = None) -> Result:
        """Repeat the run, and compare every figure. A difference raises `SmeImpactError`."""
        out, settings = StoredRun(self.folder).out, Settings(report=report, memory=memory)
        with _python_warnings():
            return Result(rerun(Runner(), self.run_id, out, settings))

    def __getattr__(self, name: str) -> Callable[..., Result]:
        """An analysis is a method as soon as it is declared. A line above types its options."""
        if name in analyses():
            return MethodType(_method(analyses()[name].load()), self)
        if name in all_analyses():
            return without_run(name)
        raise AttributeError(f"'Run' object has no attribute {name!r}")


def open(out: str | Path = "results", run: str | int | date | None = None) -> Run:
    """A run of the results folder `out`, by identifier, number or date. By default, the latest."""
    stored = open_run(Path(out), run)
    return Run(stored.run_id, stored.folder)


def assess(
    table: ArrowTable,
    *,
    rules: str | Path | None = None,
    overrides: Mapping[str, object] | None = None,
    layout: str | Path | None = None,
    as_of: date | str | None = None,
    max_rejected: float = 0.01,
    protections: ArrowTable | None = None,
    rules_date: date | str | None = None,
) -> Assessment:
    """Assess a register in memory. Nothing is written. `rules` are cp3 by default.

    Raises `DataRefused` if more than `max_rejected` of the rows or of the drawn amount is rejected.
    """
    settings = Settings(rules, overrides, layout, as_of, max_rejected, rules_date=rules_date)
    with _python_warnings():
        loans, frame = _as_polars(table), None if protections is None else _as_polars(protections)
        if frame is not None and frame.is_empty() and are_results(loans.columns):
            loans = loans.with_columns(file_protections=0)  # The caller says that there are none.
        request = settings.request(loans)
        if frame is not None and frame.height:
            linked = protections_source(name="protections", paths=(), frame=frame)
            request = replace(request, sources=[*request.sources, linked])
        findings, rows = pipeline.in_memory(request)
        # The caller gets no manifest, in which to see these.
        for reading in findings.readings:
            for row in reading.set_aside:
                warn(f"{reading.name}: {row.in_words}")
        for warning in findings.warnings:
            warn(warning)
    tables = findings.tables | rows
    if findings.grounds_to_refuse:
        lines = [
            f"The register is refused: {'; '.join(findings.grounds_to_refuse)}.",
            *describe_causes(tables["reject_causes"]),
            f"Correct the rows, or raise max_rejected (now {max_rejected:g}) and read `rejects`.",
        ]
        raise DataRefused("\n".join(lines))
    return Assessment(**{each.name: tables[each.name] for each in fields(Assessment)})


def run(
    files: str | Path | Sequence[str | Path],
    *,
    out: str | Path = "results",
    rules: str | Path | None = None,
    overrides: Mapping[str, object] | None = None,
    layout: str | Path | None = None,
    as_of: date | str | None = None,
    max_rejected: float = 0.01,
    report: bool = True,
    protections: str | Path | Sequence[str | Path] = (),
    rules_date: date | str | None = None,
    each_date: bool = False,
    of_record: bool = False,
    drop_banks: str | Sequence[str] = (),
    layouts: Mapping[str, str | Path] | None = None,
    **datasets: Any,
) -> Run:
    """Assess register files and publish the run in the results folder `out`.

    With `each_date` there is a run for each reference date, and that of the last is given. Other
    keywords, such as `banks`, name the files that the run keeps beside its loans.
    """
    if unknown := sorted(datasets.keys() - DATASETS):
        raise TypeError(f"run() got an unexpected keyword argument {unknown[0]!r}")
    registers = [files] if isinstance(files, str | Path) else files
    settings = Settings(
        rules,
        overrides,
        layout,
        as_of,
        max_rejected,
        report,
        protections=[protections] if isinstance(protections, str | Path) else protections,
        each_date=each_date,
        of_record=of_record,
        drop_banks=[drop_banks] if isinstance(drop_banks, str) else drop_banks,
        rules_date=rules_date,
        layouts=[f"{pattern}={path}" for pattern, path in (layouts or {}).items()],
        **datasets,
    )
    with _python_warnings():
        stored = pipeline.run(Runner(), registers, Path(out), settings)
        for warning in stored.manifest.warnings:
            warn(warning)
    return Run(stored.run_id, stored.folder)


def _as_polars(table: ArrowTable) -> pl.DataFrame:
    if isinstance(table, pl.DataFrame):
        return table
    if not hasattr(table, "__arrow_c_stream__"):
        raise UsageError(
            f"assess takes a Polars, pandas or Arrow table, not a {type(table).__name__}. "
            "For files, call run."
        )
    try:
        return pl.DataFrame(table)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise DataRefused(
            f"The table cannot be read ({error}). Give each column its own name and one type."
        ) from error


@contextmanager
def _python_warnings() -> Iterator[None]:
    """Warn once the work is done: a filter that makes errors of warnings must not cut it short."""
    heard: list[str] = []
    with listening(lambda message, is_warning: heard.append(message) if is_warning else None):
        yield
    for message in heard:
        warnings.warn(message, stacklevel=4)
