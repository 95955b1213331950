"""`stress`: its options, and which of its three tests they ask for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.reweighing import by_column
from sme_impact.flows.analyses.solvency import BankOverrides, bank_rules
from sme_impact.flows.analyses.stress.reverse import reverse_test
from sme_impact.flows.analyses.stress.scenario import check_slice, load_scenario
from sme_impact.flows.analyses.stress.shocked import Stress, before_and_after
from sme_impact.flows.analyses.stress.sweep import keep_chart, sweep_of
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.stress import layout
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.stress import STRESS_TABLES
from sme_impact.schemas.errors import UsageError


def _shock(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Shocks, in the order applied")


@analysis("Stress tests", keeps=STRESS_TABLES, layout=layout, order=30)
def stress(
    run: StoredRun,
    *,
    scenario: Annotated[
        str | Path | None,
        Option(metavar="NAME|FILE", help="A TOML file of shocks, or an example: mild or severe."),
    ] = None,
    drawdown: Annotated[float | None, _shock("X", "Draw this fraction of what is undrawn.")] = None,
    downgrade: Annotated[
        int | None, _shock("N", "Lower ratings by N notches, short of default.")
    ] = None,
    default_largest: Annotated[
        int | None, _shock("N", "Put each bank's N largest groups or borrowers in default.")
    ] = None,
    lgd_add: Annotated[float | None, _shock("X", "Add to own LGDs: 0.1 is ten points.")] = None,
    downturn: Annotated[
        float | None, _shock("Q", "Take the PDs of a year as bad as this quantile, such as 0.96.")
    ] = None,
    pd_multiplier: Annotated[float | None, _shock("X", "Multiply PDs.")] = None,
    where: Annotated[
        list[str] | str | Mapping[str, object] | None,
        Option(metavar="COLUMN=VALUE", help="Shock only these rows, as in sector=construction."),
    ] = None,
    by: By = None,
    banks: Annotated[
        Path | str | None,
        Option(metavar="BANKS_FILE", help="Show each bank's ratios, as `solvency` gives them."),
    ] = None,
    sweep: Annotated[
        str | None,
        Option(
            metavar="NAME=FROM:TO:STEP",
            help="Vary a shock, a rule such as retail.limit, or every LGD: lgd=0.35:0.55:0.05.",
        ),
    ] = None,
    reverse: Annotated[
        str | float | None,
        Option(
            metavar="LEVEL",
            help="Find the smallest PD multiplier that takes each bank's IRB capital, with expected"
            " loss, to LEVEL: 1.5x its own, a sum in euros, or `minimum` with --banks.",
        ),
    ] = None,
    overrides: BankOverrides = None,
) -> Outcome:
    """Weigh a stored run again under shocks: RWA, capital and expected loss, before and after."""
    column = by_column(run, by)
    if sweep is not None and (by or banks or reverse is not None):
        raise UsageError("A sweep gives the run's totals. Drop --by, --banks and --reverse.")
    if column not in (None, "bank_id") and (banks or reverse is not None):
        raise UsageError(f"--banks and --reverse concern whole banks. Drop --by {by}.")
    shocks = {
        "drawdown": drawdown,
        "downgrade": downgrade,
        "default_largest": default_largest,
        "lgd_add": lgd_add,
        "downturn": downturn,
        "pd_multiplier": pd_multiplier,
    }
    chosen = load_scenario(scenario, shocks, where or ())
    check_slice(run, chosen)
    test = Stress(run, chosen, bank_rules(run, overrides), by="bank_id" if banks else column)
    if sweep is not None:
        swept = sweep_of(test, sweep)
        keep_chart(run, swept)
        return swept
    own_figures = test.read_banks(Path(banks)) if banks else None
    if reverse is not None:
        return reverse_test(test, str(reverse), own_figures)
    return before_and_after(test, own_figures)
