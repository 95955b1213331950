"""Run the whole pipeline on a small table, with partitions of any size."""

from dataclasses import replace

import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.run import pipeline
from sme_impact.flows.run.request import Settings

SUMMARY_TABLES = ("summary", "buckets", "contributions", "assumptions", "near_limit")


def run_files(files, out, *, max_rows=1000, workers=2, **options):
    request = Settings(**{"report": False, "max_rejected": 1, **options}).request(files)
    return pipeline.publish(replace(request, budget=Budget(max_rows, workers)), out, Runner())


def run_table(rows, folder, **options):
    folder.mkdir(parents=True, exist_ok=True)
    pl.DataFrame(rows).write_parquet(folder / "register.parquet")
    return run_files([folder / "register.parquet"], folder / "results", **options)
