import pytest

import scenarios

# A fixed imager, since the early frames of one on a gimbal find no pose and never reach an estimator.
THIRD_IMAGER = {
    "sensors.far": {"kind": "imager", "position_m": [300, 0, 3], "fov_deg": 50, "render": False, "sigma_px": 0.5},
    "estimators.tracker.inputs": ["eo", "ir", "lrf", "far"],
}


@pytest.mark.parametrize(
    ("scenario", "estimator", "sensor", "more"),
    [
        ("async-passive", "tracker", "north", {}),
        ("single-range", "tracker", "far", THIRD_IMAGER),
        ("radar-network", "align", "west", {}),
        ("radar-network", "fusion", "west", {}),
        ("bearing-biases", "align", "b1", {}),
    ],
)
def test_reports_from_the_future_are_counted_and_warned_of(scenario, estimator, sensor, more):
    fault = {"kind": "clock", "on": sensor, "offset_s": 30, "start_s": 1}
    result = scenarios.run(scenario, {"duration_s": 6, "score_from_s": 0, "faults.future": fault, **more})
    count = result.metrics[f"{estimator}.too_early"]
    assert count > 0
    assert any(note.startswith(f"{estimator}: {count} reports were stamped more than") for note in result.warnings)
