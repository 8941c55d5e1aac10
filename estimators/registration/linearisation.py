"""How far the evidence about one point can be believed, when the point itself is uncertain.

A still target's fitted path trembles, which seems to reveal a clock's offset or where along its rays the target is.
And while some biases are barely known, the slopes by the others are taken at what may be the wrong place.
"""

import copy

import numpy as np

from estimators.registration.parameters import SPURIOUS_SHARE, Evidence
from estimators.registration.problem import Problem
from hil.frames import Array

# Evidence is final if trembling paths supply less than this share of it, and if linearising about another likely point
# moves the estimates by less than this chi-square.
_FINAL_SHARE, _FINAL_SHIFT = 0.01, 0.1
# Each is measured by this many random trials, or by one if that finds less than this part of the limit.
_TRIALS, _CLEAR = 4, 0.03


class Linearisation:
    """A problem about its current point. `spurious` is the information that noise in the fitted paths would supply."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._lines = problem, problem.lines()
        self._weights = problem.weights(self._lines)
        self._worth = problem.worth(self._lines * self._weights)
        self._damped = problem.linear(self._lines * self._weights)
        self._linear = problem.linear(self._lines * self._weights, damped=False)
        self._evidence = problem.evidence(self._linear)
        self._random = np.random.default_rng(len(self._lines))
        self.spurious = self._tremble()
        if self._share() > _CLEAR * _FINAL_SHARE:
            self.spurious = (self.spurious + sum(self._tremble() for _ in range(_TRIALS - 1))) / _TRIALS

    @property
    def misled(self) -> bool:
        """Whether the fit may have followed information that is not real."""
        return self._share() > SPURIOUS_SHARE

    def misfits(self) -> Array:
        """Each detection's chi-square for each value measured, in the order given."""
        problem, misfits = self._problem, np.empty(len(self._lines))
        misfits[problem.order] = problem.misfits(self._lines) / problem.measured.sum(axis=1)
        return misfits

    def believed(self) -> Evidence:
        """The evidence less what is spurious, if this point is right."""
        return self._believed(self._evidence)

    def conclude(self, earlier: Evidence) -> tuple[Evidence, bool]:
        """The evidence that can be believed, and whether it is final."""
        evidence = self.believed()
        mean, covariance = evidence.joined(earlier).posterior()
        variances, axes = np.linalg.eigh(covariance)
        shifts: list[Array] = []
        for _ in range(_TRIALS):
            step = axes @ (np.sqrt(np.maximum(variances, 0.0)) * self._random.standard_normal(len(mean)))
            shifts.append(self._believed(self._evidence_after(step)).joined(earlier).posterior()[0] - mean)
            shift = float(np.mean([one @ evidence.information @ one for one in shifts]))
            if shift < _CLEAR * _FINAL_SHIFT:
                break
        if shift > _FINAL_SHIFT:
            return evidence.blurred(np.transpose(shifts) / np.sqrt(len(shifts))), False
        return evidence, self._share() < _FINAL_SHARE

    def _believed(self, evidence: Evidence) -> Evidence:
        return evidence.sifted(self.spurious).faded(self._worth)

    def _share(self) -> float:
        return float(self._evidence.shares(self.spurious)[0].max())

    def _tremble(self) -> Array:
        """The information in the change of the slopes, when the paths are shaken by as much noise again."""
        problem, damped = self._problem, self._damped
        real = np.count_nonzero(damped.columns[:, 1:], axis=1) > 0
        noise = self._random.standard_normal(len(real)) * real
        shaken = problem.states + problem.smoothed(damped, damped.filtered.innovations(noise[:, None])[:, 0])
        other = problem.linear(problem.lines(shaken) * self._weights, damped=False, states=shaken)
        change = other.innovations[:, 1:] - self._linear.innovations[:, 1:]
        if problem.common_time.size:
            change -= change @ problem.common_time @ problem.common_time.T
        return change.T @ change

    def _evidence_after(self, step: Array) -> Evidence:
        """The evidence about the point that lies `step` away, with each detection's weight as it is here."""
        moved, weights = copy.copy(self._problem), np.empty_like(self._weights)
        weights[moved.order] = self._weights
        moved.move(self._damped, step)
        return moved.evidence(moved.linear(moved.lines() * weights[moved.order], damped=False))
