"""`stress`: its options, the scenario that they make, and which of its tests they ask for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from sme_impact.flows.analyses.banks import BanksFile, optional_banks
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.reweighing import by_column
from sme_impact.flows.analyses.slices import check_slice
from sme_impact.flows.analyses.solvency import BankOverrides, bank_rules
from sme_impact.flows.analyses.stress.reverse import reverse_test
from sme_impact.flows.analyses.stress.shocked import Stress, before_and_after, sweep_of, with_chart
from sme_impact.flows.config.toml_files import build, read_toml, scenario_file
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.stress import show
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.stress import STRESS_TABLES
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import Scenario
from sme_impact.schemas.option import Option
from sme_impact.transforms.stress.options import MINIMUM, parse_cuts, parse_where

_MOST_BY = 10_000  # Values of --by.


@analysis("Stress tests", keeps=STRESS_TABLES, show=show, order=30)
def stress(
    run: StoredRun,
    *,
    scenario: Annotated[
        str | Path | None,
        Option("A TOML file of shocks, or an example: mild or severe.", "NAME|FILE"),
    ] = None,
    drawdown: Annotated[float | None, Option("Draw this fraction of what is undrawn.", "X")] = None,
    downgrade: Annotated[
        int | None, Option("Lower ratings by N notches, short of default.", "N")
    ] = None,
    default_largest: Annotated[
        int | None, Option("Put each bank's N largest groups or borrowers in default.", "N")
    ] = None,
    collateral_cut: Annotated[
        list[str] | str | float | Mapping[str, float] | None,
        Option(
            "Cut collateral values: 0.3, or by kind, as in commercial_property=0.3.", "[KIND=]X"
        ),
    ] = None,
    withdraw_guarantees: Annotated[
        list[str] | str | None, Option("Withdraw those of a type of guarantor, or all.", "KIND")
    ] = None,
    lgd_add: Annotated[float | None, Option("Add to own LGDs: 0.1 is ten points.", "X")] = None,
    downturn: Annotated[
        float | None, Option("Take the PDs of a year as bad as this quantile, such as 0.96.", "Q")
    ] = None,
    pd_multiplier: Annotated[float | None, Option("Multiply PDs.", "X")] = None,
    where: Annotated[
        list[str] | str | Mapping[str, object] | None,
        Option("Shock only these rows, as in sector=construction.", "COLUMN=VALUE"),
    ] = None,
    by: By = None,
    banks: BanksFile = None,
    sweep: Annotated[
        str | None,
        Option(
            "Vary a shock, a rule such as retail.limit, or every LGD: lgd=0.35:0.55:0.05.",
            "NAME=FROM:TO:STEP",
        ),
    ] = None,
    reverse: Annotated[
        str | float | None,
        Option(
            "Find the smallest PD multiplier that takes each bank's IRB capital, with expected"
            " loss, to LEVEL: 1.5x its own, a sum in euros, or `minimum` with --banks.",
            "LEVEL",
        ),
    ] = None,
    overrides: BankOverrides = None,
) -> Outcome:
    """Weigh a stored run again under shocks: the loss, and RWA and capital before and after.

    The shocks, from --drawdown to --pd-multiplier, are applied in the order listed.
    """
    column = by_column(run, by, _MOST_BY)
    if sweep is not None and (by or banks or reverse is not None):
        raise UsageError("A sweep gives the run's totals. Drop --by, --banks and --reverse.")
    if column not in (None, "bank_id") and (banks or reverse is not None):
        raise UsageError(f"--banks and --reverse concern whole banks. Drop --by {by}.")
    shocks = {
        "drawdown": drawdown,
        "downgrade": downgrade,
        "default_largest": default_largest,
        "collateral_cut": parse_cuts(collateral_cut),
        "withdraw_guarantees": withdraw_guarantees or None,
        "lgd_add": lgd_add,
        "downturn": downturn,
        "pd_multiplier": pd_multiplier,
    }
    chosen = load_scenario(scenario, shocks, where or ())
    check_slice(run, chosen.where)
    test = Stress(run, chosen, bank_rules(run, overrides), by=column)
    if sweep is not None:
        return with_chart(sweep_of(test, sweep))
    own_figures = None
    if banks or (column in (None, "bank_id") and reverse in (None, MINIMUM)):
        own_figures = optional_banks(run, banks, test.read_banks)
    if reverse is not None:
        return reverse_test(test, str(reverse), own_figures)
    return before_and_after(test, own_figures)


def load_scenario(
    name_or_file: str | Path | None,
    given: Mapping[str, Any],
    where: Sequence[str] | Mapping[str, object],
) -> Scenario:
    """A shipped scenario or a file, with the shocks and slice of the call laid over it."""
    content: dict[str, Any] = {}
    if name_or_file is not None:
        path = scenario_file(name_or_file, "scenarios")
        content = build(Scenario, {"title": path.stem} | read_toml(path), path).model_dump()
    sliced = parse_where(where)
    changes = {name: value for name, value in given.items() if value is not None}
    if content and (changes or sliced):
        content["title"] += ", amended"
    content |= changes | {"where": content.get("where", {}) | sliced}
    return build(Scenario, content, "The shock")
