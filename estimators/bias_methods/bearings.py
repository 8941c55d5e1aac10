"""Bearing-only sensors' offsets, by maximum likelihood on the differences between pairs' triangulations.

Two pairs of sensors that see one target would, but for bias and noise, triangulate the same point. No motion model is
needed, but the bearings must be simultaneous.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.bias_methods.shared import genuine, observed, trust
from estimators.fix import Unobservable
from estimators.registration.parameters import PARAMETERS, Evidence, Solution, prior_sigmas
from hil.frames import Array

_MAX_ITERATIONS = 20
_SETTLED = 0.003  # the chi-square of a step
# A pair whose rays are within this many deviations of parallel has no usable crossing.
_LEAST_CROSSING = 3.0
# Noise in the fitted bearings alone supplies up to this much information, in rad⁻² for each difference.
_SPURIOUS = 5.0


def triangulate(sites_m: Array, azimuths: Array) -> tuple[Array, Array]:
    """Where the lines from two sites (..., 2, 2) along two azimuths (..., 2) cross, and the slopes by each azimuth."""
    rays = np.stack((np.sin(azimuths), np.cos(azimuths)), axis=-1)
    baseline = sites_m[..., 1:, :] - sites_m[..., :1, :]
    others = rays[..., ::-1, :]
    sine = np.sin(azimuths[..., :1] - azimuths[..., 1:])
    reach = (baseline[..., 0] * others[..., 1] - baseline[..., 1] * others[..., 0]) / sine
    # Turning one line slides the crossing along the other.
    slopes = others * (reach * (-1.0, 1.0) / sine)[..., None]
    return sites_m[..., 0, :] + reach[..., :1] * rays[..., 0, :], slopes.mT


def _pairs(count: int) -> NDArray[np.int64]:
    """Pairs of places in a list sorted by direction, half the list apart. Of an odd number, the first serves twice."""
    half, odd = divmod(count, 2)
    return np.array([(0, half), *((k, k + half + odd) for k in range(1 - odd, half))])


def differences(sites_m: Array, azimuths: Array) -> tuple[Array, Array]:
    """The pseudo-measurements of rows of bearings (n, sensors), two fewer than the sensors, and their slopes.

    Each is the first pair's crossing less another's. Two crossings on one ray differ only along it.
    """
    rows, count = azimuths.shape
    pairs = _pairs(count)
    points, by_pair = triangulate(sites_m[:, pairs], azimuths[:, pairs])
    slopes = np.einsum("npak,pks->npas", by_pair, np.eye(count)[pairs])
    gaps = np.concatenate((points[..., None], slopes), axis=-1)
    gaps = (gaps[:, :1] - gaps[:, 1:]).reshape(rows, -1, 1 + count)
    if count % 2:
        gaps[:, 1] = np.sin(azimuths[:, :1]) * gaps[:, 0] + np.cos(azimuths[:, :1]) * gaps[:, 1]
        gaps = gaps[:, 1:]
    return gaps[..., 0], gaps[..., 1:]


class _Group(NamedTuple):
    """The rows that have one number of bearings, each in the order that `_pairs` wants. `errors` is fitted noise."""

    sensors: NDArray[np.int64]
    azimuths: Array
    errors: Array


def _groups(azimuths: Array, offsets: Array, sigma: Array) -> list[_Group]:
    groups, counts = [], np.isfinite(azimuths).sum(axis=1)
    for count in np.unique(counts[counts >= 3]).tolist():
        rows = azimuths[counts == count]
        lines = (rows - offsets) % np.pi
        sensors = np.argsort(lines, axis=1)[:, :count]
        if count % 2:
            # The sensor that serves twice is the one least parallel to any other.
            gaps = np.take_along_axis(lines, sensors, axis=1)
            gaps = (gaps - np.roll(gaps, 1, axis=1)) % np.pi
            first = np.minimum(gaps, np.roll(gaps, -1, axis=1)).argmax(axis=1)
            sensors = np.take_along_axis(sensors, (first[:, None] + np.arange(count)) % count, axis=1)
        one, other = np.moveaxis(sensors[:, _pairs(count)], -1, 0)
        sines = np.sin(np.take_along_axis(lines, one, axis=1) - np.take_along_axis(lines, other, axis=1))
        usable = (np.abs(sines) > _LEAST_CROSSING * np.hypot(sigma[one], sigma[other])).all(axis=1)
        if usable.any():
            ordered = np.take_along_axis(rows, sensors, axis=1)[usable]
            groups.append(_Group(sensors[usable], ordered, np.zeros_like(ordered)))
    return groups


def weigh_bearings(
    sites_m: Array, azimuths: Array, sigma: Array, prior_sigma: float, earlier: Evidence
) -> tuple[Evidence, int]:
    """The evidence of rows of bearings, at the best fit to them and to the `earlier` evidence, and the rows used.

    The differences' slopes are taken at the fitted bearings. At the measured ones, noise would pass for bias.
    """
    size = len(sites_m)
    unknowns = earlier.posterior()[0]
    groups: list[_Group] = []
    for iteration in range(_MAX_ITERATIONS):
        offsets = prior_sigma * unknowns
        # The pairs are chosen again once the biases are roughly known.
        if iteration in (0, 2):
            groups = _groups(azimuths, offsets, sigma)
        evidence, whitened = Evidence.none(size), []
        for sensors, measured, errors in groups:
            gaps, slopes = differences(sites_m[sensors], measured - offsets[sensors] - errors)
            roots = slopes * sigma[sensors][:, None]
            # The floor keeps the factorisation going where sites coincide, so that a crossing cannot move.
            floor = 1e-12 * (1 + np.square(roots).sum(axis=(1, 2), keepdims=True)) * np.eye(gaps.shape[1])
            factor = np.linalg.cholesky(roots @ roots.mT + floor)
            both = np.linalg.solve(factor, np.concatenate(((gaps + np.matvec(slopes, errors))[..., None], slopes), -1))
            residuals, slopes = both[..., 0], both[..., 1:]
            whitened.append((residuals, slopes))
            weights = np.sqrt(trust(np.square(residuals).mean(axis=1)))[:, None]
            design = (prior_sigma * weights[..., None] * slopes @ np.eye(size)[sensors]).reshape(-1, size)
            information = design.T @ design
            pull = design.T @ (weights * residuals).ravel() + information @ unknowns
            evidence = evidence.joined(Evidence(information, pull))
        total = evidence.joined(earlier)
        step = total.posterior()[0] - unknowns
        unknowns = unknowns + step
        for (sensors, _, errors), (residuals, slopes) in zip(groups, whitened, strict=True):
            left = residuals - np.matvec(slopes, prior_sigma * step[sensors])
            limit = _LEAST_CROSSING * sigma[sensors]
            errors[:] = np.clip(sigma[sensors] ** 2 * np.matvec(slopes.mT, left), -limit, limit)
        if iteration > 2 and step @ total.information @ step < _SETTLED:
            break
    used = sum(len(group.sensors) for group in groups)
    freedom = sum(group.sensors.size for group in groups) - 2 * used
    return genuine(evidence, _SPURIOUS * freedom * prior_sigma**2), used


def pairwise_offsets(
    sites_m: ArrayLike, azimuths: ArrayLike, sigma: ArrayLike, prior_sigma: float = PARAMETERS["azimuth"]
) -> Solution:
    """Each sensor's azimuth offset: read it with `.estimate("azimuth")` and `.deviation("azimuth")`.

    `sites_m` is (sensors, 2). `azimuths` is (..., sensors): each row is one target at one time, with NaN where a sensor
    missed it. `sigma` is one deviation or one a sensor. Raises `Unobservable` if the geometry hides an offset.
    """
    sites, rows = np.asarray(sites_m, dtype=float), np.asarray(azimuths, dtype=float)
    if sites.ndim != 2 or sites.shape[1] != 2 or rows.shape[-1:] != sites.shape[:1]:
        raise ValueError(
            f"sites_m must be (sensors, 2) and azimuths (..., sensors), not {sites.shape} and {rows.shape}"
        )
    noise = np.broadcast_to(np.asarray(sigma, dtype=float), len(sites))
    if not (np.isfinite(sites).all() and (noise > 0).all() and prior_sigma > 0):
        raise ValueError("the sites must be finite, and the deviations positive")
    evidence, used = weigh_bearings(sites, rows.reshape(-1, len(sites)), noise, prior_sigma, Evidence.none(len(sites)))
    if not used:
        raise Unobservable("no target was seen by three sensors at once, along rays that cross clearly")
    return observed(Solution.of(evidence, prior_sigmas(len(sites), {"azimuth": prior_sigma})))
