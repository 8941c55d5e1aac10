"""Position and velocity from a batch of bearings and ranges, by iterated least squares.

This is the composite measurement of Osborne, Bar-Shalom and Willett (2015), for any number and mix of sensors. Angles
are measured about each line of sight, so north and the zenith are not special. Every array may have leading axes,
which broadcast: one call then solves many independent problems.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.observations import Bearings, Ranges, gather
from hil.frames import Array
from hil.messages import Sighting, Sightings

__all__ = ["Fit", "Fix", "Flaw", "Unobservable", "fit_motion", "fix_from", "motion_bound"]

# At a quarter, parallax stands four deviations clear of zero, so noise alone seldom passes for a range.
MAX_SPREAD = 0.25
_LEVEL_SPEED_SIGMA_MPS = 0.1
_LEAST_SIGMA = 1e-6
_MAX_ITERATIONS = 40
_SETTLED = 1e-5  # the chi-square of a step
_RIDGE = 1e-14  # on a unit diagonal: lets a singular problem be solved, and then recognised
_EYE = np.eye(6)


class Unobservable(Exception):
    """The measurements do not determine the target's motion. The message says why."""


class Flaw(IntEnum):
    """Why a fit cannot be trusted."""

    NONE = 0
    TOO_FEW = 1
    ONE_SITE = 2
    SINGULAR = 3
    BEHIND = 4
    VAGUE = 5
    UNSETTLED = 6


_REASONS = {
    Flaw.TOO_FEW: "too few measurements: without a range or a prior it takes four lines of sight",
    Flaw.ONE_SITE: "bearings from one fixed site give no range",
    Flaw.SINGULAR: "many motions fit equally well, as with parallel rays or a radial target",
    Flaw.BEHIND: "the lines of sight meet behind a sensor",
    Flaw.VAGUE: "the uncertainty is comparable with the range, as with nearly parallel rays or a radial target",
    Flaw.UNSETTLED: "the measurements do not settle on one motion",
}


@dataclass(frozen=True)
class Fix:
    """Position and velocity, with the Cramér-Rao bound as their covariance.

    `misfit` is the chi-square of the residuals, priors included, and has `freedom` degrees of freedom.
    """

    state: Array
    covariance: Array
    misfit: float
    freedom: int


class Fit(NamedTuple):
    """A `Fix` for each problem of a batch. Where `flaw` is not `Flaw.NONE`, the numbers are no answer."""

    state: Array
    covariance: Array
    misfit: Array
    freedom: NDArray[np.int_]
    flaw: NDArray[np.int_]

    def fix(self) -> Fix:
        """The answer to a single problem. Raises `Unobservable` if it has none."""
        if self.flaw:
            raise Unobservable(_REASONS[Flaw(int(self.flaw))])
        return Fix(self.state, self.covariance, float(self.misfit), int(self.freedom))


def fix_from(
    seen: Sequence[tuple[Sightings, Sighting]],
    stamp: int,
    *,
    speed_sigma_mps: float | None = None,
    height: tuple[float, float] | None = None,
    max_spread: float = MAX_SPREAD,
) -> Fix:
    """`fit_motion` at `stamp` on sightings of one target, in any order. Raises `Unobservable` if it has no answer."""
    bearings, ranges = gather(seen, stamp)
    if bearings is None:
        raise Unobservable("there is no bearing")
    return fit_motion(bearings, ranges, speed_sigma_mps=speed_sigma_mps, height=height, max_spread=max_spread).fix()


def fit_motion(
    bearings: Bearings,
    ranges: Ranges | None = None,
    *,
    at_s: float = 0.0,
    speed_sigma_mps: float | None = None,
    height: tuple[float, float] | None = None,
    start: ArrayLike | None = None,
    max_spread: float = MAX_SPREAD,
) -> Fit:
    """The most likely position and constant velocity at `at_s`, started from the measurements or from `start`.

    `speed_sigma_mps` is a zero-mean prior on each axis of velocity; zero fits a target that stands still. `height` is
    a prior's mean and deviation, and also holds the vertical speed near zero. A fit is flawed if, at the time of any
    measurement, the deviation of the position exceeds `max_spread` times the distance from the sensor.
    """
    problem = _Problem(bearings, ranges, at_s, speed_sigma_mps, height)
    with np.errstate(all="ignore"):
        state = problem.start() if start is None else np.asarray(start, dtype=float)
        for _ in range(_MAX_ITERATIONS):
            slopes, residuals = problem.linearise(state)
            covariance, step = _least_squares(slopes, residuals)
            settled = np.square(np.matvec(slopes, step)).sum(-1) < _SETTLED
            # A stride that is short beside the distance to every sensor keeps the linearisation honest.
            stride = (_length(problem.positions(step)) / _length(problem.positions(state) - problem.origin)).max(-1)
            state = state + step * np.minimum(1.0, 0.5 / stride)[..., None]
            if np.all(settled | _singular(slopes, covariance)):
                break
        freedom = np.count_nonzero(slopes.any(-1), axis=-1) - 6
        offsets = problem.positions(state) - problem.origin
        ahead = np.vecdot(offsets[..., : problem.count, :], bearings.axes[..., 0, :]) > 0
        flaws = {
            Flaw.TOO_FEW: (freedom < 0) | (problem.count < 4 and ranges is None and not len(problem.prior_values)),
            Flaw.ONE_SITE: problem.one_site() & (ranges is None and height is None),
            Flaw.SINGULAR: _singular(slopes, covariance),
            Flaw.BEHIND: ~ahead.all(-1),
            Flaw.VAGUE: ~(problem.variances(covariance) <= max_spread**2 * np.vecdot(offsets, offsets)).all(-1),
            Flaw.UNSETTLED: ~settled,
        }
    flaw = np.zeros(settled.shape, dtype=int)
    for kind, found in reversed(flaws.items()):
        flaw = np.where(found, kind, flaw)
    return Fit(state, covariance, np.square(residuals).sum(-1), freedom, flaw)


def motion_bound(
    state: ArrayLike,
    bearings: Bearings,
    ranges: Ranges | None = None,
    *,
    at_s: float = 0.0,
    speed_sigma_mps: float | None = None,
    height: tuple[float, float] | None = None,
) -> Array:
    """The Cramér-Rao bound on a `state` at `at_s`, given measurements of it that are free of noise."""
    problem = _Problem(bearings, ranges, at_s, speed_sigma_mps, height)
    return _least_squares(*problem.linearise(np.asarray(state, dtype=float)))[0]


class _Problem:
    """The measurements and priors as rows of a least-squares problem, each row divided by its deviation."""

    def __init__(
        self,
        bearings: Bearings,
        ranges: Ranges | None,
        at_s: float,
        speed_sigma: float | None,
        height: tuple[float, float] | None,
    ) -> None:
        self.bearings, self.ranges, self.height = bearings, ranges, height
        self.count = bearings.time_s.shape[-1]
        sources = (bearings,) if ranges is None else (bearings, ranges)
        self.lag = _join([source.time_s[..., None] for source in sources]) - at_s
        self.origin = _join([source.origin_m for source in sources])
        priors = {} if speed_sigma is None else dict.fromkeys((3, 4, 5), (0.0, speed_sigma))
        if height is not None:
            priors |= {2: height, 5: (0.0, min(_LEVEL_SPEED_SIGMA_MPS, priors.get(5, (0.0, math.inf))[1]))}
        weights = np.array([1 / max(sigma, _LEAST_SIGMA) for _, sigma in priors.values()])
        self.prior_slopes = _EYE[list(priors)] * weights[:, None]
        self.prior_values = np.array([mean for mean, _ in priors.values()]) * weights

    def positions(self, state: Array) -> Array:
        """Where `state` puts the target at the time of each bearing, and then of each range."""
        return state[..., None, :3] + self.lag * state[..., None, 3:]

    def variances(self, covariance: Array) -> Array:
        """The total variance of each of those positions, leaving out a height that the caller has set."""
        n = 3 if self.height is None else 2
        place, mixed, speed = (
            np.trace(covariance[..., i : i + n, j : j + n], axis1=-2, axis2=-1)[..., None]
            for i, j in ((0, 0), (0, 3), (3, 3))
        )
        lag = self.lag[..., 0]
        return place + lag * (2 * mixed + lag * speed)

    def baseline(self) -> Array:
        """How far the sites of the bearings lie from their centre, as a root mean square."""
        origin = self.bearings.origin_m
        return np.sqrt(np.square(origin - origin.mean(-2, keepdims=True)).sum(-1).mean(-1))

    def one_site(self) -> NDArray[np.bool_]:
        """Whether the sites differ by no more than their own errors explain."""
        return self.baseline() <= 3 * np.sqrt(self.bearings.origin_variance.mean(-1)) + _LEAST_SIGMA

    def linearise(self, state: Array) -> tuple[Array, Array]:
        """The derivatives of the predictions with respect to `state`, and the measurements less the predictions."""
        bearings, ranges, n = self.bearings, self.ranges, self.count
        offsets = self.positions(state) - self.origin
        # An azimuth alone is an angle in the plane normal to its pole.
        flat = offsets[..., :n, :] - bearings.pole * np.vecdot(offsets[..., :n, :], bearings.pole)[..., None]
        distance = _length(flat)[..., None]
        along = flat / distance
        weights = self._angle_weights(distance)
        rows = []
        for k in (0, 1):
            axis, weight = bearings.axes[..., k + 1, :], weights[..., k, None]
            sine = np.vecdot(axis, along)[..., None]
            rows.append(_rows((axis - sine * along) * (weight / distance), self.lag[..., :n, :], -sine * weight))
        if ranges is not None:
            lag, distance = self.lag[..., n:, :], _length(offsets[..., n:, :])[..., None]
            along = offsets[..., n:, :] / distance
            weight = (ranges.variance + ranges.origin_variance)[..., None] ** -0.5
            rows.append(_rows(along * weight, lag, (ranges.range_m[..., None] - distance) * weight))
            weight = ranges.rate_variance[..., None] ** -0.5
            if weight.any():
                relative = state[..., None, 3:] - ranges.origin_velocity_mps
                rate = np.vecdot(along, relative)[..., None]
                residual = (ranges.rate_mps[..., None] - rate) * weight
                rows.append(_rows((relative - rate * along) * (weight / distance), lag, residual))
                rows[-1][..., 3:6] += along * weight
        return self._with_priors(rows, state)

    def start(self) -> Array:
        """A first state. The target lies in planes through each ray, which is linear in the state."""
        bearings, ranges, n = self.bearings, self.ranges, self.count
        origin, lag = bearings.origin_m, self.lag[..., :n, :]
        rays = bearings.axes[..., 0, :]
        rows = []
        if ranges is not None:
            points = self._ranged_points(ranges)
            along = (points - ranges.origin_m) / np.maximum(ranges.range_m, _LEAST_SIGMA)[..., None]
            weight = (ranges.variance + ranges.origin_variance)[..., None] ** -0.5
            rows.append(_plane_rows(along * weight, points, self.lag[..., n:, :]))
            distance, firmness = _length(points.mean(-2, keepdims=True) - origin)[..., None], np.array(10.0)
            rays = self._raised(rays, origin, distance[..., 0], bearings.pole)
        else:
            distance, firmness = 3 * self.baseline()[..., None, None] + 1.0, np.array(0.1)
            if self.height is not None:
                reach = (self.height[0] - origin[..., 2:]) / rays[..., 2:]
                meets = np.isfinite(reach) & (reach > 0) & ~bearings.pole.any(-1, keepdims=True)
                distance, firmness = np.where(meets, reach, distance), np.where(meets, 10.0, firmness)
        # Planes alone would draw the track towards the sensors, so a loose hold on a guessed point joins them.
        guess = origin + distance * rays
        weights = self._angle_weights(distance)
        rows.append(_plane_rows(rays * (firmness / distance), guess, lag))
        rows.append(_plane_rows(bearings.pole * (firmness / distance), guess, lag))
        rows += [
            _plane_rows(bearings.axes[..., k + 1, :] * weights[..., k, None] / distance, origin, lag) for k in (0, 1)
        ]
        return _least_squares(*self._with_priors(rows, np.zeros(6)))[1]

    def _ranged_points(self, ranges: Ranges) -> Array:
        """Where each range's sphere meets the ray of the bearing that is nearest to it in place and time."""
        bearings = self.bearings
        apart = _length(bearings.origin_m[..., None, :, :] - ranges.origin_m[..., None, :])
        # A second counts as 100 m, which is about as far as a target goes in it.
        apart = apart + 100 * np.abs(bearings.time_s[..., None, :] - ranges.time_s[..., None])
        nearest = (apart.argmin(-1)[..., None] == np.arange(self.count)).astype(float)
        origin = nearest @ bearings.origin_m
        rays = self._raised(nearest @ bearings.axes[..., 0, :], origin, ranges.range_m, nearest @ bearings.pole)
        to_centre = ranges.origin_m - origin
        middle = np.vecdot(to_centre, rays)
        half = np.sqrt(np.maximum(ranges.range_m**2 - np.vecdot(to_centre, to_centre) + middle**2, 0.0))
        points = origin + (middle + half)[..., None] * rays
        aimed = ranges.beam.any(-1, keepdims=True)
        return np.where(aimed, ranges.origin_m + ranges.range_m[..., None] * ranges.beam, points)

    def _raised(self, rays: Array, origin: Array, distance: Array, pole: Array) -> Array:
        """Rays with an elevation guessed where none was measured: that of the prior height, or a little above level."""
        if not pole.any():
            return rays
        climb = 0.1 * distance if self.height is None else self.height[0] - origin[..., 2]
        sine = np.clip(climb / np.maximum(distance, _LEAST_SIGMA), -0.99, 0.99)[..., None] * _length(pole)[..., None]
        return rays * np.sqrt(1 - sine**2) + pole * sine

    def _angle_weights(self, distance: Array) -> Array:
        return (self.bearings.variance + self.bearings.origin_variance[..., None] / distance**2) ** -0.5

    def _with_priors(self, rows: list[Array], state: Array) -> tuple[Array, Array]:
        residuals = self.prior_values - np.matvec(self.prior_slopes, state)
        priors = np.empty((*residuals.shape, 7))
        priors[..., :6], priors[..., 6] = self.prior_slopes, residuals
        joined = _join([*rows, priors])
        # One problem whose numbers have overflowed must not stop the others in its batch.
        joined[~np.isfinite(joined)] = 0.0
        return joined[..., :6], joined[..., 6]


def _rows(slope: Array, lag: Array, residual: Array) -> Array:
    """Rows of six derivatives and a residual, for measurements of the position `lag` seconds after the state."""
    rows = np.empty((*np.broadcast(slope, lag, residual).shape[:-1], 7))
    rows[..., :3], rows[..., 3:6], rows[..., 6:] = slope, slope * lag, residual
    return rows


def _plane_rows(normal: Array, point: Array, lag: Array) -> Array:
    return _rows(normal, lag, np.vecdot(normal, point)[..., None])


def _join(blocks: list[Array]) -> Array:
    """Stack blocks of rows, broadcasting their leading axes."""
    if any(block.ndim > 2 for block in blocks):
        batch = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
        blocks = [np.broadcast_to(block, batch + block.shape[-2:]) for block in blocks]
    return np.concatenate(blocks, axis=-2)


def _least_squares(slopes: Array, residuals: Array) -> tuple[Array, Array]:
    """The covariance and the solution."""
    information = slopes.mT @ slopes
    scale = (information.diagonal(axis1=-2, axis2=-1) + 1e-30) ** -0.5
    scales = scale[..., None] * scale[..., None, :]
    covariance = np.linalg.inv(information * scales + _RIDGE * _EYE) * scales
    covariance = (covariance + covariance.mT) / 2
    return covariance, np.matvec(covariance, np.matvec(slopes.mT, residuals))


def _singular(slopes: Array, covariance: Array) -> NDArray[np.bool_]:
    """Whether the ridge, more than the measurements, is what bounds the covariance."""
    inflation = covariance.diagonal(axis1=-2, axis2=-1) * np.square(slopes).sum(-2)
    return np.asarray(~((inflation > 0) & (inflation < 0.01 / _RIDGE)).all(-1))


def _length(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))
