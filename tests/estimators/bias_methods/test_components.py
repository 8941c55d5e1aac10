import pytest

import scenarios
from hil.errors import InputError
from hil.messages import Track, Tracks
from scenarios.assembly import assemble
from scenarios.loading.loader import load


def test_the_radar_scenario_passes_and_fusion_beats_a_biased_local_track():
    twice = {"kind": "duplicate", "on": "link1"}
    result = scenarios.run("radar-tracks", {"faults.twice": twice}, seed=7)
    metrics = result.metrics
    assert result.passed
    assert metrics["centre.stale"] > 0
    assert metrics["centre.false_tracks"] == metrics["centre.identity_switches"] == 0
    assert metrics["centre.position_rmse_m"] < metrics["local1.position_rmse_m"] / 2
    assert abs(metrics["fbea.r3.range_m"] - 50) < 4 * metrics["fbea.r3.range_sigma_m"]


def test_one_target_and_imm_local_trackers_serve_too():
    changes = {f"targets.t{number}": "none" for number in range(2, 13)}
    changes |= {"targets.t1.velocity_mps": [150, 100, 0], "estimators.centre.process_noise_m2ps3": 200}
    for number in range(1, 5):
        models = ["constant_velocity", "constant_acceleration"]
        changes |= {f"estimators.local{number}.kind": "cartesian", f"estimators.local{number}.models": models}
    metrics = scenarios.run("radar-tracks", changes | {f"sensors.link{k}.every": 2 for k in range(1, 5)}).metrics
    assert abs(metrics["centre.r3.range_m"] - 50) < 4 * metrics["centre.r3.range_sigma_m"] < 40


def test_a_local_track_without_a_covariance_is_set_aside():
    assembly = assemble(load("radar-tracks", {}, None))
    certain = Track(1, (1e3, 9e3, 0.0), (0.0, 0.0, 0.0), (0.0,) * 36)
    assembly.bench.bus.publish(Tracks(source="link1", stamp=0, tracks=(certain,)))
    assert any("no valid covariance" in note for note in assembly.components["centre"].warnings())


def test_the_bearing_scenario_passes_and_correction_helps_the_tracker():
    result = scenarios.run("bearing-biases", seed=7)
    uncorrected = scenarios.run("bearing-biases", {"estimators.tracker.corrected_by": "none"}, seed=7)
    assert result.passed
    assert result.metrics["tracker.position_median_m"] < uncorrected.metrics["tracker.position_median_m"]


def test_the_camera_scenario_passes_with_an_offset_lens():
    offset = {"sensors.camera1.attitude_deg": [5, -3, 20], "sensors.camera1.position_m": [2, 1, 0]}
    result = scenarios.run("camera-biases", offset, seed=7)
    assert result.passed
    assert 0.5 < result.metrics["align.nees"] < 2


@pytest.mark.parametrize(
    ("name", "changes", "metric", "warning"),
    [
        ("camera-biases", {"sensors.camera1.labelled": False}, "align.head1.pan_deg", "set labelled = true"),
        ("bearing-biases", {}, "align.b1.azimuth_deg", "no offset was found"),
        ("radar-tracks", {}, "centre.r1.range_m", "no bias was found"),
    ],
)
def test_without_evidence_there_is_a_warning_and_no_estimate(name, changes, metric, warning):
    result = scenarios.run(name, changes | {"duration_s": 5, "score_from_s": 0})
    assert result.metrics.get(metric) is None
    assert result.metrics[metric.split(".")[0] + ".unobservable"] >= 4
    assert any(warning in note for note in result.warnings)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("radar-tracks", {"estimators.centre.inputs": ["r1", "r2"]}, "'r1' is not a link"),
        ("radar-tracks", {"estimators.local1.inputs": ["r1", "r2"]}, "tracks of one radar"),
        ("radar-tracks", {"sensors.link2.carries": "local1"}, "which no other link has"),
        ("radar-tracks", {"estimators.centre.walk": {"range_scale": 1e-5}}, "'range_scale' is not in solve"),
        ("radar-tracks", {"estimators.local2.corrected_by": "centre"}, "over 'link2', so they must keep them"),
        ("bearing-biases", {"estimators.align.inputs": ["b1", "b2"]}, "it takes three"),
        ("camera-biases", {"sensors.camera2.mount": "head1"}, "gimbal of its own"),
        ("camera-biases", {"sensors.camera2.mount": "uav2"}, "gimbal of its own"),
    ],
)
def test_wrong_settings_are_explained(name, changes, message):
    with pytest.raises(InputError, match=message):
        scenarios.run(name, changes)


@pytest.mark.parametrize("seed", [21, 22, 23])
def test_a_knocked_bearing_sensor_is_found_among_ghosts_or_doubted(seed):
    knocked = {"faults.b3_bias.azimuth_deg": -6, "estimators.align.prior_sigma_deg": 5, "estimators.tracker": "none"}
    result = scenarios.run(
        "bearing-biases", knocked | {"duration_s": 41, "score_from_s": 0, "requirements": "none"}, seed=seed
    )
    found = abs(result.metrics["align.b3.azimuth_deg"] + 6) < 4 * result.metrics["align.b3.azimuth_sigma_deg"]
    assert found or any("ghosts" in warning for warning in result.warnings)
