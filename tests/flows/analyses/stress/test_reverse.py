import numpy as np
import polars as pl
import pytest

from sme_impact.flows.analyses.stress import reverse as stress_reverse
from sme_impact.flows.analyses.stress.reverse import reverse_test
from sme_impact.flows.analyses.stress.shocked import Stress
from sme_impact.schemas.inputs.scenario import Scenario
from sme_impact.transforms.stress.reverse import STEEPEST_FALL
from sme_impact.transforms.weigh import weigh
from support.loans import context, partition
from support.small_runs import run_table
from support.stressed import varied_register

pytestmark = pytest.mark.usefixtures("no_catalog")

LOAN = {"drawn": 1e7, "pd": 0.05, "maturity": 5.0, "lgd": 0.45, "turnover": 1e8}


def stressed(run, **scenario):
    return Stress(run, Scenario(**scenario), run.rules)


@pytest.fixture(scope="module")
def crested(tmp_path_factory):
    """A run whose capital with expected loss rises to a crest and falls back, and that curve."""
    run = run_table([LOAN], tmp_path_factory.mktemp("crest"), rules="basel2")
    multipliers = np.arange(1000, 20_002) / 1000
    pds = pl.Series(np.minimum(1, 0.05 * multipliers))
    loans = partition([LOAN]).sample(len(pds), with_replacement=True).with_columns(pd=pds)
    rows = weigh(loans, context("basel2"))
    return run, multipliers, (0.08 * rows["rwa_irb_a"] + rows["el_irb_a"]).to_numpy()


@pytest.mark.parametrize("height", [0.5, 0.98])
def test_the_smallest_multiplier_is_found_on_a_curve_that_falls_back(crested, height):
    run, multipliers, curve = crested
    assert curve.max() > 1.005 * curve[-1]
    level = float(curve[-1] + height * (curve.max() - curve[-1]))
    row = reverse_test(stressed(run), repr(level), None).table.row(1, named=True)
    assert row["pd_multiplier"] == multipliers[np.argmax(curve >= level)]
    assert row["outcome"] == "reached"


def test_a_level_above_the_crest_is_never_reached_and_a_low_one_is_already(crested):
    run, _, curve = crested
    for level, expected in ((curve.max() * 1.001, ("never", None)), (1000, ("already", 1))):
        table = reverse_test(stressed(run), str(level), None).table
        assert table["outcome", "pd_multiplier"].row(1) == expected


@pytest.mark.parametrize(
    ("rules", "overrides", "max_rows"),
    [
        ("basel2", {}, 40),
        ("cp3", {"retail.granularity": True, "retail.granularity_share": 0.2}, 100),
    ],
)
def test_the_multiplier_found_reaches_the_level_and_the_one_below_does_not(
    tmp_path, monkeypatch, rules, overrides, max_rows
):
    loans = pl.DataFrame(varied_register(1, rows=60), infer_schema_length=None)
    run = run_table(loans, tmp_path, max_rows=max_rows, rules=rules, overrides=overrides)
    passes, each_partition = [], stress_reverse.each_partition
    monkeypatch.setattr(
        stress_reverse, "each_partition", lambda *given: passes.append(1) or each_partition(*given)
    )
    scenario = {"drawdown": 0.5, "where": {"sector": ["trade", "farming"]}}
    table = reverse_test(stressed(run, **scenario), "1.3x", None).table
    assert len(passes) <= 12
    row = table.filter(outcome="reached").row(-1, named=True)
    for times, reaches in ((row["pd_multiplier"], True), (row["pd_multiplier"] - 0.001, False)):
        banks = stressed(run, **scenario, pd_multiplier=times).compared(["bank_id"])
        found = banks.filter(bank_id=row["bank_id"], approach=row["approach"]).row(0, named=True)
        level = 1.3 * found["capital_with_el_before"]
        assert (found["capital_with_el_after"] >= level) is reaches


@pytest.mark.parametrize("rules", ["cp3", "cp3-annex", "basel2", "crr", "basel3", "crr3"])
def test_rwa_fall_no_faster_than_the_search_allows_for(rules):
    pds = np.geomspace(1e-5, 1, 600)
    loans = (LOAN, LOAN | {"maturity": 1.0, "turnover": 1e6}, LOAN | {"drawn": 1e5})
    rows = weigh(partition([loan | {"pd": pd} for loan in loans for pd in pds]), context(rules))
    for curve in rows.iter_slices(len(pds)):
        assert (curve["rwa_irb_a"] + STEEPEST_FALL * curve["el_irb_a"]).is_sorted()


def test_a_default_that_a_multiplier_brings_spreads_as_in_a_plain_stress(tmp_path):
    loans = [LOAN | {"borrower_id": "F", "drawn": 1e4, "pd": 0.5}, LOAN | {"borrower_id": "F"}]
    run = run_table(loans, tmp_path, rules="crr3")
    # At 2 the small loan defaults, and the large one with it: 45% of 10.01m is expected loss.
    row = reverse_test(stressed(run), "4000000", None).table.row(1, named=True)
    assert (row["pd_multiplier"], row["capital_with_el_after"]) == (2, pytest.approx(4_504_500))
