import math

import numpy as np
import pytest
from scipy.stats import chi2

from estimators.filters import layout
from estimators.registration import PARAMETERS, Detections, MotionPrior, joint_bound, register
from estimators.registration.model import BY_BIAS, compare
from estimators.registration.paths import Paths
from hil.frames import attitude

RANGE = layout.VALUES + 2
THESIS_SETS = [(0.04, -0.02, 0.03, -0.02), (-0.04, -0.02, -0.03, -0.02), (0.04, 0.02, 0.03, 0.02)]


def bound_of(scene, solve):
    scene.fly(0)
    return joint_bound(scene.see(False), scene.positions, scene.velocities, solve, motion=MotionPrior(scene.wander))


def errors(found, truth):
    return np.concatenate([found.estimate(name) - value for name, value in truth.items()])


def deviations(found, truth):
    return np.concatenate([found.deviation(name) for name in truth])


def assert_consistent(scores):
    """Each run's errors are correlated, so allow for half as many independent ones."""
    freedom = np.size(scores) / 2
    assert chi2.ppf(0.001, freedom) / freedom < np.mean(np.square(scores)) < chi2.ppf(0.999, freedom) / freedom


def test_slopes_match_numerical_derivatives(airspace):
    airspace.scans = 1
    seen = airspace.fly(0).see(False)
    seen.rows[:, layout.ORIGIN_VELOCITY : layout.AXES] = 5.0, -3.0, 1.0
    forward, _, down = attitude(1.0, 0.3, -0.2).T
    seen.frames[:] = *forward, *-down, 0.01, -0.02, 0.03
    states = np.concatenate([airspace.positions, airspace.velocities], axis=-1).reshape(-1, 6)
    nothing = np.zeros((5, len(PARAMETERS)))

    def residuals(biases, shift=0.0):
        corrected, moved = seen.corrected(biases), states + shift
        moved[:, :3] += (corrected.time_s - seen.time_s)[:, None] * states[:, 3:]
        return compare(corrected, moved, biases)[..., BY_BIAS - 1]

    lines = compare(seen, states, nothing)
    for index, sigma in enumerate(PARAMETERS.values()):
        step = nothing + 1e-4 * sigma * np.eye(len(PARAMETERS))[index]
        slope = (residuals(-step) - residuals(step)) / (2e-4 * sigma)
        assert lines[..., BY_BIAS + index] == pytest.approx(slope, abs=1e-5 * np.abs(slope).max())
    for axis, step in enumerate(np.eye(6)[:3] * 0.01):
        slope = (residuals(nothing, -step) - residuals(nothing, step)) / 0.02
        assert lines[..., axis] == pytest.approx(slope, abs=1e-6)


def test_eliminating_a_path_equals_dense_least_squares():
    random = np.random.default_rng(0)
    time, slopes, values = np.sort(random.integers(0, 12, 30)) / 2, random.normal(size=(30, 6)), random.normal(size=30)
    time -= time[0]
    filtered = Paths(time, slopes, np.array([0, 30]), np.full((1, 6), 4.0), np.array([0.7])).filtered()

    def between(s, t):
        first = min(s, t)
        wander = [[s * t * first - (s + t) * first**2 / 2 + first**3 / 3, s * first - first**2 / 2]]
        wander += [[t * first - first**2 / 2, first]]
        return np.kron(4 * np.array([[1 + s * t, s], [t, 1]]) + 0.7 * np.array(wander), np.eye(3))

    prior = np.array([[between(s, t) for t in time] for s in time])
    covariance = np.einsum("ia,ijab,jb->ij", slopes, prior, slopes) + np.eye(30)
    innovations = filtered.innovations(values[:, None])[:, 0]
    assert innovations == pytest.approx(np.linalg.solve(np.linalg.cholesky(covariance), values))
    expected = np.einsum("ijab,jb,j->ia", prior, slopes, np.linalg.solve(covariance, values))
    assert filtered.smoothed(innovations) == pytest.approx(expected)


def test_bounds_agree_with_independent_figures(radars, bearings):
    bound = bound_of(radars, ["range_m", "azimuth"])
    assert bound.deviation("range_m") == pytest.approx(0.44, abs=0.03)
    assert bound.deviation("azimuth") == pytest.approx(0.032e-3, abs=0.0015e-3)
    assert bound_of(bearings, ["azimuth"]).deviation("azimuth") == pytest.approx(2.45e-3, abs=0.1e-3)


def test_radar_biases_reach_the_bound(radars):
    radars.scans, truth = 20, {"range_m": 20.0, "azimuth": 1e-3}
    bound = deviations(bound_of(radars, list(truth)), truth)
    runs = [register(radars.fly(seed).see(**truth), list(truth)) for seed in range(20)]
    assert_consistent([errors(found, truth) / bound for found in runs])
    assert deviations(runs[0], truth) == pytest.approx(bound, rel=0.1)


@pytest.mark.parametrize("number", range(3))
def test_bearing_biases_reach_the_bound(bearings, number):
    truth = {"azimuth": THESIS_SETS[number]}
    seeds = range(25 * number, 25 * number + 25)
    runs = [register(bearings.fly(seed).see(**truth), ["azimuth"]) for seed in seeds]
    assert_consistent([errors(found, truth) / 2.45e-3 for found in runs])


def test_every_parameter_is_found_at_once(airspace):
    random = np.random.default_rng(1)
    truth = {name: random.normal(0, sigma / 2, 5) * (0, 1, 1, 1, 1) for name, sigma in PARAMETERS.items()}
    found = register(airspace.fly(1).see(**truth), list(truth), known=[(0, name) for name in truth])
    error = (np.column_stack(list(truth.values())) - found.biases)[found.solved]
    assert chi2.ppf(0.001, 44) < error @ np.linalg.solve(found.covariance, error) < chi2.ppf(0.999, 44)
    assert not found.unobservable.any()


def test_outliers_are_weighed_down(radars):
    radars.scans = 20
    seen = radars.fly(2).see(range_m=20.0)
    wild = (radars.random.random(len(seen.time_s)) < 0.15) & (seen.sensor == 1)
    seen.rows[wild, RANGE] += 500
    found = register(seen, ["range_m"])
    assert found.estimate("range_m") == pytest.approx(20, abs=4 * found.deviation("range_m").max())
    assert found.deviation("range_m").max() < 1.5


def test_errors_correlated_in_time_widen_the_deviations(radars):
    radars.scans = 40
    white, slow = radars.fly(3).see(), radars.see()
    ranges = slow.rows[:, RANGE].reshape(10, 4, -1)
    exact = radars.see(False).rows[:, RANGE].reshape(ranges.shape)
    slow.rows[:, RANGE] = (exact + (ranges - exact)[:, :1]).ravel()
    ratio = register(slow, ["range_m"]).deviation("range_m") / register(white, ["range_m"]).deviation("range_m")
    assert (ratio > 1.3).all()


def test_clocks_need_a_reference_and_moving_targets(airspace):
    assert register(airspace.fly(0).see(), ["clock_s"]).unobservable.sum() == 5
    assert not register(airspace.see(), ["clock_s"], known=[(0, "clock_s")]).unobservable.any()
    airspace.velocity, airspace.wander = 0 * airspace.velocity, 0.0
    found = register(airspace.fly(0).see(), ["clock_s", "range_m"], known=[(0, "clock_s")], motion=MotionPrior(10.0))
    assert found.unobservable.sum(axis=0).tolist() == [4 * (name == "clock_s") for name in PARAMETERS]


def test_one_still_target_cannot_reveal_bearing_biases(bearings):
    bearings.starts, bearings.velocity, bearings.wander = bearings.starts[:1], np.zeros(3), 0.0
    assert register(bearings.fly(0).see(), ["azimuth"]).unobservable.sum() == 4
    assert np.isinf(bound_of(bearings, ["azimuth"]).deviation("azimuth")).all()


def test_targets_due_north_are_no_special_case(radars):
    radars.scans, radars.starts[:, 0], radars.velocity = 20, 0.0, np.array([0, 20, 0])
    found = register(radars.fly(4).see(azimuth=-2e-3), ["azimuth"])
    assert (abs(found.estimate("azimuth") + 2e-3) < 4 * found.deviation("azimuth")).all()
    assert found.deviation("azimuth").max() < 2e-4


def test_bad_arguments_say_what_is_wrong(bearings):
    with pytest.raises(ValueError, match="Did you mean 'range_m'"):
        register(bearings.fly(0).see(), ["range"])
    with pytest.raises(ValueError, match="finite"):
        Detections.of(0, 0, 0, (0, 0, 0), azimuth=math.nan, sigma_angle=1)
    with pytest.raises(ValueError, match="no detections"):
        register(Detections.of([], 0, 0, (0, 0, 0), azimuth=0, sigma_angle=1), ["azimuth"])
