"""One bearing, as a measurement of position."""

import math
from typing import NamedTuple

import numpy as np

from estimators.observations import Bearings
from hil.frames import Array, wrap

_TINY = 1e-12
# A target is underneath if the vertical through the sensor is within this many deviations of it.
_UNDERNEATH_SIGMAS = 5.0


class Look(NamedTuple):
    """Two angles in `axes`: the target was seen at zero about the third axis, and at `elevation` towards it.

    The axes are turned to the measurement, so no angle is ever wrapped and north is not special.
    `variances` has one entry if there is no elevation.
    """

    origin: Array
    axes: Array
    elevation: float
    variances: Array
    origin_variance: float

    @classmethod
    def of(cls, bearings: Bearings, index: int, isotropic: bool) -> "Look":
        """Unless `isotropic`, an error is one of azimuth, and so shrinks towards the vertical as the target does."""
        axes, variances, elevation = bearings.axes[index], bearings.variance[index], 0.0
        if math.isinf(variances[1]):
            axes, variances = np.array([axes[0], axes[1], bearings.pole[index]]), variances[:1]
        elif not isotropic and abs(axes[1, 2]) < _TINY and abs(axes[2, 2]) > 1e-4:
            along, right = axes[:2].tolist()
            forward = -right[1], right[0], 0.0
            cosine = along[0] * forward[0] + along[1] * forward[1]
            axes, elevation = np.array([forward, right, (0.0, 0.0, 1.0)]), math.atan2(along[2], cosine)
            variances = np.array([variances[0] / cosine**2, variances[1]])
        return cls(bearings.origin_m[index], axes, elevation, variances, float(bearings.origin_variance[index]))

    def misfits(self, positions: Array, doubt: float = 0.0) -> Array:
        """The chi-square of the bearing for each column of `positions`, whose horizontal variance is `doubt`.

        An azimuth becomes infinitely sharp at the vertical. `doubt` blunts it there to what the positions can resolve.
        Chords and sines stand in for the angles, which spares the arctangents and is 1% short at 10°.
        """
        x, y, z = self.axes @ positions - (self.axes @ self.origin)[:, None]
        level_squared = x * x + y * y + _TINY
        level = np.sqrt(level_squared)
        if len(self.variances) == 1:
            return 2 * (level - x) * level / (self.variances[0] * level_squared + self.origin_variance)
        blunting = self.origin_variance + (self.variances[0] * doubt if self.elevation else 0.0)
        sideways = y * y / (self.variances[0] * level_squared + blunting)
        # A point just past the vertical is near in angle, though its azimuth is reversed: let elevation pass 90°.
        along = np.copysign(level, x) * math.cos(self.elevation) + z * math.sin(self.elevation)
        squared = level_squared + z * z
        distance = np.sqrt(squared)
        return sideways + 2 * (distance - along) * distance / (self.variances[1] * squared + self.origin_variance)

    def linearised(self, position: Array, covariance: Array) -> tuple[Array, Array, Array]:
        """The innovations at `position`, their derivatives, and their noise variances.

        The variances include the second-order error of linearising over `covariance`, which keeps a filter honest
        while the position is vague beside the range.
        """
        x, y, z = (self.axes @ (position - self.origin)).tolist()
        count = len(self.variances)
        level = math.sqrt(x * x + y * y + _TINY)
        distance = math.hypot(level, z)
        ca, sa, ce, se = x / level, y / level, level / distance, z / distance
        # Outward in the plane of the first two axes, sideways, upward, and along the line of sight.
        local = np.array([[ca, sa, 0.0], [-sa, ca, 0.0], [-se * ca, -se * sa, ce], [ce * ca, ce * sa, se]]) @ self.axes
        p = (local @ covariance @ local.T).tolist()
        doubt = p[0][0] + p[1][1]
        if count == 2 and self.elevation and level < abs(z) and (x < 0 or level**2 < _UNDERNEATH_SIGMAS**2 * doubt):
            return self._underneath(x, y, z, level**2 + doubt)
        innovations = np.array([-math.atan2(y, x), self.elevation - math.atan2(z, level)])
        slopes = local[1:3] / np.array([[level], [distance]])
        sideways = self.origin_variance / level**2 + (p[0][0] * p[1][1] + p[0][1] ** 2) / level**4
        upward = self.origin_variance / distance**2 + (p[2][2] * p[3][3] + p[2][3] ** 2) / distance**4
        upward += (se * p[1][1] / (level * distance)) ** 2 / 2
        return innovations[:count], slopes[:count], self.variances + np.array([sideways, upward])[:count]

    def _underneath(self, x: float, y: float, z: float, level_squared: float) -> tuple[Array, Array, Array]:
        """Azimuth cannot be linearised near the vertical, but the distance from its plane is linear already."""
        squared = x * x + z * z
        innovations = np.array([-y, wrap(self.elevation - math.atan2(z, x))])
        slopes = np.array([[0.0, 1.0, 0.0], [-z / squared, 0.0, x / squared]]) @ self.axes
        variances = self.variances * (level_squared, 1.0) + (self.origin_variance, self.origin_variance / squared)
        return innovations, slopes, variances
