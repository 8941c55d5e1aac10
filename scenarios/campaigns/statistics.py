"""What independent runs can say: pass rates, consistency, and the difference between two estimators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hil.frames import Array

# Each end of a 95% interval.
TAIL = 0.025
# The verdict's band is wider than the one drawn. By Markov's inequality a consistent filter is beyond one of its ends
# for more than _TOLERATED of the time in at most 0.5% of campaigns, however its errors are correlated in time.
_VERDICT_TAIL = 0.001
_TOLERATED = 0.2
# Nor does that band narrow beyond this factor, about a tenth in deviation: with enough runs, no real filter would pass.
_NEAR_ENOUGH = 1.25

Finding = Literal["consistent", "over-confident", "under-confident", "over- and under-confident", "without a track"]


def pass_interval(passes: int, runs: int) -> tuple[float, float]:
    """The exact 95% interval of Clopper and Pearson."""
    low = special.betaincinv(passes, runs - passes + 1, TAIL) if passes else 0.0
    high = special.betaincinv(passes + 1, runs - passes, 1 - TAIL) if passes < runs else 1.0
    return float(low), float(high)


def mean_interval(values: ArrayLike) -> tuple[float, float] | None:
    """Student's 95% interval for the mean of independent values, if there are two or more."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return None
    half = special.stdtrit(len(sample) - 1, 1 - TAIL) * sample.std(ddof=1) / math.sqrt(len(sample))
    return float(sample.mean() - half), float(sample.mean() + half)


def chance_of_rise(before: Sequence[bool], after: Sequence[bool]) -> float:
    """How often chance alone would turn so many of the same seeds from failing to passing: McNemar's exact test."""
    rose = sum(now and not then for then, now in zip(before, after, strict=True))
    fell = sum(then and not now for then, now in zip(before, after, strict=True))
    return float(special.bdtr(fell, rose + fell, 0.5)) if rose else 1.0


def nees_band(freedoms: ArrayLike, tail: float = TAIL) -> tuple[Array, Array]:
    """The ends of chi-square divided by its degrees of freedom, with `tail` of it beyond each."""
    count = np.asarray(freedoms, dtype=float)
    return special.chdtri(count, 1 - tail) / count, special.chdtri(count, tail) / count


def _verdict_band(freedoms: ArrayLike) -> tuple[Array, Array]:
    low, high = nees_band(freedoms, _VERDICT_TAIL)
    return np.minimum(low, 1 / _NEAR_ENOUGH), np.maximum(high, _NEAR_ENOUGH)


def across_runs(values: Array) -> tuple[np.ndarray, Array, Array]:
    """For a row a run and a column a time: the columns that enough runs have, and their means and counts."""
    counts = np.isfinite(values).sum(axis=0)
    columns = np.flatnonzero((counts > 0) & (4 * counts >= counts.max()))
    return columns, np.nanmean(values[:, columns], axis=0), counts[columns]


@dataclass(frozen=True)
class Consistency:
    """Whether an estimator's errors are as large as it says. NEES is of position, for each degree of freedom.

    The fractions are of the scored times, by where the mean over the runs lies against its 95% band.
    """

    verdict: Finding
    nees: float | None
    nees_interval: tuple[float, float] | None
    inside_fraction: float
    above_fraction: float
    below_fraction: float

    @property
    def passed(self) -> bool:
        return self.verdict == "consistent"


def consistency(nees: Array, dimensions: int) -> Consistency:
    """Judge one NEES for each run (rows) and time (columns), NaN where there is none.

    Only the runs are independent. So the degrees of freedom are those of one time, even for the mean over all times.
    """
    columns, means, counts = across_runs(nees)
    if not len(columns):
        return Consistency("without a track", None, None, 0.0, 0.0, 0.0)
    overall = float(np.average(means, weights=counts))

    def beyond(low: Array, high: Array) -> tuple[float, float]:
        return float(np.average(means > high, weights=counts)), float(np.average(means < low, weights=counts))

    far_above, far_below = beyond(*_verdict_band(dimensions * counts))
    # The mean catches a filter that is wildly wrong for a short while.
    least, most = _verdict_band(dimensions * counts.mean())
    over, under = far_above > _TOLERATED or overall > most, far_below > _TOLERATED or overall < least
    verdict: Finding = "consistent"
    if over or under:
        verdict = "over- and under-confident" if over and under else "over-confident" if over else "under-confident"
    kept = nees[:, columns]
    interval = mean_interval(np.nanmean(kept[np.isfinite(kept).any(axis=1)], axis=1))
    above, below = beyond(*nees_band(dimensions * counts))
    return Consistency(
        verdict, overall, interval and (max(interval[0], 0.0), interval[1]), 1 - above - below, above, below
    )


@dataclass(frozen=True)
class Comparison:
    """Two estimators on the same noise. The difference is the first's position RMSE less the second's."""

    first: str
    second: str
    runs: int
    first_wins: int
    difference_m: float
    interval_m: tuple[float, float] | None

    @property
    def better(self) -> str | None:
        """The more accurate one, if the interval leaves out zero."""
        low, high = self.interval_m or (0.0, 0.0)
        return self.first if high < 0 else self.second if low > 0 else None


def compare(first: str, second: str, differences: Sequence[float]) -> Comparison:
    wins = sum(difference < 0 for difference in differences)
    return Comparison(first, second, len(differences), wins, float(np.mean(differences)), mean_interval(differences))
