"""One block of scans: which detections are of one target, and what they then say of the biases.

A tracker of the block's own makes the association, with gates as wide as the biases are uncertain.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.filters.layout import ORIGIN_VELOCITY, VALUES
from estimators.multi_target.kalman import RANGE, UPWARD
from estimators.multi_target.surveillance import Sensor
from estimators.multi_target.tracker import UNASSIGNED, Claims, Doubt, Tracker
from estimators.registration.batch import weigh_if_sound
from estimators.registration.model import Detections
from estimators.registration.parameters import CLOCK, DRIFT, OFFSET, POSITION, SCALE, Evidence, Solution
from estimators.registration.problem import MotionPrior
from hil.frames import Array

# The block is associated afresh when a deviation has shrunk by this factor, at most so many times over.
_SHRINKAGE, _MAX_ROUNDS = 4.0, 3
_ASSOCIATION_NOISE = 10.0  # m²/s³, unless the process noise is given
_DETECTION_PROBABILITY = 0.7  # on the low side, since a lost track costs more here than a lingering one
_REWIND_S = 3.0
_AGREEING = 6.0  # chi-square for each value measured
# A search starts from at most this many guesses, with gates of this share of the deviations. It ends sooner when this
# many have led to the best answer, where answers within this chi-square for each unknown count as one.
_GUESSES, _GUESS_WIDTH, _QUORUM, _SAME = 24, 0.4, 3, 6.0
_EXPLAINED = 0.8
# Scans of no more than this many detections on average may all be of one target.
_LONE = 1.1
# Each tracker has this many numbers of its own for targets, so that a path can be followed from block to block.
_NUMBERS = 2**32


class Scan(NamedTuple):
    time_s: float
    sensor: int
    rows: Array
    labels: Sequence[Hashable | None] | None
    frame: Sequence[float]


class Attempt(NamedTuple):
    """One association of the block's first scans, with a `Claims` for each, and what follows from it.

    `agreeing` counts each sensor's detections that fit a shared path. `merit` says how many fit, and how well.
    `unsettled` holds the detections behind the evidence, unless that is final.
    """

    tracker: Tracker
    first_number: int
    gated_by: Solution
    claims: list[Claims]
    evidence: Evidence
    agreeing: Array
    merit: float = 0.0
    unsettled: Detections | None = None


class Block:
    """The scans since the last `clear`."""

    def __init__(self, sensors: Sequence[Sensor], sigmas: Array, motion: MotionPrior) -> None:
        self._sensors, self._sigmas, self._motion = sensors, sigmas, motion
        self._scans: list[Scan] = []
        self.counts = np.zeros(len(sensors))
        """How many detections each sensor has in the block."""
        self._labelled: dict[int, bool] = {}
        self._codes: dict[Hashable, int] = {}
        self._trackers = self._labels = 0
        self._nothing = Evidence.none(int(np.count_nonzero(sigmas)))

    def add(self, scan: Scan) -> None:
        _, sensor, rows, labels, _ = scan
        self._scans.append(scan)
        self.counts[sensor] += len(rows)
        self._labelled[sensor] = self._labelled.get(sensor) or any(label is not None for label in labels or ())

    def clear(self, attempt: Attempt) -> Attempt:
        """Forget the scans, and return an attempt that goes on with the same tracks."""
        labels = {label for scan in self._scans for label in scan.labels or ()}
        self._codes = {label: code for label, code in self._codes.items() if label in labels}
        self._scans, self.counts = [], np.zeros_like(self.counts)
        return self.discarded(attempt)._replace(claims=[])

    @property
    def ambiguous(self) -> bool:
        """Whether it holds only bearings, several at a time, which may cross in ghosts that fit other biases."""
        ranged = any(not math.isnan(scan.rows[0, VALUES + RANGE]) for scan in self._scans)
        return not ranged and not all(self._labelled.values()) and self.counts.sum() > 1.5 * len(self._scans)

    def begin(self, gated_by: Solution) -> Attempt:
        """An attempt with no tracks yet."""
        motion = self._motion
        tracker = Tracker(
            self._sensors,
            process_noise=_ASSOCIATION_NOISE if motion.process_noise is None else motion.process_noise,
            height_m=motion.height_m,
            max_speed_mps=motion.speed_sigma_mps,
            detection_probability=_DETECTION_PROBABILITY,
            rewind_s=_REWIND_S,
        )
        self._trackers += 1
        return Attempt(tracker, self._trackers * _NUMBERS, gated_by, [], self._nothing, np.zeros_like(self.counts))

    def settle(self, past: Evidence, solution: Solution, attempt: Attempt | None = None) -> Attempt:
        """Associate what `attempt` has not, and weigh the block. Do it all again while that narrows the gates much."""
        attempt = self._weigh(self._associate(attempt or self.begin(solution), solution), past, solution)
        for _ in range(_MAX_ROUNDS):
            solution = Solution.of(past.joined(attempt.evidence), self._sigmas)
            if not (_SHRINKAGE * solution.deviations < attempt.gated_by.deviations).any():
                break
            attempt = self._weigh(self._associate(self.begin(solution), solution), past, solution)
        return attempt

    def explains(self, attempt: Attempt) -> bool:
        """Whether so few detections are left over that no other association could do much better."""
        return bool(attempt.agreeing.sum() >= _EXPLAINED * self.counts.sum())

    def search(self, best: Attempt) -> tuple[Attempt, bool]:
        """Settle from guesses all over the prior. Returns the best attempt, and whether the search bears it out."""
        narrow = replace(Solution.of(self._nothing, self._sigmas), deviations=_GUESS_WIDTH * self._sigmas)
        random, attempts = np.random.default_rng(len(self._scans)), [best]
        for guess in range(_GUESSES):
            biases = self._sigmas * random.standard_normal(self._sigmas.shape) * min(guess / _QUORUM, 1.0)
            attempts.append(self.settle(self._nothing, replace(narrow, biases=biases)))
            best = max(attempts, key=lambda attempt: attempt.merit)
            same = sum(
                other.merit > 0.9 * best.merit
                and other.evidence.conflict(best.evidence) < _SAME * len(best.evidence.pull)
                for other in attempts
            )
            if self.explains(best) or (same >= _QUORUM and guess >= 2 * _QUORUM):
                return best, True
        return best, False

    def _associate(self, attempt: Attempt, solution: Solution) -> Attempt:
        scans = self._scans[len(attempt.claims) :]
        if not scans or all(self._labelled.values()):
            return attempt
        seen = _stack(scans).corrected(solution.biases)
        doubts = [_doubt(seen.select(seen.sensor == s), row) for s, row in enumerate(solution.deviations)]
        bounds = np.cumsum([0, *(len(scan.rows) for scan in scans)])
        times, claims = seen.time_s[bounds[:-1]], {}
        for k in np.argsort(times, kind="stable").tolist():
            _, sensor, _, labels, _ = scans[k]
            rows = seen.rows[bounds[k] : bounds[k + 1]]
            claims[k] = attempt.tracker.add(float(times[k]), sensor, rows, labels, doubts[sensor])
        return attempt._replace(claims=attempt.claims + [claims[k] for k in range(len(scans))])

    def _targets(self, attempt: Attempt) -> NDArray[np.int64]:
        if all(self._labelled.values()):
            labels = (label for scan in self._scans for label in scan.labels or [None] * len(scan.rows))
            return np.array([UNASSIGNED if label is None else self._code(label) for label in labels])
        firsts = np.cumsum([0, *(len(scan.rows) for scan in self._scans)])
        indices = np.concatenate([claims.sightings for claims in attempt.claims])
        indices += np.repeat(firsts[:-1], [len(claims.keys) for claims in attempt.claims])
        numbers = attempt.tracker.numbers(np.concatenate([claims.keys for claims in attempt.claims]))
        targets = np.full(firsts[-1], UNASSIGNED)
        targets[indices[numbers != UNASSIGNED]] = attempt.first_number + numbers[numbers != UNASSIGNED]
        return targets

    def _code(self, label: Hashable) -> int:
        if label not in self._codes:
            self._labels += 1
            self._codes[label] = self._labels
        return self._codes[label]

    def discarded(self, attempt: Attempt) -> Attempt:
        """The attempt with its tracks, but with nothing learnt."""
        return attempt._replace(evidence=self._nothing, agreeing=np.zeros_like(self.counts), merit=0.0, unsettled=None)

    def _weigh(self, attempt: Attempt, past: Evidence, solution: Solution) -> Attempt:
        targets = self._targets(attempt)
        if targets.any() or self.counts.sum() > _LONE * len(self._scans):
            return self._fit(attempt, targets, past, solution)
        # Sensors on one mount start no track. If each sees one thing at a time, that may well be one target.
        lone = self._fit(attempt, np.full_like(targets, _NUMBERS - 1), past, solution)
        return lone if self.explains(lone) else self._fit(attempt, targets, past, solution)

    def _fit(self, attempt: Attempt, targets: NDArray[np.int64], past: Evidence, solution: Solution) -> Attempt:
        seen, count = _stack(self._scans)._replace(target=targets), len(self._sensors)
        # A path tells of biases only if it was seen from more than one place, at a height that is known or measured.
        pairs = np.unique(seen.target * count + seen.sensor) // count
        moving = seen.rows[:, ORIGIN_VELOCITY : ORIGIN_VELOCITY + 3].any(axis=1)
        useful = np.union1d(pairs[1:][pairs[1:] == pairs[:-1]], seen.target[moving])
        if self._motion.height_m is None:
            useful = np.intersect1d(useful, seen.target[~np.isnan(seen.rows[:, VALUES + UPWARD])])
        seen = seen.select(np.isin(seen.target, useful) & (seen.target != UNASSIGNED))
        weighed = weigh_if_sound(seen, self._sigmas, self._motion, past, solution.biases)
        if weighed is None:
            return self.discarded(attempt)
        evidence, misfits, final = weighed
        agreeing = np.bincount(seen.sensor, misfits < _AGREEING, count).astype(float)
        unknowns = past.joined(evidence).posterior()[0]
        # Any two sensors' bearings can be fitted, so a path earns merit only from its other sensors.
        paths = np.unique(seen.target, return_inverse=True)[1]
        fits = np.zeros((paths.max() + 1, count))
        np.add.at(fits, (paths, seen.sensor), np.maximum(_AGREEING - misfits, 0.0))
        merit = float(np.sort(fits)[:, : -1 if self._motion.height_m is None else -2].sum() - unknowns @ unknowns)
        return attempt._replace(evidence=evidence, agreeing=agreeing, merit=merit, unsettled=None if final else seen)


def _stack(scans: Sequence[Scan]) -> Detections:
    counts = [len(scan.rows) for scan in scans]
    times, sensors = np.repeat([s.time_s for s in scans], counts), np.repeat([s.sensor for s in scans], counts)
    rows, frames = np.concatenate([s.rows for s in scans]), np.repeat([s.frame for s in scans], counts, axis=0)
    return Detections(times.astype(float), sensors, np.zeros_like(sensors), rows, frames.astype(float))


def _doubt(seen: Detections, deviations: Array) -> Doubt:
    """How far one sensor's detections may still be off."""
    reach = np.nan_to_num(seen.rows[:, VALUES + RANGE]).max(initial=0.0)
    scaled = deviations[SCALE : SCALE + 3] * (math.pi, 0.5, reach / 2)
    azimuth, elevation, range_m = (deviations[OFFSET : OFFSET + 3] ** 2 + scaled**2).tolist()
    clock = deviations[CLOCK] ** 2 + (deviations[DRIFT] * np.abs(seen.time_s).max(initial=0.0)) ** 2
    return Doubt(azimuth, elevation, range_m, deviations[POSITION : POSITION + 3].max() ** 2, clock)
