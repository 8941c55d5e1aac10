"""A three-model IMM of FilterPy's unscented filters, on position, velocity, turn rate and acceleration."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import IMMEstimator, MerweScaledSigmaPoints, UnscentedKalmanFilter

from estimators.filters import Filter, Model
from hil.frames import Array

NOISE, JERK_NOISE, TURN_NOISE = 4.0, 225.0, 0.0025
ONSET_MPS2, ONSET_TURN_RATE, SOJOURN_S = 15.0, 0.05, 3.3


def our_imm(spherical: bool) -> Filter:
    models = [
        Model("constant_velocity", NOISE),
        Model("constant_acceleration", JERK_NOISE),
        Model("coordinated_turn", NOISE, TURN_NOISE),
    ]
    return Filter(
        models, spherical=spherical, sojourn_s=SOJOURN_S, onset_mps2=ONSET_MPS2, onset_turn_rate=ONSET_TURN_RATE
    )


def azimuth_elevation_range(state: Array) -> Array:
    east, north, up = state[:3].tolist()
    level = math.hypot(east, north)
    return np.array([math.atan2(east, north), math.atan2(up, level), math.hypot(level, up)])


def _linear(matrix: Array, state: Array, _: float) -> Array:
    return matrix.dot(state)


def _turning(state: Array, dt: float) -> Array:
    east, north, up, ve, vn, vu, rate = state[:7].tolist()
    c, s = math.cos(rate * dt), math.sin(rate * dt)
    along, aside = (s / rate, 2 * math.sin(rate * dt / 2) ** 2 / rate) if rate else (dt, 0.0)
    place = east + along * ve + aside * vn, north + along * vn - aside * ve, up + dt * vu
    return np.array([*place, c * ve + s * vn, c * vn - s * ve, vu, rate, 0, 0, 0])


def their_imm(
    state: Array, covariance: Array, dt: float, observe: Callable[[Array], Array], noise: Array
) -> IMMEstimator:
    moving, accelerating = np.ix_(range(6), range(6)), np.ix_(*[[0, 1, 2, 3, 4, 5, 7, 8, 9]] * 2)
    idle = np.diag([0] * 6 + [ONSET_TURN_RATE**2] + [ONSET_MPS2**2] * 3)
    steady, speeding = np.zeros((2, 10, 10))
    steady[moving] = np.kron([[1, dt], [0, 1]], np.eye(3))
    speeding[accelerating] = np.kron([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]], np.eye(3))
    noises = [idle.copy() for _ in range(3)]
    noises[0][moving] = noises[2][moving] = np.kron(Q_continuous_white_noise(2, dt, NOISE), np.eye(3))
    noises[1][accelerating] = np.kron(Q_continuous_white_noise(3, dt, JERK_NOISE), np.eye(3))
    noises[2][6, 6] = TURN_NOISE * dt
    filters = []
    for motion, process_noise in zip(
        (partial(_linear, steady), partial(_linear, speeding), _turning), noises, strict=True
    ):
        ukf = UnscentedKalmanFilter(10, 3, dt, observe, motion, MerweScaledSigmaPoints(10, alpha=1, beta=2, kappa=-7))
        ukf.x, ukf.P, ukf.Q, ukf.R = np.concatenate([state, np.zeros(4)]), idle.copy(), process_noise, noise
        ukf.P[moving] = covariance
        filters.append(ukf)
    switching = (1 - math.exp(-1.5 * dt / SOJOURN_S)) / 3
    return IMMEstimator(filters, np.full(3, 1 / 3), switching + (1 - 3 * switching) * np.eye(3))
