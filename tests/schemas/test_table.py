import polars as pl
import pytest

from sme_impact.flows.run.shards import partitions
from sme_impact.schemas.errors import SmeImpactError
from sme_impact.schemas.table import Column, Table
from support.stored import QUICK, register, run_folders

TABLE = Table(
    "Ours.",
    {
        "bank_id": Column("text", ""),
        "approach": Column("choice", "", ("sa", "irb_f")),
        "rwa": Column("amount", ""),
        "change": Column("signed_amount", ""),
        "ratio": Column("ratio", ""),
    },
    key=("bank_id", "approach"),
    required=("bank_id",),
    optional=("ratio",),
)
SOUND = pl.DataFrame(
    {"bank_id": "A", "approach": ["sa", "irb_f"], "rwa": [0, None], "change": -1.0}
).cast({"rwa": pl.Float64})


def test_a_table_as_declared_passes():
    assert TABLE.checked(SOUND) is SOUND


@pytest.mark.parametrize(
    "spoiled",
    [
        pytest.param(SOUND.with_columns(rwa=-0.01), id="a negative amount"),
        pytest.param(SOUND.with_columns(rwa=float("nan")), id="not a number"),
        pytest.param(SOUND.with_columns(ratio=float("inf")), id="infinite"),
        pytest.param(SOUND.with_columns(rwa=pl.lit("1")), id="another type"),
        pytest.param(SOUND.with_columns(approach=pl.Series(["sa", "x"])), id="an unknown code"),
        pytest.param(SOUND.with_columns(approach=pl.lit("sa")), id="a repeated key"),
        pytest.param(SOUND.with_columns(bank_id=pl.Series(["A", None])), id="an empty cell"),
        pytest.param(SOUND.with_columns(other=1), id="an undeclared column"),
        pytest.param(SOUND.drop("rwa"), id="a missing column"),
    ],
)
def test_any_other_is_not_stored(spoiled):
    with pytest.raises(SmeImpactError, match="fails its check"):
        TABLE.checked(spoiled)


def test_a_run_whose_results_fail_their_check_is_not_published(cli, monkeypatch):
    monkeypatch.setitem(partitions.RESULTS, "rw_sa", partitions.RESULTS["line"])  # Another type.
    call = cli("run", register("a.csv", [100]), *QUICK)
    assert (call.status, "declared_columns" in call.err, run_folders()) == (1, True, [])
