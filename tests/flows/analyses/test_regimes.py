import polars as pl
import pytest
from polars import col

from sme_impact.flows.analyses.regimes import regimes as analysis
from sme_impact.flows.config.rule_sets import built_in_names
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.weigh import weigh
from support.loans import context, partition
from support.reports import page_of
from support.small_runs import run_table

pytestmark = pytest.mark.usefixtures("no_catalog")

FIRM = {"bank_id": "B", "pd": 0.02, "lgd": 0.4, "turnover": 10e6}
LOANS = [
    FIRM | {"exposure_id": "small", "borrower_id": "S", "drawn": 1e5},
    # Corporate under cp3, which counts half of what is undrawn; retail under crr, which does not.
    FIRM | {"exposure_id": "line", "borrower_id": "L", "drawn": 9e5, "undrawn": 4e5},
    # cp3 has no weight for the mortgage, which everywhere takes the other loan over the limit.
    FIRM | {"exposure_id": "loan", "borrower_id": "M", "drawn": 2e5},
    FIRM
    | {"exposure_id": "shop", "borrower_id": "M", "drawn": 9e5, "product": "commercial_mortgage"},
    FIRM | {"exposure_id": "state", "drawn": 5e6, "counterparty_type": "sovereign"},
]
SEGMENTS = {"retail": ["small"], "sme_corporate": ["line", "loan"]}


def register(loans=LOANS):
    return pl.DataFrame(loans, infer_schema_length=None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_table(register(), tmp_path_factory.mktemp("regimes"), max_rows=3)


@pytest.fixture(scope="module")
def regimes(run):
    return analysis.work(run)


def test_every_rule_set_weighs_one_population_in_the_runs_own_segments(regimes):
    expected = {}
    for name in built_in_names():
        fresh = weigh(partition(LOANS), context(name))
        for segment, loans in SEGMENTS.items():
            own = fresh.filter(col("exposure_id").is_in(loans))
            expected |= {(name, segment, each): own[f"rwa_{each}"].sum() for each in APPROACHES}
    found = regimes.table.select("rules", "segment", "approach", "rwa").rows()
    assert [row[:3] for row in found] == list(expected)
    assert [row[3] for row in found] == pytest.approx(list(expected.values()), abs=1e-5)
    assert regimes.about["left_out"] == {"exposures": 2, "exposure": 5.9e6}
    corporate = regimes.table.filter(rules="crr", segment="sme_corporate", approach="sa")
    assert corporate["rwa"].item() == pytest.approx(0.7619 * (0.75 * 1.1e6 + 2e5))


@pytest.mark.parametrize(
    ("rules", "approach", "share"),
    [
        ("basel1", "irb_a", 0),
        ("cp3", "irb_a", 0),
        ("cp3-annex", "irb_a", 0.9),
        ("crr3", "irb_f", 1),
        ("crr3", "sa", 0),
    ],
)
def test_the_like_basis_counts_expected_loss_once(regimes, rules, approach, share):
    row = regimes.table.filter(rules=rules, segment="retail", approach=approach).row(0, named=True)
    assert row["rwa_with_el"] - row["rwa"] == pytest.approx(share * 12.5 * 0.02 * 0.4 * 1e5)


@pytest.mark.parametrize(("overrides", "weights"), [({}, []), ({"sa.retail": 0.5}, [0.5 * 0.7619])])
def test_a_runs_own_rules_are_added_if_they_differ(tmp_path, overrides, weights):
    run = run_table(register(LOANS[:1]), tmp_path, rules="crr3", overrides=overrides)
    table = analysis.work(run).table.filter(approach="sa")
    assert table.filter(rules="as_run")["risk_weight"].to_list() == pytest.approx(weights)
    assert table.filter(rules="crr3")["risk_weight"].item() == pytest.approx(0.75 * 0.7619)


def test_the_command_keeps_its_table_for_the_report(cli, run, regimes):
    call = cli("regimes", "--out", run.out, "--format", "json")
    assert call.rows == regimes.table.to_dicts()
    assert "2 loans, with €5.9m of exposure" in call.err
    page = page_of(run, "From Basel I to CRR3")
    assert "From Basel I to CRR3" in page
    assert "include expected loss under CP3" in page
    assert f"leaves out {context('cp3-annex').rules.irb.retail_el_offset:.0%} of it" in page


def test_a_register_with_no_common_loan_says_so(cli, tmp_path):
    run_table(register(LOANS[-1:]), tmp_path, rules="crr")
    call = cli("regimes")
    assert (call.status, "1 loan, with €5.0m" in call.out) == (0, True)
