"""Measurements in the form that the filter takes: one row of numbers each."""

import math
import struct

import numpy as np
from numpy.typing import ArrayLike

from estimators.filters import layout
from hil.frames import UP, ZERO, Array, Vector, vector
from hil.messages import Sighting, Sightings

# Packing floats is several times quicker than having NumPy convert them.
_ROW = struct.Struct(f"{layout.MEASUREMENT_SIZE}d")


def from_sightings(seen: Sightings) -> Array:
    """A row for each sighting in a message."""
    rows, offset = np.empty((len(seen.sightings), layout.MEASUREMENT_SIZE)), 0
    for sighting in seen.sightings:
        azimuth, elevation = sighting.azimuth, sighting.elevation
        ca, sa = math.cos(azimuth or 0.0), math.sin(azimuth or 0.0)
        ce, se = math.cos(elevation or 0.0), math.sin(elevation or 0.0)
        axes: tuple[float, ...] = (ce * sa, ce * ca, se, ca, -sa, 0.0, -se * sa, -se * ca, ce)
        if elevation is None and seen.up != UP:
            right = np.cross(axes[:3], seen.up)
            right /= np.linalg.norm(right)
            axes = (*np.cross(seen.up, right), *right, *seen.up)
        across, covariance, upward = sighting.angle_covariance
        values = (
            math.nan if azimuth is None else 0.0,
            math.nan if elevation is None else 0.0,
            math.nan if sighting.range_m is None else sighting.range_m,
            math.nan if sighting.range_rate_mps is None else sighting.range_rate_mps,
            across,
            upward,
            sighting.range_variance,
            sighting.range_rate_variance,
            covariance,
            seen.origin_variance,
            0.0,
        )
        _ROW.pack_into(rows, offset, *seen.origin_m, *seen.origin_velocity_mps, *axes, *values)  # type: ignore[arg-type]
        offset += _ROW.size
    return rows


def polar(
    origin_m: Vector = ZERO,
    *,
    azimuth: float | None = None,
    elevation: float | None = None,
    sigma_angle: float = 0.0,
    range_m: float | None = None,
    sigma_m: float = 0.0,
) -> Array:
    """A bearing, a range or both, from `origin_m`. `sigma_angle` is for the azimuth and for the elevation."""
    across = sigma_angle * math.cos(elevation or 0.0)
    sighting = Sighting(azimuth, elevation, (across**2, 0.0, sigma_angle**2), range_m, sigma_m**2)
    return from_sightings(Sightings(source="", sensor="", stamp=0, origin_m=vector(origin_m), sightings=(sighting,)))


def position(position_m: ArrayLike, covariance: ArrayLike) -> Array:
    """A position with its 3×3 covariance."""
    variances, axes = np.linalg.eigh(np.asarray(covariance, dtype=float))
    row = np.zeros(layout.MEASUREMENT_SIZE)
    row[layout.AXES : layout.VALUES] = axes.T.ravel()
    row[layout.VALUES : layout.VARIANCES] = (*axes.T.dot(np.asarray(position_m, dtype=float)), math.nan)
    row[layout.VARIANCES : layout.VARIANCES + 3] = variances
    row[layout.LINEAR] = 1.0
    return row[np.newaxis]
