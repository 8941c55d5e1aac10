import math

import cv2
import numpy as np
import pytest

from hil.clock import SECOND
from hil.messages import Centroids, Point, Range
from scenarios.assembly import assemble
from tests.playing import play, scenario

FOCAL_PX = 320 / math.tan(math.radians(2.5))


def film(fault=None, **imager):
    frames = []
    camera = {"kind": "imager", "fov_deg": 5, "attitude_deg": [0, 30, 0], "rate_hz": 10, "noise_counts": 0, **imager}
    target = {"position_m": [0, 1732, 1000], "velocity_mps": [5, 0, 0], "size_m": 4, "slenderness": 1}
    tables = {
        "targets": {"t": target},
        "sensors": {"eo": camera},
        "faults": {"f": {"on": "eo", **fault}} if fault else {},
    }
    return play(tables, on_frame=lambda frame, _: frames.append(frame.astype(float))), np.array(frames)


def contrast(frame):
    return frame[240, 100] - frame[240, 320]


def test_an_occlusion_takes_its_part_of_the_contrast():
    assert contrast(film({"kind": "occlusion", "opacity": 0.75})[1][0]) == pytest.approx(
        contrast(film()[1][0]) / 4, abs=1
    )


@pytest.mark.parametrize("render", [True, False])
def test_a_full_occlusion_leaves_frames_with_nothing_in_them(render):
    played, _ = film({"kind": "occlusion", "start_s": 0.3, "duration_s": 0.4}, render=render, noise_counts=2)
    assert [len(frame.centroids) for frame in played.of("eo", Centroids)] == [1, 1, 1, 0, 0, 0, 0, 1, 1, 1]
    assert played.metrics["f.affected"] == 4


def test_glare_blooms_where_the_light_is_with_its_width_and_peak():
    bloom = film({"kind": "glare", "direction_deg": [0, 31], "width_deg": 0.2, "peak_counts": 60})[1][0] - film()[1][0]
    moments = cv2.moments(bloom)
    assert bloom.max() == pytest.approx(60, abs=1)
    assert moments["m01"] / moments["m00"] == pytest.approx(239.5 - FOCAL_PX * math.tan(math.radians(1)), abs=1)
    assert math.sqrt(moments["mu20"] / moments["m00"]) == pytest.approx(FOCAL_PX * math.radians(0.2), rel=0.03)


def test_glare_that_saturates_hides_the_target_and_glare_behind_touches_nothing():
    assert film({"kind": "glare", "width_deg": 3}, noise_counts=2)[0].metrics["eo.detected_fraction"] == 0
    assert film({"kind": "glare", "direction_deg": [180, 30]})[0].metrics["f.affected"] == 0


def test_defocus_adds_its_blur():
    def variance(frame):
        moments = cv2.moments(frame[200:280, 100:101] - frame[200:280, 280:360])
        return moments["mu20"] / moments["m00"]

    added = variance(film({"kind": "defocus", "blur_px": 5})[1][0]) - variance(film()[1][0])
    assert math.sqrt(added) == pytest.approx(5, rel=0.06)


def test_hot_pixels_stay_put_and_raise_false_alarms():
    played, frames = film({"kind": "hot_pixels", "count": 12}, noise_counts=2)
    assert (frames[0] == 255).sum() == 12
    assert ((frames == 255) == (frames[0] == 255)).all()
    assert 80 <= played.metrics["eo.false_alarms"] <= 120


def test_a_calibrating_imager_repeats_its_last_frame():
    played, frames = film({"kind": "freeze", "start_s": 0.3, "duration_s": 0.4}, band="infrared", noise_counts=2)
    assert [bool((frame == frames[2]).all()) for frame in frames] == [False] * 2 + [True] * 5 + [False] * 3
    assert (frames[7:] == film(band="infrared", noise_counts=2)[1][7:]).all()
    assert len({frame.centroids[0].u_px for frame in played.of("eo", Centroids)}) == 6


def slew(fault, goals):
    """The true pan and tilt, in degrees, at the end of each second, with a new goal for both at its start."""
    gimbal = {"max_rate_dps": 20, "max_accel_dps2": 10_000}
    assembly = assemble(scenario({"duration_s": 9, "gimbals": {"g": gimbal}, "faults": {"f": {"on": "g", **fault}}}))
    clock, angles = assembly.bench.clock, []
    for goal in np.radians(goals):
        assembly.bench.bus.publish(Point(source="test", to="g", stamp=clock.now, pan=goal, tilt=goal))
        clock.run_until(clock.now + SECOND)
        angles.append(assembly.components["g"].angles(clock.now))
    return np.degrees(angles)


def test_a_jam_stops_its_axis_for_its_window():
    angles = slew({"kind": "jam", "axis": "pan", "start_s": 0.25, "duration_s": 0.5}, [80])
    np.testing.assert_allclose(angles, [[10, 20]], atol=0.01)


def test_slowing_leaves_its_part_of_the_rate():
    np.testing.assert_allclose(slew({"kind": "slowing", "rate_fraction": 0.25}, [80]), [[5, 5]], atol=0.01)


def test_backlash_leaves_the_head_half_its_width_behind_either_way():
    np.testing.assert_allclose(
        slew({"kind": "backlash", "width_deg": 1}, [5, 4.2, 2])[:, 0], [4.5, 4.5, 2.5], atol=0.01
    )


def test_a_boresight_error_turns_the_beam_by_its_angles():
    tables = {
        "targets": {
            "ahead": {"position_m": [0, 1000, 0], "size_m": 0.1},
            "aside": {"position_m": [6, 2000, -8], "size_m": 0.1},
        },
        "sensors": {"lrf": {"kind": "range_finder", "sigma_m": 0, "beam_mrad": 0.1}},
        "controllers": {"c": {"kind": "range_scheduler", "drives": "lrf", "rate_hz": 2}},
        "faults": {"f": {"kind": "boresight", "on": "lrf", "right_mrad": 3, "up_mrad": -4, "start_s": 0.4}},
    }
    assert [round(report.range_m) for report in play(tables).of("lrf", Range)] == [1000, 2000]
