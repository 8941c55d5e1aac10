"""One run of a campaign, and the little of it that is kept."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from hil.errors import InputError, RunError
from hil.frames import Array
from hil.plugins import where_raised
from scenarios.assembly import assemble
from scenarios.loading.document import Document
from scenarios.loading.loader import check, overridden
from scenarios.running.result import Result
from scenarios.running.run import Run
from scenarios.scoring.scorer import Scorer
from scenarios.scoring.tracks import distances

# The scored time is cut into this many equal steps, the same in every run of a case.
STEPS = 100
# Stands for an error that is not a number, or a covariance that is not positive definite.
_BROKEN = 1e30


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run."""

    name: str
    document: Document
    seed: int
    arm: bool


class Curves(msgspec.Struct, frozen=True):
    """One estimator in one run."""

    dimensions: int
    packed: bytes

    def __post_init__(self) -> None:
        if len(self.packed) != 3 * STEPS * 4:
            raise ValueError("the curves have the wrong length")

    @property
    def rows(self) -> Array:
        """The mean squared error, its bound and one estimate's NEES in each step; NaN where there is none."""
        return np.frombuffer(self.packed, "<f4").reshape(3, STEPS).astype(float)


class Outcome(msgspec.Struct, frozen=True):
    result: Result
    curves: dict[str, Curves] = {}


def perform(job: Job) -> Outcome:
    """Carry out a run. A failure before time zero is raised, and so is an interruption."""
    run = Run(assemble(check(job.name, overridden(_copied(job.document), None, job.seed)), job.arm))
    result = run.execute()
    if isinstance(run.cause, KeyboardInterrupt):
        raise run.cause
    if result.stopped:
        return Outcome(result)
    # With no target there is no truth to hold a track against.
    names = run.scorer.tracks if run.scorer.targets else ()
    return Outcome(result, {name: _curves(run.scorer, name, job.seed) for name in names})


def attempt(job: Job) -> Outcome:
    """Like `perform`, but any failure is an outcome."""
    try:
        return perform(job)
    except (Exception, SystemExit) as error:
        return stopped(job, str(error) if isinstance(error, InputError | RunError) else where_raised(error))


def stopped(job: Job, cause: str) -> Outcome:
    """The outcome of a run that left no result of its own."""
    return Outcome(Result(job.name, job.seed, 0.0, 0.0, "", [], {}, [], stopped=cause))


def _copied(document: Document) -> Document:
    return Document(dict(document.tables), dict(document.sources))


def _curves(scorer: Scorer, name: str, seed: int) -> Curves:
    score, end_s = scorer.tracks[name], scorer.end_s
    rows, bounds = score.estimates, scorer.bounds(name)
    scored = (rows["target"] >= 0) & (rows["time_s"] >= scorer.start_s) & (rows["time_s"] <= end_s)
    rows, bounds = rows[scored], bounds[scored]
    steps = np.minimum(((rows["time_s"] - scorer.start_s) / (end_s - scorer.start_s) * STEPS).astype(int), STEPS - 1)
    curves = np.full((3, STEPS), math.nan)
    with np.errstate(invalid="ignore"):
        curves[0] = np.bincount(steps, np.fmin(distances(rows) ** 2, _BROKEN), STEPS) / np.bincount(steps, None, STEPS)
        known = np.isfinite(bounds)
        curves[1] = np.bincount(steps[known], bounds[known], STEPS) / np.bincount(steps[known], None, STEPS)
    # One estimate a step: a mean of correlated ones would not be chi-square. Targets take turns, blind to their errors.
    turn = (rows["target"] + steps + seed % STEPS) % len(scorer.targets)
    order = np.lexsort((-rows["time_s"], turn, steps))
    filled, first = np.unique(steps[order], return_index=True)
    curves[2, filled] = np.fmin(rows["nees"][order[first]], _BROKEN)
    return Curves(score.estimator.dimensions, np.minimum(curves, _BROKEN).astype("<f4").tobytes())
