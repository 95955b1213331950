"""What a run is asked to do: as a user gave it, then resolved and checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from sme_impact.flows.config.rule_sets import Overrides, load_rules, read_date
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.intake.advice import Adviser
from sme_impact.flows.intake.datasets import dataset_files
from sme_impact.flows.intake.sources.source import Source, find_sources, frame_source
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.datasets import DATASETS, Dataset
from sme_impact.schemas.rules.rule_set import RuleSet

DEFAULT_RULES = "cp3"

# From a run that is about to be published: analyses to keep in it, and warnings.
Review = Callable[[StoredRun], tuple[Sequence[Outcome], Sequence[str]]]


@dataclass(frozen=True)
class Request:
    sources: Sequence[Source]
    rules: RuleSet
    kind: str = "run"
    as_of: date | None = None
    max_rejected: float = 0.01
    report: bool = True
    budget: Budget = field(default_factory=Budget)
    dask: str | None = None
    review: Review | None = None
    datasets: Mapping[Dataset, Sequence[Path]] = field(default_factory=dict)  # With any layout.
    rules_date: date | None = None
    each_date: bool = False  # Whether it is one date of an archive.
    of_record: bool = False
    drop_banks: Sequence[str] = ()
    rules_named: bool = True  # By the user, and not by default.
    originals: Sequence[Source] = ()  # Where `sources` point at a run's copies.

    @property
    def adviser(self) -> Adviser:
        return Adviser(
            self.originals or self.sources,
            self.as_of,
            self.budget,
            self.max_rejected,
            self.each_date,
        )


_DatasetFiles = make_dataclass(
    "_DatasetFiles",
    [(name, str | Path | None, field(default=None)) for name in DATASETS],
    frozen=True,
    kw_only=True,
)


@dataclass(frozen=True)
class Settings(_DatasetFiles):  # type: ignore[misc, valid-type]
    """The options that commands, Python functions and Prefect flows share, as a user gives them.

    It also has a field for the file of each of DATASETS.
    """

    rules: str | Path | None = None
    overrides: Overrides | None = None
    layout: str | Path | None = None
    as_of: date | str | None = None
    max_rejected: float = 0.01
    report: bool = True
    memory: str | None = None
    dask: str | None = None
    protections: Sequence[str | Path] | None = None
    rules_date: date | str | None = None
    each_date: bool = False
    of_record: bool = False
    drop_banks: Sequence[str] | None = None
    layouts: Sequence[str] | None = None  # Each is PATTERN=FILE.

    def check(self) -> None:
        """Raise now what `request` would, whatever the registers."""
        self.request(pl.DataFrame())

    def request(self, registers: Sequence[str | Path] | pl.DataFrame, kind: str = "run") -> Request:
        """Read the rules and layouts, and find the registers."""
        if not 0 <= self.max_rejected <= 1:
            raise UsageError(f"--max-rejected is a fraction from 0 to 1, not {self.max_rejected}.")
        if self.each_date and self.as_of:
            raise UsageError("--each-date takes every date, and --as-of one. Drop either.")
        named = DEFAULT_RULES if self.rules is None else self.rules
        rules, budget = load_rules(named, self.overrides or ()), Budget.of(self.memory)
        if self.dask is not None:  # Its workers do not share this process's memory.
            budget = replace(budget, held_bytes=0)
        as_of = read_date(self.as_of, "--as-of")
        rules_date = read_date(self.rules_date, "--rules-date")
        datasets = {
            dataset: dataset_files(dataset, Path(path))
            for name, dataset in DATASETS.items()
            if (path := getattr(self, name)) is not None
        }
        if isinstance(registers, pl.DataFrame):
            sources = [frame_source(registers, self.layout)]
        else:
            others = [path for files in datasets.values() for path in files]
            sources = find_sources(
                registers, self.layout, self.protections or (), others, self.layouts or ()
            )
        if as_of:  # The rates of a new date must not make the runs of the others look out of date.
            sources = [
                each.model_copy(update={"layout": each.layout.at(as_of)}) for each in sources
            ]
        return Request(
            *(sources, rules, kind, as_of, self.max_rejected, self.report, budget, self.dask),
            datasets=datasets,
            rules_date=rules_date,
            each_date=self.each_date,
            of_record=self.of_record,
            drop_banks=self.drop_banks or (),
            rules_named=self.rules is not None,
        )
