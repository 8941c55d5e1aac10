"""Fisher information, and the recursive posterior Cramér-Rao bound along a true path.

`measurement_information` says what each measurement tells of the target. `posterior_bound` and `position_bound`
carry that information through time. The derivatives are taken on the one true path, not averaged over paths.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hil.compiled import kernel
from hil.frames import Array

__all__ = ["bearing_information", "measurement_information", "position_bound", "posterior_bound"]

# Azimuth has no derivative straight overhead, so a line of sight is taken to be at least this far from the vertical.
_LEAST_COSINE = 1e-4
# Information this small beside the largest cannot be told from rounding. It is added to every axis before inverting,
# and a variance that owes more than the given share to it is unbounded.
_FLOOR = 1e-13
_FLOOR_SHARE = 0.05


def measurement_information(
    offsets: ArrayLike,
    relative_velocities: ArrayLike = 0.0,
    *,
    sigma_azimuth: ArrayLike = math.inf,
    sigma_across: ArrayLike = math.inf,
    sigma_elevation: ArrayLike = math.inf,
    sigma_range: ArrayLike = math.inf,
    sigma_range_rate: ArrayLike = math.inf,
    sigma_origin: ArrayLike = 0.0,
    dimensions: int = 3,
) -> Array:
    """The information of each measurement on position and then velocity: (n, 6, 6), or (n, 4, 4) in two dimensions.

    `offsets` (n, 3) run from the sensor to the true target, and `relative_velocities` are their rates. Each deviation
    is one number or one a measurement; infinity or NaN says that the quantity is not measured. Give `sigma_azimuth`
    for an error about the vertical, as a radar's, or `sigma_across` for one across the line of sight, as an imager's.
    `sigma_origin` is the error of the sensor's own position on each axis. Two dimensions take the height as known.
    """
    if dimensions not in (2, 3):
        raise ValueError(f"dimensions must be 2 or 3, not {dimensions}")
    offsets = np.asarray(offsets, dtype=float)
    if offsets.shape[-1:] != (3,):
        raise ValueError(f"offsets must have three columns, not the shape {offsets.shape}")
    distance, cosine, along, right, above = _sight_geometry(offsets)
    velocities = np.broadcast_to(np.asarray(relative_velocities, dtype=float), offsets.shape)
    origin_variance = np.asarray(sigma_origin, dtype=float) ** 2

    def weight(sigma: ArrayLike, metres_per_unit: Array | float, added: Array | float = origin_variance) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = 1 / ((np.asarray(sigma, dtype=float) * metres_per_unit) ** 2 + added)
        inverse = np.where(np.isnan(inverse) | (distance == 0), 0.0, inverse)
        if np.isinf(inverse).any():
            raise ValueError("a measurement without noise has no finite information")
        return inverse[..., None]

    d = dimensions
    sideways = weight(sigma_azimuth, distance * cosine) + weight(sigma_across, distance)
    rate_weight = np.sqrt(weight(sigma_range_rate, 1.0, 0.0))
    crossing = velocities - along * (along * velocities).sum(axis=-1, keepdims=True)
    rows = np.zeros((*distance.shape, 4, 2 * d))
    rows[..., 0, :d] = right[..., :d] * np.sqrt(sideways)
    rows[..., 1, :d] = above[..., :d] * np.sqrt(weight(sigma_elevation, distance))
    rows[..., 2, :d] = along[..., :d] * np.sqrt(weight(sigma_range, 1.0))
    rows[..., 3, :d] = crossing[..., :d] * rate_weight / np.where(distance, distance, 1.0)[..., None]
    rows[..., 3, d:] = along[..., :d] * rate_weight
    return np.ascontiguousarray(rows.swapaxes(-1, -2)) @ rows


def bearing_information(offsets: ArrayLike, sigma: float, *, isotropic: bool = False) -> Array:
    """The information on position of a bearing along each offset: (..., 3, 3), or (..., 2, 2) for two columns.

    `sigma` is the error of azimuth and of elevation or, if `isotropic`, the error all round the line of sight.
    """
    offsets = np.asarray(offsets, dtype=float)
    if offsets.shape[-1:] == (2,):
        level = np.concatenate([offsets, np.zeros_like(offsets[..., :1])], axis=-1)
        return measurement_information(level, sigma_azimuth=sigma)[..., :2, :2]
    azimuth, across = (math.inf, sigma) if isotropic else (sigma, math.inf)
    information = measurement_information(offsets, sigma_azimuth=azimuth, sigma_across=across, sigma_elevation=sigma)
    return information[..., :3, :3]


def posterior_bound(
    times: ArrayLike, information: ArrayLike, process_noise: ArrayLike = 0.0, prior: ArrayLike | None = None
) -> Array:
    """The least covariance of position and velocity after each measurement, in the shape of `information`.

    `times` are in seconds and in order; a row of zero information gives the bound on a prediction for its time.
    `process_noise` is the density of white acceleration in m²/s³, one number or one an axis. `prior` is a covariance
    at the first time. A state that the measurements leave undetermined has infinite variance and no covariances.
    """
    return _bound(times, information, process_noise, prior, with_velocity=True)


def position_bound(
    times: ArrayLike, information: ArrayLike, drift: ArrayLike = 0.0, prior: ArrayLike | None = None
) -> Array:
    """As `posterior_bound`, for a target without velocity, whose position walks at random by `drift` m²/s."""
    return _bound(times, information, drift, prior, with_velocity=False)


def _sight_geometry(offsets: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Distance, the cosine of elevation, and the axes of `hil.frames.sight_axes`, for many offsets at once."""
    east, north, up = np.moveaxis(offsets, -1, 0)
    level = np.sqrt(east * east + north * north)
    distance = np.sqrt(level * level + up * up)
    safe_level, safe_distance = np.where(level, level, 1.0), np.where(distance, distance, 1.0)
    sa, ca = east / safe_level, np.where(level, north / safe_level, 1.0)
    se, ce = up / safe_distance, level / safe_distance
    along = np.stack([ce * sa, ce * ca, se], axis=-1)
    right = np.stack([ca, -sa, np.zeros_like(sa)], axis=-1)
    above = np.stack([-se * sa, -se * ca, ce], axis=-1)
    return distance, np.maximum(ce, _LEAST_COSINE), along, right, above


def _bound(
    times: ArrayLike, information: ArrayLike, density: ArrayLike, prior: ArrayLike | None, with_velocity: bool
) -> Array:
    times = np.array(times, dtype=float)
    bound = np.array(information, dtype=float, order="C")
    sizes = (4, 6) if with_velocity else (2, 3)
    if times.ndim != 1 or bound.shape not in [(len(times), size, size) for size in sizes]:
        raise ValueError(f"information must hold a matrix of size {sizes[0]} or {sizes[1]} for each time")
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError("times must be finite and in order")
    size = bound.shape[1]
    densities = np.full(size // 2 if with_velocity else size, density, dtype=float)
    if not (densities >= 0).all():
        raise ValueError("process noise cannot be negative")
    start = np.zeros((size, size)) if prior is None else np.linalg.inv(np.asarray(prior, dtype=float))
    if start.shape != (size, size):
        raise ValueError(f"prior must be a covariance of size {size}")
    _accumulate(times, bound, densities, np.ascontiguousarray(start), np.empty(size))
    _invert(bound, len(densities), np.empty(size), np.zeros((size, size)))
    return bound


@kernel
def _accumulate(times: Array, information: Array, densities: Array, total: Array, gain: Array) -> None:
    """Replace each measurement's information with all that is known after it. `total` starts as the prior's."""
    size, axes = len(total), len(densities)
    for k in range(len(times)):
        dt = times[k] - times[k - 1] if k else 0.0
        if dt > 0:
            for axis in range(size - axes):
                for i in range(size):
                    total[i, axes + axis] -= dt * total[i, axis]
                for i in range(size):
                    total[axes + axis, i] -= dt * total[axis, i]
            # Process noise enters one column of its square root at a time, so `total` is never inverted.
            for column in range(size):
                axis = column % axes
                root = math.sqrt(densities[axis] * dt)
                if root == 0:
                    continue
                if size == axes:
                    on_position, on_column = 0.0, root
                elif column < axes:
                    on_position, on_column = 0.0, root * dt / math.sqrt(12.0)
                else:
                    on_position, on_column = root * dt / 2, root
                for i in range(size):
                    gain[i] = total[i, axis] * on_position + total[i, column] * on_column
                shrink = 1 / (1 + gain[axis] * on_position + gain[column] * on_column)
                for i in range(size):
                    for j in range(size):
                        total[i, j] -= gain[i] * gain[j] * shrink
        for i in range(size):
            for j in range(i + 1):
                total[i, j] = total[j, i] = (total[i, j] + total[j, i]) / 2 + information[k, i, j]
                information[k, i, j] = information[k, j, i] = total[i, j]


@kernel
def _invert(matrices: Array, axes: int, scale: Array, root: Array) -> None:
    """Turn each information matrix into a covariance, in which undetermined states have infinite variance."""
    size = len(scale)
    for k in range(len(matrices)):
        matrix = matrices[k]
        # One scale for position and one for velocity, so that the verdict depends on neither units nor heading.
        for first in range(0, size, axes):
            trace = 0.0
            for i in range(first, first + axes):
                trace += matrix[i, i]
            for i in range(first, first + axes):
                scale[i] = 1 / math.sqrt(trace) if trace > 0 else 1.0
        # Row by row, the Cholesky factor goes in the lower triangle of `matrix` and its inverse in `root`.
        for i in range(size):
            for j in range(i + 1):
                rest = matrix[i, j] * scale[i] * scale[j]
                for m in range(j):
                    rest -= matrix[i, m] * matrix[j, m]
                if j < i:
                    matrix[i, j] = rest * root[j, j]
                else:
                    root[i, i] = 1 / math.sqrt(rest + _FLOOR if rest > 0 else _FLOOR)
            for j in range(i):
                rest = 0.0
                for m in range(j, i):
                    rest -= matrix[i, m] * root[m, j]
                root[i, j] = rest * root[i, i]
        for i in range(size):
            for j in range(i + 1):
                rest = 0.0
                for m in range(i, size):
                    rest += root[m, i] * root[m, j]
                matrix[i, j] = matrix[j, i] = rest
        for i in range(size):
            owed = 0.0
            for j in range(size):
                owed += _FLOOR * matrix[i, j] * matrix[i, j]
            if owed > _FLOOR_SHARE * matrix[i, i]:
                scale[i] = 0.0
        for i in range(size):
            for j in range(size):
                matrix[i, j] *= scale[i] * scale[j]
            if scale[i] == 0:
                matrix[i, i] = math.inf
