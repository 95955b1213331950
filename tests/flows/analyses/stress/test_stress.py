import random
from functools import cache
from itertools import product

import polars as pl
import pytest

from sme_impact.flows.analyses.slices import check_slice
from sme_impact.flows.analyses.stress.shocked import Stress, sweep_of
from sme_impact.flows.analyses.stress.stress import load_scenario
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import SHOCKS, Scenario
from support.small_runs import run_table
from support.stressed import assessed, edited, varied_register

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

RULES = {
    "cp3": {"rules": "cp3"},
    "crr": {"rules": "crr"},
    "crr3": {"rules": "crr3", "as_of": "2027-06-30"},
    "granular": {
        "rules": "basel2",
        "overrides": {"retail.granularity": True, "retail.granularity_share": 0.1},
    },
}
SIZES = {
    "drawdown": [0.25, 1],
    "downgrade": [1, 3],
    "default_largest": [1, 4],
    "collateral_cut": [{"all": 0.25}, {"all": 0.5, "cash": 0, "property": 0.2}],
    "withdraw_guarantees": [["all"], ["sovereign"]],
    "lgd_add": [0.04, 0.3],
    "downturn": [0.6, 0.99],
    "pd_multiplier": [2, 4.5],
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A register and its run in two partitions, for each rule set."""

    @cache
    def made(name):
        loans = varied_register(name)
        frame = pl.DataFrame(loans, infer_schema_length=None)
        run = run_table(frame, tmp_path_factory.mktemp(name), max_rows=80, **RULES[name])
        assert len(run.paths("results")) > 1
        return loans, run

    return made


def stressed(run, **scenario):
    return Stress(run, Scenario(**scenario), run.rules)


def defaulted(results):
    return set(results.filter("in_default")["exposure_id"])


@pytest.mark.parametrize(
    ("rules", "shock"), [*product(("cp3", "crr3"), SHOCKS), *product(RULES, ["all"])]
)
def test_a_shock_equals_a_fresh_run_on_the_register_edited_in_the_same_way(stored, rules, shock):
    loans, run = stored(rules)
    dice = random.Random(rules + shock)
    shocks = {name: dice.choice(SIZES[name]) for name in SHOCKS if shock in (name, "all")}
    where = dice.choice([{}, {"sector": ["trade", "farming"]}, {"bank_id": ["B"]}])
    stress = Stress(run, Scenario(**shocks, where=where), run.rules, by="exposure_id")

    before, after = run.table("results"), edited(loans, stress.scenario, **RULES[rules])
    after = assessed(after, **RULES[rules]).results
    # A new default is weighed with its loss booked, which test_stress_losses.py works by hand.
    failed = defaulted(after) - defaulted(before)
    found = stress.compared([BY]).fill_null(0)
    assert (found["rwa_after"] != found["rwa_before"]).any()
    assert found.group_by(BY).agg(pl.n_unique("loss"))["loss"].max() == 1
    found = found.filter(~pl.col(BY).is_in(failed))
    for when, results in (("before", before), ("after", after)):
        results = results.filter(~pl.col("exposure_id").is_in(failed)).sort("exposure_id")
        for column in ("rwa_sa", "rwa_irb_f", "rwa_irb_a", "el_irb_f", "el_irb_a"):
            name, _, approach = column.partition("_")
            figures = found.filter(approach=approach)[f"{name}_{when}"].to_list()
            assert figures == pytest.approx(results[column].fill_null(0).to_list(), abs=0.005)
    assert stress.new_defaults["exposure"].sum() == pytest.approx(
        before.filter(pl.col("exposure_id").is_in(failed))["exposure"].sum()
    )


@pytest.mark.parametrize("rules", ["cp3", "crr3"])
def test_a_shock_of_zero_changes_nothing(stored, rules):
    zero = dict.fromkeys(SHOCKS, 0) | {"pd_multiplier": 1, "withdraw_guarantees": []}
    table = stressed(stored(rules)[1], **zero).compared(["segment"])
    for name in ("rwa", "capital", "el", "capital_with_el"):
        assert table[f"{name}_after"].to_list() == table[f"{name}_before"].to_list()


@pytest.mark.parametrize(("rules", "el_counted"), [("cp3", 0), ("crr", 1)])
def test_expected_loss_is_added_only_where_capital_leaves_it_out(tmp_path, rules, el_counted):
    run = run_table({"drawn": [5e6], "pd": [0.01], "lgd": [0.5]}, tmp_path, rules=rules)
    row = stressed(run, pd_multiplier=2).compared([]).row(2, named=True)
    expected = 0.08 * row["rwa_after"] + el_counted * row["el_after"]
    assert row["el_after"] > 0
    assert row["capital_with_el_after"] == pytest.approx(expected)


def test_a_slice_by_segment_leaves_the_other_segments(stored):
    stress = stressed(stored("crr")[1], pd_multiplier=2, where={"segment": "retail"})
    moved = stress.compared(["segment"]).filter(pl.col("el_after") != pl.col("el_before"))
    assert set(moved["segment"]) == {"retail"}


def test_drawing_a_line_can_push_a_borrower_over_the_retail_limit(tmp_path):
    run = run_table({"drawn": [800_000], "undrawn": [400_000], "rating": ["47"]}, tmp_path)
    stress = stressed(run, drawdown=0.5)
    sa = stress.compared(["segment"]).filter(approach="sa")
    assert sa.select("segment", "rwa_before", "rwa_after").rows() == [
        ("retail", 750_000, 0),
        ("other_corporate", 0, 1_100_000),
    ]
    assert stress.reach_notes()[0].text == "€1.0m of exposure (100.00%) leaves the retail segment"


def test_a_row_of_many_borrowers_is_not_the_largest_borrower(tmp_path):
    loans = {"drawn": [900.0, 100.0], "borrower_count": [30, None], "pd": 0.01, "lgd": 0.5}
    run = run_table(loans, tmp_path)
    table = stressed(run, default_largest=1).compared(["bank_id"]).filter(approach="irb_a")
    assert table["el_after"].to_list() == pytest.approx([900 * 0.01 * 0.5 + 100 * 0.5])


def test_the_largest_borrowers_are_groups_of_each_bank_and_ties_go_by_code(tmp_path):
    loans = pl.DataFrame(
        [
            ("A", "x", "g", 60.0, 0.1, False),  # The group is first, though each member is small.
            ("A", "y", "g", 60.0, 0.1, False),
            ("A", "g", None, 10.0, 0.2, False),  # No part of the group of the same code.
            ("A", "n", None, 100.0, 0.3, False),
            ("A", "m", None, 100.0, 0.4, False),  # Wins the tie.
            ("A", "z", None, 900.0, 0.5, True),  # Has failed already, so takes no place.
            ("B", "n", None, 1.0, 0.6, False),
        ],
        ["bank_id", "borrower_id", "group_id", "drawn", "lgd", "defaulted"],
        orient="row",
    ).with_columns(pd=0.01)
    run = run_table(loans, tmp_path, max_rows=3)
    table = stressed(run, default_largest=2).compared(["bank_id"]).filter(approach="irb_a")
    assert table["el_after"].to_list() == pytest.approx([12 + 40 + 450 + 0.02 + 0.3, 0.6])


def test_the_exposure_that_a_shock_cannot_reach_is_told(tmp_path):
    loans = {
        "drawn": [100.0, 200.0, 300.0, 400.0],
        "rating": ["69", None, None, "47"],
        "pd": [None, None, 0.00001, None],
        "external_rating": [None, "BBB", None, None],
        "counterparty_type": [None, None, None, "bank"],
    }
    run = run_table(loans, tmp_path)
    stresses = (stressed(run, downgrade=1, pd_multiplier=times) for times in (1, 4))
    told = " ".join(note.text for stress in stresses for note in stress.reach_notes())
    for words in (
        "€100 of exposure (10.00%) stops at the worst performing grade",
        "€100 of exposure (10.00%) goes into default",
        "€200 of exposure (20.00%) has no PD",
        "€300 of exposure (30.00%) stays on the PD floor",
        "€400 of exposure (40.00%) is out of the rule set's scope",
    ):
        assert words in told


@pytest.mark.parametrize(
    ("where", "complaint"),
    [
        (["secter=trade"], "did you mean sector"),
        (["sector=trade", "sector=farmin"], "did you mean farming"),
        (["drawn=many"], "No row has drawn = 'many'"),
        (["flags=assumed_nothing"], "assumed_lgd"),
        (["counterparty_type=bank", "product=revolving"], "at once"),
        (["sector"], "COLUMN=VALUE"),
    ],
)
def test_a_slice_that_matches_nothing_is_an_error(stored, where, complaint):
    with pytest.raises(UsageError, match=complaint):
        check_slice(stored("crr")[1], load_scenario(None, {}, where).where)


def test_a_sweep_of_a_rule_equals_runs_with_that_rule_set(stored):
    loans, run = stored("cp3")
    table = sweep_of(stressed(run), "retail.limit=500000:2000000:1500000").table
    for limit in (500_000, 2_000_000):
        fresh = assessed(loans, overrides={"retail.limit": limit}).summary.filter(approach="irb_a")
        found = table.filter(value=limit, approach="irb_a")["rwa"].item()
        assert found == pytest.approx(fresh["rwa"].sum())


def test_irb_weights_are_proportional_to_a_swept_lgd(tmp_path):
    loans = {"drawn": [5e5, 3e6], "rating": ["47", "57"], "lgd": [None, 0.9]}
    table = sweep_of(stressed(run_table(loans, tmp_path)), "lgd=0.35:0.55:0.1").table
    for approach in ("irb_f", "irb_a"):
        rwa = table.filter(approach=approach)["rwa"]
        assert (rwa / rwa[0]).to_list() == pytest.approx([1, 45 / 35, 55 / 35])


@pytest.mark.parametrize(
    "request_",
    [
        *("lgd", "lgd=0.4", "lgd=0.5:0.3:0.1", "lgd=0:1:0", "lgd=0:1:1e-300", "lgd=nan,1"),
        *("lgd=35,55", "downgrade=0.5,1", "retail.limt=1,2", "capital.ratio=0.08,0.1", "x=1,2"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_an_error(stored, request_):
    with pytest.raises(UsageError):
        sweep_of(stressed(stored("cp3")[1]), request_)


def test_options_are_laid_over_a_scenario_file(tmp_path):
    file = tmp_path / "ours.toml"
    file.write_text('pd_multiplier = 2\nlgd_add = 0.1\n[where]\nrating = [37, "47"]\n')
    scenario = load_scenario(str(file), {"lgd_add": 0.2, "downgrade": None}, ["sector=trade"])
    assert scenario.shocks == {"pd_multiplier": 2, "lgd_add": 0.2}
    assert scenario.where == {"rating": ["37", "47"], "sector": ["trade"]}
    assert scenario.title == "ours, amended"


def test_the_shipped_scenarios_are_labelled_and_the_severe_is_the_worse(stored):
    run, losses = stored("crr")[1], []
    for name in ("mild", "severe"):
        scenario = load_scenario(name, {}, [])
        assert "illustration" in scenario.title
        losses += Stress(run, scenario, run.rules).compared([])["el_before", "el_after"].row(2)
    assert losses[0] < losses[1] < losses[3]
