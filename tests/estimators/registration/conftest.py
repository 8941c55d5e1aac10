import math
from dataclasses import dataclass

import numpy as np
import pytest

from estimators.registration import Detections


@dataclass
class Scene:
    """Fixed sensors that look in turn, once a second, at wandering targets. Arrays are by look and then target."""

    sites: np.ndarray
    starts: np.ndarray
    velocity: np.ndarray
    wander: float
    sigma: float
    sigma_m: float | None = None
    elevation: bool = False
    scans: int = 100

    def fly(self, seed):
        self.random = np.random.default_rng(seed)
        count = len(self.sites)
        self.time = np.arange(self.scans * count)[:, None] / count
        self.sensor = np.tile(np.arange(count), self.scans)[:, None]
        kick, bend = self.random.normal(0, math.sqrt(self.wander / count), (2, len(self.time), *self.starts.shape))
        kick[..., 2] = bend[..., 2] = 0
        self.velocities = self.velocity + kick.cumsum(0)
        self.positions = self.starts + (self.velocities - kick / 2 + bend / math.sqrt(12)).cumsum(0) / count
        return self

    def see(self, noisy=True, since=0.0, **biases):
        """The detections, with each bias given for every sensor or for all at once."""

        def bias(name):
            return np.broadcast_to(biases.get(name, 0.0), len(self.sites))[self.sensor] * (self.time >= since)

        def read(true, offset, scale, sigma):
            return (1 + bias(scale)) * true + bias(offset) + noisy * self.random.normal(0, sigma, true.shape)

        east, north, up = np.moveaxis(self.positions - self.sites[self.sensor], -1, 0)
        level = np.hypot(east, north)
        values = {"azimuth": read(np.arctan2(east, north) % math.tau, "azimuth", "azimuth_scale", self.sigma)}
        if self.elevation:
            values["elevation"] = read(np.arctan2(up, level), "elevation", "elevation_scale", self.sigma)
        if self.sigma_m:
            values |= {"range_m": read(np.hypot(level, up), "range_m", "range_scale", self.sigma_m)}
        said = self.sites[self.sensor] + np.stack([bias(axis) for axis in ("east_m", "north_m", "up_m")], axis=-1)
        stamp = self.time + bias("clock_s") + bias("drift") * self.time
        targets = np.arange(len(self.starts))
        return Detections.of(
            stamp, self.sensor, targets, said, sigma_angle=self.sigma, sigma_m=self.sigma_m or 0, **values
        )


def level(*points):
    return np.array([(1000.0 * east, 1000.0 * north, 0.0) for east, north in points])


@pytest.fixture
def radars():
    """The layout for which an independent calculation gives 0.42 to 0.46 m and 0.031 to 0.033 mrad."""
    grid = [(east, north) for east in (-4, 2, 8, 14) for north in (9, 14, 19, 24)]
    sites = level((0, 0), (5, 0), (-15, 15), (25, 15), (5, 35))
    return Scene(sites, level(*grid), np.array([20, 20, 0]), 0.1, 1e-3, 10.0)


@pytest.fixture
def bearings():
    """Taghavi's noise, in the layout for which an independent calculation gives 2.4 to 2.5 mrad."""
    targets = level((2, 0.5), (3.5, 2), (2, 3.5), (0.5, 2))
    return Scene(level((0, 0), (4, 0), (4, 4), (0, 4)), targets, np.array([3, 2, 0]), 0.001, 0.0261)


@pytest.fixture
def airspace(radars):
    """Three-dimensional radars, and aircraft on all headings."""
    random = np.random.default_rng(5)
    radars.starts[:, 2] = random.uniform(500, 9000, 16)
    radars.velocity = random.normal(0, 100, (16, 3)) * (1, 1, 0.02)
    radars.elevation, radars.scans = True, 40
    return radars
