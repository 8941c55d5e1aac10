"""Picks one target's ray out of each frame, since the single-range methods have no defence against a wrong one."""

import math

from estimators.single_range.passive import RayFilter
from hil.frames import Array, direction
from hil.messages import Sightings

_GATE = 6.0
_HITS_TO_CONFIRM = 5
_MISSES_TO_DISCARD = 3
# Even with devices free of noise, interpolating a gimbal's reports leaves about this much.
_LEAST_SIGMA = 1e-5


class Linker:
    """Follows the strongest detection seen from one place, with a `RayFilter` of this `noise`."""

    def __init__(self, noise: float, coast_s: float) -> None:
        self._noise, self._coast_s = noise, coast_s
        self.filter = RayFilter(noise)
        self._hits = self._misses = 0

    @property
    def confirmed(self) -> bool:
        return self._hits >= _HITS_TO_CONFIRM

    def pick(self, time_s: float, seen: Sightings) -> tuple[Array, float] | None:
        """The target's ray in a frame, with its deviation. It is None until the target is confirmed."""
        stale = self.filter.time_s is not None and time_s - self.filter.time_s > self._coast_s
        if stale or (self._misses >= _MISSES_TO_DISCARD and not self.confirmed):
            self.filter, self._hits, self._misses = RayFilter(self._noise), 0, 0
        rays = [
            (direction(one.azimuth, one.elevation), math.sqrt(max(*one.angle_covariance, _LEAST_SIGMA**2)))
            for one in seen.sightings
            if one.azimuth is not None and one.elevation is not None
        ]
        if not rays:
            return None
        ray, sigma = rays[0]
        if self._hits:
            expected, doubt = self.filter.at(time_s)
            ray, sigma = min(rays, key=lambda found: math.dist(found[0], expected))
            if math.dist(ray, expected) > _GATE * math.hypot(sigma, doubt):
                self._misses += 1
                return None
        self._hits += 1
        self.filter.add(time_s, ray, sigma)
        return (ray, sigma) if self.confirmed else None
