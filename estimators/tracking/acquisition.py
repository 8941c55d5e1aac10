"""Finds a target among detections that belong to no track, and works out where it is once that can be done."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from estimators.fix import Unobservable, fix_from
from hil.clock import SECOND, nanoseconds, seconds
from hil.frames import Array, direction, vector
from hil.messages import Cue, Sighting, Sightings
from hil.specs import Spec

Seen = tuple[Sightings, Sighting]

_HITS_TO_CONFIRM = 3
_MOST_CHAINS = 100
# Detections kept in a chain. Older ones are thinned, so that a moving sensor keeps a long baseline.
_KEPT = 24
_RECENT = 4
_GATE = 4.0**2
_RETRY = SECOND // 5
_RANGE_LIFE = SECOND // 2
# A start whose worst deviation is a larger part of the range than this would mislead a Gaussian filter.
_VAGUEST = 0.15


@dataclass(frozen=True)
class Start:
    """Position and velocity at `stamp`. `seen` is a report of the sensor that found the target."""

    stamp: int
    state: Array
    covariance: Array
    seen: Sightings


def _point(seen: Sightings, sighting: Sighting) -> tuple[Array, float]:
    """A position if the range is known and a unit vector if not, with its variance."""
    unit = direction(sighting.azimuth or 0.0, sighting.elevation or 0.0)
    variance = max(sighting.angle_covariance[0], sighting.angle_covariance[2], 1e-14)
    if sighting.range_m is None:
        return unit, variance
    return seen.origin_m + sighting.range_m * unit, max(sighting.range_variance, variance * sighting.range_m**2)


class _Chain:
    """One sensor's detections of what may be one target, linked by a constant-rate Kalman filter."""

    def __init__(self, seen: Seen, point: Array, variance: float, rate_sigma: float) -> None:
        self.seen = [seen]
        self.hits = 1
        self.stamp = seen[0].stamp
        self.point, self.rate = point, np.zeros(3)
        self.ranged = seen[1].range_m is not None
        self._covariance = variance, 0.0, rate_sigma**2
        self._noise = (rate_sigma * (0.1 if self.ranged else 0.3)) ** 2

    def take_nearest(self, seen: Sightings, points: Array, variances: Array, free: Array) -> None:
        dt = seconds(seen.stamp - self.stamp)
        if dt <= 0:
            return
        pp, pr, rr = self._covariance
        pp += dt * (2 * pr + dt * (rr + dt * self._noise / 3))
        pr += dt * (rr + dt * self._noise / 2)
        rr += dt * self._noise
        misses = points - (self.point + dt * self.rate)
        distances = (misses * misses).sum(axis=1) / (pp + variances) + free
        nearest = int(distances.argmin())
        if distances[nearest] > _GATE:
            return
        free[nearest] = math.inf
        total = pp + variances[nearest]
        self.point = self.point + dt * self.rate + pp / total * misses[nearest]
        self.rate = self.rate + pr / total * misses[nearest]
        self._covariance = pp * (1 - pp / total), pr * (1 - pp / total), rr - pr * pr / total
        self.stamp = seen.stamp
        self.hits += 1
        self.seen.append((seen, seen.sightings[nearest]))
        if len(self.seen) > _KEPT:
            gaps = [self.seen[i + 1][0].stamp - self.seen[i - 1][0].stamp for i in range(1, _KEPT - _RECENT)]
            del self.seen[1 + gaps.index(min(gaps)) if self.hits % _KEPT else 0]


class Acquisition:
    """`max_rate` is of a line of sight. `height` is the target's height and its deviation, if known."""

    def __init__(
        self, specs: Mapping[str, Spec], max_speed_mps: float, max_rate: float, height: tuple[float, float] | None
    ) -> None:
        self._periods = {name: nanoseconds(spec.period_s or 0.2) for name, spec in specs.items()}
        self._speed_sigma, self._rate_sigma = max_speed_mps / 2, max_rate / 2
        self._height = height
        self._chains: dict[str, list[_Chain]] = {}
        self._ranges: deque[Seen] = deque(maxlen=1)
        self._next_try: int | None = None
        self.obstacle = "no sensor made three detections in a row that fit max_speed_mps and max_rate_dps"
        """Why no track has started."""

    def add(self, seen: Sightings) -> None:
        """Link one sensor's detections into its chains."""
        if seen.sightings and seen.sightings[0].azimuth is None:
            self._ranges.append((seen, seen.sightings[0]))
            self._next_try = None
        elif seen.sightings:
            chains = self._living(seen.sensor, seen.stamp)
            found = [_point(seen, sighting) for sighting in seen.sightings]
            points, variances = np.array([p for p, _ in found]), np.array([v for _, v in found])
            free = np.zeros(len(found))
            for chain in chains:
                chain.take_nearest(seen, points, variances, free)
            for index in np.flatnonzero(free == 0)[: _MOST_CHAINS - len(chains)]:
                sighting = seen.sightings[index]
                rate_sigma = self._rate_sigma if sighting.range_m is None else self._speed_sigma
                chains.append(_Chain((seen, sighting), points[index], variances[index], rate_sigma))
            self._chains[seen.sensor] = sorted(chains, key=lambda chain: -chain.hits)

    def cue(self, stamp: int) -> tuple[int, Cue] | None:
        """The direction of the likeliest target, and the time it is for."""
        chains = [chain for chain in self._leaders(stamp, hits=2) if not chain.ranged]
        if not chains:
            return None
        chain = chains[0]
        unit = chain.point / np.linalg.norm(chain.point)
        return chain.stamp, Cue(chain.seen[-1][0].origin_m, vector(unit), vector(chain.rate))

    def start(self, stamp: int) -> Start | None:
        """A track's first state, if the detections so far fix one."""
        leaders = self._leaders(stamp, _HITS_TO_CONFIRM)
        if not leaders or (self._next_try is not None and stamp < self._next_try):
            return None
        self._next_try = stamp + _RETRY
        ranges = [found for found in self._ranges if abs(stamp - found[0].stamp) <= _RANGE_LIFE]
        best, least = None, 25.0
        for group in self._groups(leaders):
            start, misfit = self._solve([*group, *ranges])
            if misfit < least:
                best, least = start, misfit
            if least <= 4.0:
                break
        return best

    def _living(self, sensor: str, stamp: int) -> list[_Chain]:
        period = self._periods[sensor]
        return [
            chain
            for chain in self._chains.get(sensor, [])
            if stamp - chain.stamp <= (max(3.5 * period, 0.3 * SECOND) if chain.hits > 2 else 2.5 * period + 1e8)
        ]

    def _leaders(self, stamp: int, hits: int) -> list[_Chain]:
        """Each sensor's longest chain, longest first."""
        longest = [chain for sensor in self._chains for chain in self._living(sensor, stamp)[:1]]
        return sorted((chain for chain in longest if chain.hits >= hits), key=lambda chain: -chain.hits)

    def _groups(self, leaders: list[_Chain]) -> Iterator[list[Seen]]:
        """Sets of detections to try: every sensor together, then fewer in case one is on another target."""
        recent = [chain.seen[-_RECENT:] for chain in leaders]
        yield [seen for chain in recent for seen in chain]
        if len(recent) > 2:
            yield from (recent[0] + other for other in recent[1:])
        if len(recent) > 1:
            yield from (recent[index] for index, chain in enumerate(leaders) if index == 0 or chain.ranged)
        whole = leaders[0].seen
        if whole[0][0].origin_m != whole[-1][0].origin_m:
            yield whole

    def _solve(self, group: list[Seen]) -> tuple[Start | None, float]:
        """The fit, and its misfit for each degree of freedom."""
        stamp = max(seen.stamp for seen, _ in group)
        if self._height is None and all(sighting.elevation is None for _, sighting in group):
            self.obstacle = "no sensor that saw the target measures elevation; give height_m or a prior"
            return None, math.inf
        try:
            fix = fix_from(group, stamp, speed_sigma_mps=self._speed_sigma, height=self._height)
        except Unobservable as why:
            self.obstacle = str(why)
            return None, math.inf
        distance = min(math.dist(fix.state[:3], seen.origin_m) for seen, _ in group)
        if np.linalg.eigvalsh(fix.covariance[:3, :3])[-1] > (_VAGUEST * distance) ** 2:
            self.obstacle = "the detections leave the range too uncertain"
            return None, math.inf
        self.obstacle = "the sensors' detections do not fit one target"
        misfit = fix.misfit / max(fix.freedom, 1)
        return Start(stamp, fix.state, fix.covariance * max(1.0, misfit), group[0][0]), misfit
