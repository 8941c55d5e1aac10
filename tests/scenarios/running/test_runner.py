"""`hil run`: its exit statuses, its files, and every way for it to end early."""

import csv
import json
import resource
import signal
import sys
from xml.etree import ElementTree

import pytest
from mcap.reader import make_reader

import scenarios
from hil.messages import Plots, SerialBytes
from hil.protocols import ee16
from tests.command_line import FOLLOWER, RADAR, hil, hil_started, wait_for_recording
from tests.serial_rig import ServedDevice

FILES = {"timeline.mcap", "summary.json", "tracks.csv", "truth.csv", "report.html"}
TROUBLE = """
class Raises(Follower):
    def receive(self, seen):
        if seen.stamp >= 10**9:
            raise ZeroDivisionError("my own slip")
        super().receive(seen)


class Hangs(Follower):
    def receive(self, seen):
        if seen.stamp >= 10**9:
            import time
            print("hanging", flush=True)
            time.sleep(1000)


class NeverReady(Follower):
    def prepare(self):
        raise KeyboardInterrupt
"""
LASER = """
[sensors.lrf]
kind = "range_finder"
protocol = "ee16"
port = "{port}"

[controllers.ranging]
kind = "range_scheduler"
drives = "lrf"
rate_hz = 5
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "runner_trackers.py").write_text(FOLLOWER + TROUBLE)
    path = tmp_path / "radar.toml"
    path.write_text(RADAR + '[estimators.mine]\nkind = "runner_trackers:Follower"\ninputs = ["radar"]\n')
    return path


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_run_writes_its_five_files_to_a_new_folder_each_time(scenario, tmp_path):
    assert [hil("run", scenario).status for _ in range(2)] == [0, 0]
    first, second = tmp_path / "runs/radar-1", tmp_path / "runs/radar-2"
    assert {file.name for file in first.iterdir()} == FILES
    assert summary(first)["digest"] == summary(second)["digest"] == scenarios.run(scenario).digest
    assert {"format": 1, "scenario": "radar", "seed": 1, "sim_s": 4, "passed": True}.items() <= summary(first).items()
    tracks, truth = (
        list(csv.DictReader((first / name).read_text().splitlines())) for name in ("tracks.csv", "truth.csv")
    )
    assert (len(tracks), tracks[-1]["time_s"], tracks[0]["p_uu"], tracks[0]["p_nu"]) == (80, "3.95", "100.0", "0.0")
    assert (len(truth), float(truth[-1]["east_m"])) == (41, pytest.approx(600))


def test_a_recording_is_replaced_only_when_asked(scenario, tmp_path):
    hil("run", scenario, "--out", "kept")
    before = {file: file.read_bytes() for file in (tmp_path / "kept").iterdir()}
    status, text = hil("run", scenario, "--out", "kept", "--seed", 2)
    assert (status, "--overwrite" in text) == (2, True)
    assert {file: file.read_bytes() for file in before} == before
    assert hil("run", scenario, "--out", "kept", "--seed", 2, "--overwrite").status == 0
    assert summary(tmp_path / "kept")["seed"] == 2


def test_a_failed_requirement_exits_with_1_and_fails_its_junit_case(scenario, tmp_path):
    limits = "--set", "requirements.mine.position_rmse_m.max=0.1", "--set", "requirements.radar.scans.min=80"
    status, text = hil("run", scenario, *limits, "--junit", "ci/results.xml")
    assert (status, "Failed: 1 of 2" in text) == (1, True)
    suite = ElementTree.parse(tmp_path / "ci/results.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert [case.get("name") for case in suite.iter("testcase") if case.find("failure") is not None] == [
        "mine.position_rmse_m"
    ]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("--set", "sensors.radar.rate=3"), 2, "rate_hz"),
        (("--out", "radar.toml"), 2, "a file has that name"),
        (("--speed", 0), 2, "--speed"),
        (("--set", "estimators.mine.kind=runner_trackers:NeverReady"), 130, ""),
    ],
)
def test_a_run_that_never_starts_leaves_nothing(scenario, tmp_path, arguments, status, cause):
    outcome = hil("run", scenario, *arguments)
    assert (outcome.status, cause in outcome.text, "Traceback" in outcome.text) == (status, True, False)
    assert not list(tmp_path.glob("runs/*"))


def test_an_estimator_that_raises_stops_the_run_with_its_line_and_all_the_files(scenario, tmp_path):
    raises = {"estimators.mine.kind": "runner_trackers:Raises"}
    status, text = hil("run", scenario, "--set", "=".join(*raises.items()), "--out", "out", "--junit", "junit.xml")
    assert (status, "Traceback" in text) == (3, False)
    assert "ZeroDivisionError: my own slip" in text and "runner_trackers.py, line" in text
    assert {file.name for file in (tmp_path / "out").iterdir()} == FILES
    assert not summary(tmp_path / "out")["passed"]
    assert "my own slip" in ElementTree.parse(tmp_path / "junit.xml").find(".//error").get("message")
    # The report that broke it is in the timeline, so that the replay meets the same slip.
    with pytest.raises(scenarios.RunError, match="my own slip"):
        scenarios.replay(tmp_path / "out", trust=True)
    with pytest.raises(scenarios.RunError, match="my own slip"):
        scenarios.run(scenario, raises)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_finishes_the_timeline_and_writes_the_report(scenario, tmp_path, number):
    with hil_started("run", scenario, "--realtime", "--set", "duration_s=600", "--out", "out") as process:
        wait_for_recording(process, tmp_path / "out", 0.3)
        for _ in range(2):
            process.send_signal(number)
        assert process.wait() == 130
    assert {file.name for file in (tmp_path / "out").iterdir()} == FILES
    timeline = scenarios.Timeline(tmp_path / "out")
    assert (timeline.warnings, timeline.closing.stopped) == ([], "interrupted")
    assert timeline.closing.digest == summary(tmp_path / "out")["digest"]
    assert scenarios.replay(timeline, verify=True, trust=True).passed


def test_one_interrupt_breaks_out_of_an_estimator_that_hangs(scenario, tmp_path):
    with hil_started("run", scenario, "--set", "estimators.mine.kind=runner_trackers:Hangs", "--out", "out") as process:
        assert "hanging\n" in process.stdout
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert scenarios.Timeline(tmp_path / "out").last == 10**9


def test_a_paced_run_sends_its_timeline_to_the_disk_several_times_a_second(scenario, tmp_path):
    scenarios.run(scenario, {"duration_s": 2}, speed=1, out="out")
    with (tmp_path / "out/timeline.mcap").open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    # A loop that was held up, and then caught up, puts more of the bench's time in one chunk.
    late_s = summary(tmp_path / "out")["metrics"]["clock.lateness_worst_ms"] / 1000
    assert max(chunk.message_end_time - chunk.message_start_time for chunk in chunks) / 1e9 < 0.5 + late_s


def test_a_kill_loses_only_what_came_after_the_last_flush(scenario, tmp_path):
    hil("run", scenario, "--out", "out")
    whole = list(scenarios.Timeline(tmp_path / "out").messages(Plots))
    (tmp_path / "out/timeline.mcap").unlink()
    arguments = "run", scenario, "--realtime", "--set", "duration_s=600", "--out", "out", "--overwrite"
    with hil_started(*arguments) as process:
        seen = wait_for_recording(process, tmp_path / "out", 1.0)
        process.kill()
        process.wait()
    timeline = scenarios.Timeline(tmp_path / "out")
    kept = list(timeline.messages(Plots))
    assert timeline.last >= seen.last
    assert kept[: len(whole)] == whole[: len(kept)]
    assert not (tmp_path / "out/summary.json").exists()
    status, text = hil("replay", "out", "--verify", "--trust")
    assert (status, "cut short" in text, "Verified" in text) == (0, True, True)


def test_a_full_disk_stops_the_run_with_the_laser_off_and_the_file_readable(scenario, tmp_path):
    # A first run fills the cache of compiled kernels, which the limit on file size would also stop.
    scenarios.run(scenario)
    scenario.write_text(scenario.read_text() + LASER.format(port=tmp_path / "port"))
    arguments = "run", scenario, "--arm", "--set", "duration_s=600", "--out", "out"
    with (
        ServedDevice("ee16", tmp_path / "port") as device,
        hil_started(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (16_000,) * 2)) as process,
    ):
        text = process.communicate()[0]
    assert process.returncode == 3
    assert "writing failed: File too large" in text and "Traceback" not in text
    frames = [frame for frame, _ in ee16.Decoder().feed(bytes(device.heard))]
    assert frames[-1].id == ee16.Id.STOP
    timeline = scenarios.Timeline(tmp_path / "out")
    assert list(timeline.messages(SerialBytes)) and list(timeline.messages(Plots))
