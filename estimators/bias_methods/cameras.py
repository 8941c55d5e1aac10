"""Geolocation from gimballed cameras, and two such cameras' encoder biases from the targets that both see."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from estimators.bias_methods.shared import genuine, trust
from estimators.fix import Unobservable
from estimators.motion import Motion
from estimators.registration.parameters import Evidence
from hil.frames import Array, attitude

# A camera's errors, each reported less true: pan, tilt, a turn about each of its base's axes, and its position.
_ANGLES, _ERRORS = 5, 8
_MAX_ITERATIONS = 15
_SETTLED = 0.01  # the chi-square of a step
# A ray must fall at least this steeply, as a sine, to give a place on the ground.
_LEAST_DESCENT = 0.05
# Noise in the reported poses alone supplies up to this much information, in rad⁻² for each frame.
_SPURIOUS = 3.0


class Frames(NamedTuple):
    """What cameras report. Leading axes, which broadcast, count frames and cameras.

    `position_m` (..., 3) is the gimbal's centre, and `base` (..., 3, 3) turns its base's forward-right-down axes into
    the world's. `rays` (..., targets, 3) point at each target in the axes of the gimbal's head, and are NaN for one
    not seen. `lens_m` is the lens's place in those axes.
    """

    position_m: Array
    base: Array
    pan: Array
    tilt: Array
    rays: Array
    lens_m: Array

    @classmethod
    def of(
        cls,
        position_m: ArrayLike,
        attitudes: ArrayLike,
        pan: ArrayLike,
        tilt: ArrayLike,
        pixels: ArrayLike,
        focal_px: ArrayLike,
        centre_px: ArrayLike,
        lens_m: ArrayLike = (0.0, 0.0, 0.0),
    ) -> "Frames":
        """From yaw, pitch and roll (..., 3) and undistorted `pixels` (..., targets, 2), with u and v's lens figures."""
        position, angles, pans, tilts, seen, focal, centre, lens = (
            np.asarray(values, dtype=float)
            for values in (position_m, attitudes, pan, tilt, pixels, focal_px, centre_px, lens_m)
        )
        plane = (seen - centre[..., None, :]) / focal[..., None, :]
        turns = Rotation.from_euler("ZYX", angles.reshape(-1, 3)).as_matrix().reshape(*angles.shape, 3)
        rays = np.concatenate((1 + 0 * plane[..., :1], plane), axis=-1)
        return cls(position, attitude(0.0, 0.0) @ turns, pans, tilts, rays, lens)


@dataclass(frozen=True)
class CameraNoise:
    """Deviations, each one number or one a camera. The first three are errors of a whole frame.

    `ray` is the error of one centroid as an angle, and `ground_m` that of one place: relief, a target's size, or its
    travel between the two cameras' frames. `attitude_bias` allows for a constant error of each platform's attitude.
    """

    position_m: ArrayLike = 0.0
    attitude: ArrayLike = 0.0
    encoder: ArrayLike = 0.0
    ray: ArrayLike = 0.0
    ground_m: float = 0.5
    attitude_bias: float = 0.0

    def of_frames(self) -> Array:
        """The deviations of each camera's errors, (2, 8)."""
        columns = (self.encoder,) * 2 + (self.attitude,) * 3 + (self.position_m,) * 3
        return np.stack([np.broadcast_to(np.asarray(sigma, dtype=float), 2) for sigma in columns], axis=-1)

    def of_biases(self, prior_sigma: float) -> Array:
        """The prior deviations of each camera's constant errors, (2, 5)."""
        return np.tile([prior_sigma] * 2 + [self.attitude_bias] * 3, (2, 1))


class GimbalBiases(NamedTuple):
    """Pan and tilt, reported less true, for each of two cameras, (2, 2), with their deviations."""

    biases: Array
    deviations: Array
    unobservable: NDArray[np.bool_]

    @classmethod
    def of(cls, evidence: Evidence, sigmas: Array) -> "GimbalBiases":
        mean, covariance = evidence.posterior()
        gimbals = _of_gimbals(sigmas)
        covariance = covariance[np.ix_(gimbals, gimbals)]
        # A bias is unobservable if most of its variance comes from the prior on the gimbals.
        hidden = np.square(covariance).sum(axis=1) > covariance.diagonal() / 2
        biases, deviations = sigmas[:, :2] * np.reshape((mean[gimbals], np.sqrt(covariance.diagonal())), (2, 2, 2))
        return cls(biases, deviations, hidden.reshape(2, 2))


def _of_gimbals(sigmas: Array) -> NDArray[np.bool_]:
    """Which of the unknowns are a pan or a tilt."""
    return np.nonzero(sigmas)[1] < 2


class Footprints(NamedTuple):
    """East and north of each ray on the ground, their slopes by its camera's errors, and by a turn of the ray."""

    points: Array
    slopes: Array
    by_ray: Array

    @classmethod
    def of(cls, frames: Frames, errors: Array, height_m: float) -> "Footprints":
        """The rotations are composed exactly, so `errors` (..., 8) need not be small."""
        pan, tilt = frames.pan - errors[..., 0], frames.tilt - errors[..., 1]
        turn = Rotation.from_rotvec(-errors[..., 2:_ANGLES].reshape(-1, 3)).as_matrix()
        base = frames.base @ turn.reshape(*errors.shape[:-1], 3, 3)
        angles = np.stack(np.broadcast_arrays(pan, tilt), axis=-1)
        head = base @ Rotation.from_euler("ZY", angles.reshape(-1, 2)).as_matrix().reshape(*angles.shape[:-1], 3, 3)
        base = np.broadcast_to(base, head.shape)
        rays = frames.rays @ head.mT
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        rays[~(rays[..., 2] < -_LEAST_DESCENT)] = np.nan
        lens = np.matvec(head, frames.lens_m)[..., None, :]
        centre = (frames.position_m - errors[..., _ANGLES:])[..., None, :]
        reach = (height_m - (centre + lens)[..., 2:]) / rays[..., 2:]
        arms = lens + np.where(reach > 0, reach, np.nan) * rays
        # Whatever moves the far end of a ray, the footprint slides along the ray back to the ground.
        slide = np.eye(2, 3) - rays[..., :2, None] / rays[..., 2:, None] * (0.0, 0.0, 1.0)
        by_ray = np.cross(slide, arms[..., None, :])
        axes = np.concatenate((base[..., 2:], head[..., 1:2], base), axis=-1)[..., None, :, :]
        return cls((centre + arms)[..., :2], np.concatenate((by_ray @ axes, -slide), axis=-1), by_ray)

    def scatter(self, noise: CameraNoise) -> Array:
        """The covariance of each footprint's own error, for frames of two cameras."""
        rays = np.broadcast_to(np.square(noise.ray), 2)[:, None, None, None]
        return rays * self.by_ray @ self.by_ray.mT + noise.ground_m**2 * np.eye(2)


def geolocate(frames: Frames, biases: ArrayLike = (0.0, 0.0), height_m: float = 0.0) -> Array:
    """East and north of each target on level ground, with pan and tilt `biases` (..., 2) taken out.

    It is NaN for a target that was not seen, and for a ray that falls by less than 3°.
    """
    return Footprints.of(frames, _as_errors(biases), height_m).points


def fused_places(frames: Frames, found: GimbalBiases, noise: CameraNoise, height_m: float) -> Motion:
    """The weighted mean of two cameras' debiased geolocations in frames (n, 2), with its covariance. NaN if unseen."""
    feet = Footprints.of(frames, _as_errors(found.biases), height_m)
    variances = noise.of_frames() ** 2 + _as_errors(found.deviations) ** 2
    seen = np.isfinite(feet.points[..., 0])[..., None, None]
    covariance = feet.scatter(noise) + (feet.slopes * variances[:, None, None]) @ feet.slopes.mT
    weights = seen * np.linalg.inv(np.where(seen, covariance, np.eye(2)))
    spread = np.linalg.inv(np.where(seen.any(axis=1), weights.sum(axis=1), np.eye(2)))
    spread = np.where(seen.any(axis=1), spread, np.nan)
    return Motion(np.matvec(spread, np.matvec(weights, np.nan_to_num(feet.points)).sum(axis=1)), spread)


def _as_errors(biases: ArrayLike) -> Array:
    """A camera's first few errors, with zeros for the rest."""
    given = np.asarray(biases, dtype=float)
    return np.concatenate((given, np.zeros((*given.shape[:-1], _ERRORS - given.shape[-1]))), axis=-1)


def weigh_frames(
    frames: Frames, noise: CameraNoise, sigmas: Array, height_m: float, earlier: Evidence
) -> tuple[Evidence, int]:
    """The evidence of frames (n, 2) at the best fit to them and to the `earlier` evidence, and the targets compared.

    An encoder's noise moves every target in its frame alike, so each frame's errors are fitted too and eliminated.
    """
    solved, count = sigmas > 0, len(frames.rays)
    to_errors = np.eye(2 * _ERRORS)[:, _as_errors(solved).ravel() > 0] * sigmas[solved]
    to_shakes = np.diag(noise.of_frames().ravel())
    unknowns, shakes = earlier.posterior()[0], np.zeros((count, 2 * _ERRORS))
    for _ in range(_MAX_ITERATIONS):
        feet = Footprints.of(frames, (to_errors @ unknowns + shakes @ to_shakes).reshape(count, 2, -1), height_m)
        gaps = feet.points[:, 0] - feet.points[:, 1]
        shared = np.isfinite(gaps[..., 0])
        if not (used := int(shared.sum())):
            return Evidence.none(len(unknowns)), 0
        scatter = np.where(shared[..., None, None], feet.scatter(noise).sum(axis=1), np.eye(2))
        lines = np.concatenate((gaps[..., None], -feet.slopes[:, 0], feet.slopes[:, 1]), axis=-1)
        lines = _whitener(scatter) @ np.where(shared[..., None, None], lines, 0.0)
        lines[shared] *= np.sqrt(trust(np.square(lines[shared][..., 0]).mean(axis=-1)))[:, None, None]
        lines = lines.reshape(count, -1, 1 + 2 * _ERRORS)
        residuals, by_bias, by_shake = lines[..., 0], lines[..., 1:] @ to_errors, lines[..., 1:] @ to_shakes
        coupling, own = by_shake.mT @ by_bias, np.matvec(by_shake.mT, residuals) - shakes
        follow = np.linalg.solve(by_shake.mT @ by_shake + np.eye(2 * _ERRORS), np.dstack((own, coupling)))
        information = (by_bias.mT @ by_bias - coupling.mT @ follow[..., 1:]).sum(axis=0)
        pull = (np.matvec(by_bias.mT, residuals) - np.matvec(coupling.mT, follow[..., 0])).sum(axis=0)
        evidence = Evidence(information, pull + information @ unknowns)
        total = evidence.joined(earlier)
        step = total.posterior()[0] - unknowns
        unknowns, shakes = unknowns + step, shakes + follow[..., 0] - follow[..., 1:] @ step
        if step @ total.information @ step < _SETTLED:
            break
    floor = _SPURIOUS * np.count_nonzero(shared.any(axis=1)) * sigmas[0, 0] ** 2
    return genuine(evidence, floor, _of_gimbals(sigmas)), used


def _whitener(covariance: Array) -> Array:
    """The inverse Cholesky factor of 2×2 matrices, in closed form for speed."""
    first, slope = covariance[..., 0, 0], covariance[..., 0, 1] / covariance[..., 0, 0]
    rest = np.sqrt(covariance[..., 1, 1] - slope**2 * first)
    return np.stack((first**-0.5, 0 * first, -slope / rest, 1 / rest), axis=-1).reshape(covariance.shape)


def gimbal_biases(
    frames: Frames, noise: CameraNoise, *, height_m: float = 0.0, prior_sigma: float = math.radians(5)
) -> GimbalBiases:
    """Two cameras' pan and tilt biases, from `frames` (n, 2) that show the same targets in the same order.

    Raises `Unobservable` if the targets are too few or too close together to reveal all four.
    """
    if frames.rays.ndim != 4 or frames.rays.shape[1] != 2:
        raise ValueError(f"the rays must be (frames, 2 cameras, targets, 3), not {frames.rays.shape}")
    if not (noise.ground_m > 0 and prior_sigma > 0):
        raise ValueError("ground_m and prior_sigma must be positive")
    sigmas = noise.of_biases(prior_sigma)
    evidence, used = weigh_frames(frames, noise, sigmas, height_m, Evidence.none(int(np.count_nonzero(sigmas))))
    if not used:
        raise Unobservable("no target on the ground was seen by both cameras at once")
    found = GimbalBiases.of(evidence, sigmas)
    if found.unobservable.any():
        raise Unobservable("the common targets are too few or too close together to tell the four biases apart")
    return found
