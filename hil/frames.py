"""Angles, directions and rotations.

The world is east-north-up. Azimuth and yaw run clockwise from north, elevation and pitch are positive up, and
roll is positive right side down. Bodies are forward-right-down. Everything is in metres and radians.
"""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = tuple[float, float, float]
Angle = TypeVar("Angle", float, Array)

GRAVITY_MPS2 = 9.80665
UP: Vector = (0.0, 0.0, 1.0)
ZERO: Vector = (0.0, 0.0, 0.0)


class Pose(NamedTuple):
    """Where a body is. `rotation` takes its forward-right-down axes to the axes of its parent or the world."""

    position: Array
    rotation: Array

    def carry(self, child: "Pose") -> "Pose":
        """The pose of a body that sits at `child` in this body's axes."""
        if child is CENTRED:
            return self
        return Pose(self.position + self.rotation.dot(child.position), self.rotation.dot(child.rotation))


# The pose of a body that sits at its parent's centre and faces the same way, which costs nothing to carry.
CENTRED = Pose(np.zeros(3), np.eye(3))


def wrap(angle: Angle) -> Angle:
    """The same angle from -π up to π. Use it on every difference of angles."""
    return (angle + math.pi) % math.tau - math.pi


def vector(values: Array | Sequence[float]) -> Vector:
    """Three plain floats, as messages hold them."""
    x, y, z = values.tolist() if isinstance(values, np.ndarray) else values
    return float(x), float(y), float(z)


def direction(azimuth: float, elevation: float) -> Array:
    """The world's unit vector at an azimuth and elevation."""
    level = math.cos(elevation)
    return np.array((level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)))


def bearing(offset: Array | Sequence[float]) -> tuple[float, float]:
    """The azimuth, from 0 up to 2π, and the elevation of a world vector."""
    east, north, up = offset if isinstance(offset, tuple) else vector(offset)
    return math.atan2(east, north) % math.tau, math.atan2(up, math.hypot(east, north))


def pan_tilt(offset: Array | Vector) -> tuple[float, float]:
    """The pan, from -π to π, and the tilt that aim along a vector given in forward-right-down axes."""
    forward, right, down = offset if isinstance(offset, tuple) else offset.tolist()
    return math.atan2(right, forward), math.atan2(-down, math.hypot(forward, right))


_pack_matrix = struct.Struct("9d").pack_into


def _matrix(*values: float) -> Array:
    """Twice as quick as np.array, and it runs for every pose."""
    matrix = np.empty((3, 3))
    _pack_matrix(matrix, 0, *values)  # type: ignore[arg-type]
    return matrix


def _rows(yaw: float, pitch: float, roll: float) -> tuple[float, ...]:
    cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
    if not roll:
        return cy * cp, -sy, cy * sp, sy * cp, cy, sy * sp, -sp, 0.0, cp
    cr, sr = math.cos(roll), math.sin(roll)
    north = cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr
    east = sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr
    return *north, *east, -sp, cp * sr, cp * cr


def turned(yaw: float, pitch: float, roll: float = 0.0) -> Array:
    """The rotation from a body's axes to its parent's, for a body turned by yaw, then pitch, then roll."""
    return _matrix(*_rows(yaw, pitch, roll))


def attitude(yaw: float, pitch: float, roll: float = 0.0) -> Array:
    """The rotation from a body's axes to the world's, for an attitude relative to level and north."""
    a, b, c, d, e, f, g, h, i = _rows(yaw, pitch, roll)
    return _matrix(d, e, f, a, b, c, -g, -h, -i)


def in_body(rotation: Array, x: float, y: float, z: float) -> Vector:
    """A vector of the parent's or the world's in a body's axes. For one vector this is quicker than NumPy."""
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    return a * x + d * y + g * z, b * x + e * y + h * z, c * x + f * y + i * z


def sight_axes(azimuth: float, elevation: float) -> Array:
    """Three rows: the unit vector along a line of sight, the level one to its right, and the one above it.

    Small angles measured along the last two stay meaningful across north and straight overhead.
    """
    ca, sa = math.cos(azimuth), math.sin(azimuth)
    ce, se = math.cos(elevation), math.sin(elevation)
    return np.array((ce * sa, ce * ca, se, ca, -sa, 0.0, -se * sa, -se * ca, ce)).reshape(3, 3)


def geodetic_site(site: Vector, origin: Vector) -> Pose:
    """Where a WGS-84 site lies in the world. The rotation takes its own east-north-up axes to the world's.

    Both arguments are latitude and longitude in degrees and height above the ellipsoid in metres.
    """
    import pymap3d

    columns = [pymap3d.uvw2enu(*pymap3d.enu2uvw(*axis, site[0], site[1]), origin[0], origin[1]) for axis in np.eye(3)]
    return Pose(np.array(pymap3d.geodetic2enu(*site, *origin), dtype=float), np.array(columns, dtype=float).T)
