"""A real scheduler and two worker processes, on loopback."""

import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client
from polars.testing import assert_frame_equal

from sme_impact.flows.execution import cluster
from sme_impact.flows.samples.register import sample, write_sample
from support.small_runs import SUMMARY_TABLES, run_files, run_table

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]

REGISTER = next(sample(3000, 5))


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    address, folder = free_address(), tmp_path_factory.mktemp("dask")
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--host", address)
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    workers = [start(*worker), start(*worker)]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield address, workers, client
    finally:
        for process in (*workers, scheduler):
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return run_table(REGISTER, tmp_path_factory.mktemp("alone"), max_rows=5000)


def assert_same(run, alone):
    for name in SUMMARY_TABLES:
        assert_frame_equal(run.table(name), alone.table(name), check_exact=True)
    assert_frame_equal(
        run.table("results").sort("line"), alone.table("results").sort("line"), check_exact=True
    )


def test_a_cluster_gives_the_same_figures_with_both_workers_at_work(dask, alone, tmp_path):
    address, _, client = dask
    assert_same(run_table(REGISTER, tmp_path, max_rows=500, dask=address), alone)
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2
    assert min(done.values()) > 0


def test_a_cluster_brings_each_protection_to_its_loan(dask, tmp_path):
    files = write_sample(tmp_path / "loans.parquet", 1500, 5, protections=True)
    alone = run_files(files, tmp_path / "alone", max_rows=5000, rules="crr")
    shared = run_files(files, tmp_path / "shared", max_rows=500, rules="crr", dask=dask[0])
    assert_same(shared, alone)
    for name in ("protections", "tranches", "cover"):
        there, here = (run.table(name).sort("*") for run in (shared, alone))
        assert there.height
        assert_frame_equal(there, here, check_exact=True)


def test_a_worker_killed_midway_changes_nothing(dask, alone, tmp_path):
    address, workers, _ = dask

    def kill_once_weighing():
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline:
            if any((tmp_path / "results").glob(".staging/*/results/part-*")):
                workers[0].kill()
                return
            time.sleep(0.005)

    killer = threading.Thread(target=kill_once_weighing)
    killer.start()
    run = run_table(REGISTER, tmp_path, max_rows=200, dask=address)
    killer.join()
    assert workers[0].wait(5) == -signal.SIGKILL
    assert_same(run, alone)
    assert not [name for name in run.manifest.outputs if "unfinished" in name]


def test_a_local_cluster_reads_a_csv(cli, tmp_path):
    (tmp_path / "a.csv").write_text("drawn,rating\n1000,37\n")
    call = cli("run", "a.csv", "--dask", "local", "--direct", "--no-report", "--format", "json")
    assert call.rows[0]["rw_sa"] == 0.75


def test_an_unreachable_scheduler_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    (tmp_path / "a.csv").write_text("drawn,rating\n1000,37\n")
    address = free_address()
    call = cli("run", "a.csv", "--dask", address, "--direct")
    assert call.status == 1
    assert f"no Dask scheduler with a worker at {address}" in call.err
