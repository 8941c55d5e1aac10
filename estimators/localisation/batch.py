"""Batch least squares on bearings, for a target that stands still or keeps its velocity."""

import math

import numpy as np

from estimators.fix import Fit, fit_motion
from estimators.observations import Bearings
from hil.frames import UP

# An azimuth is fitted as such if the cosine of its elevation is at least this, and this many deviations.
_LEAST_COSINE = 0.4
_LEAST_SIGMAS = 5.0


def least_squares(
    bearings: Bearings,
    *,
    ground: tuple[float, float] | None = None,
    speed_sigma_mps: float = 0.0,
    isotropic: bool = False,
) -> Fit:
    """The most likely state at the latest bearing. `Fit.fix` raises `Unobservable` if there is none.

    The arguments are those of `Locator` and `GroundMotion`. Leading axes of `bearings` are independent problems.
    """
    at_s = float(bearings.time_s.max())
    return fit_motion(
        bearings if isotropic else _split(bearings), at_s=at_s, speed_sigma_mps=speed_sigma_mps, height=ground
    )


def _split(bearings: Bearings) -> Bearings:
    """Each bearing as an elevation alone and an azimuth alone.

    Measured across the ray, an error of azimuth shrinks as the fit steepens, which at 5° of noise draws a target seen
    from above 1.5% of the height into the ground. Steep bearings stay whole, as they may have passed the vertical.
    """
    axes, pole = bearings.axes, bearings.pole
    across, upward = np.moveaxis(bearings.variance, -1, 0)
    cosine_squared = np.maximum(axes[..., 2, 2] ** 2, 1e-12)
    is_polar = (np.abs(axes[..., 1, 2]) < 1e-12) & np.isfinite(upward)
    split = is_polar & (cosine_squared > np.maximum(_LEAST_COSINE**2, _LEAST_SIGMAS**2 * upward))
    azimuth_variance = across / cosine_squared
    # The true cosine may well be larger than a small measured one.
    across = across + np.where(is_polar, upward, 0.0) * np.where(cosine_squared > 1e-12, azimuth_variance, 0.0)
    right = axes[..., 1, :]
    level = np.cross(UP, right) * np.sign(axes[..., 2, 2:])
    level_axes = np.stack([level, right, np.broadcast_to(UP, right.shape)], axis=-2)
    elevations = np.stack([np.where(split, math.inf, across), upward], axis=-1)
    azimuths = np.stack([np.where(split, azimuth_variance, math.inf), np.full(split.shape, math.inf)], axis=-1)
    return Bearings(
        np.concatenate([bearings.time_s] * 2, axis=-1),
        np.concatenate([bearings.origin_m] * 2, axis=-2),
        np.concatenate([axes, np.where(split[..., None, None], level_axes, axes)], axis=-3),
        np.concatenate([elevations, azimuths], axis=-2),
        np.concatenate([pole, np.where(split[..., None], UP, pole)], axis=-2),
        np.concatenate([bearings.origin_variance] * 2, axis=-1),
    )
