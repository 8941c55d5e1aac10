"""What the imagers and the laser of the study measure, in the horizontal plane."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.fix import motion_bound
from estimators.observations import Bearings, Ranges
from estimators.single_range import Reference, level_rays
from hil.frames import ZERO, Array
from scenarios.charts import Chart, Series

PIXEL = math.radians(20) / 640
SIGMA = 4 * PIXEL
# The thesis gives neither figure for its laser.
RANGE_SIGMA_M = 3.0
POINTING = 0.2e-3


@dataclass(frozen=True)
class Path:
    """A target's true position and velocity at each frame."""

    times: Array
    states: Array

    @classmethod
    def straight(cls, start: ArrayLike, velocity: ArrayLike, duration_s: int, rate_hz: int = 30) -> "Path":
        times = np.arange(duration_s * rate_hz + 1) / rate_hz
        velocities = np.tile(np.asarray(velocity, dtype=float), (len(times), 1))
        return cls(times, np.hstack((start + times[:, None] * velocities, velocities)))

    def azimuths(self, origin: ArrayLike = (0.0, 0.0)) -> Array:
        return np.arctan2(*(self.states[:, :2] - np.asarray(origin)).T)

    def distance(self, frame: int) -> float:
        return math.hypot(*self.states[frame, :2])

    def rays(self, sigma: float, runs: int, random: np.random.Generator, origin: ArrayLike = (0.0, 0.0)) -> Array:
        """One imager's rays, by run and frame."""
        return level_rays(self.azimuths(origin) + sigma * random.standard_normal((runs, len(self.times))))

    def exact(self, frame: int) -> Reference:
        return Reference(self.times[frame], self.states[frame, :2], np.zeros((2, 2)))

    def ranged(self, frame: int, noise: Array, sigma_m: float = RANGE_SIGMA_M, pointing: float = POINTING) -> Reference:
        """The laser's position in each run. The two rows of `noise` are standard normal."""
        ray = level_rays(self.azimuths()[frame] + pointing * noise[0])
        return Reference.ranged(self.times[frame], ray, self.distance(frame) + sigma_m * noise[1], sigma_m, pointing)

    def bound(self, frame: int, sigma: float, ranged_frame: int, sigma_m: float, *others: Bearings) -> Array:
        """The least position and velocity RMSE at `frame`, from the bearings so far and one range."""
        own = Bearings.along(self.times[: frame + 1], ZERO, level_rays(self.azimuths()[: frame + 1]), sigma)
        bearings = Bearings(*(np.concatenate(parts) for parts in zip(own, *others, strict=True)))
        ranges = Ranges.of(self.times[ranged_frame], ZERO, self.distance(ranged_frame), sigma_m)
        state = np.insert(self.states[frame], (2, 4), 0.0)
        variances = motion_bound(state, bearings, ranges, at_s=self.times[frame]).diagonal()
        return np.sqrt(variances.reshape(2, 3)[:, :2].sum(-1))


def together(*sigmas: float) -> float:
    """The deviation of the one imager that is as good as several."""
    return float(sum(sigma**-2 for sigma in sigmas) ** -0.5)


def error_chart(title: str, x_label: str, unit: str, x: ArrayLike, curves: Mapping[str, ArrayLike]) -> Chart:
    """Errors on a logarithmic scale. The curve named "bound" is dashed."""
    series = [Series(name, x, y, "dashed" if name == "bound" else "line") for name, y in curves.items()]
    return Chart(title, x_label, unit, series, log_y=True)
