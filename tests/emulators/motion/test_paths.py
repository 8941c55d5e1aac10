import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from emulators.motion.drift import GaussMarkov
from emulators.motion.paths import Leg, LegPath, Wander
from tests.playing import assert_gaussian


@pytest.mark.parametrize("turn_dps", [0, 1e-7, 0.1, -18, 200])
def test_a_leg_matches_numerical_integration(turn_dps):
    def rates(t, state):
        _, _, heading, speed = state
        return speed * math.sin(heading), speed * math.cos(heading), math.radians(turn_dps), 2 - 0.7 * t

    east, north, heading, speed = solve_ivp(rates, (0, 6), [10, 20, math.atan2(30, -40), 50], rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    velocity = np.array([speed * math.sin(heading), speed * math.cos(heading), 5])
    path = LegPath((10, 20, 30), (30, -40, 5), [Leg(duration_s=6, turn_dps=turn_dps, accel_mps2=2, jerk_mps3=-0.7)])
    np.testing.assert_allclose(path.state(6), [(east, north, 60), velocity], atol=1e-7)
    np.testing.assert_allclose(path.state(8), [(east, north, 60) + 2 * velocity, velocity], atol=1e-7)


def test_wander_spreads_as_white_acceleration_does_and_only_horizontally():
    states = np.array([Wander(0.5, np.random.default_rng(seed)).state(30.03) for seed in range(500)])
    assert_gaussian(states[:, 0, :2], math.sqrt(0.5 * 30.03**3 / 3))
    assert_gaussian(states[:, 1, :2], math.sqrt(0.5 * 30.03))
    assert not states[:, :, 2].any()


def test_wander_is_smooth_and_the_same_however_it_is_asked():
    first, second = (Wander(1.0, np.random.default_rng(1)) for _ in range(2))
    second.state(500.0)
    assert first.state(40.123) == second.state(40.123)
    slope = np.subtract(first.state(40.1231)[0], first.state(40.1229)[0]) / 2e-4
    np.testing.assert_allclose(slope, first.state(40.123)[1], atol=1e-5)


def test_a_drift_has_unit_variance_and_its_correlation_time():
    drifts = [GaussMarkov(4.0, np.random.default_rng(seed)) for seed in range(2000)]
    now, later = np.array([(drift.at(1.0), drift.at(5.0)) for drift in drifts]).T
    assert_gaussian(later, 1.0)
    assert_gaussian(later - now / math.e, math.sqrt(1 - math.e**-2))
