import pytest

import scenarios
from hil.errors import InputError

# A third of the frames for half the time, of a target that moves enough to make up for it.
BRIEF = {
    "duration_s": 14,
    "score_from_s": 8,
    "sensors.eo.rate_hz": 10,
    "sensors.ir.rate_hz": 8,
    "sensors.eo.sigma_px": 1,
    "sensors.ir.sigma_px": 1,
    "gimbals.head.rate_hz": 25,
    "controllers.pointing.rate_hz": 10,
    "targets.vehicle.velocity_mps": [25, 10, 0],
    "estimators.tracker.range_after_s": 6,
}
FAR = {"kind": "imager", "position_m": [300, 0, 3], "fov_deg": 50, "rate_hz": 5, "render": False, "sigma_px": 0.5}


@pytest.mark.parametrize("name", ["single-range", "async-passive"])
def test_the_shipped_scenario_passes_on_another_seed(name):
    result = scenarios.run(name, seed=11)
    assert result.passed, result.failures
    assert not result.warnings


def test_the_other_instruments_track_through_clutter():
    clutter = {"kind": "clutter", "on": ["eo", "ir"], "per_report": 2, "start_s": 1}
    methods = {"estimators.tracker.method": "pseudolinear", "estimators.miv.method": "generated"}
    result = scenarios.run("single-range", BRIEF | methods | {"faults.birds": clutter})
    assert result.passed, result.failures
    assert result.metrics["miv.tracked_fraction"] == 1


def test_a_radial_target_is_reported_as_unobservable():
    result = scenarios.run("single-range", BRIEF | {"targets.vehicle.velocity_mps": [1, -10, 0]})
    for name in ("tracker", "miv"):
        assert (result.metrics[f"{name}.ranges"], result.metrics[f"{name}.starts"]) == (1, 0)
        assert any(warning.startswith(name) and "unobservable" in warning for warning in result.warnings)


def test_a_third_imager_stands_in_for_the_laser():
    inputs = {f"estimators.{name}.inputs": ["eo", "ir", "far"] for name in ("tracker", "miv")}
    changes = {"sensors.far": FAR, "estimators.tracker.drives": "none", "estimators.miv.range_after_s": 6}
    metrics = scenarios.run("single-range", BRIEF | inputs | changes).metrics
    assert metrics["lrf.shots"] == 0
    for name in ("tracker", "miv"):
        assert metrics[f"{name}.tracked_fraction"] == 1
        assert metrics[f"{name}.position_rmse_m"] < 10


@pytest.mark.parametrize("method", ["refined", "miv"])
def test_a_turn_makes_it_fire_again(method):
    legs = [{"duration_s": 8}, {"duration_s": 1, "turn_dps": -30}, {"duration_s": 10}]
    changes = {"targets.vehicle.legs": legs, "estimators.tracker.method": method}
    assert 2 <= scenarios.run("single-range", BRIEF | changes).metrics["lrf.shots"] <= 4


def test_a_lost_target_is_dropped_and_ranged_afresh():
    cloud = {"kind": "dropout", "on": ["eo", "ir"], "probability": 1, "start_s": 7, "duration_s": 1.5}
    changes = {"faults.cloud": cloud, "estimators.tracker.coast_s": 0.8, "estimators.tracker.range_after_s": 4}
    metrics = scenarios.run("single-range", BRIEF | changes).metrics
    assert (metrics["tracker.starts"], metrics["tracker.ranges"]) == (2, 2)


EAST = {**FAR, "position_m": [5000, 2000, 0], "attitude_deg": [290, 5, 0], "rate_hz": 0.7, "latency_s": 0.6}


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.north.phase_s": 0},
        {"sensors.north.latency_s": 0.9},
        {"sensors.south.rate_hz": 10},
        {"faults.wild": {"kind": "outlier", "on": ["north", "south"], "size_px": 50, "start_s": 3}},
        {"sensors.east": EAST, **{f"estimators.{n}.inputs": ["east", "north", "south"] for n in ("tracker", "direct")}},
    ],
    ids=["synchronous", "out of order", "unequal rates", "outliers", "three sensors"],
)
def test_composites_take_lines_of_sight_as_they_come(changes):
    result = scenarios.run("async-passive", changes)
    assert result.passed, result.failures


def test_a_hard_turn_starts_the_composite_track_afresh():
    legs = [{"duration_s": 22}, {"duration_s": 6, "turn_dps": 10}, {"duration_s": 40}]
    metrics = scenarios.run("async-passive", {"targets.aircraft.legs": legs}).metrics
    for name in ("tracker", "direct"):
        assert metrics[f"{name}.starts"] >= 2
        assert metrics[f"{name}.position_median_m"] < 12


def test_cameras_side_by_side_are_reported_as_unobservable():
    beside = {"sensors.north.position_m": [0.2, 0, 0], "sensors.north.attitude_deg": [350, 5, 0], "duration_s": 20}
    result = scenarios.run("async-passive", beside)
    assert result.metrics["tracker.starts"] == result.metrics["direct.starts"] == 0
    assert sum("unobservable" in warning for warning in result.warnings) == 2


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("single-range", {"estimators.miv.inputs": ["eo", "lrf"]}, "name two imagers"),
        ("single-range", {"estimators.miv.inputs": ["eo", "ir"]}, "add a range finder or a third imager"),
        ("single-range", {"sensors.far": FAR, "estimators.miv.inputs": ["eo", "far", "ir"]}, "within 5 m"),
        ("single-range", {"estimators.miv.drives": "eo"}, "'eo' is not a range finder"),
        ("async-passive", {"estimators.tracker.inputs": ["north"]}, "two sensors or more"),
    ],
)
def test_inputs_that_cannot_work_are_bad_input(name, changes, message):
    with pytest.raises(InputError, match=message):
        scenarios.run(name, changes)
