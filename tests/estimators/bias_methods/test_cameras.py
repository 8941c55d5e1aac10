import cv2
import numpy as np
import pytest
from scipy.stats import chi2

from estimators.bias_methods import CameraNoise, Frames, geolocate, gimbal_biases
from estimators.bias_methods.cameras import Footprints
from estimators.fix import Unobservable
from hil.frames import attitude, turned
from scenarios.studies import camera_biases as study

ALIGNED = CameraNoise(study.SIGMA_M, study.SIGMA_ATTITUDE, study.SIGMA_ENCODER)
BIASES = study.true_biases(0)


def noisy(seed, count=100):
    return study.reports(BIASES, np.random.default_rng(seed).standard_normal((count, 2, 8)), 0.0)


@pytest.mark.parametrize("tilt", [-0.7, -np.pi / 2, -1.9])
def test_geolocation_undoes_opencvs_projection_even_straight_down(tilt):
    position, angles, pan, lens = np.array([30.0, -80.0, 400.0]), (5.9, 0.1, -0.2), 2.5, np.array([0.3, 0.1, -0.2])
    head = attitude(*angles) @ turned(pan, tilt)
    points = np.array([[0.0, 0.0, 25.0], [60.0, -140.0, 25.0]])
    to_camera = head[:, [1, 2, 0]].T
    matrix = np.array([[548.0, 0, 316], [0, 556, 223], [0, 0, 1]])
    pixels = cv2.projectPoints(points, cv2.Rodrigues(to_camera)[0], -to_camera @ (position + head @ lens), matrix, None)
    frames = Frames.of(position, angles, pan + 0.3, tilt - 0.2, pixels[0][:, 0], (548, 556), (316, 223), lens)
    assert geolocate(frames, (0.3, -0.2), height_m=25.0) == pytest.approx(points[:, :2], abs=1e-4)


def test_a_ray_that_misses_the_ground_has_no_place():
    frames = Frames.of((0, 0, 100), (0, 0, 0), 0.0, 0.0, [(0, -50), (0, 0), (0, 100)], (100, 100), (0, 0))
    places = geolocate(frames)
    assert np.isnan(places[:2]).all()
    assert places[2] == pytest.approx((0, 100))


def test_the_slopes_are_derivatives():
    frames, errors = noisy(1, 1), np.array([0.05, -0.04, 0, 0, 0, 1.0, 2.0, 3.0])
    feet = Footprints.of(frames, errors, 10.0)
    for k, nudge in enumerate(1e-7 * np.eye(8)):
        moved = Footprints.of(frames, errors + nudge, 10.0).points - feet.points
        assert moved / 1e-7 == pytest.approx(feet.slopes[..., k], rel=1e-4, abs=1e-3)


def test_errors_match_the_stated_deviations():
    found = [gimbal_biases(noisy(seed, 40), ALIGNED) for seed in range(30)]
    nees = np.mean([((one.biases - BIASES) / one.deviations) ** 2 for one in found])
    low, high = chi2.ppf((0.001, 0.999), 60) / 60
    assert low < nees < high
    assert np.degrees(found[0].deviations).max() < 0.25


@pytest.mark.parametrize("number", range(8))
def test_each_of_the_thesis_sets(number):
    outcome = study.trial(number, np.random.default_rng(number).standard_normal((6, 100, 2, 8)), study.WEIGHTED)
    assert outcome.biases_deg.max() < 0.7
    assert (outcome.places_m[:, 1] < 1.2 * outcome.places_m[:, 2]).all()


def test_missed_and_mistaken_targets_do_little_harm():
    frames, random = noisy(2), np.random.default_rng(2)
    clean = gimbal_biases(frames, ALIGNED)
    rays = frames.rays.copy()
    rays[::5, 0, [0, 15]] = rays[::5, 0, [15, 0]]
    rays[random.random(rays.shape[:3]) < 0.3] = np.nan
    assert gimbal_biases(frames._replace(rays=rays), ALIGNED).biases == pytest.approx(
        clean.biases, abs=np.radians(0.25)
    )


def test_one_still_target_or_none_in_common_is_refused():
    frames = noisy(3, 2000)
    with pytest.raises(Unobservable, match="too few or too close"):
        gimbal_biases(frames._replace(rays=frames.rays[:, :, :1]), ALIGNED)
    rays = frames.rays[:, :, :2].copy()
    rays[:, 0, 0] = rays[:, 1, 1] = np.nan
    with pytest.raises(Unobservable, match="seen by both"):
        gimbal_biases(frames._replace(rays=rays), ALIGNED)
