import math

import pytest

from estimators.localisation.messages import Spread
from hil.errors import InputError
from hil.messages import Navigation, Tracks
from scenarios.assembly import assemble
from scenarios.loading.loader import load
from scenarios.running.api import run
from scenarios.running.run import Run

# A sensor with no gimbal keeps these runs quick. The aircraft starts level with the target and heads straight at it.
HEAD_ON = """
format = 1
duration_s = 30
score_from_s = 20

[targets.mast]
position_m = [0, 0, 30]

[platforms.uav]
position_m = [0, -500, 30]
speed_mps = 13.4
max_turn_dps = 36
rate_hz = 10

[sensors.finder]
kind = "bearing"
mount = "uav"
rate_hz = 2
sigma_deg = 1

[estimators.localiser]
kind = "localiser"
inputs = ["finder"]
"""
PLANNER = {"controllers.planner": {"kind": "planner", "follow": "localiser", "drives": "uav"}}
FROM_ABOVE = {"targets.mast.position_m": [0, 0, 0], "platforms.uav.position_m": [60, -60, 30]}
ORBIT = FROM_ABOVE | {"platforms.uav.orbit": {"centre_m": [0, 0], "radius_m": 50}}


@pytest.fixture
def head_on(tmp_path):
    path = tmp_path / "head-on.toml"
    path.write_text(HEAD_ON)
    return path


def watched(scenario, overrides, seed=1):
    """The result, every message, and the true horizontal distances from the aircraft to each target."""
    assembly, messages = assemble(load(scenario, overrides, seed)), []
    distances = {name: [] for name in assembly.world.targets}

    def measure(report):
        place = assembly.components["uav"].pose(report.stamp).position
        for name, target in assembly.world.targets.items():
            distances[name].append(math.dist(place[:2], target.state(report.stamp)[0][:2]))

    assembly.bench.bus.tap(messages.append)
    assembly.bench.bus.subscribe("uav", Navigation, measure)
    result = Run(assembly, None).execute(None, False)
    assert result.stopped is None
    return result, messages, distances


def test_the_shipped_scenario_passes_and_truly_keeps_out():
    result, messages, distances = watched("uav-planning", {}, seed=2)
    assert result.passed, result.failures
    assert min(distances["vehicle"]) >= 12
    assert {len(message.particles_m) for message in messages if isinstance(message, Spread)} == {64}


def test_without_its_planner_the_shipped_scenario_loses_accuracy():
    result = run("uav-planning", {"controllers.planner": "none", "requirements": "none"})
    assert result.metrics["localiser.position_rmse_m"] > 4


@pytest.mark.parametrize("method", ["least_squares", "ekf", "particles"])
def test_a_radial_flight_is_reported_unobservable(head_on, method):
    result, messages, _ = watched(head_on, {"estimators.localiser.method": method})
    assert not any(message.tracks for message in messages if isinstance(message, Tracks))
    assert result.metrics["localiser.unobservable"] > 50
    assert any("unobservable" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["least_squares", "ekf", "particles"])
def test_the_planner_turns_off_a_radial_flight_to_gain_range(head_on, method):
    result = run(head_on, PLANNER | {"estimators.localiser.method": method, "duration_s": 50, "score_from_s": 40})
    assert result.metrics["localiser.tracked_fraction"] == 1
    assert result.metrics["localiser.position_rmse_m"] < 5 * result.metrics["localiser.position_bound_m"] < 25


def test_azimuths_alone_give_a_level_track_among_clutter(head_on):
    sensor = {"sensors.finder.dimensions": 2, "sensors.finder.clutter_per_scan": 1}
    metrics = run(head_on, ORBIT | sensor | {"platforms.uav.max_turn_dps": 20}).metrics
    assert metrics["localiser.position_rmse_m"] < 2


def test_late_bearings_give_the_estimate_that_punctual_ones_do(head_on):
    def last_position(faults):
        prior = {"estimators.localiser.prior": {"position_m": [5, 5, 5], "sigma_m": 10}}
        silence = {"faults.end": {"kind": "dropout", "on": "finder", "start_s": 25}}
        settings = {"estimators.localiser.rewind_s": 4, "sensors.finder.rate_hz": 4}
        _, messages, _ = watched(head_on, ORBIT | prior | silence | settings | faults)
        return [message for message in messages if isinstance(message, Tracks)][-1].tracks[0].position_m

    late = last_position({"faults.late": {"kind": "delay", "on": "finder", "jitter_s": 0.6}})
    assert late == pytest.approx(last_position({}), abs=1e-9)


def test_one_planner_serves_two_localisers(head_on):
    overrides = FROM_ABOVE | PLANNER | {"targets.van.position_m": [200, 100, 0], "sensors.finder.labelled": True}
    overrides |= {
        "duration_s": 50,
        "estimators.localiser.label": "mast",
        "estimators.other": {"kind": "localiser", "inputs": ["finder"], "label": "van", "method": "particles"},
        "controllers.planner.follow": ["localiser", "other"],
        "controllers.planner.keep_out_m": 20,
    }
    result, _, distances = watched(head_on, overrides)
    assert all(20 <= min(each) < 60 for each in distances.values())
    assert max(result.metrics[f"{name}.position_rmse_m"] for name in ("localiser", "other")) < 2


def test_a_moving_target_is_dropped_in_a_gap_and_found_again(head_on):
    gap = {"faults.gap": {"kind": "dropout", "on": "finder", "start_s": 10, "duration_s": 5}}
    metrics = run(head_on, ORBIT | gap | {"estimators.localiser.drift_m2ps": 0.1}).metrics
    assert (metrics["localiser.starts"], metrics["localiser.tracked_fraction"]) == (2, 1)
    assert run(head_on, ORBIT | gap).metrics["localiser.starts"] == 1


def test_a_prior_that_no_detection_agrees_with_is_pointed_out(head_on):
    result = run(head_on, {"duration_s": 21, "estimators.localiser.prior": {"position_m": [400, 0, 0], "sigma_m": 1}})
    assert any("the prior alone" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"estimators.localiser.method": "least_squares", "estimators.localiser.drift_m2ps": 1}, "drift_m2ps: least"),
        ({"estimators.localiser.process_noise_m2ps3": 1}, "set sigma_mps too"),
        (
            {"sensors.lrf": {"kind": "range_finder"}, "estimators.localiser.inputs": ["lrf"]},
            "'lrf' gives no line of sight",
        ),
    ],
)
def test_bad_settings_are_refused_by_name(head_on, overrides, cause):
    with pytest.raises(InputError, match=cause):
        run(head_on, overrides)
