"""The best places for sensors at one height above a still target at the origin, with no limit on motion."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.bounds import bearing_information
from estimators.planning.criteria import Criterion, cost
from hil.frames import Array

# The search covers these distances from the vertical through the target, as fractions of the height.
_LOG_RADII = (math.log(1e-3), math.log(1e2))


def best_orbit_radius(height: float, criterion: Criterion = "A", *, isotropic: bool = False) -> float:
    """The radius of the evenly spaced ring that is best. It depends on neither the noise nor the number of sensors.

    A criterion that prefers to look straight down, where height is unobservable, gives a thousandth of the height.
    """
    from scipy.optimize import minimize_scalar

    azimuths = np.arange(3) * math.tau / 3
    found = minimize_scalar(
        lambda log_radius: _cost(np.full(3, log_radius), azimuths, criterion, isotropic),
        bounds=_LOG_RADII,
        method="bounded",
    )
    return height * math.exp(found.x)


def place_sensors(start: ArrayLike, height: float, criterion: Criterion = "A", *, isotropic: bool = False) -> Array:
    """Move sensors from `start` (n, 2), east and north of the target, to the nearest best layout (n, 3)."""
    from scipy.optimize import minimize

    start = np.asarray(start, dtype=float)
    if start.ndim != 2 or start.shape[1] != 2 or not height > 0:
        raise ValueError("start must have two columns, and height must be positive")
    count = len(start)
    log_radii = np.log(np.clip(np.hypot(*start.T) / height, *np.exp(_LOG_RADII)))
    azimuths = np.arctan2(start[:, 0], start[:, 1])
    if not math.isfinite(_cost(log_radii, azimuths, criterion, isotropic)):
        raise ValueError("start must hold at least two different places")
    found = minimize(
        lambda layout: _cost(layout[:count], layout[count:], criterion, isotropic),
        np.concatenate([log_radii, azimuths]),
        bounds=[_LOG_RADII] * count + [(None, None)] * count,
        method="L-BFGS-B",
        options={"ftol": 1e-13, "gtol": 1e-7},
    )
    return height * _places(found.x[:count], found.x[count:])


def _places(log_radii: Array, azimuths: Array) -> Array:
    radii = np.exp(log_radii)
    return np.column_stack([radii * np.sin(azimuths), radii * np.cos(azimuths), np.ones_like(radii)])


def _cost(log_radii: Array, azimuths: Array, criterion: Criterion, isotropic: bool) -> float:
    information = bearing_information(-_places(log_radii, azimuths), 1.0, isotropic=isotropic)
    return float(cost(information.mean(axis=0), criterion))
