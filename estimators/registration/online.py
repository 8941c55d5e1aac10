"""Registration as the scans come in, without identities and in bounded memory.

Scans gather in a block, which the batch solver weighs. A full block is handed to the `Past` and forgotten.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from estimators.multi_target.surveillance import Sensor
from estimators.multi_target.tracker import compile_tracker
from estimators.registration.batch import register
from estimators.registration.block import Attempt, Block, Scan
from estimators.registration.model import WORLD_FRAME, Detections
from estimators.registration.parameters import Evidence, Solution
from estimators.registration.past import Past
from estimators.registration.problem import MotionPrior
from hil.frames import Array

# By default a block lasts this many looks of the slowest sensor, and this long at least. This many detections end it.
_BLOCK_LOOKS, _LEAST_BLOCK_S, _MAX_DETECTIONS = 10, 10.0, 50_000
# Before it is full, a block is weighed whenever some sensor's detections have grown by this share.
_GROWTH = 0.2
# The first block of bearings grows up to this many times as long, until it shows which crossings are ghosts.
_LONGEST_STRETCH = 4
# A sensor's bias has changed if a block conflicts with its past by this chi-square, and by three for each unknown.
_CONFLICT = 25.0
# A sensor's blocks that scatter by more than this many times their variance show errors that are correlated in time.
_EXCESS_SCATTER = 3.0


class Registrar:
    """Give it scans with `add`, and call `update` from time to time for the current `solution`.

    `sigmas` is a table of prior deviations, as `prior_sigmas` makes it. Evidence fades over `memory_s`, if given.
    When a sensor's bias jumps, its past is set aside, and the time and the sensor are added to `changes`.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        sigmas: Array,
        motion: MotionPrior,
        *,
        window_s: float | None = None,
        memory_s: float | None = None,
    ) -> None:
        self._sigmas, self._memory_s = sigmas, memory_s
        slowest_s = max(sensor.period_s or 0 for sensor in sensors)
        self._window_s = window_s or max(_LEAST_BLOCK_S, _BLOCK_LOOKS * slowest_s)
        self._block = Block(sensors, sigmas, motion)
        self._owner = np.nonzero(sigmas)[0]  # the sensor of each unknown
        self._past = Past(sigmas, motion)
        self.solution = Solution.of(self._past.evidence, sigmas)
        self.changes: list[tuple[float, int]] = []
        self.used = self._used_before = 0
        """How many detections have counted towards the solution."""
        self.doubtful = False
        """Whether the search among bearings' ghosts was inconclusive, so that other biases may fit as well."""
        self._searched, self._stretch = False, 1
        self._began_s: float | None = None
        self._attempt = self._block.begin(self.solution)
        self._received, self._weighed = np.zeros(len(sensors)), np.zeros(len(sensors))
        self._usual_share, self._scatter = np.ones(len(sensors)), np.ones(len(sensors))

    def add(
        self,
        time_s: float,
        sensor: int,
        rows: Array,
        labels: Sequence[Hashable | None] | None = None,
        frame: Sequence[float] = WORLD_FRAME,
    ) -> None:
        """Take one scan as it was reported, in the form that `Tracker.add` takes, with its sensor's `frame_of`."""
        if len(rows):
            self._block.add(Scan(time_s, sensor, rows, labels, frame))
            self._received[sensor] += len(rows)

    def update(self, now_s: float, *, fully: bool = False) -> Solution:
        """Bring the solution up to date, if enough has been added since the last time or if asked to do so `fully`."""
        block, past = self._block, self._past
        if self._began_s is None:
            self._began_s = now_s
        full = now_s - self._began_s >= self._stretch * self._window_s or block.counts.sum() > _MAX_DETECTIONS
        grown = self._received > (1 + (0 if fully else _GROWTH)) * self._weighed
        # Part of a block cannot be added to a past that is not final.
        if block.counts.any() and (full or (grown.any() and (fully or past.settled))):
            self._weighed = self._received.copy()
            self._attempt = block.settle(past.evidence, self.solution, self._attempt)
            if full and not self._searched and block.ambiguous and self._attempt.agreeing.any():
                full = self._search()
            elif full:
                self._look_for_changes(now_s)
                self._searched |= bool(self._attempt.agreeing.any())
            self.used = self._used_before + int(self._attempt.agreeing.sum())
            if past.settled:
                self.solution = self._solve(past.evidence.joined(self._attempt.evidence))
        if full or (fully and not past.settled):
            past.add(self._attempt.evidence, self._attempt.unsettled)
            past.review(fully=fully)
            if self._attempt.agreeing.any() or fully:
                self.solution = self._solve(past.evidence)
            past.fade(math.exp(-(now_s - self._began_s) / (self._memory_s or math.inf)))
            self._attempt, self._began_s, self._used_before = block.clear(self._attempt), now_s, self.used
        return self.solution

    def _solve(self, evidence: Evidence) -> Solution:
        solution = Solution.of(evidence, self._sigmas)
        excess = np.sqrt(np.where(self._scatter > _EXCESS_SCATTER, self._scatter, 1.0))
        deviations = np.minimum(solution.deviations * excess[:, None], self._sigmas)
        ratio = deviations[solution.solved] / solution.deviations[solution.solved]
        return replace(solution, deviations=deviations, covariance=solution.covariance * np.outer(ratio, ratio))

    def _search(self) -> bool:
        """Search the prior for the biases that best explain the block. False means that it should first grow."""
        self._attempt, borne_out = self._block.search(self._attempt)
        self.doubtful = not borne_out
        self._searched = self._block.explains(self._attempt) or self._stretch >= _LONGEST_STRETCH
        self._stretch = 1 if self._searched else 2 * self._stretch
        return self._searched

    def _afresh(self, past: Evidence) -> Attempt:
        return self._block.settle(past, self._solve(past))

    def _look_for_changes(self, now_s: float) -> None:
        """A small jump shows as a conflict with the past. A large one carries its detections out of the gates."""
        counts, whole, forgetting = self._block.counts, self._past.evidence, self._past.forgetting
        unknowns = np.bincount(self._owner, minlength=len(counts))
        lost = (self._attempt.agreeing < self._usual_share * counts / 2) & (unknowns > 0)
        if lost.any() and whole.information.any():
            trial = self._afresh(forgetting(whole, lost))
            if trial.agreeing[lost].sum() > 1.5 * self._attempt.agreeing[lost].sum() + 5:
                self._attempt = trial
        changed = np.zeros(len(counts), dtype=bool)
        limits = (_CONFLICT + 3 * unknowns) * self._scatter
        whole, evidence = self._past.beside(self._attempt.evidence, self._attempt.unsettled)
        while True:
            past = forgetting(whole, changed)
            others = [forgetting(past, one).conflict(evidence) for one in np.eye(len(counts), dtype=bool)]
            conflicts = (past.conflict(evidence) - np.array(others)) * ~changed
            if not (conflicts > limits).any():
                break
            changed[np.argmax(conflicts * (conflicts > limits))] = True
        heard = self._attempt.agreeing > 0
        scatter = np.where(changed, limits / 2, conflicts) / np.maximum(unknowns, 1)
        self._scatter[heard] = np.maximum(0.85 * self._scatter + 0.15 * scatter, 1.0)[heard]
        if changed.any():
            self._past.forget(changed)
            self._attempt = self._afresh(self._past.evidence)
            if self._attempt.unsettled is not None:
                # The jump may lie within the block, and would pass for a move of the target every time it was solved.
                self._attempt = self._block.discarded(self._attempt)
            self.changes += [(now_s, int(sensor)) for sensor in np.flatnonzero(changed)]
            self._received[changed] = self._weighed[changed] = counts[changed]
        self._usual_share = np.maximum(self._attempt.agreeing / np.maximum(counts, 1), 0.7 * self._usual_share)


def compile_registration() -> None:
    """Have the kernels compiled, or loaded from the cache, now rather than at the first scan."""
    compile_tracker()
    seen = Detections.of([0.0, 1.0], [0, 1], 0, [[0, 0, 0], [9, 0, 0]], azimuth=[0.5, -0.5], sigma_angle=0.01)
    register(seen, ["azimuth"])
