"""Links one sensor's detections, one report after another, and weighs each chain against clutter."""

import math

import numpy as np

from estimators.tracking.clutter import Clutter
from estimators.tracking.coverage import extent
from hil.clock import SECOND, seconds
from hil.frames import Array, direction
from hil.messages import Sighting, Sightings
from hil.specs import Spec

Seen = tuple[Sightings, Sighting]

HITS_TO_CONFIRM = 3
# Detections kept in a chain. Older ones are thinned, so that a moving sensor keeps a long baseline.
_KEPT = 24
RECENT = 4
_MOST_CHAINS = 100
_GATE = 4.0**2
# The logarithm of the odds against clutter at which a chain is believed. Its score stops a little above that, so that
# strays cannot live on the credit of a target that has gone.
_BELIEVED = math.log(1e5)
_BEST_SCORE = _BELIEVED + 5


def _point(seen: Sightings, sighting: Sighting) -> tuple[Array, float]:
    """A position if the range is known and a unit vector if not, with its variance."""
    unit = direction(sighting.azimuth or 0.0, sighting.elevation or 0.0)
    variance = max(sighting.angle_covariance[0], sighting.angle_covariance[2], 1e-14)
    if sighting.range_m is None:
        return unit, variance
    return seen.origin_m + sighting.range_m * unit, max(sighting.range_variance, variance * sighting.range_m**2)


class _Course:
    """A constant-rate Kalman filter with one covariance for all axes, and the log odds that it follows a target."""

    def __init__(self, point: Array, variance: float, rate_sigma: float, noise: float, score: float) -> None:
        self.point, self.rate, self.score = point, np.zeros(3), score
        self._covariance, self._noise = (variance, 0.0, rate_sigma**2), noise

    def distances(self, dt: float, points: Array, variances: Array) -> Array:
        misses = points - (self.point + dt * self.rate)
        return np.asarray((misses * misses).sum(axis=1) / (self._ahead(dt)[0] + variances))

    def take(self, dt: float, point: Array, variance: float, values: int, log_clutter: float) -> None:
        """`log_clutter` is the logarithm of the strays' density in the `values` dimensions that the point has."""
        pp, pr, rr = self._ahead(dt)
        total, miss = pp + variance, point - (self.point + dt * self.rate)
        self.point = self.point + dt * self.rate + pp / total * miss
        self.rate = self.rate + pr / total * miss
        self._covariance = pp * (1 - pp / total), pr * (1 - pp / total), rr - pr * pr / total
        log_target = -(float(miss @ miss) / total + values * math.log(math.tau * total)) / 2
        self.score = min(self.score + log_target - log_clutter, _BEST_SCORE)

    def _ahead(self, dt: float) -> tuple[float, float, float]:
        (pp, pr, rr), noise = self._covariance, self._noise
        return pp + dt * (2 * pr + dt * (rr + dt * noise / 3)), pr + dt * (rr + dt * noise / 2), rr + dt * noise


class Chain:
    """Detections of what may be one target. `course` links them, and allows for a manoeuvre."""

    def __init__(self, seen: Seen, point: Array, variance: float, rate_sigma: float, strays: float) -> None:
        self.seen = [seen]
        self.hits = 1
        self.stamp = seen[0].stamp
        self.ranged = seen[1].range_m is not None
        noise = (rate_sigma * (0.1 if self.ranged else 0.3)) ** 2
        # The more strays begin chains, the more each must prove.
        score = -math.log(max(strays, 1.0))
        self.course = _Course(point, variance, rate_sigma, noise, score)
        # A target that holds its course proves itself sooner.
        self._steady = _Course(point, variance, rate_sigma, noise / 100, score)

    @property
    def believed(self) -> bool:
        return max(self.course.score, self._steady.score) >= _BELIEVED

    def take(self, found: Seen, point: Array, variance: float, log_clutter: float) -> None:
        """`log_clutter` is the logarithm of the strays' density in the sensor's own angles and range."""
        seen, sighting = found
        angles = 1 if sighting.elevation is None else 2
        if sighting.range_m is not None:
            log_clutter -= angles * math.log(max(sighting.range_m, 1e-3))
        for course in self.course, self._steady:
            course.take(seconds(seen.stamp - self.stamp), point, variance, angles + self.ranged, log_clutter)
        self.stamp = seen.stamp
        self.hits += 1
        self.seen.append(found)
        if len(self.seen) > _KEPT:
            gaps = [self.seen[i + 1][0].stamp - self.seen[i - 1][0].stamp for i in range(1, _KEPT - RECENT)]
            del self.seen[1 + gaps.index(min(gaps)) if self.hits % _KEPT else 0]


class Chains:
    """One sensor's chains. The deviations are of a new one's unknown speed, and of its line of sight's rate."""

    def __init__(self, spec: Spec, clutter: Clutter, speed_sigma: float, rate_sigma: float) -> None:
        self._spec, self._clutter = spec, clutter
        self._speed_sigma, self._rate_sigma = speed_sigma, rate_sigma
        self._chains: list[Chain] = []

    def add(self, seen: Sightings) -> None:
        chains, clutter = self._living(seen.stamp), self._clutter
        found = [_point(seen, sighting) for sighting in seen.sightings]
        points, variances = np.array([p for p, _ in found]), np.array([v for _, v in found])
        free, strays = np.zeros(len(found)), len(found)
        # A target's own first two detections cannot be told from strays, and were counted as such.
        rate = clutter.rate(seen.stamp, excused=2) or 1e-12
        for chain in chains:
            if seen.stamp <= chain.stamp:
                continue
            distances = chain.course.distances(seconds(seen.stamp - chain.stamp), points, variances) + free
            index = int(distances.argmin())
            if distances[index] > _GATE:
                continue
            free[index], sighting = math.inf, seen.sightings[index]
            missed = max((seen.stamp - chain.stamp) / clutter.period - 1, 0.0)
            log_clutter = math.log(rate / extent(self._spec, sighting, with_rate=False)) + missed
            chain.take((seen, sighting), *found[index], log_clutter)
            if chain.hits >= HITS_TO_CONFIRM:
                strays = len(found) - 1
        clutter.add(seen.stamp, strays)
        for index in np.flatnonzero(free == 0)[: _MOST_CHAINS - len(chains)].tolist():
            sighting, (point, variance) = seen.sightings[index], found[index]
            rate_sigma = self._rate_sigma if sighting.range_m is None else self._speed_sigma
            chains.append(Chain((seen, sighting), point, variance, rate_sigma, rate))
        self._chains = sorted(chains, key=lambda chain: -chain.hits)

    def leader(self, stamp: int) -> Chain | None:
        """The longest chain that clutter does not explain."""
        return next((chain for chain in self._living(stamp) if chain.believed), None)

    def _living(self, stamp: int) -> list[Chain]:
        period = self._clutter.period
        return [
            chain
            for chain in self._chains
            if stamp - chain.stamp <= (max(3.5 * period, 0.3 * SECOND) if chain.hits > 2 else 2.5 * period + 1e8)
        ]
