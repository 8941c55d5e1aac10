"""Decides which detections, after a gap, are the target come back.

A coasting track's gate grows until some stray must fall in it. So each detection in the gate starts a trial copy of
the track, and is believed once that copy has foretold enough detections that clutter cannot account for them.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from estimators.filters.filter import Belief, Filter
from estimators.tracking.clutter import Clutter
from estimators.tracking.coverage import extent
from hil.clock import seconds
from hil.frames import Array, Vector
from hil.messages import Sightings
from hil.specs import Spec

# What is needed to take a measurement in: its row, and the centre to move to.
Step = tuple[Array, Vector | None]
# Several, with their stamps.
Steps = tuple[tuple[int, Step], ...]

# The odds wanted are this times the square of the gap in periods. Summed over a gap of any length, the chance that
# strays reach them is then under one in this many.
_ODDS = 100.0
_LONGEST_GAP = 100
_PROMISING = math.log(10)
# Strays a frame that even a clean sensor is taken to make. Its first may come during the gap.
_LEAST_RATE = 0.01
# Manoeuvres make large innovations far commoner than a Gaussian would, so none counts as worse than this.
_WORST_SURPRISE = 10.0
_MOST_TRIALS = 24
_MOST_BEGUN = 8
_MISSES = 3


class _Trial(NamedTuple):
    """`score` is the logarithm of the odds that its detections are the target's and not clutter.

    `surprise` is that of the last.
    """

    score: float
    belief: Belief
    steps: Steps
    surprise: float


class Recovery:
    """One sensor's trials, for a track begun at `stamp`.

    `gates` are the surprises up to which a detection counts in full, and at all.
    """

    def __init__(
        self, spec: Spec, clutter: Clutter, track_filter: Filter, gates: tuple[float, float], stamp: int
    ) -> None:
        self._spec, self._clutter, self._filter = spec, clutter, track_filter
        self._gate, self._far = gates
        self._trials: list[_Trial] = []
        self._patience = 3 * clutter.period // 2
        self.due = stamp + self._patience
        """A detection stamped later than this follows a gap."""

    def held(self, stamp: int) -> None:
        """The track was on the target at `stamp`."""
        if stamp + self._patience > self.due:
            self.due = stamp + self._patience
            self._trials.clear()

    def promising(self, stamp: int) -> bool:
        """Whether the target has probably come back, though that is not settled."""
        return any(trial.score >= _PROMISING for trial in self._living(stamp))

    def confirmed(self, seen: Sightings, step: Step, ahead: Belief) -> Steps:
        """The measurements to take in, if this report settles which they are.

        `step` has a row for each sighting, and `ahead` is the track predicted to their time.
        """
        (rows, origin_m), trials = step, []
        for trial in self._living(seen.stamp):
            found = self._longer(trial, seen, step) if seen.stamp > trial.steps[-1][0] else None
            if found:
                trials.append(found[0])
            # A detection that weakens a trial is more likely a stray, with the target missed.
            if not found or found[0].score < trial.score:
                trials.append(trial)
        for _ in range(min(len(rows), _MOST_BEGUN)):
            found = self._longer(_Trial(0.0, ahead, (), 0.0), seen, (rows, origin_m))
            if not found:
                break
            trials.append(found[0])
            rows, index = np.delete(rows, found[1], axis=0), found[1]
            seen = replace(seen, sightings=seen.sightings[:index] + seen.sightings[index + 1 :])
        self._trials = sorted(trials, key=lambda trial: -trial.score)[:_MOST_TRIALS]
        gap = min((seen.stamp - self.due + self._patience) / self._clutter.period, _LONGEST_GAP)
        for trial in self._trials:
            # A lone detection outside the gate is an outlier, however clean the sensor.
            if trial.score >= math.log(_ODDS * gap**2) and (len(trial.steps) > 1 or trial.surprise <= self._gate):
                self._clutter.add(seen.stamp, 1 - len(trial.steps))
                return trial.steps
        return ()

    def _living(self, stamp: int) -> list[_Trial]:
        return [t for t in self._trials if stamp - t.steps[-1][0] <= (_MISSES + 0.5) * self._clutter.period]

    def _longer(self, trial: _Trial, seen: Sightings, step: Step) -> tuple[_Trial, int] | None:
        """`trial` with the nearest of the rows, and which that is; None if all are too far."""
        (rows, origin_m), dt = step, seen.stamp - trial.steps[-1][0] if trial.steps else 0
        belief, index, surprise, likelihood = self._filter.step(
            trial.belief, seconds(dt), rows, self._gate, self._far, origin_m
        )
        if not likelihood > 0:
            return None
        rate = max(self._clutter.rate(seen.stamp), _LEAST_RATE)
        odds = likelihood * extent(self._spec, seen.sightings[index], with_rate=True) / rate
        relief = max(min(surprise, self._gate) - _WORST_SURPRISE, 0.0) / 2
        score = trial.score + math.log(odds) + relief - max(dt / self._clutter.period - 1, 0.0)
        steps = (*trial.steps, (seen.stamp, (rows[index : index + 1], origin_m)))
        return _Trial(score, belief, steps, surprise), index
