"""Eliminates the targets' paths from a linear problem, and finds them again.

A Kalman filter turns any column of measurements into independent innovations, in which the path has no part left.
Run on the residuals and on their slopes by each bias, it leaves a small least-squares problem in the biases alone.
The smoother is that of Durbin and Koopman, which inverts nothing, so that heights and speeds may be known exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.multi_target.kalman import narrow, spread
from hil.compiled import kernel
from hil.frames import Array


class Paths(NamedTuple):
    """Scalar measurements of unit noise, sorted by path and then time. Path p runs from `bounds[p]` to the next.

    Each path starts at zero with the `variances` of its six states, and has white acceleration of density `noise`.
    """

    time_s: Array
    slopes: Array
    bounds: NDArray[np.int64]
    variances: Array
    noise: Array

    def filtered(self) -> "Filtered":
        gains, sigmas = np.empty_like(self.slopes), np.empty_like(self.time_s)
        _filter(*self, np.empty((6, 6)), gains, sigmas)
        return Filtered(self, gains, sigmas)


class Filtered(NamedTuple):
    """The filter's gains and the deviations of its innovations, which do not depend on the measured values."""

    paths: Paths
    gains: Array
    sigmas: Array

    def innovations(self, columns: Array) -> Array:
        """Each column of measured values as innovations of unit variance."""
        out = np.array(columns, order="C")
        time, slopes, bounds, _, _ = self.paths
        _innovate(time, slopes, bounds, self.gains, self.sigmas, np.empty((6, out.shape[1])), out)
        return out

    def log_likelihoods(self, values: Array) -> Array:
        """How well each path's motion model explains the values."""
        costs = self.innovations(values[:, None])[:, 0] ** 2 / 2 + np.log(self.sigmas)
        return -np.add.reduceat(costs, self.paths.bounds[:-1])

    def smoothed(self, innovations: Array) -> Array:
        """The most likely state at each measurement, from one column of innovations."""
        states = np.empty_like(self.gains)
        _smooth(*self.paths, self.gains, innovations / self.sigmas, np.empty(6), states)
        return states


@kernel
def _filter(
    time: Array,
    slopes: Array,
    bounds: NDArray[np.int64],
    variances: Array,
    noise: Array,
    covariance: Array,
    gains: Array,
    sigmas: Array,
) -> None:
    for p in range(len(noise)):
        for i in range(6):
            for j in range(6):
                covariance[i, j] = variances[p, i] if i == j else 0.0
        for k in range(bounds[p], bounds[p + 1]):
            if k > bounds[p] and time[k] > time[k - 1]:
                spread(covariance, time[k] - time[k - 1], noise[p], variances[p, 2] == 0)
            sigmas[k] = math.sqrt(narrow(covariance, slopes[k], gains[k]))


@kernel
def _innovate(
    time: Array, slopes: Array, bounds: NDArray[np.int64], gains: Array, sigmas: Array, means: Array, columns: Array
) -> None:
    for p in range(len(bounds) - 1):
        for k in range(bounds[p], bounds[p + 1]):
            first = k == bounds[p]
            dt = 0.0 if first else time[k] - time[k - 1]
            for c in range(columns.shape[1]):
                innovation = columns[k, c]
                for i in range(6):
                    if first:
                        means[i, c] = 0.0
                    elif i < 3:
                        means[i, c] += dt * means[3 + i, c]
                    innovation -= slopes[k, i] * means[i, c]
                for i in range(6):
                    means[i, c] += gains[k, i] * innovation
                columns[k, c] = innovation / sigmas[k]


@kernel
def _smooth(
    time: Array,
    slopes: Array,
    bounds: NDArray[np.int64],
    variances: Array,
    noise: Array,
    gains: Array,
    weighed: Array,
    pull: Array,
    states: Array,
) -> None:
    for p in range(len(noise)):
        first, end = bounds[p], bounds[p + 1]
        for i in range(6):
            pull[i] = 0.0
        # Going backwards, `states` is filled with the pull of all later measurements on each state.
        for k in range(end - 1, first - 1, -1):
            rest = weighed[k]
            for i in range(6):
                rest -= gains[k, i] * pull[i]
            for i in range(6):
                states[k, i] = pull[i] = pull[i] + slopes[k, i] * rest
            if k > first:
                for i in range(3):
                    pull[3 + i] += (time[k] - time[k - 1]) * pull[i]
        for i in range(6):
            states[first, i] *= variances[p, i]
        for k in range(first + 1, end):
            dt = time[k] - time[k - 1]
            for i in range(3):
                density = noise[p] if i < 2 or variances[p, 2] > 0 else 0.0
                on_position, on_velocity = density * dt * states[k, i], density * dt * states[k, 3 + i]
                drift = states[k - 1, 3 + i] + on_position * dt / 3 + on_velocity / 2
                states[k, i] = states[k - 1, i] + dt * drift
                states[k, 3 + i] = states[k - 1, 3 + i] + on_position * dt / 2 + on_velocity
