"""The posterior Cramér-Rao bound for a run: the least error that its sightings and its targets' wander allow."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from emulators.motion.targets import FlownTarget, Target
from estimators.base import Estimator
from estimators.bounds import measurement_information, posterior_bound
from hil.clock import SECOND, nanoseconds
from hil.frames import Array, wrap
from hil.messages import Sightings

# A sighting within this many deviations of a target is taken to be of it.
_GATE_SIGMAS = 10.0
# For a faulty sensor the gate widens to this many times the median miss over so many scans. To leave out sightings
# that an estimator can correct would give a bound that it beats; to take in a few too many only loosens the bound.
_WIDENING, _SCANS = 3.0, 9
# Bounds on the work done after a run. Beyond them there is no bound, or one for the first targets only.
_MOST_SIGHTINGS = 500_000
_MOST_PAIRS = 2_000_000
_MOST_TIMES = 2000

_TIME, _AZIMUTH, _ELEVATION, _RANGE, _RATE = range(5)
_VARIANCES, _ORIGIN_VARIANCE, _COLUMNS = slice(5, 9), 9, 19
_ORIGIN, _VELOCITY, _UP = slice(10, 13), slice(13, 16), slice(16, 19)
_pack = struct.Struct(f"{_COLUMNS}d").pack


class SightingLog:
    """What one sensor saw, kept compactly until the run is over."""

    name = "scoring"

    def __init__(self, start: int, period_s: float | None) -> None:
        self._start = start
        self.period_s = period_s
        self.faulty = False
        """Whether a fault acts on the sensor or on what carries it."""
        self._rows = bytearray()
        self.overflowed = False

    def take(self, seen: Sightings) -> None:
        self.overflowed = len(self._rows) > 8 * _MOST_SIGHTINGS * _COLUMNS
        for sighting in () if self.overflowed else seen.sightings:
            azimuth, elevation, range_m, rate = (
                sighting.azimuth,
                sighting.elevation,
                sighting.range_m,
                sighting.range_rate_mps,
            )
            self._rows += _pack(
                (seen.stamp - self._start) / SECOND,
                math.nan if azimuth is None else azimuth,
                math.nan if elevation is None else elevation,
                math.nan if range_m is None else range_m,
                math.nan if rate is None else rate,
                *sighting.angle_covariance[::2],
                sighting.range_variance,
                sighting.range_rate_variance,
                seen.origin_variance,
                *seen.origin_m,
                *seen.origin_velocity_mps,
                *seen.up,
            )

    @property
    def rows(self) -> Array:
        return np.frombuffer(bytes(self._rows)).reshape(-1, _COLUMNS)


def position_bounds(
    estimator: Estimator, rows: np.ndarray, logs: Sequence[SightingLog], targets: Sequence[Target]
) -> Array:
    """The bound on the squared position error of each ESTIMATE row, or NaN where there is none.

    A target's legs count as known and only its wander as random, so for a manoeuvring target the bound is loose.
    A recorded target has no model, and so no bound.
    """
    bounds = np.full(len(rows), math.nan)
    if not logs or any(log.overflowed for log in logs) or not any(isinstance(t, FlownTarget) for t in targets):
        return bounds
    sightings = {log: log.rows for log in logs}
    start_s = estimator.clock.start / SECOND
    most_targets = max(_MOST_PAIRS // max(sum(map(len, sightings.values())), 1), 1)
    for number in np.unique(rows["target"])[:most_targets].tolist():
        target, own = targets[number], rows["target"] == number
        if number >= 0 and isinstance(target, FlownTarget):
            bounds[own] = _bound(estimator, target, sightings, rows["time_s"][own] - start_s)
    return bounds


def _bound(estimator: Estimator, target: FlownTarget, sightings: dict[SightingLog, Array], times_s: Array) -> Array:
    dimensions, prior = estimator.bound_assumptions()
    found = [_information(target, log, rows, dimensions) for log, rows in sightings.items()]
    # Nanoseconds, so that an estimate and the sighting that it was made from share one time exactly.
    asked = np.unique(np.round(np.maximum(times_s, 0.0), 9))
    if len(asked) > _MOST_TIMES:
        asked = asked[:: math.ceil(len(asked) / _MOST_TIMES)]
    size = 2 * dimensions
    times = np.concatenate([[0.0], *(np.round(np.maximum(t, 0.0), 9) for t, _ in found), asked])
    information = np.concatenate(
        [np.zeros((1, size, size)), *(i for _, i in found), np.zeros((len(asked), size, size))]
    )
    order = np.argsort(times, kind="stable")
    wander = [target.settings.wander_m2ps3] * 2 + [0.0] * (dimensions - 2)
    covariances = posterior_bound(times[order], information[order], wander, prior)[order >= len(times) - len(asked)]
    scored = min(dimensions, estimator.dimensions)
    squares = np.diagonal(covariances, axis1=1, axis2=2)[:, :scored].sum(axis=1)
    nearest = np.minimum(np.searchsorted(asked, times_s - 1e-9), len(asked) - 1)
    return np.where(np.isfinite(squares), squares, math.nan)[nearest]


def _information(target: FlownTarget, log: SightingLog, rows: Array, dimensions: int) -> tuple[Array, Array]:
    """The times at which one sensor saw the target, and the information of each sighting."""
    # A faulty clock can stamp a sighting long after the run, and the target's wander would be drawn out to then.
    rows = rows[rows[:, _TIME] <= (target.world.end - target.clock.start) / SECOND]
    times, of_row = np.unique(rows[:, _TIME], return_inverse=True)
    absent = (math.nan,) * 3, (math.nan,) * 3
    truth = [target.state(target.clock.start + nanoseconds(time_s)) or absent for time_s in times.tolist()]
    states = np.array(truth).reshape(-1, 2, 3)[of_row]
    offsets = states[:, 0] - rows[:, _ORIGIN]
    level, distance = np.hypot(offsets[:, 0], offsets[:, 1]), np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    flat = np.isnan(rows[:, _ELEVATION])
    across = wrap(rows[:, _AZIMUTH] - np.arctan2(offsets[:, 0], offsets[:, 1])) * level / distance
    turn, turn_slopes = _about_own_vertical(rows, offsets)
    misses = np.column_stack(
        [
            np.where(flat, turn, across),
            rows[:, _ELEVATION] - np.arctan2(offsets[:, 2], level),
            rows[:, _RANGE] - distance,
        ]
    )
    variances = np.maximum(rows[:, _VARIANCES], 1e-16)
    unsurveyed = rows[:, [_ORIGIN_VARIANCE]] / np.column_stack([distance**2, distance**2, np.ones(len(rows))])
    scores = np.nansum(misses**2 / (variances[:, :3] + unsurveyed), axis=1) + 0 * distance
    order = np.lexsort((scores, of_row))
    best = order[np.unique(of_row[order], return_index=True)[1]]
    best = best[np.isfinite(scores[best])]
    usual = _usual_scores(rows[best, _TIME], scores[best], log.period_s) if log.faulty and best.size else 0.0
    best = best[scores[best] <= np.maximum(_GATE_SIGMAS**2, _WIDENING**2 * usual)]
    sigmas = np.where(np.isnan(rows[best, _AZIMUTH : _RATE + 1]), math.inf, np.sqrt(variances[best]))
    information = measurement_information(
        offsets[best],
        states[best, 1] - rows[best, _VELOCITY],
        sigma_across=np.where(flat[best], math.inf, sigmas[:, 0]),
        sigma_elevation=sigmas[:, 1],
        sigma_range=sigmas[:, 2],
        sigma_range_rate=sigmas[:, 3],
        sigma_origin=np.sqrt(rows[best, _ORIGIN_VARIANCE]),
        dimensions=dimensions,
    )
    slopes = turn_slopes[best]
    turn_variances = sigmas[:, 0] ** 2 + rows[best, _ORIGIN_VARIANCE] * np.vecdot(slopes, slopes)
    slopes = (slopes * (flat[best] / np.sqrt(turn_variances))[:, np.newaxis])[:, :dimensions]
    information[:, :dimensions, :dimensions] += slopes[:, :, np.newaxis] * slopes[:, np.newaxis]
    return rows[best, _TIME], information


def _about_own_vertical(rows: Array, offsets: Array) -> tuple[Array, Array]:
    """For an azimuth alone: its angle from the target about the sensor's vertical, and that angle's slopes."""
    up, azimuth = rows[:, _UP], rows[:, _AZIMUTH]
    ray = np.column_stack([np.sin(azimuth), np.cos(azimuth), np.zeros(len(rows))])
    level = offsets - up * np.vecdot(offsets, up)[:, np.newaxis]
    right = np.cross(level, up)
    slopes = right / np.maximum(np.vecdot(right, right), 1e-12)[:, np.newaxis]
    return np.arctan2(np.vecdot(ray, right), np.vecdot(ray, level)), slopes


def _usual_scores(times_s: Array, scores: Array, period_s: float | None) -> Array:
    """The running median of each scan's least score, at each of the rising times."""
    _, firsts, scan = np.unique(np.floor(times_s / (period_s or 1e-6) + 1e-6), return_index=True, return_inverse=True)
    least = np.pad(np.minimum.reduceat(scores, firsts), _SCANS // 2, mode="reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(least, _SCANS), axis=1)[scan]
