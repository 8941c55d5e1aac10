"""What the three methods have in common."""

import numpy as np
from numpy.typing import NDArray

from estimators.fix import Unobservable
from estimators.registration.parameters import PARAMETERS, Evidence, Solution
from hil.frames import Array

# A residual is an outlier when its chi-square for each degree of freedom is this many times the usual.
_OUTLYING = 12.0


def observed(solution: Solution) -> Solution:
    """`solution` itself, or `Unobservable` with the names of the biases that it could not find."""
    if solution.unobservable.any():
        names = list(PARAMETERS)
        hidden = (f"{names[p]} of sensor {s}" for s, p in zip(*np.nonzero(solution.unobservable), strict=True))
        raise Unobservable(f"these targets, seen from these sites, do not reveal: {', '.join(hidden)}")
    return solution


def trust(misfits: Array) -> Array:
    """A weight for each chi-square per degree of freedom: one within the noise, and falling fast beyond it.

    When most are too large, as they are until a large bias has been found, the noise counts as that much larger.
    """
    limit = _OUTLYING * max(1.0, float(np.median(misfits)))
    return (limit / np.maximum(misfits, limit)) ** 2


def genuine(evidence: Evidence, floor: float, among: NDArray[np.bool_] | None = None) -> Evidence:
    """The evidence less its directions, `among` some unknowns, that have no more information than `floor`.

    Noise makes a fitted geometry tremble, which seems to reveal biases that the true one hides.
    """
    basis = np.eye(len(evidence.pull))[:, slice(None) if among is None else among]
    strengths, axes = np.linalg.eigh(basis.T @ evidence.information @ basis)
    return evidence.without(basis @ axes[:, strengths < floor]) if strengths[0] < floor else evidence
