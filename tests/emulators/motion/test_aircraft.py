import math

import numpy as np
import pytest

from hil.frames import GRAVITY_MPS2, wrap
from hil.messages import Navigation
from tests.playing import assert_gaussian, play


def fly(duration_s, seed=1, **settings):
    tables = {"duration_s": duration_s, "seed": seed, "platforms": {"uav": {"position_m": [0, 0, 100], **settings}}}
    reports = play(tables).of("uav", Navigation)
    return [
        np.array([getattr(report, key) for report in reports]) for key in ("position_m", "velocity_mps", "attitude")
    ]


@pytest.mark.parametrize(("clockwise", "side"), [(True, 1), (False, -1)])
def test_it_settles_on_an_orbit_and_banks_for_a_coordinated_turn(clockwise, side):
    position, _, attitude = fly(90, orbit={"centre_m": [300, 50], "radius_m": 150, "clockwise": clockwise})
    np.testing.assert_allclose(np.hypot(*(position[-500:, :2] - (300, 50)).T), 150, atol=0.5)
    assert attitude[-1, 2] == pytest.approx(side * math.atan(20**2 / 150 / GRAVITY_MPS2), rel=0.01)


def test_in_a_wind_it_keeps_its_airspeed_and_its_orbit():
    position, velocity, _ = fly(120, wind_mps=[6, -3], orbit={"centre_m": [200, 0], "radius_m": 200})
    np.testing.assert_allclose(np.hypot(*(velocity[:, :2] - (6, -3)).T), 20)
    np.testing.assert_allclose(np.gradient(position, 0.02, axis=0)[1:-1], velocity[1:-1], atol=0.02)
    np.testing.assert_allclose(np.hypot(*(position[-3000:, :2] - (200, 0)).T), 200, atol=2)


def test_it_passes_its_waypoints_in_order_within_its_turn_limit():
    waypoints = [[400, 0], [400, -500], [-100, -300]]
    position, _, attitude = fly(90, waypoints_m=waypoints, max_turn_dps=15)
    distances = np.linalg.norm(position[:, np.newaxis, :2] - waypoints, axis=2)
    assert distances.min(axis=0).max() < 2
    assert (np.diff(distances.argmin(axis=0)) > 0).all()
    assert np.degrees(abs(wrap(np.diff(attitude[:, 0])))).max() / 0.02 == pytest.approx(15)


def test_navigation_errors_are_white_or_slow_as_set():
    true_position, _, _ = fly(10)
    position, _, attitude = fly(10, sigma_m=2, sigma_deg=0.5)
    assert_gaussian(position - true_position, 2)
    assert_gaussian(wrap(attitude), math.radians(0.5))
    drifts = np.array([fly(0.1, seed, drift_m=3)[0] - true_position[:5] for seed in range(60)])
    assert_gaussian(drifts[:, 0], 3)
    assert abs(drifts[:, -1] - drifts[:, 0]).max() < 0.3
