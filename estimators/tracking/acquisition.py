"""Finds a target among detections that belong to no track, and works out where it is once that can be done."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from estimators.fix import MAX_SPREAD, Fix, Unobservable, fix_from
from estimators.tracking.chains import HITS_TO_CONFIRM, RECENT, Chain, Chains, Seen
from estimators.tracking.clutter import Clutter
from estimators.tracking.manoeuvres import Agility, level_turn
from hil.clock import SECOND
from hil.frames import Array, vector
from hil.messages import Cue, Sightings
from hil.specs import Spec

_RETRY = SECOND // 5
_RANGE_LIFE = SECOND // 2
# A start whose worst deviation is a larger part of the range than this would mislead a Gaussian filter.
_VAGUEST = 0.15
# Misfits for each degree of freedom: one that ends the search for a better fit, and the worst that starts a track.
_GOOD_FIT, _WORST_FIT = 4.0, 25.0


@dataclass(frozen=True)
class Start:
    """Position and velocity at `stamp`. `seen` is a report of the sensor that found the target."""

    stamp: int
    state: Array
    covariance: Array
    seen: Sightings
    turn_rate: float = 0.0


class Acquisition:
    """`max_rate` is of a line of sight. `height` is the target's height and its deviation, if known.

    `clutter` is what is already known of each sensor's strays, and is added to.
    """

    def __init__(
        self,
        specs: Mapping[str, Spec],
        max_speed_mps: float,
        max_rate: float,
        height: tuple[float, float] | None,
        agility: Agility | None = None,
        clutter: Mapping[str, Clutter] | None = None,
    ) -> None:
        clutter = clutter or {name: Clutter(spec) for name, spec in specs.items()}
        agility = agility or Agility()
        self._steady, self._turns = Agility(agility.noise_m2ps3), agility.turns
        # A manoeuvre loosens the fit, so it is allowed for only if a steady course fails.
        self._agilities = (self._steady, agility) if agility.accel_mps2 else (self._steady,)
        self._speed_sigma = max_speed_mps / 2
        self._height = height
        self._chains = {
            name: Chains(spec, clutter[name], self._speed_sigma, max_rate / 2) for name, spec in specs.items()
        }
        self._ranges: deque[Seen] = deque(maxlen=1)
        self._next_try: int | None = None
        self.obstacle = "no sensor made three detections in a row that fit max_speed_mps and max_rate_dps"
        """Why no track has started."""
        self._witnesses = 0  # how many sensors that reason rests on

    def add(self, seen: Sightings) -> None:
        """Link one sensor's detections into its chains."""
        if seen.sightings and seen.sightings[0].azimuth is None:
            self._ranges.append((seen, seen.sightings[0]))
            self._next_try = None
        elif seen.sightings:
            self._chains[seen.sensor].add(seen)

    def cue(self, stamp: int) -> tuple[int, Cue] | None:
        """The direction of the likeliest target, and the time it is for."""
        chains = [chain for chain in self._leaders(stamp, hits=2) if not chain.ranged]
        if not chains:
            return None
        chain = chains[0]
        unit = chain.course.point / np.linalg.norm(chain.course.point)
        return chain.stamp, Cue(chain.seen[-1][0].origin_m, vector(unit), vector(chain.course.rate))

    def start(self, stamp: int) -> Start | None:
        """A track's first state, if the detections so far fix one."""
        leaders = self._leaders(stamp, HITS_TO_CONFIRM)
        if not leaders or (self._next_try is not None and stamp < self._next_try):
            return None
        self._next_try = stamp + _RETRY
        ranges = [found for found in self._ranges if abs(stamp - found[0].stamp) <= _RANGE_LIFE]
        best, least = None, _WORST_FIT
        for group in self._groups(leaders):
            for agility in self._agilities:
                start, misfit = self._solve([*group, *ranges], agility)
                if misfit < least:
                    best, least = start, misfit
                if least <= _GOOD_FIT:
                    return best
                if start is None:
                    break
        return best

    def _leaders(self, stamp: int, hits: int) -> list[Chain]:
        """Each sensor's leading chain, longest first."""
        leaders = (chains.leader(stamp) for chains in self._chains.values())
        return sorted((chain for chain in leaders if chain and chain.hits >= hits), key=lambda chain: -chain.hits)

    def _groups(self, leaders: list[Chain]) -> Iterator[list[Seen]]:
        """Sets of detections to try: every sensor together, then fewer in case one is on another target."""
        recent = [chain.seen[-RECENT:] for chain in leaders]
        yield [seen for chain in recent for seen in chain]
        if len(recent) > 2:
            yield from (recent[0] + other for other in recent[1:])
        if len(recent) > 1:
            yield from (recent[index] for index, chain in enumerate(leaders) if index == 0 or chain.ranged)
        whole = leaders[0].seen
        if whole[0][0].origin_m != whole[-1][0].origin_m:
            yield whole

    def _solve(self, group: list[Seen], agility: Agility) -> tuple[Start | None, float]:
        """The fit, and its misfit for each degree of freedom."""
        stamp = max(seen.stamp for seen, _ in group)
        if self._height is None and all(sighting.elevation is None for _, sighting in group):
            return self._refuse(group, "no sensor that saw the target measures elevation; give height_m or a prior")
        try:
            fix = self._fit(group, agility)
        except Unobservable as why:
            return self._refuse(group, str(why))
        distance = min(math.dist(fix.state[:3], seen.origin_m) for seen, _ in group)
        if np.linalg.eigvalsh(fix.covariance[:3, :3])[-1] > (_VAGUEST * distance) ** 2:
            return self._refuse(group, "the detections leave the range too uncertain")
        self._refuse(group, "the sensors' detections do not fit one target")
        misfit = fix.misfit / max(fix.freedom, 1)
        if self._turns and (turn := level_turn(group, lambda half: self._fit(half, self._steady))):
            return Start(stamp, turn[0], turn[1], group[0][0], turn[2]), misfit
        return Start(stamp, fix.state, fix.covariance * max(1.0, misfit), group[0][0]), misfit

    def _fit(self, group: list[Seen], agility: Agility) -> Fix:
        stamp = max(seen.stamp for seen, _ in group)
        blurred = [agility.blurred(found, stamp) for found in group]
        # With a manoeuvre, only the present position need be sharp, and `_solve` checks that.
        spread = math.inf if agility.accel_mps2 else MAX_SPREAD
        return fix_from(blurred, stamp, speed_sigma_mps=self._speed_sigma, height=self._height, max_spread=spread)

    def _refuse(self, group: list[Seen], reason: str) -> tuple[None, float]:
        """Keep the reason from the most sensors. That one of them alone fails too says nothing."""
        witnesses = len({seen.sensor for seen, _ in group})
        if witnesses >= self._witnesses:
            self.obstacle, self._witnesses = reason, witnesses
        return None, math.inf
