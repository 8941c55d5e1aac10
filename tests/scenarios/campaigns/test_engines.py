"""One campaign gives one digest, wherever it runs and whatever befalls it."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import scenarios
from scenarios.campaigns.journal import JOURNAL

RUNS = 100

# A recorded file, a folder, and a module of the user's own that imports another only once it runs.
EXTRAS = """
[targets.far]
recording = "data/far.csv"

[estimators.own]
kind = "campaign_guess:Guess"
inputs = ["radar"]
tables = "data/tables"
"""
GUESS = """
import os

import numpy as np

from estimators.base import Estimator, EstimatorSettings, make_track
from hil.settings import ExistingFile


class GuessSettings(EstimatorSettings):
    tables: ExistingFile
    die_on: int = -1
    raise_on: int = -1


class Guess(Estimator):
    Settings = GuessSettings

    def prepare(self):
        from campaign_helpers.reading import number

        self.east = number(self.settings.tables / "inner" / "east.txt")

    def receive(self, seen):
        if self.bench.seed == self.settings.die_on:
            print("a user's last words")
            os._exit(7)
        if self.bench.seed == self.settings.raise_on:
            raise ValueError("no good")
        self.publish(seen.stamp, [make_track(1, [self.east, 4000, 0, 0, 0, 0], np.eye(6))])
"""
# The hook refuses any socket that is not on loopback, before it is bound or connected.
DASK = """
import asyncio, sys

def loopback_only(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        assert arguments[1][0] == "127.0.0.1", arguments

sys.addaudithook(loopback_only)
from distributed import Scheduler, Worker

async def serve(*joining):
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    node = Worker(*joining, nthreads=1, local_directory=".", **local) if joining else Scheduler(port=0, **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve(*sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory, radar_text):
    folder = tmp_path_factory.mktemp("user") / "project"
    for name, text in {
        "radar.toml": radar_text + EXTRAS,
        "campaign_guess.py": GUESS,
        "campaign_helpers/__init__.py": "",
        "campaign_helpers/reading.py": "def number(path):\n    return float(path.read_text())\n",
        "data/far.csv": "time_s,east_m,north_m,up_m\n0,90000,0,0\n20,90000,500,0\n",
        "data/tables/inner/east.txt": "2900",
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "radar.toml"


@pytest.fixture(scope="module")
def digest(scenario):
    found = scenarios.campaign(scenario, runs=RUNS, jobs=1)
    assert found.passed and len({result.digest for result in found.cases[0].results}) == RUNS
    assert found.cases[0].results[41].digest == scenarios.run(scenario, seed=42).digest
    return found.digest


def workers_of(process):
    return [
        child
        for child in process.children()
        if "campaigns.worker" in " ".join(child.as_dict(["cmdline"])["cmdline"] or [])
    ]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_two_workers_give_the_same_digest_though_one_is_killed(scenario, digest, caplog):
    seen = []

    def kill_one(done, _):
        if done == 20:
            seen.extend(workers_of(psutil.Process()))
            seen[0].kill()

    assert scenarios.campaign(scenario, runs=RUNS, jobs=2, progress=kill_one).digest == digest
    assert len(seen) == 2 and "A worker was lost" in caplog.text
    assert not workers_of(psutil.Process())


def test_a_killed_worker_and_an_interruption_change_nothing(scenario, digest, tmp_path):
    words = [sys.executable, "-m", "scenarios", "campaign", scenario, "--runs", str(RUNS), "--out", tmp_path]
    journal = tmp_path / JOURNAL

    def kept():
        return journal.read_bytes().count(b"\n") if journal.exists() else 0

    with subprocess.Popen([*words, "--jobs", "2"], stderr=subprocess.PIPE, text=True) as first:
        wait_for(lambda: kept() >= 5 or first.poll() is not None)
        workers = workers_of(psutil.Process(first.pid))
        workers[0].kill()
        assert any("A worker was lost" in line for line in first.stderr)
        first.send_signal(signal.SIGINT)
        said = first.stderr.read()
    assert first.returncode == 130 and f"--out {tmp_path}" in said and "Traceback" not in said
    assert not any(worker.is_running() for worker in workers)
    before = kept()
    assert 5 <= before < RUNS
    with journal.open("ab") as file:
        file.write(b'{"command":"campaign","case":"cut sho')

    resumed = scenarios.campaign(scenario, runs=RUNS, jobs=1, out=tmp_path)
    assert (resumed.digest, resumed.reused) == (digest, before)
    again = scenarios.campaign(scenario, runs=RUNS, out=tmp_path)
    assert again.reused == RUNS and again.cases[0].consistency == resumed.cases[0].consistency
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["runs"], summary["digest"]) == (RUNS, digest)


def test_runs_that_raise_or_kill_every_worker_are_reported(scenario):
    found = scenarios.campaign(scenario, {"estimators.own.die_on": 3, "estimators.own.raise_on": 2}, runs=3, jobs=1)
    fine, raised, died = found.cases[0].results
    assert fine.passed and "ValueError: no good" in raised.stopped and "exit status 7" in died.stopped
    assert found.stopped == 2 and not found.passed


@pytest.fixture
def cluster(tmp_path):
    """An address, its scheduler and two workers."""
    pytest.importorskip("distributed")
    started = []

    def start(*words):
        command = [sys.executable, "-c", DASK, *words]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
        return started[-1]

    try:
        address = start().stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [start(address), start(address)]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)
        yield address, started[0], workers
    finally:
        for process in started:
            process.kill()
            process.communicate()


def test_a_dask_cluster_gives_the_same_digest_without_the_disk_and_after_losing_a_worker(
    scenario, digest, cluster, tmp_path
):
    address, scheduler, workers = cluster
    home, away = scenario.parent, scenario.parent.with_name("away")
    busy = set()

    def hide_the_files(done, _):
        if done == 1:
            home.rename(away)
        busy.update(worker.pid for worker in workers if workers_of(psutil.Process(worker.pid)))

    try:
        assert scenarios.campaign(scenario, runs=RUNS, cluster=address, progress=hide_the_files).digest == digest
    finally:
        away.rename(home)
    assert len(busy) == 2
    # Nothing of the campaign stays on the cluster.
    # os.walk, because a glob raises when a folder is deleted under it.
    wait_for(
        lambda: not any(name.startswith("hil-") for _, folders, files in os.walk(tmp_path) for name in folders + files)
    )
    assert not any(workers_of(psutil.Process(worker.pid)) for worker in workers)

    found = scenarios.campaign(
        scenario, runs=RUNS, cluster=address, progress=lambda done, _: done == 10 and workers[0].kill()
    )
    assert workers[0].poll() is not None and found.digest == digest

    with pytest.raises(scenarios.RunError, match="the scheduler was lost"):
        scenarios.campaign(
            scenario, runs=RUNS, cluster=address, progress=lambda done, _: done == 1 and scheduler.kill()
        )


def test_a_missing_extra_gives_its_install_line(radar, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(scenarios.InputError, match=r"pip install .*\[cluster\]"):
        scenarios.campaign(radar, runs=2, cluster="tcp://127.0.0.1:1")
