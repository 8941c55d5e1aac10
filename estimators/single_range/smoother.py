"""Velocity from one site's bearings and one ranged position, by instrumental variables (Rea, 2000).

A target that is at p at time l, and moves at v, lies on the ray u of time t: u × (p − (l − t) v) = 0. That is linear
in v, but u is noisy, so least squares is biased. Multiplying by an instrument z, another estimate of the same ray,
removes the bias. With z = u the estimator is the pseudolinear one; with z from `Smoother.generate` it is the
generated-instrument one; with z from a second imager it is MIV.

Rays are unit vectors in two or three dimensions and positions are relative to the site. Leading axes count
independent problems.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.fix import MAX_SPREAD
from estimators.motion import Motion
from hil.frames import Array

# The range at either end of a track is known to about 2 / s of itself, if its bearing moves by s deviations.
_LEAST_SWEEP = 2 / MAX_SPREAD
_BINOMIALS = {1: (1, -1), 2: (1, -2, 1), 3: (1, -3, 3, -1), 4: (1, -4, 6, -4, 1)}


class Reference(NamedTuple):
    """A known position of the target, which gives the bearings their scale."""

    time_s: Array | float
    position_m: Array
    covariance: Array

    @classmethod
    def ranged(
        cls, time_s: float, ray: ArrayLike, range_m: ArrayLike, sigma_m: ArrayLike, sigma_pointing: ArrayLike
    ) -> "Reference":
        """The position that a laser gives, with the errors of its range and of its pointing."""
        ray, range_m = np.asarray(ray, dtype=float), np.asarray(range_m, dtype=float)
        along, across = np.square(sigma_m)[..., None, None], np.square(range_m * sigma_pointing)[..., None, None]
        covariance = across * np.eye(ray.shape[-1]) + (along - across) * _outer(ray, ray)
        return cls(time_s, range_m[..., None] * ray, covariance)


class Smoother:
    """Running sums from which the velocity follows for a reference at any time, in constant memory.

    Bearings may come in any order, and before or after the range.
    """

    def __init__(self) -> None:
        self._epoch = self._first = self._last = 0.0
        # Sums over the bearings, each weighted by the powers of time from the zeroth up.
        self._times = np.zeros(3)
        self._products = self._noise = self._rays = np.zeros(())
        self._variance = 0.0

    def add(self, time_s: ArrayLike, rays: ArrayLike, instruments: ArrayLike, sigma: float) -> None:
        """Take in one ray with its instrument or, if `time_s` is an array, many along the last axis but one."""
        time, u, z = (np.asarray(values, dtype=float) for values in (time_s, rays, instruments))
        if time.ndim == 0:
            time, u, z = time[None], u[..., None, :], z[..., None, :]
        if not len(time):
            return
        if not self._times[0]:
            self._epoch = self._first = self._last = float(time[0])
        self._first, self._last = min(self._first, time.min()), max(self._last, time.max())
        powers = (time - self._epoch) ** np.arange(5)[:, None]
        weighted = powers[:, None, :] * z.mT[..., None, :, :]
        self._times = self._times + powers[:3].sum(-1)
        self._products = self._products + _cross_product(weighted[..., :3, :, :] @ u[..., None, :, :])
        self._noise = self._noise + sigma**2 * _cross_product(weighted @ z[..., None, :, :])
        self._rays = self._rays + powers[:2] @ u
        self._variance += sigma**2 * len(time)

    def swept(self) -> NDArray[np.bool_]:
        """Whether the bearing has moved enough to show the speed along it. A radial target's never does."""
        count, total, squares = self._times
        if count < 3 or self._last == self._first:
            return np.zeros(self._rays.shape[:-2], dtype=bool)
        moment = self._rays[..., 1, :] - self._rays[..., 0, :] * (total / count)
        scatter = (squares - total**2 / count) * self._variance / count
        # The second term allows for rounding, when the rays are declared free of noise.
        return np.asarray(np.vecdot(moment, moment) > _LEAST_SWEEP**2 * scatter + 1e-20 * squares * count)

    def gain(self, reference_s: ArrayLike) -> Array:
        """The matrix that takes the position at `reference_s` to the velocity. It makes no test of observability."""
        return self._solve(reference_s)[1]

    def smooth(self, reference: Reference) -> Motion:
        """The motion at the time of `reference`. With the track's first position as the reference, it is the filter."""
        position, known = reference.position_m, reference.covariance
        size = position.shape[-1]
        if not self._times[0]:
            shape = (*position.shape[:-1], 2 * size)
            return Motion(np.full(shape, np.nan), np.full((*shape, 2 * size), np.nan))
        inverse, gain = self._solve(reference.time_s)
        velocity = np.matvec(gain, position)
        # A bearing's error counts in proportion to the distance, whose square is a quadratic in the lag.
        a, b, c = (
            np.vecdot(left, right)[..., None, None]
            for left, right in ((position, position), (position, velocity), (velocity, velocity))
        )
        second, third, fourth = (self._lagged(self._noise, reference.time_s, power) for power in (2, 3, 4))
        noise = inverse @ (a * second - 2 * b * third + c * fourth) @ inverse.mT
        mixed = gain @ known
        covariance = np.block([[np.broadcast_to(known, mixed.shape), mixed.mT], [mixed, mixed @ gain.mT + noise]])
        motion = Motion(np.concatenate(np.broadcast_arrays(position, velocity), axis=-1), covariance)
        sound = self.swept()
        for time in (self._first, self._last):
            end = motion.after(time - reference.time_s)
            deviation = np.sqrt(np.abs(np.linalg.trace(end.covariance[..., :size, :size])))
            ahead = np.vecdot(end.state[..., :size], self._fitted_ray(time)) > 0
            sound = sound & ahead & (deviation <= MAX_SPREAD * np.linalg.norm(end.state[..., :size], axis=-1))
        blank = np.where(sound, 0.0, np.nan)[..., None]
        return Motion(motion.state + blank, covariance + blank[..., None])

    def filter(self, reference: Reference) -> Array:
        """The state at the first bearing, by the filter: velocity is tied to that position and both to `reference`.

        It is NaN where the bearing has not moved enough.
        """
        if not self._times[0]:
            return self.smooth(reference).state
        gain = self.gain(self._first)
        elapsed = np.asarray(reference.time_s - self._first)[..., None, None]
        position = np.matvec(_inverse(np.eye(gain.shape[-1]) + elapsed * gain), reference.position_m)
        state = np.concatenate((position, np.matvec(gain, position)), axis=-1)
        return np.where(self.swept()[..., None], state, np.nan)

    def generate(self, time_s: float, ray: Array, first_position: Array) -> Array:
        """An instrument for `ray` from the earlier bearings alone: the ray that they predict.

        Only the direction of `first_position` matters. Until there is a prediction, `ray` is its own instrument.
        """
        if self._times[0] < 3:
            return ray
        predicted = first_position + (time_s - self._first) * np.matvec(self.gain(self._first), first_position)
        length = np.linalg.norm(predicted, axis=-1, keepdims=True)
        return np.where(length > 0, predicted / np.maximum(length, 1e-300), ray)

    def _solve(self, reference_s: ArrayLike) -> tuple[Array, Array]:
        inverse = _inverse(self._lagged(self._products, reference_s, 2))
        return inverse, inverse @ self._lagged(self._products, reference_s, 1)

    def _lagged(self, sums: Array, reference_s: ArrayLike, power: int) -> Array:
        """The sum that is weighted by (reference − time) to the `power`, from those weighted by powers of time."""
        reference = np.asarray(reference_s)[..., None] - self._epoch
        weights = _BINOMIALS[power] * reference ** np.arange(power, -1, -1)
        return (weights[..., None, None] * sums[..., : power + 1, :, :]).sum(-3)

    def _fitted_ray(self, time_s: float) -> Array:
        """Roughly the ray at `time_s`, from a straight line through all the rays."""
        count, total, squares = self._times
        mean = self._rays[..., 0, :] / count
        slope = (self._rays[..., 1, :] - total * mean) / max(squares - total**2 / count, 1e-300)
        return mean + slope * (time_s - self._epoch - total / count)


def batch_velocity(time_s: Array, rays: Array, instruments: Array, sigma: float, reference: Reference) -> Array:
    """The smoother's velocity from the stacked equations ZᵀG v = Zᵀy. It is NaN where the bearing hardly moves."""
    lag = (np.asarray(reference.time_s)[..., None] - time_s)[..., None, None]
    normals = _normals(rays)
    g, z = _stacked(lag * normals), _stacked(lag * _normals(instruments))
    y = _stacked(normals) @ reference.position_m[..., None]
    smoother = Smoother()
    smoother.add(time_s, rays, instruments, sigma)
    return np.where(smoother.swept()[..., None], (_inverse(z.mT @ g) @ z.mT @ y)[..., 0], np.nan)


def level_rays(azimuth: ArrayLike) -> Array:
    """Unit vectors east and north, along a new last axis."""
    return np.stack((np.sin(azimuth), np.cos(azimuth)), axis=-1)


def _normals(rays: Array) -> Array:
    """The rows that take the cross product with each ray: one in two dimensions, and three in three."""
    if rays.shape[-1] == 2:
        return (rays[..., ::-1] * (1, -1))[..., None, :]
    return np.cross(np.eye(3), rays[..., None, :])


def _stacked(blocks: Array) -> Array:
    return blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])


def _cross_product(outer: Array) -> Array:
    """From sums of z uᵀ, those of the matrix that takes x to (u × x) × z. In two dimensions it is f_z fᵀ."""
    return np.linalg.trace(outer)[..., None, None] * np.eye(outer.shape[-1]) - outer.mT


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def _inverse(matrices: Array) -> Array:
    """The inverse, with a ridge at the level of rounding so that one singular problem does not stop its batch."""
    ridge = 1e-15 * np.abs(matrices).max(axis=(-2, -1), keepdims=True) + 1e-100
    return np.linalg.inv(matrices + ridge * np.eye(matrices.shape[-1]))
