"""One batch as a least-squares problem in the biases, solved by robust Gauss-Newton with the paths eliminated."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.filters.layout import AXES, ORIGIN, VALUES, VARIANCES
from estimators.multi_target.kalman import ACROSS, RANGE, RESIDUAL, UPWARD
from estimators.registration.model import BY_BIAS, Detections, compare
from estimators.registration.parameters import CLOCK, DRIFT, Evidence
from estimators.registration.paths import Filtered, Paths
from hil.frames import Array

_MAX_ITERATIONS = 25
_SETTLED = 0.01  # the chi-square of a step in the biases, and its mean for each detection in the paths
# Chi-square by the number of values measured: its median, and the point that noise passes once in 500 times.
_MEDIANS = np.array([1.0, 0.455, 1.386, 2.366, 3.357])
_OUTLYING = np.array([1.0, 9.55, 12.43, 14.80, 16.92])
# The search for each path's process noise: where it starts, the factors it tries, and its limits, in m²/s³.
_FIRST_NOISE = 10.0
_NOISE_FACTORS = 10 ** np.array([0.0, -2.0, -1.0, -0.5, 0.5, 1.5])
_NOISE_LIMITS = (1e-6, 1e6)
_MAX_CORRELATION = 0.98
# A target whose bearings start this close together, and run this near parallel, is taken to be this far off.
_ONE_MOUNT_M, _PARALLEL, _ANY_DISTANCE_M = 1.0, 0.02, 1000.0


@dataclass(frozen=True)
class MotionPrior:
    """What is known of the targets: they move at nearly constant velocity.

    `process_noise` is the density of white acceleration in m²/s³; None estimates it for each target. `height_m` holds
    every target at that height. Without it, only a target whose elevation is never measured is held, at the mean
    height of its sensors. `speed_sigma_mps` is the prior on each axis of velocity: zero means still targets.
    """

    process_noise: float | None = None
    height_m: float | None = None
    speed_sigma_mps: float = 300.0


class Linear(NamedTuple):
    """The problem about one point. The first column of `columns` is the measured value; each other is an unknown's."""

    filtered: Filtered
    columns: Array
    innovations: Array
    starts: Array
    detection: NDArray[np.int64]


class Problem:
    """The detections, sorted by path and corrected time, with the current guess at the biases and at each state."""

    def __init__(
        self, detections: Detections, sigmas: Array, motion: MotionPrior, start: Array, vagueness: float = 10.0
    ) -> None:
        self.given, self.sigmas, self.biases = detections, sigmas, start.copy()
        self.solved = sigmas > 0
        self.order = np.arange(len(detections.time_s))
        self.states = np.zeros((len(self.order), 6))
        self._sort()
        _, self.firsts, self.path = np.unique(self.seen.target, return_index=True, return_inverse=True)
        counts = np.bincount(self.path)
        origins = self.seen.rows[:, ORIGIN : ORIGIN + 3]
        centres = np.add.reduceat(origins, self.firsts) / counts[:, None]
        level = ~np.logical_or.reduceat(self.measured[:, UPWARD], self.firsts) | (motion.height_m is not None)
        heights = centres[:, 2] if motion.height_m is None else np.full(len(counts), motion.height_m)
        distance, self.anchored = self._guess_distances(origins - centres[self.path], motion.height_m)
        self.states[:, :3] = origins + distance[:, None] * self.seen.rows[:, AXES : AXES + 3]
        self.states[:, 2] = np.where(level[self.path], heights[self.path], self.states[:, 2])
        self.variances = np.empty((len(counts), 6))
        self.variances[:, :3] = (vagueness * np.maximum.reduceat(distance, self.firsts)[:, None]) ** 2
        self.variances[:, 3:] = motion.speed_sigma_mps**2
        self.variances[level, 2] = self.variances[level, 5] = 0.0
        noise = _FIRST_NOISE if motion.process_noise is None else motion.process_noise
        self.noise = np.full(len(counts), noise if motion.speed_sigma_mps else 0.0, dtype=float)
        self.noise_unknown = motion.process_noise is None and motion.speed_sigma_mps > 0
        self.common_time = self._common_time()

    def _common_time(self) -> Array:
        """The directions in which all the clocks change together, which fixed sensors cannot show.

        The linearised problem would claim to, since it takes a path that is shifted in time for a rougher one.
        """
        present = np.isin(np.arange(len(self.sigmas)), self.seen.sensor)
        directions = []
        for parameter in () if self.seen.moving.any() else (CLOCK, DRIFT):
            if self.solved[present, parameter].all():
                shift = np.zeros_like(self.sigmas)
                shift[present, parameter] = 1 / self.sigmas[present, parameter]
                directions.append(shift[self.solved] / np.linalg.norm(shift))
        return np.array(directions).T

    def _sort(self) -> None:
        seen = self.given.select(self.order).corrected(self.biases)
        order = np.lexsort((seen.time_s, seen.target))
        self.seen, self.order, self.states = seen.select(order), self.order[order], self.states[order]
        self.measured = ~np.isnan(self.seen.rows[:, VALUES:VARIANCES])

    def _guess_distances(self, from_centre: Array, height_m: float | None) -> tuple[Array, NDArray[np.bool_]]:
        """The measured range, or where the ray meets a known height, or else the size of the scene.

        Also returns the paths that are seen from one mount only, for which any distance will do.
        """
        rows = self.seen.rows
        distance = np.abs(rows[:, VALUES + RANGE])
        if height_m is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                reach = (height_m - rows[:, ORIGIN + 2]) / rows[:, AXES + 2]
            steep = self.measured[:, UPWARD] & (np.abs(rows[:, AXES + 2]) > 0.05) & (reach > 0)
            distance = np.where(np.isnan(distance) & steep, reach, distance)
        scene = np.fmax.reduceat(distance, self.firsts)
        baseline = 2 * np.maximum.reduceat(np.linalg.norm(from_centre, axis=1), self.firsts)
        rays = rows[:, AXES : AXES + 3]
        turns = np.linalg.norm(np.diff(rays, axis=0, prepend=rays[:1]), axis=1)
        turns[self.firsts] = 0.0
        parallel = np.add.reduceat(turns, self.firsts) < _PARALLEL * np.bincount(self.path)
        anchored = np.isnan(scene) & (baseline < np.where(parallel, _ONE_MOUNT_M, 0.01))
        scene = np.where(anchored, _ANY_DISTANCE_M, np.where(np.isnan(scene), baseline, scene))
        return np.maximum(np.where(np.isnan(distance), scene[self.path], distance), 0.01), anchored

    def unknowns(self) -> Array:
        return self.biases[self.solved] / self.sigmas[self.solved]

    def lines(self, states: Array | None = None) -> Array:
        return compare(self.seen, self.states if states is None else states, self.biases)

    def misfits(self, lines: Array) -> Array:
        return np.square(lines[:, :, RESIDUAL]).sum(axis=1)

    def weights(self, lines: Array) -> Array:
        """The root of each detection's weight: one within the noise, and falling fast beyond it.

        A sensor whose median residual is too large counts as that much noisier. That is also what lets a large bias be
        found, where its detections would otherwise all be outliers.
        """
        misfits, freedom = self.misfits(lines), self.measured.sum(axis=1)
        ratios, noisier = misfits / _MEDIANS[freedom], np.ones_like(misfits)
        for sensor in np.unique(self.seen.sensor):
            own = self.seen.sensor == sensor
            # The divisor allows two standard errors of a median.
            noisier[own] = max(1.0, np.median(ratios[own]) / (1 + 4 / math.sqrt(np.count_nonzero(own))))
        limit = noisier * _OUTLYING[freedom]
        return (limit / np.maximum(misfits, limit) / np.sqrt(noisier))[:, None, None]

    def worth(self, lines: Array) -> float:
        """What a detection is worth as an independent one, by the correlation of a sensor's successive residuals."""
        order = np.lexsort((self.seen.sensor, self.path))
        residuals, series = lines[order, :, RESIDUAL], (self.path * len(self.sigmas) + self.seen.sensor)[order]
        products = np.vecdot(residuals[1:], residuals[:-1])[series[1:] == series[:-1]]
        correlation = products.sum() / (np.square(residuals).sum() + 1e-3 * len(residuals))
        correlation = min(max(correlation - 3 / math.sqrt(len(products) + 1), 0.0), _MAX_CORRELATION)
        return float((1 - correlation) / (1 + correlation))

    def linear(self, lines: Array, damped: bool = True, states: Array | None = None) -> Linear:
        """Eliminate the paths. Damping holds a path loosely in the directions that each detection leaves open."""
        states = self.states if states is None else states
        used = self.measured
        if damped:
            offsets = states[:, :3] - self.seen.rows[:, ORIGIN : ORIGIN + 3]
            squares = np.square(offsets).sum(axis=1, keepdims=True) + 1e-12
            lines[:, RANGE, :3] += ~used[:, RANGE, None] * offsets / squares
            # A path that is free to shrink would, since a smaller one is smoother.
            held = self.anchored[self.path]
            lines[held, RANGE, RESIDUAL] = _ANY_DISTANCE_M / np.sqrt(squares[held, 0]) - 1
            lines[held, RANGE] *= 10
            lines[:, UPWARD, 2:3] += ~used[:, UPWARD, None] / np.sqrt(squares)
            used = used | (False, False, True, False)
            used[:, UPWARD] |= self.variances[self.path, 2] > 0
        detection = np.nonzero(used)[0]
        lines = lines[used]
        starts = states[self.firsts] * (1, 1, 1, 0, 0, 0)
        columns = np.zeros((len(lines), 1 + np.count_nonzero(self.solved)))
        columns[:, 0] = lines[:, RESIDUAL] + np.vecdot(lines[:, :6], (states - starts[self.path])[detection])
        sensors, parameters = np.nonzero(self.solved)
        own = self.seen.sensor[detection, None] == sensors
        columns[:, 1:] = own * lines[:, BY_BIAS + parameters] * self.sigmas[self.solved]
        bounds = np.append(np.searchsorted(detection, self.firsts), len(detection))
        paths = Paths(self.seen.time_s[detection], lines[:, :6].copy(), bounds, self.variances, self.noise)
        filtered = paths.filtered()
        return Linear(filtered, columns, filtered.innovations(columns), starts, detection)

    def evidence(self, linear: Linear) -> Evidence:
        values, slopes = linear.innovations[:, 0], linear.innovations[:, 1:]
        information = slopes.T @ slopes
        evidence = Evidence(information, slopes.T @ values + information @ self.unknowns())
        return evidence.without(self.common_time) if self.common_time.size else evidence

    def tune_noise(self, linear: Linear, step: Array) -> bool:
        """Move each path's process noise to a likelier value, and say whether any has moved."""
        values = linear.columns[:, 0] - linear.columns[:, 1:] @ step
        trials = np.clip(np.outer(_NOISE_FACTORS, self.noise), *_NOISE_LIMITS)
        scores = np.array(
            [linear.filtered.paths._replace(noise=trial).filtered().log_likelihoods(values) for trial in trials]
        )
        # Too much noise costs a little precision and too little gives wrong biases, so near ties go to the larger.
        scores += 0.5 * np.log(trials)
        scores[0] += 0.25
        best = scores.argmax(axis=0)
        self.noise = trials[best, np.arange(len(best))]
        return bool(best.any())

    def smoothed(self, linear: Linear, innovations: Array) -> Array:
        return linear.filtered.smoothed(innovations)[np.searchsorted(linear.detection, np.arange(len(self.states)))]

    def move(self, linear: Linear, step: Array) -> float:
        """Step the unknowns, with the paths that best suit them. Returns the mean chi-square of the paths' change."""
        states = self.smoothed(linear, linear.innovations[:, 0] - linear.innovations[:, 1:] @ step)
        states += linear.starts[self.path]
        change = np.vecdot(linear.filtered.paths.slopes, (states - self.states)[linear.detection])
        self.biases = self.biases.copy()
        self.biases[self.solved] += step * self.sigmas[self.solved]
        earlier = self.seen.time_s - self.given.corrected(self.biases).time_s[self.order]
        states[:, :3] -= earlier[:, None] * states[:, 3:]
        self.states = states
        self._sort()
        return float(change @ change) / len(states)

    def begin(self) -> None:
        """Fit the paths alone. About a point on each ray that is linear, and needs no guess at them."""
        lines = self.lines()
        lines[~self.measured[:, ACROSS]] = 0.0
        self.move(self.linear(lines), np.zeros_like(self.unknowns()))

    def settle(self, earlier: Evidence, spurious: Array | None = None) -> None:
        """Move to the best fit to the detections and the `earlier` evidence, giving no heed to what is `spurious`."""
        searching = self.noise_unknown
        for _ in range(_MAX_ITERATIONS):
            lines = self.lines()
            lines *= self.weights(lines)
            worth = self.worth(lines)
            linear = self.linear(lines)
            evidence = self.evidence(linear)
            total = (evidence if spurious is None else evidence.sifted(spurious)).faded(worth).joined(earlier)
            step = total.posterior()[0] - self.unknowns()
            searching = searching and self.tune_noise(linear, step)
            stride = self.move(linear, step)
            if not searching and max(float(step @ total.information @ step), stride) < _SETTLED:
                break
