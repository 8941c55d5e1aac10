import math

import numpy as np
import pytest
from scipy import stats

from hil.frames import bearing, direction, sight_axes
from hil.messages import Sightings
from tests.playing import RISK, assert_gaussian, play

LENS = {"distortion": [-0.26, 0.075, -0.002, 0.001, -0.009], "fov_deg": 70}
TARGET = (40.0, 260.0, 0.0)


def from_the_air(duration_s=3, uav=(), turret=(), camera=(), faults=(), tracker=()):
    """A banking aircraft, a gimbal and a camera, each on a lever arm and turned, all free of noise unless changed."""
    orbit = {"centre_m": [300, 0], "radius_m": 300}
    mounted = {"mount": "uav", "position_m": [1.5, -0.4, 0.3], "attitude_deg": [5, -3, 2], "start_deg": [15, -25]}
    imager = {"kind": "imager", "mount": "turret", "position_m": [0.1, 0.2, 0], "attitude_deg": [1, 2, 30], **LENS}
    return play(
        {
            "duration_s": duration_s,
            "targets": {"t": {"position_m": TARGET}},
            "platforms": {"uav": {"position_m": [0, 0, 120], "orbit": orbit, "rate_hz": 100, **dict(uav)}},
            "gimbals": {"turret": {**mounted, "sigma_deg": 0, "resolution_deg": 0, **dict(turret)}},
            "sensors": {"eo": {**imager, "render": False, "sigma_px": 0, "rate_hz": 25, **dict(camera)}},
            "estimators": {"e": {"kind": "cartesian", "inputs": ["eo"], **dict(tracker)}},
            "faults": dict(faults),
        }
    )


def on_the_ground(seen):
    ray = direction(seen.sightings[0].azimuth, seen.sightings[0].elevation)
    return seen.origin_m - ray * seen.origin_m[2] / ray[2]


def test_a_pixel_goes_to_the_ground_and_back_to_a_millimetre():
    places = [on_the_ground(seen) for seen in from_the_air().of("eo", Sightings)]
    assert len(places) == 75
    np.testing.assert_allclose(places, [TARGET] * 75, atol=1e-3, rtol=0)


def test_poses_are_interpolated_across_north_and_frames_wait_for_them():
    played = from_the_air(uav={"heading_deg": -3, "rate_hz": 20, "latency_s": 0.1}, camera={"phase_s": 0.513})
    seen = played.of("eo", Sightings)
    assert all(0.1e9 < one.arrival - one.stamp <= 0.15e9 for one in seen)
    np.testing.assert_allclose([on_the_ground(one) for one in seen], [TARGET] * len(seen), atol=0.5)


@pytest.mark.parametrize(
    "noisy",
    [
        {"camera": {"sigma_px": 2}},
        {"turret": {"sigma_deg": 0.1}, "camera": {"phase_s": 0.003, "sigma_px": 0.05}},
        {"uav": {"sigma_deg": 0.1}},
    ],
    ids=["pixels", "encoders", "attitude"],
)
def test_the_covariance_describes_the_error(noisy):
    total, seen = 0.0, from_the_air(8, **noisy).of("eo", Sightings)
    for one in seen:
        (sighting,) = one.sightings
        across, shared, upward = sighting.angle_covariance
        error = sight_axes(sighting.azimuth, sighting.elevation)[1:] @ direction(
            *bearing(np.subtract(TARGET, one.origin_m))
        )
        total += error @ np.linalg.solve([[across, shared], [shared, upward]], error)
    low, high = stats.chi2.interval(1 - RISK, 2 * len(seen))
    assert low < total < high


def test_frames_in_a_gap_of_the_gimbals_reports_are_counted_and_not_guessed():
    played = from_the_air(faults={"f": {"kind": "dropout", "on": "turret", "start_s": 1, "duration_s": 1}})
    assert not [seen for seen in played.of("eo", Sightings) if 1e9 <= seen.stamp < 2e9]
    assert played.metrics["eo.unlocated"] == 25
    assert any("25 reports had no pose" in warning for warning in played.result.warnings)


def test_assume_changes_what_one_estimator_believes_and_nothing_else():
    played = from_the_air(0.1, camera={"sigma_px": 2}, tracker={"assume": {"eo": {"sigma_px": 0.2}}})
    nominal, assumed = (played.of(source, Sightings)[0].sightings[0] for source in ("eo", "e/eo"))
    assert assumed.azimuth == nominal.azimuth
    assert math.sqrt(assumed.angle_covariance[0] / nominal.angle_covariance[0]) == pytest.approx(0.1)


def test_a_range_rate_is_as_uncertain_as_the_platforms_velocity_makes_it():
    tables = {
        "duration_s": 100,
        "platforms": {"uav": {"position_m": [0, 0, 3000], "speed_mps": 100, "sigma_mps": 3}},
        "targets": {"t": {"position_m": [4000, 9000, 0]}},
        "sensors": {"r": {"kind": "radar", "mount": "uav", "rate_hz": 5, "sigma_mps": 0.5}},
        "estimators": {"tracker": {"kind": "cartesian", "inputs": ["r"]}},
    }
    errors = []
    for seen in play(tables).of("r", Sightings):
        (plot,), offset = seen.sightings, np.subtract([4000, 9000, 0], seen.origin_m)
        expected = -offset @ seen.origin_velocity_mps / np.linalg.norm(offset)
        errors.append((plot.range_rate_mps - expected) / math.sqrt(plot.range_rate_variance))
    assert_gaussian(errors, 1)


def test_a_pass_straight_over_a_bearing_sensor_leaves_the_track_consistent():
    bearing = {"kind": "bearing", "sigma_deg": 0.06}
    tables = {
        "duration_s": 60,
        "score_from_s": 10,
        "targets": {"t": {"position_m": [-3000, 0, 1000], "velocity_mps": [100, 0, 0]}},
        "sensors": {"a": bearing, "b": bearing | {"position_m": [0, 8000, 0], "phase_s": 0.5}},
        "estimators": {"tracker": {"kind": "cartesian", "inputs": ["a", "b"]}},
    }
    assert max(play(tables | {"seed": seed}).metrics["tracker.nees"] for seed in range(1, 11)) < 2
