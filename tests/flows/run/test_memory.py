"""What waits in memory, what goes to disk, and how many partitions there are."""

from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.run import pipeline, steps
from sme_impact.flows.run.request import Settings

pytestmark = pytest.mark.usefixtures("no_catalog")


def publish(files, out, budget, **options):
    request = Settings(report=False, **options).request(files)
    return pipeline.publish(replace(request, budget=budget), out, Runner())


def test_a_register_that_fits_in_memory_gives_the_same_figures_with_no_scratch_file(
    cli, tmp_path, monkeypatch
):
    cli("sample", "a.csv", "--rows", 600, "--protections")
    weigh, written = steps.weigh, []

    def watched(*given):
        written.append(sum(path.is_file() for path in tmp_path.glob("*/.staging/scratch*/**/*")))
        return weigh(*given)

    monkeypatch.setattr(steps, "weigh", watched)
    held, spilt = (
        publish(["a.csv"], tmp_path / str(room), Budget(700, held_bytes=room), rules="crr")
        for room in (10**6, 10**4)
    )
    assert (written[0], written[1] > 0, len(held.paths("results")) > 1) == (0, True, True)
    for table in ("summary", "cover"):
        assert_frame_equal(held.table(table), spilt.table(table))


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_long_text_makes_partitions_smaller_even_if_the_file_stores_it_once(tmp_path, name):
    def partitions(note):
        rows = pl.select(drawn=pl.int_range(400), pd=0.01, note=pl.lit(note))
        (rows.write_csv if name.endswith("csv") else rows.write_parquet)(tmp_path / name)
        return len(publish([tmp_path / name], tmp_path / "out", Budget(400, 1)).paths("results"))

    # A row in flight is allowed 2,000 bytes, and here takes four copies of 2,000 more.
    assert (partitions("short"), partitions("x" * 2000)) == (1, 5)
