import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from estimators.bounds import bearing_information
from estimators.composite import interpolated_fit, synchronous_fit
from estimators.composite.updating import composite_update
from estimators.filters import Filter, Model
from estimators.fix import Flaw, Unobservable, fit_motion
from estimators.observations import Bearings

SITES = np.array([[0.0, 0.0, 0.0], [2000.0, 8000.0, 0.0], [-5000.0, 1000.0, 50.0]])
# Crosses north of the first site between its first two looks.
STATE = np.array([-50.0, 4000.0, 500.0, 100.0, 0.0, 0.0])
SIGMA = 1e-3


def looks(time, sensors, state=STATE, flat=()):
    time, sensors = np.asarray(time, dtype=float), np.asarray(sensors)
    east, north, up = (state[:3] + time[:, None] * state[3:] - SITES[sensors]).T
    elevation = np.where(np.isin(sensors, flat), np.nan, np.arctan2(up, np.hypot(east, north)))
    return Bearings.of(time, SITES[sensors], np.arctan2(east, north) % (2 * np.pi), elevation, SIGMA)


@pytest.mark.parametrize("sensors", [[0, 1], [2, 0, 1]])
def test_the_synchronous_fix_has_the_bound_as_its_covariance(sensors):
    fix = synchronous_fit(looks(np.zeros(len(sensors)), sensors)).fix()
    assert fix.state == pytest.approx(STATE[:3], abs=1e-3)
    assert np.linalg.inv(fix.covariance) == pytest.approx(bearing_information(STATE[:3] - SITES[sensors], SIGMA).sum(0))
    assert fix.freedom == 2 * len(sensors) - 3


def test_parallel_rays_give_no_synchronous_fix():
    assert synchronous_fit(Bearings.of([0, 0], SITES[:2], 1.0, 0.1, SIGMA)).flaw != Flaw.NONE


@pytest.mark.parametrize(
    ("time", "sensors", "flat"),
    [
        ([0, 0.5, 1, 1.5], [0, 1, 0, 1], ()),
        ([1.5, 0, 1, 0.5], [1, 0, 0, 1], ()),
        ([0, 0.1, 1.2, 1.5], [0, 1, 1, 0], ()),
        ([0, 0, 1.5, 1.5], [0, 1, 0, 1], ()),
        ([0, 0.3, 0.5, 0.9, 1.3, 1.5], [2, 0, 1, 0, 2, 1], (2,)),
    ],
)
def test_both_methods_take_any_sensors_in_any_order_across_north(time, sensors, flat):
    bearings, truth = looks(time, sensors, flat=flat), STATE + 1.5 * np.eye(6, k=3) @ STATE
    assert fit_motion(bearings, at_s=1.5).fix().state == pytest.approx(truth, abs=1e-3)
    # Angles do not change quite evenly, so interpolation is not exact.
    assert interpolated_fit(bearings, sensors, at_s=1.5).fix().state == pytest.approx(truth, abs=2.0)


def test_interpolation_halves_the_variance_at_the_midpoint():
    still = STATE * [1, 1, 1, 0, 0, 0]
    fix = interpolated_fit(looks([0, 0.5, 1, 1.5], [0, 1, 0, 1], still), list("abab"), at_s=0.5).fix()
    first, second = bearing_information(still[:3] - SITES[:2], SIGMA)
    assert np.linalg.inv(fix.covariance[:3, :3]) == pytest.approx(2 * first + second)


@pytest.mark.parametrize("sensors", [[0, 0, 1, 1], [0, 1, 0], [0, 0, 0, 0]])
def test_interpolation_refuses_sensors_that_do_not_overlap(sensors):
    with pytest.raises(Unobservable, match="overlap"):
        interpolated_fit(looks(range(len(sensors)), sensors), sensors)


def test_the_composite_update_agrees_with_filterpy():
    first, second = (fit_motion(looks(t + np.arange(4) / 2, [0, 1] * 2), at_s=t + 1.5).fix() for t in (0, 2))
    measured = second.state + np.arange(6)
    tracker = Filter([Model("constant_velocity", 4.0)], unscented=False)
    belief = composite_update(tracker, tracker.start(first.state, first.covariance), 2.0, measured, second.covariance)
    oracle = KalmanFilter(6, 6)
    oracle.x, oracle.P, oracle.F, oracle.H = first.state, first.covariance, np.eye(6) + 2 * np.eye(6, k=3), np.eye(6)
    oracle.predict(Q=np.kron(Q_continuous_white_noise(2, 2.0, 4.0), np.eye(3)))
    oracle.update(measured, R=second.covariance)
    estimate = tracker.estimate(belief)
    assert estimate.state == pytest.approx(oracle.x)
    assert estimate.covariance == pytest.approx(oracle.P, abs=1e-6)
