"""The whole loop, on rendered frames and on a real flight."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

import scenarios
from hil.messages import Sightings, Tracks
from scenarios.loading.loader import load
from tests.playing import UNRENDERED, play


def hil(*arguments):
    return subprocess.run([sys.executable, "-m", "scenarios", *map(str, arguments)], capture_output=True, text=True)


def test_it_meets_its_requirements_on_twenty_seeds_and_is_consistent():
    results = [scenarios.run("optical", seed=seed) for seed in range(1, 21)]
    assert [result.failures for result in results] == [[]] * 20
    assert 0.5 < np.mean([result.metrics["tracker.nees"] for result in results]) < 1.5
    assert sum(result.metrics["tracker.false_alarms"] for result in results) == 0


def test_the_shipped_scenario_is_the_example(shared):
    ours, example = (load(name).document.tables for name in ("optical", shared / "examples/optical.toml"))
    assert {**ours, "description": "", "seed": 1} == {**example, "description": ""}


@pytest.mark.parametrize("turn_deg", [40, 75, 270])
def test_it_holds_with_the_flight_turned_to_cross_north(turn_deg):
    c, s = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    turned = {
        "targets.aircraft.position_m": [-2000 * c + 500 * s, 500 * c + 2000 * s, 700],
        "targets.aircraft.velocity_mps": [200 * c, -200 * s, 50],
        "gimbals.head.start_deg": [(284 + turn_deg) % 360, 18.8],
    }
    played = play("optical", turned)
    assert played.result.failures == []
    assert 0.5 < played.metrics["tracker.nees"] < 1.5
    azimuths = [seen.sightings[0].azimuth for seen in played.of("eo", Sightings)]
    assert abs(np.diff(azimuths)).max() > 6


def test_without_pointing_the_target_leaves_the_frame_and_the_run_fails(tmp_path):
    done = hil("run", "optical", "--set", "controllers.pointing=none", "--out", tmp_path)
    assert done.returncode == 1
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"]["eo.in_view_fraction"] < 0.1


def test_one_seed_gives_one_digest_in_separate_processes_paced_or_free(tmp_path):
    digests = []
    for name, options in {"free": [], "paced": ["--speed", 4], "other": ["--seed", 2]}.items():
        assert hil("run", "optical", "--set", "duration_s=6", "--out", tmp_path / name, *options).returncode in (0, 1)
        digests.append(json.loads((tmp_path / name / "summary.json").read_text())["digest"])
    assert scenarios.run("optical", {"duration_s": 6}).digest == digests[0] == digests[1] != digests[2]


def test_nothing_on_the_bus_carries_the_truth():
    played = play("optical", {**UNRENDERED, "duration_s": 3})
    assert {type(message).__name__ for message in played.messages} == {
        "Angles",
        "Centroids",
        "Fire",
        "Point",
        "Range",
        "Sightings",
        "Tracks",
    }
    assert "aircraft" not in repr(played.messages)
    assert not hasattr(played.assembly.components["tracker"], "world")


def test_the_faults_scenario_passes_on_19_of_20_seeds():
    results = [scenarios.run("optical-faults", seed=seed) for seed in range(1, 21)]
    assert sum(result.passed for result in results) >= 19, [result.failures for result in results]
    assert all(
        result.metrics[f"{name}.affected"] for result in results for name in ("cloud", "calibration", "network", "jam")
    )


def test_the_loop_closes_from_the_air_on_rendered_ground():
    played = play("uav-geolocation")
    assert played.result.failures == []
    assert played.metrics["camera.detected_fraction"] > 0.95


def test_the_real_flight_is_tracked_to_15_centimetres(shared):
    played = play(shared / "examples/drone-cameras.toml")
    assert played.metrics["tracker.position_median_m"] <= 0.15
    assert played.metrics["tracker.tracked_fraction"] > 0.99
    assert len(played.of("tracker", Tracks)) > 75_000
