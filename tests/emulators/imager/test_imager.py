"""The renderer and the detector, through the component."""

import math

import cv2
import numpy as np
import pytest
from scipy import stats

from emulators.imager.lens import Lens
from hil.messages import Centroids
from tests.playing import RISK, assert_gaussian, play

# 2 km away, 30° up, crossing slowly so that it meets every phase of a pixel.
AIRCRAFT = {"position_m": [0, 1732, 1000], "velocity_mps": [0.9, 0, 0.4], "size_m": 8}
WIDE = Lens((1920, 1080), (874.0, 894.0), (970.0, 531.0), (-0.26, 0.075, -1e-4, 2e-4, -0.009))


def look(duration_s=0.1, targets=None, environment=None, **imager):
    frames = []
    camera = {"kind": "imager", "fov_deg": 5, "attitude_deg": [0, 30, 0], "rate_hz": 100, **imager}
    tables = {
        "duration_s": duration_s,
        "environment": environment or {},
        "targets": {"t": AIRCRAFT} if targets is None else targets,
        "sensors": {"eo": camera},
    }
    played = play(tables, on_frame=lambda frame, _: len(frames) < 2 and frames.append(frame.astype(float)))
    return played, frames


def errors(played):
    """Each frame's centroid less OpenCV's projection of the target, and the detector's own deviation."""
    imager, target = played.assembly.world.devices["eo"], played.assembly.world.targets["t"]
    (fx, fy), (cx, cy), rows = imager.lens.focal_px, imager.lens.centre_px, []
    for frame in played.of("eo", Centroids):
        forward, right, down = (target.state(frame.stamp)[0] - imager.placement.position) @ imager.placement.rotation
        matrix, distortion = (
            np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]),
            np.array(imager.lens.distortion or [0.0] * 4),
        )
        u, v = cv2.projectPoints(np.array([[right, down, forward]]), np.zeros(3), np.zeros(3), matrix, distortion)[
            0
        ].ravel()
        rows += [(found.u_px - u, found.v_px - v, found.sigma_px or math.nan) for found in frame.centroids[:1]]
    return np.array(rows)[:, :2], np.array(rows)[:, 2:]


def darkness(frame):
    """The area, in pixels, and the deviations across and down of a dark blob in the middle of a clean frame."""
    patch = frame[140:340, 220:420]
    depth = np.maximum(patch[:, :1] - patch - 1, 0)
    moments = cv2.moments(depth)
    return (
        depth.sum() / depth.max(),
        math.sqrt(moments["mu20"] / moments["m00"]),
        math.sqrt(moments["mu02"] / moments["m00"]),
    )


def test_centroid_error_grows_as_contrast_falls_and_is_white_and_as_the_detector_says():
    spreads = []
    for visibility_m in (50_000, 8000, 4000):
        misses, sigmas = errors(look(6, environment={"visibility_m": visibility_m})[0])
        assert len(misses) == 600
        spreads.append(misses.std())
        # Ljung and Box's test, over ten lags of each axis.
        for series in (misses - misses.mean(axis=0)).T:
            correlations = [series[lag:] @ series[:-lag] / (series @ series) for lag in range(1, 11)]
            assert 600 * np.sum(np.square(correlations)) < stats.chi2.isf(RISK, 10)
        assert 0.75 < np.mean((misses / sigmas) ** 2) < 1.35
    assert 1.5 * spreads[0] < spreads[1] < spreads[2] / 1.5


def test_misses_and_false_alarms_arise_by_themselves():
    faint = look(2, environment={"visibility_m": 2900})[0].metrics
    assert 0.02 < faint["eo.detected_fraction"] < 0.98
    assert look(2, targets={})[0].metrics["eo.false_alarms"] <= 1
    assert look(2, targets={}, threshold_sigma=4)[0].metrics["eo.false_alarms"] > 20


@pytest.mark.parametrize(("apart_m", "count"), [(6, 1), (25, 2)])
def test_close_targets_merge(apart_m, count):
    pair = {"t": AIRCRAFT, "other": {**AIRCRAFT, "position_m": [apart_m, 1732, 1000]}}
    assert {len(frame.centroids) for frame in look(targets=pair)[0].of("eo", Centroids)} == {count}


@pytest.mark.parametrize("render", [True, False])
def test_at_night_only_infrared_sees(render):
    night = {"light": "night"}
    assert look(environment=night, render=render)[0].metrics["eo.detected_fraction"] == 0
    assert look(environment=night, render=render, band="infrared")[0].metrics["eo.detected_fraction"] == 1


def test_infrared_sees_through_haze_and_shows_the_target_bright():
    haze = {"visibility_m": 1500}
    infrared, (frame, _) = look(environment=haze, band="infrared")
    assert (look(environment=haze)[0].metrics["eo.detected_fraction"], infrared.metrics["eo.detected_fraction"]) == (
        0,
        1,
    )
    assert frame[240, 320] > frame[240, 100] + 15


@pytest.mark.parametrize("scale", [1, 2])
def test_the_shape_is_sized_by_range(scale):
    ball = {"position_m": [0, 1732 * scale, 1000 * scale], "size_m": 12, "slenderness": 1}
    area, _, _ = darkness(look(targets={"t": ball}, noise_counts=0)[1][0])
    assert area == pytest.approx(math.pi * (7329 * 6 / 2000 / scale) ** 2, rel=0.05)


def test_a_target_smaller_than_a_pixel_is_found_to_a_fraction_of_one():
    speck = {**AIRCRAFT, "size_m": 0.2, "slenderness": 1, "warmth_k": 45}
    misses, _ = errors(look(1, {"t": speck}, band="infrared", blur_px=0.6, noise_counts=0.5)[0])
    assert len(misses) == 100
    assert misses.std() < 0.2


def test_motion_smears_the_image_and_leaves_the_centroid():
    dart = {**AIRCRAFT, "velocity_mps": [400, 0, 0], "slenderness": 1}
    (_, sharp), (played, smeared) = (look(0.01, {"t": dart}, exposure_s=s, noise_counts=0) for s in (0, 0.03))
    (_, across, down), (_, smeared_across, smeared_down) = darkness(sharp[0]), darkness(smeared[0])
    assert math.sqrt(12 * (smeared_across**2 - across**2)) == pytest.approx(7329 * 400 * 0.03 / 2000, rel=0.06)
    assert smeared_down == pytest.approx(down, rel=0.03)
    assert abs(errors(played)[0]).max() < 0.1


def test_pixel_noise_is_as_set_and_new_in_each_frame():
    first, second = look(targets={}, noise_counts=3)[1]
    assert_gaussian((first - second)[:60], math.sqrt(2 * (9 + 1 / 12)))


def test_the_horizon_moves_and_tilts_with_the_camera():
    (frame, _) = look(targets={}, fov_deg=40, attitude_deg=[0, 5, 10])[1]
    focal = 320 / math.tan(math.radians(20))
    for u in (100, 540):
        expected = (
            239.5
            + focal * math.tan(math.radians(5)) / math.cos(math.radians(10))
            - (u - 319.5) * math.tan(math.radians(10))
        )
        assert np.diff(frame[:, u]).argmin() == pytest.approx(expected, abs=3)


def test_the_ground_is_textured_and_stays_put_as_the_camera_moves():
    down = {"targets": {}, "fov_deg": 30, "attitude_deg": [0, -90, 0], "noise_counts": 0}
    here, there = (look(0.01, position_m=[east, 0, 150], **down)[1][0] for east in (0, 2))
    (du, dv), _ = cv2.phaseCorrelate(here, there)
    assert here.std() > 5
    assert (du, dv) == pytest.approx((-2 / 150 * 320 / math.tan(math.radians(15)), 0), abs=0.5)


@pytest.mark.parametrize("band", ["visible", "infrared"])
@pytest.mark.parametrize(
    ("camera", "place"),
    [
        ({"position_m": [0, 0, 200], "attitude_deg": [0, -45, 0], "fov_deg": 20}, [0, 200, 0]),
        ({"attitude_deg": [0, 0, 0]}, [0, 1200, 0]),
    ],
    ids=["ground", "horizon"],
)
def test_a_vehicle_is_found_against_the_ground_and_on_the_horizon(band, camera, place):
    played, _ = look(0.3, {"t": {"position_m": place, "velocity_mps": [9, 0, 0], "size_m": 4}}, band=band, **camera)
    assert (played.metrics["eo.detected_fraction"], played.metrics["eo.false_alarms"]) == (1, 0)
    assert abs(errors(played)[0]).max() < 1.2


def test_a_distorting_lens_draws_the_target_where_opencv_projects_it():
    lens = {"fov_deg": 60, "distortion": [-0.3, 0.1, 0.002, -0.001], "attitude_deg": [22, 45, 7]}
    misses, _ = errors(look(targets={"t": {**AIRCRAFT, "size_m": 40}}, **lens)[0])
    assert len(misses) == 10
    assert abs(misses).max() < 0.3


def test_statistical_centroids_have_their_noise():
    played, frames = look(10, render=False, sigma_px=1.5)
    assert not frames
    assert_gaussian(errors(played)[0], 1.5)
    assert played.metrics["eo.centroid_rmse_px"] == pytest.approx(np.sqrt(np.mean(errors(played)[0] ** 2)))


@pytest.mark.parametrize("labelled", [False, True])
def test_names_go_with_centroids_only_when_asked(labelled):
    (frame, *_) = look(labelled=labelled)[0].of("eo", Centroids)
    assert frame.centroids[0].label == ("t" if labelled else None)


def test_a_wide_lens_goes_from_pixel_to_ray_and_back_and_does_not_fold_the_outside_in():
    for pixel in ((970.0, 531.0), (200.0, 200.0), (1800.0, 600.0)):
        assert WIDE.project(*WIDE.rays(pixel)[0]) == pytest.approx(pixel, abs=1e-6)
    assert WIDE.project(1.0, 2.6, 0.0) is None
    assert WIDE.project(-1.0, 0.0, 0.0) is None


@pytest.mark.parametrize("noise_counts", [0, 0.3, 0.5])
@pytest.mark.parametrize("up_m", [330, 350, 370, 390])
def test_less_noise_never_loses_a_target_on_the_skys_gradient(noise_counts, up_m):
    target = {"t": {"position_m": [3, 2000, up_m], "size_m": 5}}
    metrics = look(targets=target, fov_deg=8, attitude_deg=[0, 10, 0], noise_counts=noise_counts)[0].metrics
    assert (metrics["eo.detected_fraction"], metrics["eo.false_alarms"]) == (1, 0)
    assert metrics["eo.centroid_rmse_px"] < 0.2


def test_a_target_too_wide_for_the_detector_is_reported():
    assert not look()[0].result.warnings
    assert "past largest_px = 128" in look(targets={"t": {**AIRCRAFT, "size_m": 60}})[0].result.warnings[0]
