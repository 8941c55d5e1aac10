"""Bearings and ranges of one target as arrays, which is how the batch methods take them.

The last axis of `time_s` counts measurements. Any axes before it count independent problems, and broadcast.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil.clock import seconds
from hil.frames import UP, ZERO, Array, direction
from hil.messages import Sighting, Sightings

__all__ = ["Bearings", "Ranges"]

# A sensor that is declared free of noise still needs a finite weight.
_LEAST_ANGLE_VARIANCE = 1e-12
_LEAST_RANGE_VARIANCE = 1e-6


class Bearings(NamedTuple):
    """Lines of sight. Build them with `Bearings.of` or `Bearings.along`.

    `axes` has three rows for each: along the ray, and the two directions across it in which the errors are
    independent, with `variance` for each of those. An azimuth alone has an infinite second variance, and the
    sensor's vertical as its `pole`; otherwise the pole is zero.
    """

    time_s: Array
    origin_m: Array
    axes: Array
    variance: Array
    pole: Array
    origin_variance: Array

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        origin_m: ArrayLike,
        azimuth: ArrayLike,
        elevation: ArrayLike | None,
        sigma: ArrayLike,
        *,
        origin_variance: ArrayLike = 0.0,
    ) -> "Bearings":
        """Measured angles, with the deviation `sigma` on each. `elevation` is None or NaN where it was not measured."""
        elevation = np.asarray(math.nan if elevation is None else elevation, dtype=float)
        variance = np.square(sigma)
        across = variance * np.cos(np.nan_to_num(elevation)) ** 2
        covariance = np.stack(np.broadcast_arrays(across, 0.0, variance), axis=-1)
        return _bearings(time_s, origin_m, azimuth, elevation, covariance, UP, origin_variance)

    @classmethod
    def along(
        cls, time_s: ArrayLike, origin_m: ArrayLike, rays: Array, sigma: ArrayLike, *, origin_variance: ArrayLike = 0.0
    ) -> "Bearings":
        """Unit vectors with the deviation `sigma` all round, as an imager has. Rays of two components are level."""
        east, north = rays[..., 0], rays[..., 1]
        elevation = np.arctan2(rays[..., 2:].sum(-1), np.hypot(east, north))
        covariance = np.square(sigma)[..., None] * (1.0, 0.0, 1.0)
        return _bearings(time_s, origin_m, np.arctan2(east, north), elevation, covariance, UP, origin_variance)


class Ranges(NamedTuple):
    """Ranges, with their rates where `rate_variance` is finite. Build them with `Ranges.of`.

    `beam` is the unit vector of a laser's beam, or zero. It only helps to start a search.
    """

    time_s: Array
    origin_m: Array
    range_m: Array
    variance: Array
    origin_variance: Array
    rate_mps: Array
    rate_variance: Array
    origin_velocity_mps: Array
    beam: Array

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        origin_m: ArrayLike,
        range_m: ArrayLike,
        sigma_m: ArrayLike,
        *,
        origin_variance: ArrayLike = 0.0,
        rate_mps: ArrayLike = 0.0,
        rate_sigma_mps: ArrayLike = math.inf,
        origin_velocity_mps: ArrayLike = ZERO,
        beam: ArrayLike = ZERO,
    ) -> "Ranges":
        """Measured ranges. An argument that is the same for all of them may be given once."""
        time = np.atleast_1d(np.asarray(time_s, dtype=float))
        each = np.zeros(time.shape[-1])
        return cls(
            time,
            _each(origin_m, each[:, None]),
            _each(range_m, each),
            np.maximum(np.square(sigma_m), _LEAST_RANGE_VARIANCE) + each,
            _each(origin_variance, each),
            _each(rate_mps, each),
            np.maximum(np.square(rate_sigma_mps), _LEAST_RANGE_VARIANCE) + each,
            _each(origin_velocity_mps, each[:, None]),
            _each(beam, each[:, None]),
        )


def gather(seen: Sequence[tuple[Sightings, Sighting]], stamp: int) -> tuple[Bearings | None, Ranges | None]:
    """The bearings and the ranges among sightings, timed from `stamp`. Either is None if there are none."""
    angles = [
        (
            seconds(frame.stamp - stamp),
            *frame.origin_m,
            sighting.azimuth,
            math.nan if sighting.elevation is None else sighting.elevation,
            *sighting.angle_covariance,
            *frame.up,
            frame.origin_variance,
        )
        for frame, sighting in seen
        if sighting.azimuth is not None
    ]
    distances = [
        (
            seconds(frame.stamp - stamp),
            *frame.origin_m,
            sighting.range_m,
            math.sqrt(sighting.range_variance),
            frame.origin_variance,
            sighting.range_rate_mps or 0.0,
            math.inf if sighting.range_rate_mps is None else math.sqrt(sighting.range_rate_variance),
            *frame.origin_velocity_mps,
            *(ZERO if frame.boresight is None else direction(*frame.boresight)),
        )
        for frame, sighting in seen
        if sighting.range_m is not None
    ]
    bearings = ranges = None
    if angles:
        a = np.array(angles, dtype=float)
        bearings = _bearings(a[:, 0], a[:, 1:4], a[:, 4], a[:, 5], a[:, 6:9], a[:, 9:12], a[:, 12])
    if distances:
        d = np.array(distances, dtype=float)
        ranges = Ranges.of(
            d[:, 0],
            d[:, 1:4],
            d[:, 4],
            d[:, 5],
            origin_variance=d[:, 6],
            rate_mps=d[:, 7],
            rate_sigma_mps=d[:, 8],
            origin_velocity_mps=d[:, 9:12],
            beam=d[:, 12:15],
        )
    return bearings, ranges


def _bearings(
    time_s: ArrayLike,
    origin_m: ArrayLike,
    azimuth: ArrayLike,
    elevation: Array,
    covariance: Array,
    up: ArrayLike,
    origin_variance: ArrayLike,
) -> Bearings:
    """`covariance` is laid out as `Sighting.angle_covariance`."""
    time = np.atleast_1d(np.asarray(time_s, dtype=float))
    each = np.zeros(time.shape[-1])
    azimuth, elevation = np.broadcast_arrays(_each(azimuth, each), elevation)
    alone = np.isnan(elevation)
    elevation = np.where(alone, 0.0, elevation)
    sa, ca, se, ce = np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)
    along = np.stack((ce * sa, ce * ca, se), axis=-1)
    right = np.stack((ca, -sa, np.zeros_like(sa)), axis=-1)
    above = np.stack((-se * sa, -se * ca, ce), axis=-1)
    pole = alone[..., None] * np.asarray(up)
    if alone.any():
        along = along - pole * np.vecdot(along, pole)[..., None]
        along /= np.linalg.norm(along, axis=-1, keepdims=True)
        right = np.where(alone[..., None], np.cross(along, pole), right)
    across, mixed, upward = covariance[..., 0], np.where(alone, 0.0, covariance[..., 1]), covariance[..., 2]
    turn = np.where(mixed == 0, 0.0, np.arctan2(2 * mixed, across - upward) / 2)
    c, s = np.cos(turn), np.sin(turn)
    first = c * c * across + 2 * c * s * mixed + s * s * upward
    variance = np.stack((first, np.where(alone, math.inf, across + upward - first)), axis=-1)
    c, s = c[..., None], s[..., None]
    axes = np.stack(np.broadcast_arrays(along, c * right + s * above, c * above - s * right), axis=-2)
    return Bearings(
        time,
        _each(origin_m, each[:, None]),
        axes,
        np.maximum(variance, _LEAST_ANGLE_VARIANCE),
        pole,
        _each(origin_variance, each),
    )


def _each(values: ArrayLike, zeros: Array) -> Array:
    """`values` repeated for each measurement, if given once."""
    return np.asarray(values, dtype=float) + zeros
