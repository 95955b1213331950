import polars as pl
import pytest

from sme_impact.flows.intake.sources.source import Source, find_sources, frame_source
from sme_impact.schemas.errors import DataRefused, UsageError
from support.intake import read_files
from support.small_runs import run_files

LOAN = "bank_id,drawn,rating\nA,1,37\n"


def save(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_a_folder_gives_its_registers_once_each(tmp_path):
    clutter = ["~$a.xlsx", ".~lock.a.csv#", "a.csv.part", "a.csv~", "b.tmp", "b.bak", "README.md"]
    save(tmp_path, dict.fromkeys(["a.csv", "odd.dat", "x/b.csv", "y/b.csv", *clutter], LOAN))
    sources = find_sources([tmp_path, tmp_path / "x" / ".." / "a.csv", f"{tmp_path}/*/*.csv"])
    assert [source.name for source in sources] == ["a.csv", "odd.dat", "x/b.csv", "y/b.csv"]
    assert Source.model_validate_json(sources[0].model_dump_json()) == sources[0]
    with pytest.raises(UsageError, match=r"no file .*gone\.csv"):
        find_sources([tmp_path / "gone.csv"])


def test_each_file_may_have_its_own_layout_and_scale(tmp_path):
    own = '[file]\nrating_scale = "scale.csv"'
    files = {
        "x/a.csv": LOAN,
        "x/a.layout.toml": own,
        "x/scale.csv": "Grade;PD;CQS\n37;1,5 %;3\n",
        "y/b.csv": LOAN,
        "y/b.layout.toml": own,
        "y/scale.csv": "grade,pd\n37,0.02\n",
        "z/c.csv": LOAN,
        "common.toml": '[units]\ndrawn = "thousands"',
    }
    save(tmp_path, files)
    scales = [source.scale for source in find_sources([tmp_path])]
    assert [(scale.name, scale.grades["37"].pd, scale.grades["37"].step) for scale in scales] == [
        ("scale", 0.015, 3),
        ("scale-2", 0.02, None),
        ("study", 0.0014, 2),
    ]
    assert read_files(tmp_path, layout=tmp_path / "common.toml")["drawn"] == [1, 1, 1000]


def test_several_files_must_name_their_banks_and_agree_on_the_date(tmp_path):
    save(tmp_path, {"a.csv": LOAN, "b.csv": "drawn,rating\n1,37\n"})
    with pytest.raises(DataRefused, match='bank_id = "b"'):
        read_files(tmp_path)
    dated = "bank_id,drawn,rating,as_of\nA,1,37,"
    save(tmp_path, {"a.csv": dated + "2024-12-31", "b.csv": dated + "2024-11-30"})
    with pytest.raises(DataRefused, match="different reference dates"):
        read_files(tmp_path)


@pytest.mark.parametrize("bank", ["A", "B"], ids=["one shard", "two shards"])
def test_a_carried_column_has_one_name_and_type_in_a_run(tmp_path, bank):
    save(tmp_path, {"a.csv": "bank_id,drawn,rating,Branch\nA,1,37,007\n"})
    other = pl.DataFrame({"bank_id": bank, "drawn": 2, "rating": 37, "branch": 12})
    other.write_parquet(tmp_path / "b.parquet")
    run = run_files([tmp_path / "a.csv", tmp_path / "b.parquet"], tmp_path / "results")
    assert run.table("results").sort("drawn")["Branch"].to_list() == ["007", "12"]


def test_a_layout_that_serves_no_file_is_a_wrong_call(tmp_path):
    save(tmp_path, {"a.csv": LOAN, "a.layout.toml": "", "other.toml": ""})
    assert len(find_sources([tmp_path / "a.csv"], tmp_path / "a.layout.toml")) == 1
    with pytest.raises(UsageError, match=r"other\.toml would not be used: each file has its own"):
        find_sources([tmp_path / "a.csv"], tmp_path / "other.toml")


def test_a_layout_may_serve_only_some_dates(cli, no_catalog, tmp_path):
    files = {"q/2024Q4/a.csv": "owed,pd\n100,0.01\n", "q/2025Q4/a.csv": "drawn,pd\n200,0.01\n"}
    layouts = {"q/2025Q4/a.layout.toml": "", "old.toml": '[columns]\ndrawn = "owed"'}
    save(tmp_path, files | layouts)
    call = cli("run", "q", "--each-date", "--layout", "old.toml", "--direct", "--no-report")
    assert (call.status, len(list(tmp_path.glob("results/runs/*")))) == (0, 2)


def test_other_options_that_would_be_ignored_are_wrong_calls(tmp_path):
    save(tmp_path, {"a.csv": LOAN, "cover/README": ""})
    with pytest.raises(UsageError, match="no file of protections"):
        find_sources([tmp_path / "a.csv"], protections=[tmp_path / "cover"])
    with pytest.raises(UsageError, match="for AnaCredit's files"):
        frame_source(pl.DataFrame({"drawn": [1], "pd": [0.01]}), "anacredit")


def test_a_broken_link_or_an_empty_name_is_a_wrong_call(tmp_path):
    (tmp_path / "a.csv").symlink_to("gone.csv")
    with pytest.raises(UsageError, match="leads to no file"):
        find_sources([tmp_path])
    with pytest.raises(UsageError, match="name is empty"):
        find_sources([""])
