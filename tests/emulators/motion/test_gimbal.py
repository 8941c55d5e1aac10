import math

import numpy as np
import pytest

from emulators.motion.servo import Axis
from hil.clock import SECOND
from hil.frames import bearing
from hil.messages import Angles
from tests.playing import assert_gaussian, play

DT = 0.001


def chase(axis, goal, seconds, rate=0.0):
    return np.array([axis.step(DT, goal + rate * n * DT, rate) for n in range(round(seconds / DT))])


def test_a_small_step_closes_with_the_servos_lag():
    angles = chase(Axis(0.0, 1.0, 1000.0, lag_s=0.1), 0.001, 0.1)
    assert angles[-1] == pytest.approx(0.001 * (1 - 1 / math.e), rel=0.01)


def test_a_long_slew_keeps_to_its_limits_and_does_not_overshoot():
    angles = chase(Axis(0.0, 1.0, 3.0, lag_s=0.03), 2.0, 4)
    assert np.diff(angles).max() / DT == pytest.approx(1.0)
    assert abs(np.diff(angles, 2)).max() / DT**2 == pytest.approx(3.0)
    assert angles.max() == pytest.approx(2.0, abs=1e-6)


def test_the_rate_sent_with_a_goal_takes_out_the_lag():
    assert chase(Axis(0.0, 1.0, 3.0, lag_s=0.05), 0.0, 2, rate=0.2)[-1] == pytest.approx(0.4, abs=1e-6)


def test_travel_ends_at_its_limit_and_goes_the_long_way_round_when_it_must():
    assert chase(Axis(0.0, 1.0, 3.0, 0.03, (-0.5, 0.5)), 1.0, 3, rate=0.5).max() <= 0.5
    assert Axis(3.0, 1.0, 1.0, 0.03, (-3.1, 3.1)).nearest(-3.0) == pytest.approx(-3.0)
    assert Axis(3.0, 1.0, 1.0, 0.03).nearest(-3.0) == pytest.approx(math.tau - 3.0)


def test_encoders_are_noisy_and_quantised_as_their_data_sheet_says():
    played = play(
        {"duration_s": 20, "gimbals": {"g": {"start_deg": [10, 20], "sigma_deg": 0.02, "resolution_deg": 0.03}}}
    )
    degrees = np.degrees([(report.pan, report.tilt) for report in played.of("g", Angles)])
    assert len(degrees) == 2000
    np.testing.assert_allclose(degrees / 0.03, np.round(degrees / 0.03), atol=1e-6)
    assert_gaussian(degrees - (10, 20), math.degrees(played.assembly.bench.specs["g"].sigma_angle))


@pytest.mark.parametrize(("stabilised", "holds"), [(True, True), (False, False)])
def test_a_stabilised_gimbal_holds_its_direction_while_the_aircraft_turns(stabilised, holds):
    uav = {"position_m": [0, 0, 100], "orbit": {"centre_m": [100, 0], "radius_m": 100}}
    turret = {
        "mount": "uav",
        "start_deg": [30, -40],
        "stabilised": stabilised,
        "max_accel_dps2": 2000,
        "max_rate_dps": 200,
    }
    played = play({"duration_s": 5, "platforms": {"uav": uav}, "gimbals": {"turret": turret}})
    forward = played.assembly.world.devices["turret"].pose(5 * SECOND).rotation[:, 0]
    assert np.allclose(np.degrees(bearing(forward)), (30, -40), atol=0.01) == holds
