"""Whatever befalls a command, at whatever step, the folder holds only whole and correct runs.

Each seed is one history of a results folder. For more of them, set FAULT_SEEDS to their number.
"""

import json
import os
import random
import shutil
import signal
from pathlib import Path

import psutil
import pytest

from support.disks import leave_free, small_disk_at
from support.processes import Forker, wait_for
from support.stored import QUICK, contents, debris, publish, register, run_folders

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("publishing")]

STEPS = "keep load validate check_across_rows weigh reject summarise publish"
PLACES = {
    "run": [
        "warehouse.staging:clear",
        *(f"run.steps:{step}" for step in STEPS.split()),
        "warehouse.publishing:rename_into_place",
        "warehouse.publishing:write_catalog",
        "warehouse.catalog:sync",
    ],
    "prune": ["warehouse.staging:clear", "warehouse.prune:prunable"],
}
STAGING, STRAY = Path("results/.staging"), "results/part-00007-000.parquet"
TOTALS = """
    SELECT run_id, count(*) AS loans, sum(drawn) AS drawn,
        (SELECT sum(exposure) FROM history.summary s WHERE s.run_id = r.run_id AND approach = 'sa'),
        (SELECT count(*) FROM history.rejects j WHERE j.run_id = r.run_id)
    FROM history.results r GROUP BY run_id
"""


class Faults:
    """Each strikes while a command is paused. `stale` is a run that is none of the folder's."""

    def __init__(self, chance, stale):
        self.chance, self.stale, self.theirs = chance, stale, {}

    def kill(self, pid):
        os.kill(pid, self.chance.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]))

    def full_disk(self, _):
        leave_free(Path("results"), self.chance.choice([0, 8, 24, 60, 150]))

    def stale_debris(self, _):
        for scratch in (STAGING / "scratch", *STAGING.glob("scratch-*")):
            if self.chance.random() < 0.7:
                self._plant("rejects.parquet", scratch / "rejects/7.parquet")
        for draft in STAGING.glob("0*"):
            self._plant("results/part-00001-000.parquet", draft / STRAY)

    def linked_staging(self, _):
        if not STAGING.exists():
            self._plant("rejects.parquet", STAGING / "scratch/rejects/7.parquet")
        self._archive(STAGING)

    def linked_run(self, _):
        if not (run := self.chance.choice(run_folders())).is_symlink():
            self.theirs |= contents(self._archive(run))

    def _plant(self, name, target):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.stale / name, target)

    def _archive(self, folder):
        archive = folder.rename(Path(f"results/archive-{self.chance.random()}").resolve())
        folder.symlink_to(archive)
        return archive


@pytest.fixture(scope="module")
def forker():
    with Forker() as forker:
        yield forker


@pytest.mark.parametrize("seed", range(int(os.environ.get("FAULT_SEEDS", 2))))
def test_only_whole_and_correct_runs_are_found(cli, forker, tmp_path, seed):
    chance = random.Random(seed)
    cli("run", register("stale.csv", [10**9, -1]), *QUICK, "--max-rejected", 1, "--out", "other")
    faults = Faults(chance, *run_folders("other"))
    kinds = [faults.kill, faults.full_disk, faults.stale_debris] * 2
    kinds += [faults.linked_staging, faults.linked_run] * 2
    with small_disk_at(tmp_path / "results", megabytes=32) as disk:
        expected = {publish(cli, [100]).name: [1, 100, 100, 0]}
        for strike in chance.sample(kinds, len(kinds)):
            loans = [chance.randrange(1, 10**6) for _ in range(chance.randrange(1, 300))]
            run = ["run", register("new.csv", [*loans, -1]), *QUICK, "--max-rejected", 1]
            command = run if chance.random() < 0.8 else ["prune", "--keep", 2]
            place, before = chance.choice(PLACES[command[0]]), set(run_folders())
            status = struck(forker, command, place, strike)
            (disk / "filler").unlink(missing_ok=True)

            log, new = Path("log").read_text(), set(run_folders()) - before
            story = (command[0], place, strike.__name__, status, log)
            assert "Traceback" not in log, story
            if status != -signal.SIGKILL:
                assert len(new) == (command is run and status == 0), story
            expected |= {each.name: [len(loans), sum(loans), sum(loans), 1] for each in new}
            rows = cli("query", TOTALS, "--format", "json").rows
            found = {run_id: rest for run_id, *rest in map(dict.values, rows)}
            assert found == {each.name: expected[each.name] for each in run_folders()}, story
            # Debris that came after the proof is in no manifest, so nothing reads it.
            for fault in json.loads(cli("verify", "--format", "json").out):
                assert (fault["file"], fault["fault"]) == (STRAY, "added"), story
                Path("results/runs", fault["run_id"], STRAY).unlink()
            assert faults.theirs.items() <= contents(disk).items(), story

        publish(cli, [1])
        assert [path for path in debris() if "archive" not in str(path)] == []


def struck(forker, command, place, strike):
    pid = forker.start(*command, at=f"sme_impact.flows.{place}", send=signal.SIGSTOP)
    try:
        wait_for(lambda: psutil.Process(pid).status() == psutil.STATUS_STOPPED)
        strike(pid)
    finally:
        os.kill(pid, signal.SIGCONT)
    return forker.status(pid)
