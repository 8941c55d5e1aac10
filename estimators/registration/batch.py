"""Joint estimation of sensors' biases from a batch of detections."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.registration.linearisation import Linearisation
from estimators.registration.model import Detections
from estimators.registration.parameters import Evidence, Solution, prior_sigmas
from estimators.registration.problem import MotionPrior, Problem
from hil.frames import Array

_ANY_MOTION = MotionPrior()
# A fit that puts a bias this many prior deviations out has gone astray.
_IMPLAUSIBLE = 6.0


def register(
    detections: Detections,
    solve: Iterable[str] | Mapping[str, float],
    *,
    known: Iterable[tuple[int, str]] = (),
    motion: MotionPrior = _ANY_MOTION,
) -> Solution:
    """Estimate the biases named in `solve` for every sensor, from detections of targets that they share.

    `solve` holds names from `PARAMETERS`, or maps them to prior deviations. `known` lists the (sensor, name) pairs
    to hold at zero, such as the reference clock. Sensors need not be synchronised, and outliers are weighed down.

        detections = Detections.of(time_s, sensor, target, origin_m, azimuth=azimuth, sigma_angle=0.026)
        found = register(detections, ["azimuth"])
        found.estimate("azimuth"), found.deviation("azimuth")
    """
    sigmas = _sigmas(detections, solve, known)
    return Solution.of(weigh(detections, sigmas, motion).evidence, sigmas)


def joint_bound(
    detections: Detections,
    positions_m: ArrayLike,
    velocities_mps: ArrayLike,
    solve: Iterable[str],
    *,
    known: Iterable[tuple[int, str]] = (),
    motion: MotionPrior,
) -> Solution:
    """The Cramér-Rao bound on all the biases together, with the paths unknown: read it with `.deviation(name)`.

    `positions_m` and `velocities_mps` are the true state at each detection, (n, 3) once flattened, or one for all.
    The detections should be free of bias. `motion` must give the true process noise. The bound owes nothing to a
    prior on the biases, and is infinite for one that is unobservable.
    """
    if motion.process_noise is None and motion.speed_sigma_mps:
        raise ValueError("the bound needs the targets' true process noise")
    sigmas = 100 * _sigmas(detections, list(solve), known)
    states = np.empty((len(detections.time_s), 6))
    states[:, :3], states[:, 3:] = np.reshape(positions_m, (-1, 3)), np.reshape(velocities_mps, (-1, 3))
    problem = Problem(detections, sigmas, motion, np.zeros_like(sigmas), vagueness=1000.0)
    problem.states = states[problem.order]
    information, pull = problem.evidence(problem.linear(problem.lines(), damped=False))
    bound = Solution.of(Evidence(information, 0 * pull), sigmas)
    bound.deviations[bound.unobservable] = math.inf
    return bound


def _sigmas(
    detections: Detections, solve: Iterable[str] | Mapping[str, float], known: Iterable[tuple[int, str]]
) -> Array:
    if not len(detections.time_s):
        raise ValueError("there are no detections")
    return prior_sigmas(int(detections.sensor.max()) + 1, solve, known)


class Weighed(NamedTuple):
    """What a batch says of the biases, and each detection's chi-square at the solution, for each value measured.

    The evidence is `final` if it would be much the same about any other likely point, so that it can be added to more.
    """

    evidence: Evidence
    misfits: Array
    final: bool


def weigh(
    detections: Detections,
    sigmas: Array,
    motion: MotionPrior,
    earlier: Evidence | None = None,
    start: Array | None = None,
) -> Weighed:
    """The evidence of one batch, linearised at the best fit to it and to the `earlier` evidence.

    `sigmas` is the table of prior deviations, and `start` a table of biases to search from.
    """
    problem = Problem(detections, sigmas, motion, np.zeros_like(sigmas) if start is None else start)
    earlier = earlier or Evidence.none(len(problem.unknowns()))
    problem.begin()
    problem.settle(earlier)
    about = Linearisation(problem)
    if about.misled:
        problem.settle(earlier, about.spurious)
        about = Linearisation(problem)
    evidence, final = about.conclude(earlier)
    return Weighed(evidence, about.misfits(), final)


def weigh_if_sound(
    detections: Detections, sigmas: Array, motion: MotionPrior, earlier: Evidence, start: Array
) -> Weighed | None:
    """As `weigh`, but None if there is nothing to fit or the fit goes astray, as a wrong association can make it."""
    if not len(detections.time_s):
        return None
    try:
        with np.errstate(over="raise", invalid="raise"):
            weighed = weigh(detections, sigmas, motion, earlier, start)
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    return weighed if np.abs(earlier.joined(weighed.evidence).posterior()[0]).max() <= _IMPLAUSIBLE else None


def evidence_about(detections: Detections, sigmas: Array, motion: MotionPrior, biases: Array) -> Evidence:
    """The evidence of one batch, linearised at the fit to it that is nearest to a table of `biases`."""
    problem = Problem(detections, sigmas, motion, biases)
    problem.begin()
    # A pull with no information moves the centre of the prior.
    problem.settle(Evidence.none(len(problem.unknowns()))._replace(pull=problem.unknowns()))
    return Linearisation(problem).believed()
