import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from estimators.bounds import bearing_information, measurement_information, position_bound, posterior_bound

FOOT = 0.3048
SIGMAS = {"sigma_azimuth": 2e-3, "sigma_elevation": 3e-3, "sigma_range": 5.0, "sigma_range_rate": 0.5}


def radar(state):
    position, velocity = state[:3], state[3:]
    distance = np.linalg.norm(position)
    azimuth, elevation = math.atan2(position[0], position[1]), math.asin(position[2] / distance)
    return np.array([azimuth, elevation, distance, position @ velocity / distance])


def jacobian(state):
    return np.array([(radar(state + step) - radar(state - step)) / 2e-3 for step in 1e-3 * np.eye(6)]).T


def straight(times, start=(-900.0, 1500.0, 300.0), velocity=(30.0, -8.0, 1.0)):
    return np.add(start, np.outer(times, velocity)), np.array(velocity)


def variances(bound):
    return np.diagonal(bound, axis1=-2, axis2=-1)


def test_information_agrees_with_numerical_derivatives():
    states = np.random.default_rng(1).normal(size=(20, 6)) * [900, 900, 900, 30, 30, 30]
    weights = np.diag(np.array(list(SIGMAS.values())) ** -2)
    expected = np.array([jacobian(state).T @ weights @ jacobian(state) for state in states])
    assert measurement_information(states[:, :3], states[:, 3:], **SIGMAS) == pytest.approx(expected, abs=1e-7)
    level = measurement_information(states[:, :3], states[:, 3:], **SIGMAS, dimensions=2)
    assert level == pytest.approx(expected[:, [0, 1, 3, 4]][:, :, [0, 1, 3, 4]], abs=1e-7)


def test_the_circle_of_ponda_gives_its_table():
    angles = np.arange(100) * math.tau / 100
    offsets = -100 * FOOT * np.column_stack([np.cos(angles), np.sin(angles), np.ones(100)])
    information = bearing_information(offsets, math.radians(5)).sum(axis=0) * FOOT**2
    assert np.diag(information) == pytest.approx([0.82, 0.82, 0.33], abs=0.005)


def test_an_imager_is_no_better_straight_overhead_and_its_own_position_error_counts():
    assert bearing_information([0, 0, -100], 0.01, isotropic=True) == pytest.approx(np.diag([1.0, 1.0, 0.0]))
    shaken = measurement_information([0, 0, -100], sigma_across=0.01, sigma_elevation=0.01, sigma_origin=2.0)
    assert shaken[:3, :3] == pytest.approx(np.diag([0.2, 0.2, 0.0]))
    assert np.isfinite(bearing_information([[0, 0, -100], [0, 0, 0]], 0.01)).all()


@pytest.mark.parametrize("wander", [(0.0, 0.0, 0.0), (4.0, 1.0, 0.0)])
def test_the_bound_is_the_covariance_of_a_kalman_filter_linearised_on_the_truth(wander):
    random = np.random.default_rng(2)
    times = np.cumsum(random.choice([0.0, 0.1, 2.0], 60))
    offsets, velocity = straight(times)
    used = random.random((60, 4)) < 0.5
    sigmas = {name: np.where(used[:, i], sigma, np.nan) for i, (name, sigma) in enumerate(SIGMAS.items())}
    prior = np.diag([1e4, 2e4, 1e3, 100, 100, 10])
    bound = posterior_bound(times, measurement_information(offsets, velocity, **sigmas), wander, prior)

    oracle = KalmanFilter(6, 4)
    oracle.P = prior
    for k, dt in enumerate(np.diff(times, prepend=times[0])):
        noise = np.kron(Q_continuous_white_noise(2, dt), np.diag(wander))
        oracle.predict(F=np.kron([[1, dt], [0, 1]], np.eye(3)), Q=noise)
        rows = jacobian(np.append(offsets[k], velocity)) * used[k][:, None]
        oracle.update(np.zeros(4), R=np.diag(np.square(list(SIGMAS.values()))), H=rows)
        assert bound[k] == pytest.approx(oracle.P, rel=1e-4, abs=1e-4)


def test_one_plot_bounds_position_and_the_second_bounds_velocity():
    offsets, _ = straight([0.0, 2.0])
    information = measurement_information(offsets, sigma_azimuth=2e-3, sigma_elevation=3e-3, sigma_range=5)
    first, second = posterior_bound([0.0, 2.0], information)
    alone = np.linalg.inv(information[:, :3, :3])
    assert first[:3, :3] == pytest.approx(alone[0])
    assert np.isinf(variances(first)[3:]).all()
    assert second[3:, 3:] == pytest.approx(alone.sum(axis=0) / 4)


@pytest.mark.parametrize("wander", [0.0, 1.0])
@pytest.mark.parametrize("start", [(-900, 1500, 300), (0, 2000, 100)])
def test_one_fixed_imager_never_bounds_a_straight_path_until_a_range_comes(start, wander):
    times = np.arange(20_000) / 1000
    offsets, _ = straight(times, start)
    ranged = np.where(np.arange(20_000) == 19_000, 3.0, np.inf)
    information = measurement_information(offsets, sigma_across=1e-3, sigma_elevation=1e-3, sigma_range=ranged)
    total = variances(posterior_bound(times, information, wander))[:, :3].sum(axis=1)
    assert np.isinf(total[:19_000]).all()
    assert np.isfinite(total[19_000:]).all()


def test_azimuths_alone_bound_the_horizontal_and_leave_height_open():
    times = np.arange(10.0)
    offsets, _ = straight(times)
    offsets[::2] -= [2000, 0, 0]
    full = posterior_bound(times, measurement_information(offsets, sigma_azimuth=0.01), 1.0)
    level = posterior_bound(times, measurement_information(offsets, sigma_azimuth=0.01, dimensions=2), 1.0)
    assert np.isinf(variances(level[2])).all()
    assert np.isinf(variances(full)[:, [2, 5]]).all()
    assert np.isfinite(level[3:]).all()
    assert variances(full)[3:, [0, 1, 3, 4]] == pytest.approx(variances(level)[3:])


def test_a_walking_position_settles_where_the_riccati_equation_says():
    bound = position_bound(np.arange(200) / 2, np.tile(np.eye(2) / 4, (200, 1, 1)), drift=(6.0, 0.0))
    step, noise = 3.0, 4.0
    assert variances(bound[-1]) == pytest.approx([(math.sqrt(step**2 + 4 * step * noise) - step) / 2, noise / 200])


def test_no_measurements_give_no_rows():
    assert posterior_bound([], measurement_information(np.empty((0, 3)), sigma_range=1)).shape == (0, 6, 6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: posterior_bound([1, 0], np.zeros((2, 6, 6))), "in order"),
        (lambda: posterior_bound([0, 1], np.zeros((3, 6, 6))), "for each time"),
        (lambda: posterior_bound([0, 1], np.zeros((2, 6, 6)), -1), "negative"),
        (lambda: posterior_bound([0, 1], np.zeros((2, 6, 6)), prior=np.eye(3)), "size 6"),
        (lambda: measurement_information([1, 2, 3], sigma_range=0), "without noise"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
