import math

import numpy as np
import polars as pl
import pytest
from polars import col

from sme_impact.flows.analyses.movement.compare import movement
from sme_impact.reports.wording import sentences
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.movement.tables import added_up, side_by_side
from sme_impact.transforms.weigh import weigh
from support.loans import context, partition, varied
from support.reports import page_of
from support.small_runs import run_table
from support.stored import restate

pytestmark = pytest.mark.usefixtures("no_catalog")

ENDS = ["opening", "closing"]
LOAN = {"rating": "47", "lgd": 0.4, "maturity": 3.0, "turnover": 10e6}
# A corporate group of two borrowers, above the supporting factor's threshold, and two retail ones.
BOOK = {
    "a": LOAN | {"borrower_id": "A", "group_id": "G", "drawn": 2e6, "undrawn": 1e5},
    "b": LOAN | {"borrower_id": "A", "group_id": "G", "drawn": 1.5e6},
    "c": LOAN | {"borrower_id": "C", "group_id": "G", "drawn": 1.2e6, "turnover": 30e6},
    "d": LOAN | {"borrower_id": "D", "drawn": 6e5},
    "e": LOAN | {"borrower_id": "E", "drawn": 7e5, "rating": "default"},
}
# Each is a bank of its own: the change, and the only steps that it may show.
CHANGES = {
    "nothing": ({}, []),
    "ended, with the group's highest turnover": ({"c": None}, ["ended"]),
    "new, with a higher turnover": ({"n": BOOK["c"] | {"turnover": 45e6}}, ["new"]),
    "new borrower": ({"n": LOAN | {"drawn": 5e6}}, ["new"]),
    "rejected": ({"c": {"drawn": -1.0}}, ["rejected"]),
    "leaves its group": ({"c": {"group_id": None}}, ["groups"]),
    "drawn": ({"a": {"drawn": 3e6}}, ["amounts"]),
    "undrawn": ({"b": {"undrawn": 4e5}}, ["amounts"]),
    "marked in default": ({"a": {"defaulted": True, "provisions": 1e5}}, ["defaults"]),
    "graded in default": ({"a": {"rating": "default"}}, ["defaults"]),
    "PD of 1": ({"d": {"pd": 1.0}}, ["defaults"]),
    "cured": ({"e": {"rating": "67"}}, ["defaults"]),
    "grade": ({"a": {"rating": "57"}}, ["rating"]),
    "PD": ({"d": {"pd": 0.05}}, ["rating"]),
    "agency": ({"a": {"external_rating": "AA"}}, ["rating"]),
    "LGD": ({"a": {"lgd": 0.6}}, ["lgd"]),
    "LGD withdrawn": ({"d": {"lgd": None}}, ["lgd"]),
    "maturity": ({"a": {"maturity": 4.5}}, ["maturity"]),
    "turnover": ({"c": {"turnover": 20e6}}, ["turnover"]),
    "no longer an SME": ({"c": {"turnover": 80e6}}, ["turnover"]),
    "seniority": ({"a": {"seniority": "subordinated"}}, ["other"]),
    "product": ({"d": {"product": "commercial_mortgage", "property_value": 2e6}}, ["other"]),
    "drawn over the limit": ({"d": {"drawn": 1.1e6}}, ["amounts", "retail_limit"]),
    "lent over the limit": ({"n": BOOK["d"]}, ["new", "retail_limit"]),
    "new loan and new accounts": (
        {"n": BOOK["c"] | {"turnover": 45e6}, "c": {"turnover": 45e6}},
        ["new", "turnover"],
    ),
}


def book(changes=None, bank="B"):
    changes = changes or {}
    return [
        {"bank_id": bank, "exposure_id": name} | BOOK.get(name, {}) | changes.get(name, {})
        for name in BOOK | changes
        if changes.get(name, {}) is not None
    ]


def frame(loans):
    return pl.DataFrame(loans, infer_schema_length=None)


def compared(folder, before, after, opening=None, **options):
    first = run_table(frame(before), folder, **(options if opening is None else opening))
    return movement(first, run_table(frame(after), folder, **options))


def steps_of(outcome, approach="sa"):
    steps = added_up(outcome.tables["movement"]).filter(approach=approach)
    return dict(steps.select("step", "rwa").rows())


def moved(outcome):
    return [step for step in steps_of(outcome) if step not in ENDS]


def notes_of(outcome):
    return " ".join(sentences(outcome.about["notes"]))


@pytest.mark.parametrize("rules", ["cp3", "crr", "crr3"])
def test_one_change_shows_one_step(tmp_path, rules):
    before = [loan for bank in CHANGES for loan in book(bank=bank)]
    after = [loan for bank, (changes, _) in CHANGES.items() for loan in book(changes, bank)]
    table = compared(tmp_path, before, after, rules=rules).tables["movement"]
    steps = added_up(table, "bank_id").filter(~col("step").is_in(ENDS), approach="sa")
    shown = {bank: steps.filter(bank_id=bank)["step"].to_list() for bank in CHANGES}
    assert shown == {bank: expected for bank, (_, expected) in CHANGES.items()}


def random_pair(seed):
    """Two unrelated draws of every column, of which the second register takes a few cells."""
    random = np.random.default_rng(seed)
    first, other = (
        varied(120, seed + n)
        .select(*REGISTER)
        .drop("currency")
        .with_columns(group_id="G" + col("group_id"))
        for n in (0, 1)
    )

    def some(share):
        return pl.Series(random.random(first.height) < share)

    figures = [name for name in first.columns if not name.endswith("_id")]
    second = first.with_columns(other[name].zip_with(some(0.15), first[name]) for name in figures)
    sold = some(0.1)
    parties = (other[name].zip_with(sold, first[name]) for name in ("borrower_id", "group_id"))
    second = second.with_columns(parties)
    return first.filter(some(0.9)), second.filter(some(0.9)).reverse()


@pytest.mark.parametrize(
    ("seed", "old", "new"),
    [(722, "basel1", "basel1"), (1, "cp3", "crr3"), (2, "basel3", "crr")],
)
def test_the_steps_of_a_random_pair_add_up_with_no_plug(tmp_path, seed, old, new):
    first, second = random_pair(seed)
    overrides = {"retail.granularity": seed % 2 == 1, "retail.granularity_share": 0.1}
    before = run_table(first, tmp_path, rules=old)
    after = run_table(second, tmp_path, rules=new, overrides=overrides, max_rows=70)
    outcome = movement(before, after)
    table = outcome.tables["movement"]
    assert "restated" not in table["step"]
    assert table["step"].n_unique() > 5

    keys = ["bank_id", "segment", "approach"]
    for step, run in zip(ENDS, (before, after), strict=True):
        stored = run.table("summary").filter(col("rwa") > 0).select(*keys, "rwa")
        found = table.filter(col("rwa") > 0, step=step).select(*keys, "rwa")
        assert sorted(found.rows()) == sorted(stored.rows())
    borrowers = outcome.tables["movement_borrowers"]
    for steps in (table, borrowers):
        signed = pl.when(step="closing").then(-col("rwa")).otherwise("rwa")
        gaps = steps.group_by(pl.exclude("step", "rwa")).agg(signed.sum().abs().alias("gap"))
        assert gaps["gap"].max() < 1e-4
    for column in side_by_side(added_up(table)).drop("step"):
        *steps, closing = (round(100 * amount) for amount in column)
        assert sum(steps) == closing


def test_a_step_is_what_a_fresh_run_on_the_register_so_far_would_add(tmp_path):
    """Under crr, where one mortgage's LGD also moves those of the bank's others."""
    home = {"borrower_id": None, "product": "residential_mortgage", "drawn": 2e5, "lgd": 0.05}
    homes = {name: LOAN | home | {"property_value": 3e5} for name in "hij"}
    edits = {
        "ended": {"b": None, "j": None},
        "new": {"n": BOOK["a"], "o": homes["h"] | {"lgd": 0.02}},
        "amounts": {"a": {"drawn": 9e5}, "h": {"drawn": 1e5}},
        "defaults": {"c": {"defaulted": True}},
        "rating": {"a": {"rating": "67"}, "h": {"pd": 0.2}},
        "lgd": {"a": {"lgd": 0.7}, "i": {"lgd": 0.12}},
        "maturity": {"a": {"maturity": 1.0}},
        "turnover": {"c": {"turnover": 15e6}},
    }
    changes, registers = dict(homes), [book(homes)]
    for edit in edits.values():
        changes |= {name: new and (changes.get(name, {}) | new) for name, new in edit.items()}
        registers.append(book(changes))
    totals = [weigh(partition(loans), context("crr"))["rwa_irb_a"].sum() for loans in registers]
    outcome = compared(tmp_path, registers[0], registers[-1], rules="crr", max_rows=5)
    expected = dict(zip(edits, np.diff(totals), strict=True))
    assert steps_of(outcome, "irb_a") == pytest.approx(
        {"opening": totals[0], **expected, "closing": totals[-1]}, abs=0.001
    )


def test_a_borrower_that_crosses_the_limit_leaves_one_segment_for_another(tmp_path):
    loan = {"exposure_id": "1", "borrower_id": "F", "rating": "57", "turnover": 1e7}
    other = loan | {"exposure_id": "2", "borrower_id": "still", "drawn": 100.0}
    outcome = compared(tmp_path, [loan | {"drawn": 8e5}, other], [loan | {"drawn": 12e5}, other])
    steps = added_up(outcome.tables["movement"], "segment").filter(approach="sa")
    assert steps.drop("approach").rows() == [  # 75% as retail, and 150% at grade 57.
        ("retail", "opening", 600_075),
        ("retail", "amounts", 300_000),
        ("retail", "retail_limit", -900_000),
        ("retail", "closing", 75),
        ("sme_corporate", "opening", 0),
        ("sme_corporate", "retail_limit", 1_800_000),
        ("sme_corporate", "closing", 1_800_000),
    ]
    assert set(outcome.tables["movement_borrowers"]["borrower_id"]) == {"F"}


@pytest.mark.parametrize(
    ("opening", "closing"),
    [
        ({}, {"rules": "crr3"}),
        ({}, {"overrides": {"retail.limit": 5e5}}),
        ({"rules": "crr3", "as_of": "2029-12-31"}, {"rules": "crr3", "as_of": "2030-01-01"}),
    ],
)
def test_rules_overrides_and_dates_are_one_step(tmp_path, opening, closing):
    loans = book({"a": {"commitment": "cancellable"}})
    outcome = compared(tmp_path, loans, loans, opening, **closing)
    assert moved(outcome) == ["rules"]
    assert ("expected loss" in notes_of(outcome)) == (closing == {"rules": "crr3"})


def test_a_new_calibration_of_a_scale_is_a_change_of_rating(tmp_path):
    layout, runs = tmp_path / "layout.toml", []
    layout.write_text('[file]\nrating_scale = "own.csv"\n')
    for grades, rating in (("A,0.01\nB,0.02", ["A", "B"]), ("A,0.03\nC,0.02", ["A", "C"])):
        (tmp_path / "own.csv").write_text(f"rating,pd\n{grades}\n")
        loans = {"exposure_id": ["1", "2"], "drawn": [1e5, 2e5], "rating": rating}
        runs.append(run_table(loans, tmp_path, layout=layout))
    outcome = movement(*runs)
    assert moved(outcome) == ["rating"]
    assert set(outcome.tables["movement_borrowers"]["exposure_id"]) == {"1"}


def test_loans_that_come_into_scope_and_missing_banks_are_pointed_out(tmp_path):
    person = book({"d": {"counterparty_type": "individual"}})
    outcome = compared(tmp_path, person + book(bank="Late"), person, {}, rules="basel2")
    assert moved(outcome) == ["rules", "ended"]
    assert "opening run leaves €600,000 of exposure out of scope" in notes_of(outcome)
    assert "only the opening run weighed (see `ended`): Late" in notes_of(outcome)


def test_generated_identifiers_match_only_in_the_same_file(cli, tmp_path):
    text = "drawn,rating\n100,47\n200,57\n"
    files = {"may.csv": text, "renamed.csv": text, "june.csv": "drawn,rating\n200,57\n"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
        overrides = [] if name == "may.csv" else ["--set", "sa.retail=0.5"]
        assert cli("run", name, "--direct", "--no-report", *overrides).status == 0

    def standardised(call):
        return {row["step"]: row["rwa"] for row in call.rows if row["approach"] == "sa"}

    same = cli("compare", 1, 2, "--format", "json")
    assert standardised(same) == {"opening": 225, "rules": -75, "closing": 150}
    assert same.err == "Overridden: sa.retail = 0.5.\n"
    other = cli("compare", "--format", "json")
    assert standardised(other) == {"opening": 150, "unmatched": -50, "closing": 100}
    assert "generated from file and line" in other.err
    assert cli("compare", "--by", "borrower", "--format", "json").rows == []


def test_stored_figures_that_cannot_be_repeated_are_a_named_step(tmp_path):
    before, after = (run_table(frame(book()), tmp_path) for _ in ENDS)
    (name,) = after.files["results"]
    after = restate(after.folder, name, lambda rows: rows.with_columns(col("rwa_sa") + 1))
    for runs, gap in (((before, after), 5), ((after, before), -5)):
        outcome = movement(*runs)
        assert moved(outcome) == ["restated"]
        assert steps_of(outcome)["restated"] == gap
        assert "sme-impact verify" in notes_of(outcome)


def test_the_command_prints_keeps_and_reports_the_steps(cli, tmp_path):
    run_table(frame(book(bank="Quiet Bank") + book()), tmp_path)
    lone = cli("compare")
    assert (lone.status, "only one run" in lone.err) == (2, True)
    changed = book({"a": {"lgd": 0.6}, "d": {"drawn": 5e5}})
    after = run_table(frame(book(bank="Quiet Bank") + changed), tmp_path)
    assert cli("compare", 1).status == cli("compare", 1, 7).status == 2

    rows = cli("compare", "--format", "json").rows
    assert [(row["approach"], row["step"]) for row in rows] == [
        (approach, step)
        for approach in APPROACHES
        for step in ("opening", "amounts", "lgd", "closing")
    ]
    assert {key for row in rows for key in row} == {"approach", "step", "rwa"}
    assert math.isclose(rows[1]["rwa"], -75_000)
    top = cli("compare", "--by", "borrower", "--top", 1, "--format", "json").rows
    assert {row["borrower_id"] for row in top} == {"A"}
    assert "Quiet Bank" in cli("compare", "--by", "bank").out
    assert "-75,000.00" in cli("compare").out
    assert "Nothing moved" in cli("compare", 1, 1).out

    page = page_of(after, "Why RWA moved", pseudonyms=True)
    assert "down €75,000 under SA" in page
    assert "Quiet Bank" not in page
    assert len(list((after.out / "runs").iterdir())) == 2
