"""Protections from their files to the stored tables, and through every command on a run."""

from pathlib import Path

import polars as pl
import pytest
from polars import col
from polars.testing import assert_frame_equal

import sme_impact
from sme_impact.flows.samples.register import write_sample
from sme_impact.transforms.credit.links import with_rows
from support.reports import Read, page_of
from support.small_runs import run_files
from support.stored import QUICK, as_analyst, register

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

HEADER = "bank_id,exposure_id,protection_id,type,value,allocated_value,provider_type,zero_weight\n"
STATE = "guarantee,{},,sovereign,true"


def protections(*rows, path="loans.protections.csv", header=HEADER):
    Path(path).write_text(header + "\n".join(rows) + "\n")
    return path


def rows_of(cli, sql):
    return [tuple(row.values()) for row in cli("query", sql, "--format", "json").rows]


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """A sample with its protections, run in several partitions."""
    folder = tmp_path_factory.mktemp("sampled")
    files = write_sample(folder / "loans.parquet", 300, 1, protections=True)
    run = run_files(files[:1], folder / "results", max_rows=400, rules="crr3", as_of="2026-06-30")
    assert len(run.paths("protections")) > 1
    return run, *map(pl.read_parquet, files)


@pytest.mark.catalog
def test_a_bad_link_is_rejected_and_every_link_is_accounted_for(cli):
    register("loans.csv", [2e6, 2e6, -1, 2e6])
    cash = "cash,500000,,,"
    protections(
        *(f"A,L0,P1,{cash}", f"A,L9,P2,{cash}", f"A,L2,P3,{cash}", "A,L0,P4,cash,lots,,,"),
        *(f"A,L0,P1,{cash}", f"A,L1,P5,{cash}", "A,L3,P5,cash,1,,,", f"B,L0,P6,{cash}"),
    )
    assert cli("run", "loans.csv", *QUICK, "--max-rejected", 0.3).status == 3
    call = cli("run", "loans.csv", *QUICK, "--max-rejected", 1)
    assert "8 rows of protections read: 1 accepted, 7 rejected." in call.out
    codes = "SELECT line, code, drawn FROM rejects WHERE file LIKE '%protections%' ORDER BY line"
    assert [row[:2] for row in rows_of(cli, codes) if row[2] is None] == [
        *((3, "unknown_loan"), (4, "loan_rejected"), (5, "not_a_number"), (6, "duplicate")),
        *((7, "conflicting_item"), (8, "conflicting_item"), (9, "unknown_loan")),
    ]
    assert as_analyst("SELECT protection_id, recognised_sa FROM protections") == [("P1", 5e5)]
    assert cli("verify").status == 0
    assert "rejected" not in cli("explain", "L0").err


@pytest.mark.parametrize(
    ("drawn", "allocated", "recognised"),
    [
        pytest.param([3e6, 1e6], ["", ""], [1.5e6, 5e5], id="by size"),
        pytest.param([3e6, 1e6], ["1200000", "800000"], [1.2e6, 8e5], id="as the bank allocated"),
        pytest.param([3e6, 1e6], ["1600000", ""], [1.6e6, 4e5], id="the rest to the other"),
        pytest.param(
            [3e6, 3e6], ["2000000", "2000000"], [1e6, 1e6], id="never more than it is worth"
        ),
        pytest.param([3e6, -1e6], ["", ""], [1.5e6], id="a rejected loan keeps its claim"),
    ],
)
def test_an_item_is_shared_among_loans_in_any_partition(cli, drawn, allocated, recognised):
    register("loans.csv", drawn)
    protections(*(f"A,L{n},P,cash,2000000,{part},," for n, part in enumerate(allocated)))
    run = run_files(["loans.csv"], Path("results"), max_rows=1)
    assert run.table("protections").sort("exposure_id")["recognised_sa"].to_list() == pytest.approx(
        recognised
    )


@pytest.mark.parametrize(
    ("again", "recognised", "rejected"),
    [
        pytest.param("3000000", [1.5e6, 5e5], ["duplicate"], id="alike"),
        pytest.param("5", [5e5], [*["conflicting_duplicate"] * 2, "loan_rejected"], id="differing"),
    ],
)
def test_a_repeated_loan_takes_its_link_once(cli, again, recognised, rejected):
    Path("loans.csv").write_text(
        "bank_id,exposure_id,borrower_id,drawn,pd\n"
        f"A,L0,F0,3000000,0.01\nA,L1,F1,1000000,0.01\nA,L0,F0,{again},0.01\n"
    )
    protections(*(f"A,L{n},P,cash,2000000,,," for n in range(2)))
    run = run_files(["loans.csv"], Path("results"), max_rows=1, max_rejected=1)
    assert run.table("protections").sort("exposure_id")["recognised_sa"].to_list() == recognised
    assert sorted(run.table("rejects")["code"]) == rejected


def test_a_link_finds_its_own_loan_among_those_of_the_same_hash(monkeypatch):
    monkeypatch.setattr(
        "sme_impact.transforms.credit.links.LOAN_HASH", pl.repeat(0, pl.len()).alias("loan")
    )
    loans = pl.DataFrame({"bank_id": ["A", "A", "B"], "exposure_id": ["L0", "L1", "L0"]})
    links = pl.DataFrame({"bank_id": ["B", "B", "A", "A"], "exposure_id": ["L0", "L1", "L1", None]})
    assert with_rows(links, loans)["row"].to_list() == [2, None, 1, None]


def test_prior_liens_on_one_link_hold_for_the_items_other_loans(cli):
    register("loans.csv", [3e6, 1e6])
    header = "bank_id,exposure_id,protection_id,type,value,prior_liens\n"
    item = "P,commercial_property,4000000"
    protections(f"A,L0,{item},1000000", f"A,L1,{item},", header=header)
    run = run_files(["loans.csv"], Path("results"), max_rows=1, rules="crr3", as_of="2026-06-30")
    # CRR3 126(1): 55% of 4m, less 1m, shared 3 to 1.
    assert sorted(run.table("protections")["recognised_sa"]) == pytest.approx([3e5, 9e5])


def test_a_file_has_its_own_layout_and_takes_its_registers_one_bank(cli):
    Path("loans.csv").write_text("exposure_id,drawn,pd\nL1,2000000,0.01\n")
    protections("L1;Dépôt;500,5;Paris", path="cover.csv", header="Prêt;Nature;Valeur;Agence\n")
    Path("cover.layout.toml").write_text(
        '[columns]\nexposure_id = "Prêt"\ntype = "Nature"\nvalue = "Valeur"\n'
        '[units]\nvalue = "thousands"\n[values.type]\n"Dépôt" = "cash"\n'
    )
    assert cli("check", "loans.csv", "--protections", "cover.csv").status == 0
    assert cli("run", "loans.csv", "--protections", "cover.csv", *QUICK).status == 0
    assert rows_of(cli, "SELECT bank_id, recognised_sa, Agence FROM protections") == [
        ("bank", 500_500, "Paris")
    ]
    call = cli("check", register("two.csv", [1]), "--protections", "cover.csv")
    assert (call.status, "bank_id" in call.err) == (3, True)


def test_a_register_with_none_says_so_and_a_likely_column_is_named(cli):
    loans = register("loans.csv", [1e5], **{"Montant garanti": "5000"})
    assert '"Montant garanti" may be guaranteed_amount' in cli("run", loans, *QUICK).err
    Path("loans.layout.toml").write_text('[ignore]\n"Montant garanti" = true\n')
    call = cli("run", loans, *QUICK)
    assert "No guarantee or collateral was given" in call.out
    assert rows_of(cli, "SELECT count(*) FROM tranches") == [(0,)]


def test_a_night_sees_a_new_guarantee_and_compare_gives_it_a_step(cli):
    register("inbox/loans.csv", [2e6, 2e6])
    night = ("nightly", "inbox", "--settle", 0, *QUICK)
    assert cli(*night).status == 0
    for amount, saved in ((1_500_000, 1.5e6), (500_000, -1e6)):
        protections(f"A,L1,P,{STATE.format(amount)}", path="inbox/loans.protections.csv")
        assert cli(*night).status == 0
        steps = {
            r["step"]: r["rwa"]
            for r in cli("compare", "--format", "json").rows
            if r["approach"] == "sa"
        }
        assert (list(steps), steps["protections"]) == (
            ["opening", "protections", "closing"],
            -saved,
        )
    assert cli("rerun", 2, *QUICK).status == 0


def test_a_night_runs_only_if_its_named_protections_have_changed(cli):
    register("inbox/loans.csv", [2e6])
    night = ("nightly", "inbox", "--settle", 0, "--protections", "cover.csv", *QUICK)
    for amount, runs in ((500_000, 1), (500_000, 1), (600_000, 2)):
        protections(f"A,L0,P,{STATE.format(amount)}", path="cover.csv")
        assert cli(*night).status == 0
        assert len(list(Path("results/runs").iterdir())) == runs
    assert rows_of(cli, "SELECT rwa_sa FROM results") == [(1.4e6,)]


def test_partitions_and_memory_give_the_same_tables(sampled):
    run, loans, links = sampled
    whole = sme_impact.assess(loans, protections=links.reverse(), rules="crr3", as_of="2026-06-30")
    for name in ("results", "protections", "tranches"):
        stored, held = (
            table.drop("file", "line", "flags", strict=False).cast({pl.Enum: pl.String}).sort("*")
            for table in (run.table(name), getattr(whole, name))
        )
        assert_frame_equal(stored, held, check_exact=True)


def test_regimes_and_a_stress_equal_fresh_runs(sampled):
    run, loans, links = sampled
    stored = sme_impact.open(run.out)

    def fresh(rules, links):
        summary = sme_impact.assess(
            loans, protections=links, rules=rules, as_of="2026-06-30"
        ).summary
        return pytest.approx(
            summary.group_by("approach", maintain_order=True).agg(pl.sum("rwa"))["rwa"].to_list()
        )

    regimes = stored.regimes().table.filter(rules="crr").group_by("approach", maintain_order=True)
    assert regimes.agg(pl.sum("rwa"))["rwa"].to_list() == fresh("crr", links)
    kept = (
        pl.when(type="commercial_property")
        .then(0.7)
        .when(type="guarantee", provider_type="sovereign")
        .then(0)
        .otherwise(1)
    )
    stressed = stored.stress(
        collateral_cut={"commercial_property": 0.3}, withdraw_guarantees="sovereign"
    )
    assert stressed.table["rwa_after"].to_list() == fresh(
        "crr3", links.with_columns(col("value") * kept)
    )
    assert (stressed.table["rwa_after"] > stressed.table["rwa_before"]).all()


def test_an_explanation_has_each_part(sampled):
    run, _, links = sampled
    busiest = links["exposure_id"].mode().min()
    lines = sme_impact.open(run.out).explain(busiest).table
    parts = run.table("tranches").filter(exposure_id=busiest)
    assert lines.filter(figure="protection").height == links.filter(exposure_id=busiest).height
    assert sorted(lines.filter(figure="part")["value"]) == pytest.approx(sorted(parts["rwa"]))
    assert lines.filter(figure="rwa_sa").height == 1


def test_the_report_gives_cover_by_type_reason_and_guarantor(cli):
    register("loans.csv", [2e6, 2e6])
    header = HEADER.replace("\n", ",provider_id\n")
    rows = (f"A,L0,G,{STATE.format(1_500_000)},Treasury", "A,L1,H,guarantee,9000,,individual,,Ann")
    protections(*rows, "A,L1,C,cash,500000,,,,", header=header)
    run = run_files(["loans.csv"], Path("results"))
    read = Read(run)
    assert "lower the register's RWA by €2.0m under SA" in read.words
    assert [row[:4] for row in read.rows("Protections by type")][:2] == [
        ["Cash", "1", "€500,000", "€500,000"],
        ["Guarantee", "2", "€1.5m", "€1.5m"],
    ]
    assert ["Guarantee", "€9,000"] in [
        row[:2] for row in read.rows("Protections that earn nothing")
    ]
    assert [row[0] for row in read.rows("What rests on each guarantor")] == ["Treasury"]
    assert "Treasury" not in page_of(run, "Guarantees and collateral", pseudonyms=True)
